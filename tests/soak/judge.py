"""Holds what the package answered against the reference, horizon by horizon."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_sharing import NotAbsorbableError, NotConvergedError, SolverError
from soak.answers import Answer, periods_of, read
from soak.calls import Call
from soak.local import best_nearby
from soak.program import Program, linear_minimum
from soak.reference import Reference
from soak.sketch import Sketch

# In the sketch's units, where powers and prices are about 1. Size is that of the reference.
LIMIT_TOLERANCE = 1e-6  # of size, on each equation and each limit
COST_TOLERANCE = 1e-5  # of size, for each period
PRICE_TOLERANCE = 1e-4  # of the highest price, and at least of 1
HIGHEST_PRICE_SCALE = 100.0  # A price of 1e9 at one bus must not excuse the others.
OVERLAP_TOLERANCE = 1e-4  # of size
NEGATIVE_FROM = 1e-6  # A price of 0 with a solver's noise on it excuses no cost.
ROUNDING = 1e-9  # between numbers that one result derives from each other

STATUS_OF_ERROR = {
    NotAbsorbableError: "not_absorbable",
    NotConvergedError: "not_converged",
    SolverError: "solver_failed",
}
SOLVED = "solved"

# Remarks are no faults. A run counts them among its families.
DECLINED = "declined for transit under a fee"  # as the manual says
DEARER = "ac: dearer, at negative prices"  # another local optimum
ELSEWHERE = "ac: dearer, and the best nearby"
CHEAPER = "ac: cheaper than the reference"
REFUTED = "ac: reference missed a solution"
NO_TOLL = "ac: reactive power fills a line"  # so no finite shadow price exists
NO_PRICES = "ac: failed exactly on the edge"  # where prices can grow without bound, as the manual says
UNEVEN = "ac: says it is uneven"
OTHER_PLAN = "ac: the schemes' local optima differ"
REMARKS = (DECLINED, DEARER, ELSEWHERE, CHEAPER, REFUTED, NO_TOLL, NO_PRICES, UNEVEN, OTHER_PLAN)


class Fault(NamedTuple):
    kind: str
    detail: str

    @property
    def remark(self) -> str | None:
        return next((remark for remark in REMARKS if self.kind.endswith(remark)), None)


def with_hints(reference: Reference, calls: list[Call]) -> Reference:
    """A result can show the local search a feasible point that it missed. Our equations then decide."""
    for call in calls:
        if call.result is not None and len(call.result.allocations) and reference.infeasible.any():
            reference = reference.with_hint(read(reference.sketch, reference.program, call.result, 0).point)
    return reference


def judge_agreement(reference: Reference, check: Call, dispatch: Call) -> Iterator[Fault]:
    """With the AC network the check gives the verdict of dispatch, unless a limit is missed by a hair."""
    if check.error or (dispatch.result is None and not isinstance(dispatch.error, NotAbsorbableError)):
        return
    sketch, periods = reference.sketch, check.result.periods
    statuses = _statuses(sketch, dispatch.result, "not_absorbable")[periods_of(sketch, periods)]
    differs = statuses == np.where(periods["absorbable"], "not_absorbable", SOLVED)
    missed = (periods["surplus"] + periods["shortage"]).fillna(np.inf).to_numpy() / sketch.power_unit
    horizons = sketch.horizon_of_period[periods_of(sketch, periods)]
    is_in_doubt = ~(reference.feasible | reference.infeasible)[horizons]
    differs &= ~(is_in_doubt & (missed < LIMIT_TOLERANCE * reference.size[horizons]))
    if dispatch.result is None:  # Its one status may stand for declined horizons too.
        differs &= [not reference.passes_through(horizon) for horizon in horizons]
    if differs.any():
        yield Fault("not the verdict of dispatch", f"period {periods_of(sketch, periods)[differs][0]}")


def _statuses(sketch: Sketch, result, failure: str | None) -> np.ndarray:
    statuses = np.full(sketch.periods, failure if result is None else SOLVED, object)
    if result is not None:
        statuses[periods_of(sketch, result.failures)] = result.failures["status"].to_numpy()
    return statuses


def solved_horizons(sketch: Sketch, result) -> np.ndarray:
    return np.bincount(sketch.horizon_of_period, _statuses(sketch, result, "failed") != SOLVED) == 0


def judge_check(reference: Reference, call: Call) -> Iterator[Fault]:
    yield from _noise(call)
    if call.error:
        yield Fault("exception", call.crash)
        return
    periods = call.result.periods
    statuses = np.full(reference.sketch.periods, "missing", object)
    statuses[periods_of(reference.sketch, periods)] = np.where(
        periods["absorbable"], SOLVED, "not_absorbable"
    )
    yield from _verdicts(reference, statuses)
    if call.result.absorbable != (statuses == SOLVED).all():
        yield Fault("tables disagree", "absorbable is not that of the periods")


def judge_result(reference: Reference, call: Call) -> Iterator[Fault]:
    """For dispatch and the market alike."""
    yield from _noise(call)
    failure = next(
        (status for error, status in STATUS_OF_ERROR.items() if isinstance(call.error, error)), None
    )
    if call.error and not failure:
        yield Fault("exception", call.crash)
        return
    sketch, result = reference.sketch, call.result
    statuses = _statuses(sketch, result, failure)
    if result is not None:
        failures = result.failures
        if not (len(failures) == 0) == (result.status in ("optimal", "converged")) == (failure is None):
            yield Fault("tables disagree", f"{len(failures)} failures, {result.status}, error {failure}")
    # An error without a result names only the first kind of failure.
    may_decline = result is None or result.failures["cause"].str.contains("sharing_fee cannot price").any()
    yield from _verdicts(reference, statuses, may_decline)

    solved = solved_horizons(sketch, result)
    if solved.any():
        answer = read(sketch, reference.program, result, solved[sketch.horizon_of_period].sum())
        faults = list(judge_answer(reference, answer, solved))
        yield from faults
        if hasattr(result, "equilibrium") and not result.equilibrium.holds:
            is_wrong = any(not fault.remark for fault in faults)
            kind = "solved, but no equilibrium" if is_wrong else "false alarm: equilibrium"
            yield Fault(kind, str(result.equilibrium))


def judge_answer(reference: Reference, answer: Answer, solved: np.ndarray) -> Iterator[Fault]:
    """The horizons that are called solved. Costs and prices mean nothing for a point that breaks a limit."""
    program = reference.program
    columns, periods = solved[program.horizon_of_column], solved[reference.sketch.horizon_of_period]
    if not (np.isfinite(answer.point[columns]).all() and np.isfinite(answer.prices[:, periods]).all()):
        yield Fault("tables disagree", "a solved period lacks a row, a number or a power flow")
        return
    stand_in = np.clip(0, program.lower, program.upper)
    answer = replace(answer, point=np.where(columns, answer.point, stand_in))
    broken = list(_limits(reference, answer, solved))
    yield from broken
    if not broken:
        for test in (_accounts, _cost, _prices, _overlap):
            yield from test(reference, answer, solved)


def _noise(call: Call) -> Iterator[Fault]:
    if call.noise:
        yield Fault("printed or warned", call.noise.strip())


def _verdicts(reference: Reference, statuses: np.ndarray, may_decline: bool = False) -> Iterator[Fault]:
    for horizon, violation in enumerate(reference.violation):
        status, *others = sorted(set(statuses[reference.sketch.horizon_of_period == horizon]))
        detail = f"horizon {horizon}, least violation {violation:.1e}"
        if reference.sketch.margins:
            detail += f", {reference.sketch.margins[horizon]:+.0e} beyond the edge"
        if others or status == "missing":
            yield Fault("tables disagree", f"{detail}: {status}, {others}")
        elif reference.feasible[horizon] and status != SOLVED:
            is_declined = may_decline and reference.passes_through(horizon)
            sketch, kind = reference.sketch, DECLINED if is_declined else f"false alarm: {status}"
            is_on_curved_edge = sketch.network == "ac" and sketch.margins and sketch.margins[horizon] == 0
            yield Fault(NO_PRICES if is_on_curved_edge and status != "not_absorbable" else kind, detail)
        elif reference.infeasible[horizon] and status != "not_absorbable":
            yield Fault(f"infeasible, but {status}", detail)


def _limits(reference: Reference, answer: Answer, solved: np.ndarray) -> Iterator[Fault]:
    program, horizons = reference.program, reference.sketch.horizon_of_period
    residual = np.abs(program.residual(answer.point))
    excess = np.abs(answer.point - np.clip(answer.point, program.lower, program.upper))
    for kind, blocks, misses in (
        ("equation", program.equations, residual),
        ("limit", program.variables, excess),
    ):
        for name, indices in blocks.items():
            shares = misses[indices] * (solved / reference.size)[horizons]
            if shares.max() > LIMIT_TOLERANCE:
                row, period = np.unravel_index(shares.argmax(), shares.shape)
                yield Fault(
                    f"{kind} broken", f"{name}[{row}] in period {period}, by {shares.max():.1e} of size"
                )
    for name, errors in answer.errors.items():
        worst = (np.abs(errors) / reference.size[horizons])[:, solved[horizons]].max()
        if not worst <= LIMIT_TOLERANCE:
            yield Fault("not the power flow", f"{name}, by {worst:.1e} of size")


def _accounts(reference: Reference, answer: Answer, solved: np.ndarray) -> Iterator[Fault]:
    sketch, program = reference.sketch, reference.program
    periods = solved[sketch.horizon_of_period]
    costs = program.costs_and_slopes(answer.point)[0][solved[program.horizon_of_column]]
    if not abs(answer.total_cost - costs.sum()) <= LIMIT_TOLERANCE * (1 + np.abs(costs).sum()):
        yield Fault(
            "tables disagree", f"total_cost is {answer.total_cost:.9g}, the tables give {costs.sum():.9g}"
        )
    pairs = {
        "users' prices": (answer.user_prices, answer.prices[sketch.tables["users"]["bus"]]),
        "payments": (
            answer.payments,
            answer.user_prices * answer.point[program.variables["purchase"]] + answer.fees,
        ),
    }
    if answer.sum_of_parts is not None:
        pairs["the prices' parts"] = (answer.sum_of_parts, answer.prices)
    if "lines" not in sketch.tables:
        pairs["prices on a copper plate"] = (answer.prices, answer.prices[:1])
    for name, (reported, expected) in pairs.items():
        if not np.allclose(reported[:, periods], expected[:, periods], rtol=ROUNDING, atol=ROUNDING):
            yield Fault("tables disagree", name)


def _cost(reference: Reference, answer: Answer, solved: np.ndarray) -> Iterator[Fault]:
    program = reference.program
    cost = program.by_horizon(program.costs_and_slopes(answer.point)[0])
    allowed = COST_TOLERANCE * reference.size * np.bincount(reference.sketch.horizon_of_period)
    for horizon in np.flatnonzero(solved & reference.feasible & ~(np.abs(cost - reference.cost) <= allowed)):
        kind, prices = "wrong cost", answer.prices[:, reference.sketch.horizon_of_period == horizon]
        if reference.sketch.network == "ac":
            if np.isnan(reference.cost[horizon]):  # feasible only by a hint
                continue
            if cost[horizon] < reference.cost[horizon]:
                kind = CHEAPER
            elif prices.min() < -NEGATIVE_FROM:
                kind = DEARER
            elif _is_best_nearby(reference, answer, horizon, cost[horizon]):
                kind = ELSEWHERE
        yield Fault(kind, f"horizon {horizon}: {cost[horizon]:.9g}, not {reference.cost[horizon]:.9g}")


def _is_best_nearby(reference: Reference, answer: Answer, horizon: int, cost: float) -> bool:
    """Losses can pay at positive prices too, where their reactive part offsets a capacitor."""
    program, only = reference.program, np.arange(len(reference.size)) == horizon
    point = best_nearby(program, answer.point, only, ROUNDING * reference.size[horizon])
    allowed = 0.1 * COST_TOLERANCE * reference.size[horizon]
    return (
        point is not None and program.by_horizon(program.costs_and_slopes(point)[0])[horizon] > cost - allowed
    )


def _prices(reference: Reference, answer: Answer, solved: np.ndarray) -> Iterator[Fault]:
    """Prices are optimal duals if nobody, the network included, gains by a step when paid at them.

    The gain is taken at the slopes of the costs, so it is of first order in a price's error, where the gap of
    the dual function is of second order. Each variable moves by at most 1, along the equations' tangents.
    """
    program = replace(reference.program, matrix=reference.program.jacobian(answer.point))
    horizons = reference.sketch.horizon_of_period
    balance = program.equations["bus_balance"]
    prices = np.where(solved[horizons], answer.prices, 0)
    duals = np.zeros(len(program.target))
    duals[balance] = prices[: len(balance)]
    scale = np.ones(len(solved))
    np.maximum.at(scale, horizons, np.abs(prices).max(axis=0))
    allowed = PRICE_TOLERANCE * np.minimum(scale, HIGHEST_PRICE_SCALE)

    slopes = program.costs_and_slopes(answer.point)[1] - duals @ program.matrix
    slopes *= solved[program.horizon_of_column]
    down, up = np.clip(program.lower - answer.point, -1, 0), np.clip(program.upper - answer.point, 0, 1)
    gains = _gains(program, slopes, down, up, scale)
    for horizon in np.flatnonzero(gains > allowed):
        detail = f"horizon {horizon}: a step gains {gains[horizon]:.1e}, at prices up to {scale[horizon]:.1e}"
        yield Fault("wrong prices", detail)

    if answer.shadow_prices is None:
        return
    flow = program.variables["loading" if reference.sketch.network == "ac" else "flow"]
    shadow = np.where(solved[horizons], answer.shadow_prices, 0)
    if not (np.maximum(-shadow, shadow * np.minimum(up, -down)[flow]) <= allowed[horizons]).all():
        yield Fault("wrong prices", "a shadow price is negative, or its line is not full")
        return
    # With its shadow price as a toll, a line needs no limit. A limit of 0 does not tell the toll's direction.
    is_tolled = program.upper[flow] > LIMIT_TOLERANCE * reference.size[horizons]
    tolled = flow[is_tolled]
    slopes[tolled] += shadow[is_tolled] * np.sign(answer.point[tolled])
    down[tolled], up[tolled] = -1, 1
    for horizon in np.flatnonzero((gains <= allowed) & (_gains(program, slopes, down, up, scale) > allowed)):
        has_no_toll = (answer.is_reactive & (shadow > allowed[horizons]))[:, horizons == horizon].any()
        kind = NO_TOLL if has_no_toll else "wrong prices"
        yield Fault(kind, f"horizon {horizon}: the shadow prices do not fit the prices")


def _gains(
    program: Program, slopes: np.ndarray, down: np.ndarray, up: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """By horizon, of the best step that keeps every equation but the buses' balance."""
    matrix = program.matrix[np.setdiff1d(np.arange(len(program.target)), program.equations["bus_balance"])]
    unchanged = np.zeros(matrix.shape[0])
    # The simplex method fails on very large costs, and a horizon's factor does not change its best step.
    shrink = np.maximum(scale / 1e4, 1)[program.horizon_of_column]
    step = linear_minimum(slopes / shrink, down, up, matrix, unchanged, unchanged)
    return -program.by_horizon(slopes * step)


