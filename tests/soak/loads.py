"""Adds cars and heat pumps to a drawn market."""

from dataclasses import replace

import numpy as np

from soak.dice import Dice
from soak.loads_model import least_temperatures_allowed, stays
from soak.sketch import Sketch, as_columns

SHARE = 0.3  # of the small series that do not creep, which makes one case in six
PENALTY = 1000.0  # What people write for "only if nothing else helps".
SHORTEST_RUN = 24  # hours, of the parts into which a series with cars is split


def with_loads(sketch: Sketch, dice: Dice) -> Sketch:
    if sketch.margins or sketch.periods == 1 or sketch.count("users") > 6 or not dice.chance(SHARE):
        return sketch
    sketch = _with_clock(sketch, dice.about("clock"))
    homes = dice.shuffled(range(sketch.count("users")))[:2]
    if "storage" in sketch.tables and dice.chance(0.7):
        homes = list(dict.fromkeys([sketch.tables["storage"]["user"][0], *homes]))[:2]
    cars, houses = dice.pick((1, 0), (2, 0), (4, 0), (0, 1), (0, 2), (1, 1), (3, 1), (3, 2))
    weather = _weather(dice.about("weather"), sketch.periods)
    rows = {
        "charging": [
            {
                "session": car,
                "user": dice.pick(homes[0], *homes),
                **_session(dice.about(f"car {car}"), sketch),
            }
            for car in range(cars)
        ],
        "heat_pumps": [
            {"user": home, **_house(dice.about(f"house {home}"), sketch, weather)} for home in homes[:houses]
        ],
    }
    tables = sketch.tables | {name: as_columns(table) for name, table in rows.items() if table}
    if "grid" in tables and dice.chance(0.1):
        is_scarce = np.arange(sketch.periods) == dice.integer(0, sketch.periods - 1)
        tables["grid"] = tables["grid"] | {
            "import_price": tables["grid"]["import_price"] + PENALTY * is_scarce
        }
    sketch = replace(sketch, tables=tables, has_star=dice.chance(0.5))
    return replace(sketch, cuts=_cuts(sketch))


def _with_clock(sketch: Sketch, dice: Dice) -> Sketch:
    """Long periods make a few of them span days. Short ones may cross a change of the clock."""
    if dice.chance(0.4):
        sketch = replace(sketch, horizon=sketch.periods, is_one_horizon=True)
    if dice.chance(0.2):
        return replace(sketch, hours=12.0)
    if (sketch.is_one_horizon or "storage" not in sketch.tables) and dice.chance(0.3):
        start = dice.pick("2024-03-31 00:00", "2024-10-27 00:00")  # UTC, an hour before the change
        return replace(sketch, start=start, timezone="Europe/Berlin")
    return sketch


def _cuts(sketch: Sketch) -> tuple[int, ...]:
    """The periods that start a part which is solved alone."""
    may_start = np.full(sketch.periods, "heat_pumps" not in sketch.tables)
    if "storage" in sketch.tables:
        may_start &= np.arange(sketch.periods) % sketch.horizon == 0
    if "charging" in sketch.tables:
        plugged_in = stays(sketch) > 0
        may_start[1:] &= ~(plugged_in[:, 1:] & plugged_in[:, :-1]).any(axis=0)
    cuts = [0]
    for period in np.flatnonzero(may_start):
        if (period - cuts[-1]) * sketch.hours >= SHORTEST_RUN:
            cuts.append(int(period))
    return tuple(cuts)


def _session(dice: Dice, sketch: Sketch) -> dict:
    """Times count periods, and are whole seconds. Some stays reach beyond the series, or miss it."""
    arrival = dice.integer(-dice.chance(0.2), sketch.periods - dice.chance(0.9))
    arrival += dice.pick(0, 0, 0.5, 0.25, 1 / 3, 899 / 900)
    stay = dice.pick(1, 2, 3, 0.5, 1 / 3, 1.25, sketch.periods, np.floor(arrival) + 2 - arrival)
    power = dice.amount(2)
    cost = dice.pick(np.nan, np.nan, np.nan, 0.0, dice.amount(0.8), dice.amount(0.8), PENALTY)
    most = power * stay * sketch.hours
    energy = dice.pick(0.0, most, most, most / 2, most * dice.positive(1), most * dice.positive(0.4))
    if not np.isnan(cost) and dice.chance(0.3):
        energy = most + dice.positive(4)
    times = {"arrival": float(arrival), "departure": float(arrival + stay)}
    return times | {"energy": energy, "power": power, "shortfall_cost": cost}


