"""`Extension`: the added constraints and variables as arrays. It holds nothing else of the case."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.solvers.program import Program


class Name(NamedTuple):
    component: str
    key: Any  # its index in Pyomo, or None

    def __str__(self) -> str:
        keys = self.key if isinstance(self.key, tuple) else [self.key]
        return self.component if self.key is None else f"{self.component}[{','.join(map(str, keys))}]"


class Terms(NamedTuple):
    """Where one of the model's variables stands in the added constraints."""

    row: Ints
    period: Ints
    item: Ints  # the position of a user, a unit, or an id of the network's variable
    coefficient: Floats


@dataclass(frozen=True, eq=False)
class Extension:
    """`lower <= terms + own.matrix @ variables <= upper`. `own` has the added variables' data."""

    constraints: list[Name]
    variables: list[Name]
    terms: Mapping[str, Terms]  # by variable, such as `purchase`, `flow` or `storage.charge`
    own: Program
    fixed_cost: float
    is_private: bool  # whether it holds a variable that only its user knows

    @property
    def periods(self) -> Ints:
        """Those that any constraint speaks of."""
        return np.unique(np.concatenate([np.zeros(0, int), *(terms.period for terms in self.terms.values())]))

    def added_to(self, program: Program, place: Callable[[str, Terms], tuple[Ints, Floats]]) -> Program:
        """Its rows and columns come last. `place` gives each term's column, and that column's unit."""
        own, width = self.own, len(program.cost)
        rows = sparse.csc_matrix((len(self.constraints), width))
        for name, terms in self.terms.items():
            columns, unit = place(name, terms)
            rows += sparse.csc_matrix((terms.coefficient * unit, (terms.row, columns)), rows.shape)
        smooth, padding = program.smooth, np.zeros(len(own.cost))

        def padded_smooth(x: Floats) -> tuple[float, Floats, Floats]:
            assert smooth is not None
            level, slope, curvature = smooth(x[:width])
            return level, np.append(slope, padding), np.append(curvature, padding)

        joined: dict[str, Any] = {
            name: np.concatenate([getattr(program, name), getattr(own, name)])
            for name in ("row_lower", "row_upper", "lower", "upper", "cost")
        }
        hessians = [program.hessian, own.hessian_or_zeros()]
        return replace(
            program,
            matrix=sparse.bmat([[program.matrix, None], [rows, own.matrix]], format="csc"),
            hessian=None if program.hessian is None else sparse.block_diag(hessians, format="csc"),
            smooth=padded_smooth if smooth else None,
            **joined,
        )

    def duals_and_values(self, row_duals: Floats, x: Floats) -> tuple[Floats, Floats]:
        """Its own part of the solution of a program that it was added to."""
        return row_duals[len(row_duals) - len(self.constraints) :], x[len(x) - len(self.variables) :]
