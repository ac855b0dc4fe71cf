"""Judges the choice among the cheapest plans: the least waste, and then the least squared net demands."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from soak.answers import Answer
from soak.judge import COST_TOLERANCE, NEGATIVE_FROM, OTHER_PLAN, UNEVEN, Fault
from soak.model import sharing_islands
from soak.program import Program, linear_minimum, reduced_costs
from soak.reference import Reference

PLAN_TOLERANCE = 1e-3  # of size, on each net demand and on a horizon's waste
TIED = 1e-8  # A reduced cost below this is none, whatever the penalties elsewhere.
BREAK_EVEN = 1e-5  # how near a price must be to that at which a battery's losses are free
BURNT = 2.0  # a kWh lost in a battery, over a curtailed one


def judge_plan(reference: Reference, answer: Answer, solved: np.ndarray, uneven: int) -> Iterator[Fault]:
    """For an answer that meets the equations. `uneven` is the number of periods that it admits to."""
    is_ac = reference.sketch.network == "ac"
    if uneven:
        yield Fault(UNEVEN if is_ac else "says it is uneven", f"{uneven} periods")
    if is_ac:
        return
    program, allowed = reference.program, PLAN_TOLERANCE * reference.size
    is_solved = solved[program.horizon_of_column]
    point = np.where(is_solved, answer.point, 0)
    steps, waste = _equally_cheap_steps(program, point, is_solved), _waste(reference, answer)

    step = linear_minimum(waste, steps.lower, steps.upper, steps.matrix, steps.target, steps.target)
    saved = -program.by_horizon(waste * step)
    for horizon in np.flatnonzero(saved > allowed):
        yield Fault("needless waste", f"horizon {horizon}: {saved[horizon]:.2g} less costs the same")

    moved = _largest(reference, _evening_step(reference, steps, point, waste))
    for horizon in np.flatnonzero((moved > allowed) & (saved <= allowed)):
        yield Fault("uneven plan", f"horizon {horizon}: a step of {moved[horizon]:.2g} is more even")


def judge_same_plan(
    reference: Reference, one: Answer, other: Answer, solved: np.ndarray, is_even: bool
) -> Iterator[Fault]:
    """Of the two schemes, in the horizons that both have solved. `is_even` is what both claim."""
    program, horizons = reference.program, reference.sketch.horizon_of_period
    is_solved = solved[program.horizon_of_column]
    points = [
        np.where(is_solved, each.point, np.clip(0, program.lower, program.upper)) for each in (one, other)
    ]
    apart = _largest(reference, (points[0] - points[1])[program.variables["purchase"]])
    costs = [program.by_horizon(program.costs_and_slopes(point)[0]) for point in points]
    costs_differ = np.abs(costs[0] - costs[1]) > COST_TOLERANCE * reference.size * np.bincount(horizons)
    losses_pay = np.bincount(horizons, (np.minimum(one.prices, other.prices) < -NEGATIVE_FROM).any(axis=0))
    is_local = (reference.sketch.network == "ac") & (costs_differ | (losses_pay > 0) | (not is_even))
    for horizon in np.flatnonzero(apart > PLAN_TOLERANCE * reference.size):
        kind = OTHER_PLAN if is_local[horizon] else "plans differ"
        yield Fault(kind, f"horizon {horizon}: net demands by {apart[horizon]:.2g}")
    # Two local optima can also differ only in what circles between connections, and so in the bill.
    for horizon in np.flatnonzero(is_local & costs_differ & (apart <= PLAN_TOLERANCE * reference.size)):
        yield Fault(OTHER_PLAN, f"horizon {horizon}: costs by {abs(costs[0] - costs[1])[horizon]:.2g}")


def _largest(reference: Reference, by_user: np.ndarray) -> np.ndarray:
    largest = np.zeros(len(reference.size))
    np.maximum.at(largest, reference.sketch.horizon_of_period, np.abs(by_user).max(axis=0))
    return largest


def _equally_cheap_steps(program: Program, point: np.ndarray, may_move: np.ndarray) -> Program:
    """Holds whatever has a reduced cost. A bound on the total would let noise on a penalty buy long steps."""
    room = np.minimum(program.lower - point, 0), np.maximum(program.upper - point, 0)
    down, up = (np.where(may_move, reach, 0) for reach in room)
    for curve in program.curves:  # All optima agree where the cost is strictly convex.
        down[curve.columns] = up[curve.columns] = 0
    unchanged = np.zeros(len(program.target))
    is_held = np.abs(reduced_costs(program.linear_cost, down, up, program.matrix, unchanged)) > TIED
    down[is_held] = up[is_held] = 0
    return replace(program, lower=down, upper=up, target=unchanged)


def _waste(reference: Reference, answer: Answer) -> np.ndarray:
    """For each variable. A battery's losses count where charging and discharging at once breaks even."""
    sketch, variables = reference.sketch, reference.program.variables
    waste = np.zeros(len(answer.point))
    waste[variables["curtailed"]] = 1
    if "storage" in sketch.tables:
        selling, buying = answer.user_prices, answer.user_prices.copy()
        for island in sharing_islands(sketch) if sketch.has_fee else ():
            buying[island.users] += np.minimum(island.fee, island.gap)
        owners, kept = sketch.tables["storage"]["user"], sketch.series("storage", "efficiency") ** 2
        wear = sketch.series("storage", "wear_cost") * (1 + kept)
        is_free = (selling[owners] - BREAK_EVEN) * (1 - kept) + wear <= 0
        is_free &= (buying[owners] + BREAK_EVEN) * (1 - kept) + wear >= 0
        waste[variables["charge"]] = BURNT * (1 - kept) * is_free
    return waste


def _evening_step(reference: Reference, steps: Program, point: np.ndarray, waste: np.ndarray) -> np.ndarray:
    """The change in net demands that lowers their squares most, to first order and without more waste.

    Each unit moved pays the tolerance, so a net demand that is off by less than that starts no step.
    """
    purchase, columns = steps.variables["purchase"], len(point)
    moving = purchase.ravel()
    size = reference.size[steps.horizon_of_column[moving]]
    wastes = sparse.csr_array((waste, (steps.horizon_of_column, np.arange(columns))))
    matrix = sparse.vstack([steps.matrix, wastes], format="csr")

    # A net demand's own column is its rise, and a further one is its fall.
    cost = np.append(np.zeros(columns), PLAN_TOLERANCE * size - point[moving])
    cost[moving] = PLAN_TOLERANCE * size + point[moving]
    lower = np.append(steps.lower, np.zeros(len(moving)))
    upper = np.append(steps.upper, np.minimum(-steps.lower[moving], size))
    lower[moving], upper[moving] = 0, np.minimum(steps.upper[moving], size)
    least = np.append(steps.target, np.full(len(reference.size), -np.inf))
    matrix = sparse.hstack([matrix, -matrix[:, moving]], format="csr")
    step = linear_minimum(cost, lower, upper, matrix, least, np.zeros(len(least)))
    return step[purchase] - step[columns:].reshape(purchase.shape)
