"""Cars and heat pumps as the manual states them. Each session has its own variables."""

import numpy as np

from soak.program import Builder, linear_minimum
from soak.sketch import Sketch


def stays(sketch: Sketch) -> np.ndarray:
    """By session and period: the share of the period in which the car is plugged in."""
    starts = np.arange(sketch.periods)
    arrival, departure = sketch.series("charging", "arrival"), sketch.series("charging", "departure")
    share = np.minimum(departure, starts + 1) - np.maximum(arrival, starts)
    return np.where(share > 1e-9, share, 0)


def _energy_due(sketch: Sketch) -> np.ndarray:
    """In each session's last period. One that the series cuts wants the share of its time inside."""
    cars, share = sketch.tables["charging"], stays(sketch)
    is_last = (share > 0) & (np.pad(share[:, 1:], ((0, 0), (0, 1))) == 0)
    return is_last * (cars["energy"] * share.sum(axis=1) / (cars["departure"] - cars["arrival"]))[:, None]


def charging(m: Builder, sketch: Sketch) -> None:
    share, due = stays(sketch), _energy_due(sketch)
    cost = sketch.series("charging", "shortfall_cost")
    power = m.variable("car_power", 0, share * sketch.series("charging", "power"))
    shortfall = m.variable("shortfall", 0, due * np.isfinite(cost), np.nan_to_num(cost) / sketch.hours)

    delivery = m.equation("delivery", due)
    m.add(delivery, 1, shortfall)
    for session, plugged_in in enumerate(share > 0):
        periods = np.flatnonzero(plugged_in)
        m.add(delivery[session, periods[-1:]], sketch.hours, power[session, periods])
    m.add(m.equations["net_demand"][sketch.tables["charging"]["user"]], -1, power)


def shortfalls(sketch: Sketch, power: np.ndarray, energy: np.ndarray) -> np.ndarray:
    """From a result's columns. NaN where `energy` is not what `power` has added up to."""
    due, so_far = _energy_due(sketch), np.nancumsum(power, axis=1) * sketch.hours
    agrees = (stays(sketch) == 0) | np.isclose(energy, so_far, rtol=1e-6, atol=1e-6)
    return np.where(agrees, np.where(due > 0, due - so_far, 0), np.nan)


def least_temperatures_allowed(house: dict) -> tuple[float, np.ndarray]:
    """The initial temperature, and the lower limits. The series ends no colder, within the range."""
    lowest, highest = house["temperature_min"].astype(float), house["temperature_max"]
    given = house["initial_temperature"]
    initial = (lowest[0] + highest[0]) / 2 if np.isnan(given) else given
    lowest[-1] = np.clip(initial, lowest[-1], highest[-1])
    return initial, lowest


def heat_pumps(m: Builder, sketch: Sketch) -> None:
    """In warm weather the upper limit gives way to the coolest course that the house can take."""
    alone = Builder(sketch.horizon_of_period)
    temperature = _houses(alone, sketch, np.inf, cost=1.0)
    program = alone.finish()
    coolest = linear_minimum(
        program.linear_cost, program.lower, program.upper, program.matrix, program.target, program.target
    )[temperature]
    _houses(m, sketch, np.maximum(sketch.series("heat_pumps", "temperature_max"), coolest))
    m.add(m.equations["net_demand"][sketch.tables["heat_pumps"]["user"]], -1, m.variables["heating"])


def _houses(m: Builder, sketch: Sketch, highest, cost: float = 0.0) -> np.ndarray:
    table = sketch.tables["heat_pumps"]
    houses = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    initial, lowest = map(np.array, zip(*map(least_temperatures_allowed, houses), strict=True))
    loss = sketch.series("heat_pumps", "heat_loss")
    kept = np.exp(-sketch.hours * loss / sketch.series("heat_pumps", "heat_capacity"))

    heating = m.variable("heating", 0, sketch.series("heat_pumps", "power"))
    temperature = m.variable("temperature", lowest, highest, cost)
    unheated = (1 - kept) * sketch.series("heat_pumps", "outdoor_temperature")
    unheated[:, 0] += kept[:, 0] * initial
    heat_balance = m.equation("heat_balance", unheated)
    m.add(heat_balance, 1, temperature)
    m.add(heat_balance[:, 1:], -kept[:, 1:], temperature[:, :-1])
    m.add(heat_balance, -(1 - kept) * sketch.series("heat_pumps", "cop") / loss, heating)
    return temperature
