"""Draws the market of a seed: small, with zeros and ties, and with a finite optimum where feasible."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from soak.creep import creeping
from soak.dice import Dice
from soak.families import features
from soak.feeders import MOST_DROP, PARALLEL_SHARE, fit_for_ac, with_drop, with_parallel_lines, worst_drop
from soak.loads import with_loads
from soak.sketch import HUGE, Sketch, as_columns
from soak.tariffs import with_dear_exports, with_fee

AC_SHARE = 1 / 8
UNITS = {
    "kW": (1.0, 1.0),
    "kW, cents": (1.0, 100.0),
    "W": (1e3, 1e-3),
    "W, same prices": (1e3, 1.0),
    "MW": (1e-3, 1e3),
    "MW, same prices": (1e-3, 1.0),
}
STRICTLY_CONVEX = ("quadratic", "quadratic", "exponential", "logarithmic", "fixed")
MIXES = {
    "linear": ("linear", "linear", "generator", "fixed"),
    "quadratic": ("quadratic", "quadratic", "fixed"),
    "smooth": STRICTLY_CONVEX,
    "piecewise": ("linear", "quadratic", "generator", "fixed"),
    "all": (*STRICTLY_CONVEX, "linear", "generator"),
}


@dataclass(frozen=True)
class Plan:
    """What the tables of one case must agree on."""

    users: int
    buses: int
    periods: int
    connections: int
    network: str
    batteries: bool
    no_limit: float  # a blank, or HUGE
    creep: str | None  # the only kind of limit, which a series then crosses


def draw(seed: int) -> Sketch:
    dice = Dice(seed, "case")
    round_numbers, zeros = dice.chance(0.6), dice.pick(0.0, 0.1, 0.1, 0.4)
    creep = dice.pick("line", "voltage", "connection") if dice.chance(0.3) else None
    units = dice.pick("kW", "kW", *UNITS)
    is_ac, has_parallel_lines = _is_ac(seed), Dice(seed, "twin lines").chance(PARALLEL_SHARE)
    for attempt in count():
        tables_dice = Dice(seed, f"attempt {attempt}", round_numbers=round_numbers, zeros=zeros)
        sketch = _market(tables_dice, _plan(tables_dice.about("plan"), creep, is_ac))
        if is_ac:
            sketch = fit_for_ac(sketch, tables_dice.about("ac"))
        if has_parallel_lines and sketch.network != "dc":
            sketch = with_parallel_lines(sketch, tables_dice.about("parallel lines"))
        if creep:
            sketch = _creeping(sketch, tables_dice.about("creep"))
        if sketch and not _has_users_cut_off(sketch):
            break
    sketch = with_fee(sketch, Dice(seed, "fee", round_numbers=round_numbers))
    sketch = with_dear_exports(sketch, Dice(seed, "dear exports", round_numbers=round_numbers))
    sketch = with_loads(sketch, Dice(seed, "loads", round_numbers=round_numbers, zeros=zeros))
    if is_ac and not creep:
        sketch = with_drop(sketch, Dice(seed, "drop").pick(0.02, *[MOST_DROP] * 4))
    families = [f"in {units}", *features(sketch)]
    families += ["round numbers"] * round_numbers + ["many zeros"] * (zeros > 0.1)
    families += [f"creeps across a {creep} limit"] * bool(creep)
    power, price = UNITS[units]
    algorithm = "proximal" if dice.chance(0.1) else "auto"
    return replace(sketch, power_unit=power, price_unit=price, algorithm=algorithm, families=tuple(families))


def has_network(seed: int, network: str) -> bool:
    """Draws the case only where it must, since an AC case that creeps takes a solve."""
    return network == "ac" if _is_ac(seed) else network != "ac" and draw(seed).network == network


def _is_ac(seed: int) -> bool:
    return Dice(seed, "ac model").chance(AC_SHARE)


def _creeping(sketch: Sketch, dice: Dice) -> Sketch | None:
    if sketch.network != "ac":
        return creeping(sketch, dice)
    series = creeping(with_drop(sketch, MOST_DROP / 2), dice)  # The rest is for the new user.
    return series if series and worst_drop(series) <= MOST_DROP else None


def _has_users_cut_off(sketch: Sketch) -> bool:
    """A case is refused if one of several islands has demand and nothing that could supply it."""
    island = sketch.island_of_bus
    least = sketch.series("users", "fixed_demand") + sketch.series("users", "elastic_min")
    supplies = (np.isfinite(sketch.series("users", "renewable")) | (least < 0)).any(axis=1)
    home = island[sketch.tables["users"]["bus"]]
    supplied = {*home[supplies], *(island[sketch.tables["grid"]["bus"]] if "grid" in sketch.tables else ())}
    return island.any() and not supplied.issuperset(home[(least > 0).any(axis=1)])


def _plan(dice: Dice, creep: str | None, is_ac: bool) -> Plan:
    larger = dice.chance(0.04)
    batteries = dice.chance(0.15 if creep else 0.35)
    if creep:
        periods = dice.integer(2, 3) if batteries else 1
    else:
        periods = dice.integer(4, 12) if larger else dice.integer(1, 6)
    least_buses = 2 if is_ac or creep in ("line", "voltage") else 1
    buses = dice.integer(5, 10) if larger else dice.integer(least_buses, 5)
    connections = dice.pick(1, 1, 1, 2) if creep else dice.pick(0, 0, 1, 1, 1, 2, 2, 3)
    voltages = creep == "voltage" or (not creep and buses > 1 and dice.chance(0.25))
    return Plan(
        users=dice.integer(7, 16) if larger else dice.integer(1, 5 if creep else 6),
        buses=buses,
        periods=periods,
        connections=min(connections, buses),
        network="ac" if is_ac else "lindistflow" if voltages else "dc",
        batteries=batteries,
        no_limit=HUGE if dice.chance(0.2) else np.nan,
        creep=creep,
    )


def _market(dice: Dice, plan: Plan) -> Sketch:
    grid = _grid(dice.about("grid"), plan)
    users = _users(dice.about("users"), plan, grid)
    rows = {
        "users": users,
        "lines": _lines(dice.about("lines"), plan, users),
        "buses": _buses(dice.about("buses"), plan),
        "grid": grid,
        "storage": _storage(dice.about("storage"), plan),
    }
    dice = dice.about("settings")
    horizon = plan.periods if plan.creep or dice.chance(0.7) else dice.integer(1, plan.periods)
    return Sketch(
        tables={name: as_columns(table) for name, table in rows.items() if table},
        periods=plan.periods,
        horizon=horizon if plan.batteries else 1,
        hours=dice.pick(1.0, 1.0, 0.25),
        network=plan.network,
        reference_bus=dice.integer(0, plan.buses - 1) if dice.chance(0.15) else None,
        reference_voltage=dice.pick(1.0, 1.0, 1.02),
    )


def _grid(dice: Dice, plan: Plan) -> list[dict]:
    """Connections without limits share one tariff, or trade between them would have no end."""
    open_tariff = _tariff(dice, plan.periods)
    rows = []
    for bus in dice.shuffled(range(plan.buses))[: plan.connections]:
        is_open = plan.creep != "connection" and (dice.chance(0.6) or bool(plan.creep and not rows))
        row = {"bus": bus, **(open_tariff if is_open or dice.chance(0.3) else _tariff(dice, plan.periods))}
        for column in ("import_limit", "export_limit"):
            unlimited = is_open and (plan.creep or dice.chance(0.8))
            row[column] = (
                np.full(plan.periods, plan.no_limit) if unlimited else dice.amounts(8, plan.periods, 0.2)
            )
        rows.append(row)
    return rows


def _tariff(dice: Dice, periods: int) -> dict:
    import_price = dice.amounts(0.8, periods)
    if dice.chance(0.15):
        import_price = import_price - 0.4
    spread = 0 if dice.chance(0.2) else dice.amounts(0.4, periods, 0.3)
    export_price = np.minimum(import_price, 0) if dice.chance(0.15) else import_price - spread
    return {"import_price": import_price.round(6), "export_price": export_price.round(6)}


def _users(dice: Dice, plan: Plan, grid: list[dict]) -> list[dict]:
    kinds = MIXES[dice.pick(*MIXES)]
    curtails = dice.pick(0, 0, 0.5, 1)
    idle = dice.chance(0.08)  # No demand and no output, so that the first bids are often 0.
    rows = []
    for user in range(plan.users):
        prosumer = dice.chance(0.55)
        rows.append(
            {
                "user": user,
                "bus": dice.integer(0, plan.buses - 1),
                "fixed_demand": dice.amounts(2, plan.periods) * (not idle and dice.chance(0.7)),
                "renewable": dice.amounts(4, plan.periods) * (not idle) * (1 if prosumer else np.nan),
                "curtailment_cost": dice.pick(0, dice.amount(0.4))
                if prosumer and dice.chance(curtails)
                else np.nan,
                **_flexibility(dice, dice.pick(*kinds), plan),
            }
        )
    grid_is_limited = all(row[side][0] < HUGE for row in grid for side in ("import_limit", "export_limit"))
    first = rows[0]
    # One user whose cost has no curvature may be unlimited too, if nothing can trade with it without end.
    if plan.no_limit == HUGE and grid_is_limited and not plan.creep and first["disutility"] == "quadratic":
        first.update(dice.pick({"elastic_min": -HUGE}, {"elastic_max": np.full(plan.periods, HUGE)}))
    return rows


def _flexibility(dice: Dice, kind: str, plan: Plan) -> dict:
    least, most = dice.pick(0, 0, 0, -dice.amount(4), dice.amount(1)), dice.amounts(4, plan.periods, 0.15)
    most = (most + max(least, 0)).round(6)
    family, alpha1, alpha2 = "quadratic", 0.0, dice.amount(0.8) * dice.pick(-1, -1, -1, 1)
    if kind == "fixed":
        least, most, alpha2 = 0, most * 0, 0
    elif kind == "generator":
        least, most, alpha1, alpha2 = (
            -dice.amount(8),
            most * 0,
            dice.pick(0, dice.amount(0.1)),
            -dice.amount(0.8),
        )
    elif kind == "quadratic":
        alpha1 = dice.positive(0.4)
        if dice.chance(0.2) and not plan.creep:
            end = HUGE if plan.no_limit == HUGE else np.inf
            least, most = dice.pick(least, -end), np.full(plan.periods, end)
    elif kind == "exponential":
        family, alpha1, alpha2 = kind, dice.positive(1), dice.positive(0.8) * dice.pick(-1, -1, 1)
    elif kind == "logarithmic":
        family, alpha1, alpha2 = kind, dice.positive(2), round(0.1 + dice.positive(2) - min(least, 0), 6)
    return {
        "elastic_min": float(least),
        "elastic_max": most,
        "disutility": family,
        "alpha1": alpha1,
        "alpha2": alpha2,
    }


def _lines(dice: Dice, plan: Plan, users: list[dict]) -> list[dict]:
    needs_lines = plan.network != "dc" or plan.creep == "line"
    if plan.buses == 1 or (dice.chance(0.08) and not needs_lines):
        return []
    ends = [(dice.integer(max(0, bus - 3), bus - 1), bus) for bus in range(1, plan.buses)]
    if len(ends) > 1 and not plan.creep and dice.chance(0.2):
        ends.pop(dice.integer(0, len(ends) - 1))
    tree = len(ends)
    if plan.network == "dc" and dice.chance(0.45):
        ends += [tuple(dice.shuffled(range(plan.buses))[:2]) for _ in range(dice.integer(1, 3))]
    rows = []
    for line, (start, end) in enumerate(ends):
        limit = _line_limit(dice, plan, [user for user in users if user["bus"] == end])
        if dice.chance(0.3):
            start, end = end, start
        reactance = dice.pick(0.0, -0.013) if line == 0 and dice.chance(0.15) else dice.positive(1)
        rows.append(
            {
                "line": line,
                "from_bus": start,
                "to_bus": end,
                "reactance": reactance,
                # With no resistance at all, the package rightly warns.
                "resistance": dice.amount(1) if line else dice.positive(1),
                "limit": limit,
                "phase_shift": dice.positive(0.4) * dice.pick(-1, 1)
                if line >= tree and dice.chance(0.15)
                else 0.0,
            }
        )
    return rows


def _line_limit(dice: Dice, plan: Plan, users_at_end: list[dict]) -> float:
    if plan.creep == "line":
        return dice.positive(4)
    if plan.creep or dice.chance(0.35):
        return plan.no_limit
    if users_at_end and dice.chance(0.25):
        use_most = dice.chance(0.5)
        exactly_full = sum(
            user["fixed_demand"][0]
            - np.nan_to_num(user["renewable"][0])
            + (user["elastic_max"][0] if use_most else user["elastic_min"])
            for user in users_at_end
        )
        if abs(exactly_full) < HUGE / 2:
            return round(abs(exactly_full), 6)
    return dice.amount(4)


def _buses(dice: Dice, plan: Plan) -> list[dict]:
    if plan.network == "dc":
        return [{"bus": bus} for bus in range(plan.buses)]
    band = dice.pick(0.01, 0.03, 0.05)
    if plan.network == "ac" and plan.creep != "voltage":
        band = np.nan if plan.creep else dice.pick(band, band, 0.1, np.nan)
    return [
        {
            "bus": bus,
            "v_min": 1 - band if plan.creep or dice.chance(0.8) else np.nan,
            "v_max": 1.02 + band if plan.creep or dice.chance(0.8) else np.nan,
            "reactive_demand": dice.amounts(1, plan.periods, 0.3) * dice.pick(0, 1, 1, -1),
        }
        for bus in range(plan.buses)
    ]


def _storage(dice: Dice, plan: Plan) -> list[dict]:
    rows = []
    for user in dice.shuffled(range(plan.users))[: dice.integer(1, 3) * plan.batteries]:
        capacity, power, efficiency = dice.amount(8), dice.amount(4), dice.pick(1.0, 0.95, 0.8)
        initial_energy = capacity * dice.pick(0, 0.5, 0.5, 1)
        if plan.no_limit == HUGE and dice.chance(0.3):
            # A lossy battery of any power would burn any surplus.
            capacity, power = (capacity, HUGE) if efficiency == 1 and dice.chance(0.5) else (HUGE, power)
        rows.append(
            {
                "user": user,
                "capacity": capacity,
                "power": power,
                "efficiency": efficiency,
                "wear_cost": dice.pick(0.0, dice.amount(0.04)),
                "initial_energy": initial_energy,
            }
        )
    return rows
