"""The polyhedron to project, the paper's `A d + B w <= c`, for one period and with every limit's name."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case import Case
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.timeseries.timeline import time_labels
from pyomo_sharing.formulation.flexibility import BusTotals
from pyomo_sharing.region.horizon import Flexibility
from pyomo_sharing.region.limits import Limit
from pyomo_sharing.solvers.program import Program
from pyomo_sharing.text import did_you_mean


@dataclass(frozen=True, eq=False)
class System:
    """`equations x = levels` and `limits x <= bounds`, where `x[outputs]` is the w of the paper.

    The flows stay variables, which keeps the matrices sparse; the paper's distribution factors are what
    is left when the equations are solved for them.
    """

    equations: sparse.csr_matrix
    levels: Floats
    limits: sparse.csr_matrix
    bounds: Floats
    names: list[Limit]  # of each row of `limits`
    outputs: Ints
    balances: Ints  # the equations that stand for (8a), one for each island
    size: float  # a typical power

    @classmethod
    def of(cls, flexibility: Flexibility, period: int, sites: Ints) -> "System":
        """The output at these sites is free. The others keep theirs, and curtail none of it."""
        now = slice(period, period + 1)
        others = ~np.isin(np.arange(len(flexibility.totals.sites)), sites)
        kept = {
            "firm_output": flexibility.totals.output[now] * others,
            "renewable": np.zeros((1, len(others))),
        }
        horizon = flexibility.horizon(now, kept)
        program, model = horizon.allowing(0, raised=np.where(others, 0, np.inf)), horizon.tile.model

        free = np.flatnonzero(program.lower < program.upper)
        fixed = program.matrix @ np.where(program.lower < program.upper, 0, program.lower)
        rows = sparse.vstack([program.matrix[:, free], sparse.identity(len(free))], format="csr")
        lower = np.concatenate([program.row_lower - fixed, program.lower[free]])
        upper = np.concatenate([program.row_upper - fixed, program.upper[free]])
        entries = model.constraints + [model.variables[column] for column in free]
        kind = np.array([entry.parent_component().local_name for entry in entries])
        is_equation = (lower == upper) & ~np.isin(kind, ["line_limit", "voltage_limit"])
        is_limit = ~is_equation & (kind != "output_left")  # which only repeats a bound here
        above, below = (np.flatnonzero(is_limit & np.isfinite(side)) for side in (upper, lower))

        topology, equal = flexibility.case.topology, np.flatnonzero(is_equation)
        references = set(topology.buses[topology.references])
        is_balance = [
            kind[i] == "self_sufficiency"
            or (kind[i] == "bus_balance" and entries[i].index()[0] in references)
            for i in equal
        ]
        return cls(
            equations=rows[equal],
            levels=upper[equal],
            limits=sparse.vstack([rows[above], -rows[below]], format="csr"),
            bounds=np.concatenate([upper[above], -lower[below]]),
            names=[Limit.of(entries[i], side is above) for side in (above, below) for i in side],
            outputs=np.searchsorted(free, horizon.columns["raised"][0, sites]),
            balances=np.flatnonzero(is_balance),
            size=horizon.size,
        )

    def program(self, scale: float = 1.0) -> Program:
        """Rows: the outputs (free until the caller bounds them), the limits, then the equations.

        With `scale` 0 its points are the directions in which the system has no end.
        """
        count, anything = self.limits.shape[1], np.full(len(self.outputs), np.inf)
        selector = sparse.identity(count, format="csr")[self.outputs]  # gives w from x
        return Program(
            matrix=sparse.vstack([selector, self.limits, self.equations], format="csc"),
            row_lower=np.concatenate([-anything, np.full(len(self.bounds), -np.inf), scale * self.levels]),
            row_upper=np.concatenate([anything, scale * self.bounds, scale * self.levels]),
            lower=np.full(count, -np.inf),
            upper=np.full(count, np.inf),
            cost=np.zeros(count),
        )

    @property
    def nonzeros(self) -> int:
        return self.limits.nnz + self.equations.nnz

    @property
    def limit_rows(self) -> slice:
        """Where `program` has the limits."""
        return slice(len(self.outputs), len(self.outputs) + len(self.bounds))


def chosen_period(totals: BusTotals, time: object) -> int:
    """The period that starts at `time`; without one, that of the highest renewable output."""
    case = totals.case
    if time is None:
        return int(totals.output.sum(axis=1).argmax())
    return int(case.times.get_loc(case.at(time).times[0]))


def time_label(case: Case, period: int) -> str:
    return time_labels(case.times[period : period + 1])[0]


def chosen_sites(totals: BusTotals, buses: Sequence[object] | str | None) -> Ints:
    """The sites of these buses, in their order; without any, every prosumer bus."""
    candidates = totals.sites[totals.has_prosumer]
    if candidates.empty:
        raise CaseError("users.csv: there is no prosumer. Give a user a renewable output, even one of 0 kW.")
    if buses is None:
        return totals.prosumer_sites
    names = [buses] if isinstance(buses, str) else [str(bus) for bus in buses]
    problems = [] if names else ["buses: name at least one bus."]
    seen = set()
    for name in names:
        if name in seen:
            problems.append(f'buses: bus "{name}" is named twice.')
        elif name not in totals.case.topology.buses:
            problems.append(f'buses: there is no bus "{name}".{did_you_mean(name, candidates)}')
        elif name not in candidates:
            problems.append(
                f'buses: bus "{name}" has no prosumer. Add one there, even with an output of 0 kW.'
            )
        seen.add(name)
    if problems:
        raise CaseError(*problems)
    return totals.sites.get_indexer(names)
