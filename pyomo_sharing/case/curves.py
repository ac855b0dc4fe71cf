"""Evaluates many Pyomo expressions at once with NumPy, with derivatives in one variable.

Expressions that differ only in their numbers, parameters and variable have one *shape*, and a shape is
evaluated for all of its expressions together.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import numpy as np
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import native_numeric_types, value

from pyomo_sharing.errors import CaseError

Shape = tuple[Any, ...]  # an operation's name, then its operands' shapes
Jet = tuple[Any, Any, Any]  # a value with its first and second derivative

# Each gives the value, slope and curvature of a function.
_FUNCTIONS: dict[str, Callable[[Any], Jet]] = {
    "exp": lambda u: (np.exp(u),) * 3,
    "log": lambda u: (np.log(u), 1 / u, -1 / u**2),
    "log10": lambda u: (np.log10(u), 1 / (u * np.log(10)), -1 / (u**2 * np.log(10))),
    "sqrt": lambda u: (np.sqrt(u), 0.5 * u**-0.5, -0.25 * u**-1.5),
    "cosh": lambda u: (np.cosh(u), np.sinh(u), np.cosh(u)),
    "sinh": lambda u: (np.sinh(u), np.cosh(u), np.sinh(u)),
    "tanh": lambda u: (np.tanh(u), np.cosh(u) ** -2, -2 * np.tanh(u) * np.cosh(u) ** -2),
    "cos": lambda u: (np.cos(u), -np.sin(u), -np.cos(u)),
    "sin": lambda u: (np.sin(u), np.cos(u), -np.sin(u)),
    "atan": lambda u: (np.arctan(u), 1 / (1 + u**2), -2 * u / (1 + u**2) ** 2),
    "abs": lambda u: (np.abs(u), np.sign(u), 0.0),
    "negation": lambda u: (-u, -1.0, 0.0),
}
_OPERATIONS = (
    (nodes.SumExpression, "sum"),
    (nodes.ProductExpression, "product"),
    (nodes.DivisionExpression, "division"),
    (nodes.PowExpression, "power"),
    (nodes.NegationExpression, "negation"),
    (nodes.NPV_MaxExpression, "greatest"),  # of parameters, as Pyomo joins a bound with a domain
    (nodes.NPV_MinExpression, "least"),
)


def shape_of(expression: Any, constants: list[Any], variables: list[Any]) -> Shape:
    """The expression's shape. Its numbers and parameters, and its free variables, join the two lists."""
    if expression.__class__ in native_numeric_types or not expression.is_expression_type():
        if expression.__class__ in native_numeric_types or not expression.is_variable_type():
            constants.append(expression)
        elif expression.fixed:
            constants.append(value(expression))
        else:
            variables.append(expression)
            return ("variable",)
        return ("constant", len(constants) - 1)
    if expression.is_named_expression_type():
        return shape_of(expression.expr, constants, variables)
    name = next((name for kind, name in _OPERATIONS if isinstance(expression, kind)), None)
    if name is None and (name := expression.getname()) not in _FUNCTIONS:
        raise CaseError(
            f'"{name}" is not supported here. Use + - * / ** and {", ".join(list(_FUNCTIONS)[:-1])}.'
        )
    return (name, *(shape_of(operand, constants, variables) for operand in expression.args))


def with_inputs(shape: Shape, inputs: Iterator[int]) -> Shape:
    """For an expression of several variables: each place of a variable takes the next of these numbers."""
    if shape[0] == "variable":
        return ("input", next(inputs))
    return shape if shape[0] == "constant" else (shape[0], *(with_inputs(part, inputs) for part in shape[1:]))


def evaluate(shape: Shape, constants: Any, x: Any = 0.0) -> Jet:
    """Value, slope and curvature at `x`. `constants[i]` stands for the shape's i-th constant.

    A shape from `with_inputs` takes a Jet for each input, and gives the derivatives along their slopes.
    """
    name = shape[0]
    if name == "constant":
        return constants[shape[1]], 0.0, 0.0
    if name == "variable":
        return x, 1.0, 0.0
    if name == "input":
        return x[shape[1]]
    operands = [evaluate(operand, constants, x) for operand in shape[1:]]
    if name == "sum":
        level, slope, curvature = map(sum, zip(*operands, strict=True))
        return level, slope, curvature
    if name in ("greatest", "least"):
        return (
            reduce(np.maximum if name == "greatest" else np.minimum, (jet[0] for jet in operands)),
            0.0,
            0.0,
        )
    if name == "product":
        return _product(*operands)
    if name == "division":
        return _product(operands[0], _chain(lambda u: (1 / u, -1 / u**2, 2 / u**3), operands[1]))
    if name == "power":
        return _power(*operands)
    return _chain(_FUNCTIONS[name], operands[0])


def _is_constant(jet: Jet) -> bool:
    return isinstance(jet[1], float) and isinstance(jet[2], float) and jet[1] == jet[2] == 0


def _product(u: Jet, v: Jet) -> Jet:
    if _is_constant(u) and _is_constant(v):
        return u[0] * v[0], 0.0, 0.0
    return u[0] * v[0], u[1] * v[0] + u[0] * v[1], u[2] * v[0] + 2 * u[1] * v[1] + u[0] * v[2]


def _chain(outer: Callable[[Any], Jet], inner: Jet) -> Jet:
    level, slope, curvature = outer(np.asarray(inner[0], float))
    if _is_constant(inner):
        return level, 0.0, 0.0
    return level, slope * inner[1], curvature * inner[1] ** 2 + slope * inner[2]


def _power(base: Jet, exponent: Jet) -> Jet:
    if not _is_constant(exponent):
        return _chain(_FUNCTIONS["exp"], _product(exponent, _chain(_FUNCTIONS["log"], base)))
    n = exponent[0]

    def term(u: Any, factor: Any, power: Any) -> Any:
        return factor * u ** np.where(factor == 0, 0, power)  # 0 * 0**-1 is 0 here

    return _chain(lambda u: (u**n, term(u, n, n - 1), term(u, n * (n - 1), n - 2)), base)