def _weather(dice: Dice, periods: int) -> np.ndarray:
    coldest, spread = dice.pick((0, 0), (0, 16), (0, 16), (19, 0), (30, 0), (0, 48), (16, 24))
    return coldest + dice.amounts(spread, periods, 0.9)


def _house(dice: Dice, sketch: Sketch, weather: np.ndarray) -> dict:
    periods = sketch.periods
    lowest = 19 - dice.amounts(2, periods, 0.5) * dice.chance(0.4)
    highest = 19 + dice.amounts(4, periods, 0.2) * dice.chance(0.9)
    house = {
        "cop": 2 + dice.amounts(2, periods, 0.4),
        "heat_loss": dice.positive(0.2),
        "heat_capacity": dice.positive(dice.pick(0.4, 4, 4, 16)) * max(sketch.hours / 4, 1),
        "temperature_min": lowest,
        "temperature_max": highest,
        "outdoor_temperature": weather + dice.pick(0, 0, -2),
        "initial_temperature": dice.pick(np.nan, np.nan, lowest[0], highest[0], 18.5, 25.0),
    }
    least = _least_power(house, sketch.hours)
    return house | {"power": dice.pick(least, np.ceil(least * 1e3) / 1e3, *[least + dice.positive(2)] * 3)}


def _least_power(house: dict, hours: float) -> float:
    """That keeps the lower limits, if the house is heated ahead only where no warm weather follows."""
    initial, lowest = least_temperatures_allowed(house)
    outdoor, highest = house["outdoor_temperature"], house["temperature_max"]
    target = highest if outdoor.max() <= highest.min() and np.ptp(highest) == 0 else lowest
    kept = np.exp(-hours * house["heat_loss"] / house["heat_capacity"])

    def suffices(power: float) -> bool:
        now = initial
        for t, cop in enumerate(house["cop"]):
            unheated = kept * now + (1 - kept) * outdoor[t]
            now = np.clip(target[t], unheated, unheated + (1 - kept) * cop * power / house["heat_loss"])
            if now < lowest[t] - 1e-13:
                return False
        return True

    too_little, enough = 0.0, 0.0 if suffices(0.0) else 1024.0
    for _ in range(56):
        middle = (too_little + enough) / 2
        too_little, enough = (too_little, middle) if suffices(middle) else (middle, enough)
    return float(np.ceil(enough * 1e12) / 1e12)  # without the last bits, which may differ between machines


def load_features(sketch: Sketch) -> dict[str, bool]:
    cars, houses = sketch.tables.get("charging"), sketch.tables.get("heat_pumps")
    if not cars and not houses:
        return {}
    tables = [sketch.tables[name] for name in ("storage", "charging", "heat_pumps") if name in sketch.tables]
    has_several = np.bincount(np.concatenate([table["user"] for table in tables])).max() > 1
    is_scarce = "grid" in sketch.tables and sketch.tables["grid"]["import_price"].max() > PENALTY / 2
    return {
        "cars": bool(cars),
        "cars that may fall short": cars and np.isfinite(cars["shortfall_cost"]).any(),
        "cars in a split series": len(sketch.cuts) > 1,
        "heat pumps": bool(houses),
        "heat pumps in warm weather": houses
        and (houses["outdoor_temperature"] > houses["temperature_max"]).any(),
        "several stores in a home": has_several,
        "several stores in a home, and a fee": has_several and sketch.has_fee,
        "penalties": is_scarce or (cars and (cars["shortfall_cost"] == PENALTY).any()),
        "a change of the clock": sketch.timezone is not None,
        'horizon "all"': sketch.is_one_horizon and "storage" in sketch.tables,
    }
