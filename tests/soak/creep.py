"""Turns one horizon into a series whose demand or output creeps across the edge of feasibility."""

from dataclasses import replace

import numpy as np

from soak import local
from soak.dice import Dice
from soak.model import build
from soak.program import Program, UnsolvedError, linear_minimum
from soak.sketch import Sketch

MARGINS = [10.0**-digits for digits in range(1, 8)]
FAR = 100.0  # An edge this far out is taken as none.
EDGE_DIGITS = 13  # Drops the last bits of the LP's answer, which may differ between machines.
LOCAL_DECIMALS = 9  # The same for Ipopt's answer, which is rounded towards the feasible side.


def creeping(sketch: Sketch, dice: Dice) -> Sketch | None:
    """A new user draws or feeds in the most that is feasible, times 1 + margin. None if there is no edge."""
    bus, column = dice.integer(0, sketch.count("buses") - 1), dice.pick("fixed_demand", "renewable")
    sketch = _with_idle_user(sketch, bus)
    edge = _edge(sketch, direction=1 if column == "fixed_demand" else -1)
    if edge is None:
        return None
    each_side = 1 if sketch.horizon > 1 else dice.integer(2, 3)
    inside, outside = dice.shuffled(MARGINS)[:each_side], dice.shuffled(MARGINS)[:each_side]
    margins = np.sort([*np.negative(inside), 0, *outside])[:: dice.pick(1, -1)]
    tables = {
        name: {
            key: np.tile(values, len(margins)) if values.ndim == 2 else values
            for key, values in table.items()
        }
        for name, table in sketch.tables.items()
    }
    tables["users"][column][-1] = 0
    tables["users"][column][-1, :: sketch.periods] = edge * (1 + margins)
    return replace(sketch, tables=tables, periods=sketch.periods * len(margins), margins=tuple(margins))


def _with_idle_user(sketch: Sketch, bus: int) -> Sketch:
    row = {"user": sketch.count("users"), "bus": bus, "disutility": "quadratic"}
    row |= {"renewable": np.nan, "curtailment_cost": np.nan}
    users = {
        column: np.concatenate([values, np.full((1, *values.shape[1:]), row.get(column, 0.0))])
        for column, values in sketch.tables["users"].items()
    }
    return replace(sketch, tables={**sketch.tables, "users": users})


def _edge(sketch: Sketch, direction: int) -> float | None:
    """The most that the last user can draw (1) or feed in (-1) in the first period."""
    program = build(sketch)
    probe = program.variables["elastic"][-1, 0]
    lower, upper, cost = program.lower.copy(), program.upper.copy(), np.zeros(len(program.lower))
    lower[probe], upper[probe], cost[probe] = -FAR, FAR, -direction
    if sketch.network == "ac":
        return _local_edge(replace(program, lower=lower, upper=upper, linear_cost=cost, curves=[]))
    try:
        point = linear_minimum(cost, lower, upper, program.matrix, program.target, program.target)
    except UnsolvedError:
        return None
    edge = float(f"{direction * point[probe]:.{EDGE_DIGITS}g}")
    return edge if 0.01 < edge < FAR else None


def _local_edge(program: Program) -> float | None:
    point = local.optimum(program, np.array([True]), accuracy=10.0**-LOCAL_DECIMALS)
    if point is None or local.is_at_search_bound(program, point):
        return None
    # The half keeps a round edge from falling to either side by chance.
    edge = np.floor(-program.linear_cost @ point * 10**LOCAL_DECIMALS - 0.5) / 10**LOCAL_DECIMALS
    return float(edge) if 0.01 < edge < 0.99 * FAR else None
