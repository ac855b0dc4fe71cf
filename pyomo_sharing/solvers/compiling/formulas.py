"""Arrays whose entries are Pyomo expressions of parameters, recomputed with NumPy when those change."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pyomo.core.expr.numvalue import is_fixed, native_numeric_types, value

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case.curves import Shape, evaluate, shape_of
from pyomo_sharing.errors import CaseError
from pyomo_sharing.solvers.compiling.components import BeyondMatricesError


class Constants:
    """Numbers every parameter and number that a formula reads. Their values are slots x copies."""

    def __init__(self, varying: Mapping[str, Any]) -> None:
        self._spans: dict[str, slice] = {}
        self._slot: dict[int, int] = {}
        self._slot_of_number: dict[float, int] = {}
        self._initial: list[float] = []
        for name, parameter in varying.items():
            start = len(self._initial)
            for index in parameter.index_set():
                self._slot[id(parameter[index])] = len(self._initial)
                self._initial.append(
                    np.nan if (given := parameter[index](exception=False)) is None else given
                )
            self._spans[name] = slice(start, len(self._initial))

    def slot(self, leaf: Any) -> int:
        if id(leaf) in self._slot:
            return self._slot[id(leaf)]
        if (number := value(leaf)) not in self._slot_of_number:
            self._slot_of_number[number] = len(self._initial)
            self._initial.append(number)
        return self._slot_of_number[number]

    def matrix(self, values: Mapping[str, Floats], copies: int) -> Floats:
        """With these parameters as entries x copies, and the others as the model has them."""
        matrix = np.array(self._initial, float)[:, None].repeat(copies, axis=1)
        for name, given in values.items():
            matrix[self._spans[name]] = given
        return matrix


class Formulas:
    """Adds each expression to the entry `positions[i]` of an array. An expression may hold one variable.

    Arrays are entries x copies, with a column of constants for each copy.
    """

    def __init__(self, size: int, positions: Sequence[int], expressions: Sequence[Any], constants: Constants):
        plain = np.zeros(len(expressions))
        groups: dict[Shape, tuple[list[int], list[list[int]]]] = {}
        for number, expression in enumerate(expressions):
            if expression.__class__ in native_numeric_types:
                plain[number] = expression
                continue
            leaves: list[Any] = []
            entries, slots = groups.setdefault(shape_of(expression, leaves, []), ([], []))
            entries.append(positions[number])
            slots.append([constants.slot(leaf) for leaf in leaves])
        self._plain = np.bincount(np.array(positions, int), plain, size).astype(float)
        self._groups: list[tuple[Shape, Ints, Ints]] = [
            (shape, np.array(entries), np.array(slots, int).reshape(len(entries), -1).T)
            for shape, (entries, slots) in groups.items()
        ]

    @property
    def is_plain(self) -> bool:
        return not self._groups

    def __call__(self, constants: Floats) -> Floats:
        total = self._plain[:, None].repeat(constants.shape[1], axis=1)
        with np.errstate(all="ignore"):  # derivatives of an infinite bound, which nobody reads
            for shape, entries, slots in self._groups:
                _add(total, entries, evaluate(shape, constants[slots])[0])
        return total

    def smooth(self, constants: Floats, x: Floats) -> tuple[float, Floats, Floats]:
        """The sum of the expressions with its derivatives, each one's variable being at its position in x."""
        x = x.reshape(-1, constants.shape[1])
        level, slope, curvature = 0.0, np.zeros(x.shape), np.zeros(x.shape)
        for shape, entries, slots in self._groups:
            jet = evaluate(shape, constants[slots], x[entries])
            level += float(np.sum(jet[0]))
            _add(slope, entries, jet[1])
            _add(curvature, entries, jet[2])
        return level, slope.ravel(), curvature.ravel()


def _add(total: Floats, entries: Ints, values: Floats) -> None:
    if (entries[1:] > entries[:-1]).all():
        total[entries] += values
    else:
        np.add.at(total, entries, values)


def terms_of(expression: Any, factor: Any = 1) -> Iterator[tuple[list[Any], Any]]:
    """A nonlinear expression as a sum of terms with few variables or none, each with its variables."""
    places: list[Any] = []
    shape = shape_of(expression, [], places)
    variables = list({id(variable): variable for variable in places}.values())
    if len(variables) <= 1:
        yield variables, factor * expression
    elif expression.is_named_expression_type():
        yield from terms_of(expression.expr, factor)
    elif shape[0] == "sum":
        for operand in expression.args:
            yield from terms_of(operand, factor)
    elif shape[0] == "negation":
        yield from terms_of(expression.args[0], -factor)
    elif shape[0] == "product" and any(map(is_fixed, expression.args)):
        constant, rest = expression.args if is_fixed(expression.args[0]) else expression.args[::-1]
        yield from terms_of(rest, factor * constant)
    elif shape[0] == "division" and is_fixed(expression.args[1]):
        yield from terms_of(expression.args[0], factor / expression.args[1])
    else:
        yield variables, factor * expression


def separable_terms(expression: Any) -> list[tuple[Any, Any]]:
    """An objective's nonlinear part as a sum of (variable, function of that variable alone)."""
    try:
        terms = list(terms_of(expression))
    except CaseError as error:
        raise BeyondMatricesError(f"In the objective, {error}") from None
    if joint := next((variables for variables, _ in terms if len(variables) > 1), None):
        raise BeyondMatricesError(
            "The built-in solvers need an objective whose terms are quadratic or hold one variable each, "
            f"but one holds {joint[0].name} and {joint[1].name}.",
            "Move the term into a constraint and use ipopt, or name a nonlinear solver that Pyomo drives.",
        )
    return [(variables[0], term) for variables, term in terms if variables]
