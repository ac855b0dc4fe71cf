"""Gives a drawn radial grid parallel lines, and fits it to the AC power flow."""

import numpy as np

from soak.dice import Dice
from soak.phasors import response
from soak.sketch import Sketch, as_columns, without_huge

PARALLEL_SHARE = 0.3
# Of the voltage, to first order, in p.u. A resistive line has 0.72 p.u. left then, and collapses at 0.25.
MOST_DROP = 0.2
MOST_SCALE = 8.0  # A grid that carries almost nothing keeps ordinary impedances.
HIGHEST_TARIFF = 1.0  # in size, and penalties aside
CONNECTION_LIMIT = 8.0  # the most that is drawn for one


def with_parallel_lines(sketch: Sketch, dice: Dice) -> Sketch:
    """Each new line has an impedance, or the split between two lines without any would be open."""
    table = sketch.tables["lines"]
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    for _ in range(dice.pick(1, 1, 2, 3)):
        twin = dice.pick(*rows) | {"line": len(rows)}
        if dice.chance(0.5):
            twin["from_bus"], twin["to_bus"] = twin["to_bus"], twin["from_bus"]
        if dice.chance(0.8) or twin["resistance"] == twin["reactance"] == 0:
            r, x = dice.positive(1), dice.positive(1)
            twin["resistance"], twin["reactance"] = dice.pick((r, x), (r, x), (r, 0.0), (0.0, x))
        if np.isfinite(without_huge(twin["limit"])) and dice.chance(0.5):
            twin["limit"] = dice.positive(4)
        rows.append(twin)
    return sketch.with_columns("lines", **as_columns(rows))


def fit_for_ac(sketch: Sketch, dice: Dice) -> Sketch:
    """No limit of 0, and more lines without reactance or without any impedance."""
    lines = sketch.tables["lines"]
    limit = np.array([limit or dice.positive(4) for limit in lines["limit"]])
    has_r, has_x = np.array([dice.pick(*[(1, 1)] * 7, (1, 0), (0, 1), (0, 0)) for _ in limit]).T
    has_r[0] = 1  # With no resistance at all, the package rightly warns.
    columns = {"resistance": lines["resistance"] * has_r, "reactance": lines["reactance"] * has_x}
    return _without_endless_burning(sketch.with_columns("lines", limit=limit, **columns))


def _without_endless_burning(sketch: Sketch) -> Sketch:
    """At a negative tariff, two open connections would heat their lines until the grid collapses."""
    if "grid" not in sketch.tables or sketch.series("grid", "import_price").min() >= 0:
        return sketch
    limits = {side: sketch.series("grid", side) for side in ("import_limit", "export_limit")}
    for values in limits.values():
        values[1:] = np.fmin(values[1:], CONNECTION_LIMIT)
    return sketch.with_columns("grid", **limits)


def with_drop(sketch: Sketch, drop: float) -> Sketch:
    """Scales the impedances, so that no voltage can move by much more than `drop`."""
    worst = worst_drop(sketch)
    scale = float(f"{min(drop / worst, MOST_SCALE):.2g}") if worst else 1.0
    lines = sketch.tables["lines"]
    return sketch.with_columns("lines", **{name: lines[name] * scale for name in ("resistance", "reactance")})


def worst_drop(sketch: Sketch) -> float:
    """If each line carried the most that one of its sides can feed in and the other can draw."""
    unit, (draws, feeds) = response(sketch), _reach(sketch)
    island, start = sketch.island_of_bus, sketch.tables["lines"]["from_bus"]
    reactive = np.abs(sketch.series("buses", "reactive_demand")).max(axis=1)
    drops = np.zeros(len(island))
    for line, limit in enumerate(sketch.series("lines", "limit", np.inf)[:, 0]):
        shares = np.abs(unit.currents[line])
        behind = shares > 1e-9
        before = ~behind & (island == island[start[line]])
        active = max(min(draws @ behind, feeds @ before), min(feeds @ behind, draws @ before))
        current = min(np.hypot(active, reactive @ behind) * shares.max(), limit)
        per_current = np.abs(sketch.incidence[line] @ unit.voltages).max() / max(shares.max(), 1e-9)
        # Parallel lines have the same buses behind them, and share one drop.
        twins = (np.abs(sketch.incidence @ sketch.incidence[line]) == 2).sum()
        drops[behind] += per_current * current / twins
    return drops.max()


def _reach(sketch: Sketch) -> np.ndarray:
    """The most that each bus may draw and feed in. What has no limit can match all the rest."""
    users, reach = sketch.tables["users"], np.zeros((2, sketch.count("buses")))
    least, most = (without_huge(sketch.series("users", f"elastic_{end}")) for end in ("min", "max"))
    with np.errstate(divide="ignore"):
        worthwhile = ((np.abs(users["alpha2"]) + HIGHEST_TARIFF) / (2 * users["alpha1"]))[:, None]
    least, most = np.where(np.isinf(least), -worthwhile, least), np.where(np.isinf(most), worthwhile, most)
    fixed, renewable = sketch.series("users", "fixed_demand"), sketch.series("users", "renewable", 0)
    parts = [(users["bus"], fixed + most, renewable - fixed - least)]
    for table in filter(sketch.count, ("storage", "charging", "heat_pumps")):
        power = without_huge(sketch.series(table, "power"))
        if table == "storage":
            power = np.where(np.isinf(power), sketch.series(table, "capacity") / sketch.hours, power)
        parts.append((users["bus"][sketch.tables[table]["user"]], power, power * (table == "storage")))
    if "grid" in sketch.tables:
        limits = (
            without_huge(sketch.series("grid", f"{side}_limit", np.inf)) for side in ("export", "import")
        )
        parts.append((sketch.tables["grid"]["bus"], *limits))
    for buses, *sides in parts:
        for total, side in zip(reach, sides, strict=True):
            np.add.at(total, buses, np.maximum(side.max(axis=1), 0))
    is_open = np.isinf(reach)
    all_the_rest = sum(
        np.abs(side[np.isfinite(side)]).max(initial=0) for _, *sides in parts for side in sides
    )
    return np.where(is_open, max(reach[~is_open].sum(), all_the_rest), reach)
