"""Collects the nonlinear terms of a model's constraints by their shape, for NumPy to evaluate together."""

from collections import defaultdict
from typing import Any

import numpy as np
from pyomo.core.expr.numvalue import polynomial_degree

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case.curves import Shape, shape_of, with_inputs
from pyomo_sharing.errors import CaseError
from pyomo_sharing.solvers.compiling.formulas import Constants
from pyomo_sharing.solvers.nonlinear import NonlinearRows, TermGroup

_MOST_INPUTS = 300  # the work on a term's Hessian grows with their cube


class RowFormulas:
    def __init__(self, constants: Constants) -> None:
        self._constants = constants
        # By shape and whether it is quadratic: each term's row, columns and slots of constants.
        self._terms: dict[tuple[Shape, bool], list[tuple[int, list[int], list[int]]]] = defaultdict(list)

    def add(self, row: int, variables: list[Any], columns: list[int], term: Any) -> None:
        if len(variables) > _MOST_INPUTS:
            raise CaseError(
                f"one nonlinear term holds {len(variables):,} variables, and the limit is {_MOST_INPUTS}. "
                "Give the sum inside it a variable of its own."
            )
        leaves: list[Any] = []
        places: list[Any] = []
        shape, number = shape_of(term, leaves, places), {id(v): k for k, v in enumerate(variables)}
        if _has_kink(shape):
            raise CaseError("abs is not smooth. Write one constraint for each sign of its argument.")
        shape = with_inputs(shape, (number[id(variable)] for variable in places))
        slots = [self._constants.slot(leaf) for leaf in leaves]
        self._terms[shape, polynomial_degree(term) in (1, 2)].append((row, columns, slots))

    def tiled(self, constants: Floats) -> NonlinearRows | None:
        """`constants` are slots x copies. Rows and columns are spread as in `CompiledModel.tiled`."""
        copies, groups = constants.shape[1], []
        for (shape, is_quadratic), terms in self._terms.items():
            rows, columns, slots = (np.array(part, int).T for part in zip(*terms, strict=True))
            rows, columns = (index[..., None] * copies + np.arange(copies) for index in (rows, columns))
            values = constants[slots].reshape(len(slots), rows.size)
            groups.append(
                TermGroup(shape, values, rows.ravel(), columns.reshape(-1, rows.size), is_quadratic)
            )
        return NonlinearRows(groups) if groups else None


def _has_kink(shape: Shape) -> bool:
    if shape[0] in ("constant", "variable"):
        return False
    return (shape[0] == "abs" and "'variable'" in repr(shape)) or any(map(_has_kink, shape[1:]))
