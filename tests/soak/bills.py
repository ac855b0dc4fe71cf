"""Judges what `settle` makes of a result: the sum of the bills, the baseline, and the two schemes' accord."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from soak.answers import Answer
from soak.calls import Call
from soak.judge import COST_TOLERANCE, HIGHEST_PRICE_SCALE, PRICE_TOLERANCE, Fault
from soak.plans import PLAN_TOLERANCE
from soak.reference import Reference, solve
from soak.sketch import Sketch

RULES = ("marginal", "mid-market", "static-key", "supply-demand", "bill-sharing")
MONEY = ["payment", "baseline_cost", "baseline_payment", "gain"]
BY_DESIGN = re.compile(r"UserWarning: No member is behind .*\n")


@dataclass(frozen=True)
class Bills:
    table: pd.DataFrame  # by rule and user, in the sketch's units
    answer: Answer
    solved: np.ndarray  # by horizon

    @classmethod
    def of(cls, sketch: Sketch, table: pd.DataFrame, answer: Answer, solved: np.ndarray) -> "Bills":
        return cls(table.set_index(["rule", "user"])[MONEY] / sketch.money_unit, answer, solved)

    @property
    def by_rule(self) -> dict[str, pd.DataFrame]:
        return dict(list(self.table.groupby("rule")))


def judge_settling(call: Call) -> Iterator[Fault]:
    if noise := BY_DESIGN.sub("", call.noise):
        yield Fault("printed or warned", noise.strip())
    if call.error:
        yield Fault("exception", call.crash)


def unshared_costs(reference: Reference) -> np.ndarray | None:
    """By horizon, the least cost when nothing is shared. None where the baseline need not be that."""
    sketch = reference.sketch
    if sketch.network == "ac" or "grid" not in sketch.tables:
        return None
    connections = np.bincount(
        sketch.island_of_bus[sketch.tables["grid"]["bus"]], minlength=sketch.count("buses")
    )
    gap = sketch.series("grid", "import_price") - sketch.series("grid", "export_price")
    if connections.max() > 1 or not _is_connected(sketch).all() or (gap < 0).any():
        return None
    return solve(sketch.with_columns("grid", sharing_fee=gap + 1)).cost


def judge_bills(reference: Reference, bills: Bills, unshared: np.ndarray | None) -> Iterator[Fault]:
    allowed, by_rule = COST_TOLERANCE * _volume(reference, bills), bills.by_rule
    expected = RULES if _is_connected(reference.sketch).all() else ("marginal",)
    if set(by_rule) != set(expected):
        yield Fault("wrong rules", ", ".join(by_rule))
        return
    due = _grid_cost_and_fees(reference, bills)
    for rule, rows in by_rule.items():
        paid = rows["payment"].to_numpy().sum()
        if not (paid >= due - allowed and (paid <= due + allowed or rule == "static-key")):
            yield Fault("payments do not add up", f"{rule}: {paid:.9g}, not {due:.9g}")

    if unshared is None or not reference.feasible[bills.solved].all():
        return
    least = unshared[bills.solved].sum()
    for rule, rows in by_rule.items():
        baseline = rows["baseline_cost"].to_numpy().sum() + bills.answer.offset
        if not abs(baseline - least) <= allowed:
            yield Fault("wrong baseline", f"{rule}: {baseline:.9g}, not {least:.9g}")
        # Static keys share less than was cleared, so they can give the whole gain away.
        if rule != "static-key" and not (gain := rows["gain"].to_numpy().sum()) >= -allowed:
            yield Fault("the community loses", f"{rule}: {gain:.3g}")
    if not (gain := by_rule["marginal"]["gain"].to_numpy().min()) >= -allowed:
        yield Fault("a member loses", f"marginal: {gain:.3g}")


def judge_same_bills(reference: Reference, one: Bills, other: Bills, is_one_plan: bool) -> Iterator[Fault]:
    """Of the two schemes. Payments follow the plan, so they have its tolerance."""
    if (one.solved != other.solved).any():
        return
    volume, periods = _volume(reference, one), one.solved[reference.sketch.horizon_of_period]
    for column in ("baseline_cost", "baseline_payment"):
        yield from _differences(one.table[column], other.table[column], COST_TOLERANCE * volume)
    if not is_one_plan:
        return
    prices = [bills.answer.prices[:, periods] for bills in (one, other)]
    level = np.clip(np.abs(prices).max(), 1, HIGHEST_PRICE_SCALE)
    prices_agree = np.abs(prices[0] - prices[1]).max() <= PRICE_TOLERANCE * level
    for rule, rows in one.by_rule.items():
        if rule != "marginal" or prices_agree:
            allowed = PLAN_TOLERANCE * volume * (level if rule == "marginal" else 1)
            yield from _differences(rows["payment"], other.table["payment"], allowed)


def _differences(one: pd.Series, other: pd.Series, allowed: float) -> Iterator[Fault]:
    other = other.reindex(one.index)
    if (differs := ~np.isclose(one, other, rtol=0, atol=allowed, equal_nan=True)).any():
        row = one.index[differs][0]
        yield Fault(f"{one.name} differs", f"{', '.join(row)}: {one[row]:.9g} and {other[row]:.9g}")


def _volume(reference: Reference, bills: Bills) -> float:
    """The size, summed over the solved periods."""
    return (reference.size * bills.solved)[reference.sketch.horizon_of_period].sum()


def _is_connected(sketch: Sketch) -> np.ndarray:
    """By user."""
    connections = sketch.tables["grid"]["bus"] if "grid" in sketch.tables else []
    return np.isin(sketch.island_of_bus[sketch.tables["users"]["bus"]], sketch.island_of_bus[connections])


def _grid_cost_and_fees(reference: Reference, bills: Bills) -> float:
    """An island without members is in no bill."""
    sketch, program = reference.sketch, reference.program
    if "grid" not in sketch.tables:
        return 0.0
    of_grid, of_user = (sketch.island_of_bus[sketch.tables[table]["bus"]] for table in ("grid", "users"))
    blocks = [program.variables[name][np.isin(of_grid, of_user)] for name in ("imported", "exported")]
    blocks += [block for name, block in program.variables.items() if name.startswith(("shared", "unshared"))]
    columns = np.vstack(blocks)[:, bills.solved[sketch.horizon_of_period]]
    return (program.linear_cost[columns] * bills.answer.point[columns]).sum()