def _overlap(reference: Reference, answer: Answer, solved: np.ndarray) -> Iterator[Fault]:
    """Charging and discharging at once is needless if less cycling reaches the same cost without it."""
    program = reference.program
    if "charge" not in program.variables:
        return
    charge, discharge = program.variables["charge"], program.variables["discharge"]

    def overlap(point: np.ndarray) -> np.ndarray:
        return np.bincount(
            reference.sketch.horizon_of_period, np.minimum(point[charge], point[discharge]).sum(0)
        )

    allowed, found = OVERLAP_TOLERANCE * reference.size, overlap(answer.point)
    if not (found > allowed).any():
        return
    down, up = np.minimum(program.lower - answer.point, 0), np.maximum(program.upper - answer.point, 0)
    for curve in program.curves:  # All optima agree where the cost is strictly convex.
        down[curve.columns] = up[curve.columns] = 0
    for columns in (program.products.left, program.products.right):  # A long step would leave the tangent.
        down[columns] = up[columns] = 0
    cycling = np.zeros(len(down))
    cycling[charge] = cycling[discharge] = 1
    costs = sparse.csr_array((program.linear_cost, (program.horizon_of_column, np.arange(len(down)))))
    matrix = sparse.vstack([program.matrix, costs], format="csr")
    least = np.append(np.zeros(len(program.target)), np.full(len(solved), -np.inf))
    step = linear_minimum(cycling, down, up, matrix, least, np.zeros(len(least)))
    saved, left = -program.by_horizon(cycling * step), overlap(answer.point + step)
    for horizon in np.flatnonzero((found > allowed) & (saved > allowed) & (left <= ROUNDING)):
        yield Fault(
            "needless overlap", f"horizon {horizon}: {found[horizon]:.2g} charged and discharged at once"
        )
