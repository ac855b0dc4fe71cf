"""Rounds money to cents so that its sums still hold."""

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints, adder
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.program import Program


def in_cents(money: Floats) -> Ints:
    """Each entry, each row's sum and each column's sum is rounded up or down, the total to the nearest."""
    cents = np.round(100 * money, 6)  # so that a whole cent with rounding noise stays whole
    whole = np.floor(cents)
    rest = cents - whole
    ups = _largest(rest) if 1 in rest.shape or not rest.any() else _in_both_directions(rest)
    return (whole + ups).astype(np.int64)


def _largest(rest: Floats) -> Floats:
    ups = np.zeros(rest.size)
    ups[np.argsort(-rest, axis=None, stable=True)[: round(rest.sum())]] = 1
    return ups.reshape(rest.shape)


def _in_both_directions(rest: Floats) -> Floats:
    """This is a flow problem, so it has an answer, and the simplex method's is in whole numbers."""
    row, column = np.indices(rest.shape).reshape(2, -1)
    sums = sparse.vstack(
        [adder(row, rest.shape[0]), adder(column, rest.shape[1]), adder(0 * row, 1)], format="csc"
    )
    exact = sums @ rest.ravel()
    least, most = np.floor(exact), np.ceil(exact)
    least[-1] = most[-1] = round(exact[-1])
    program = Program(sums, least, most, np.zeros(rest.size), np.ceil(rest).ravel(), 1 - 2 * rest.ravel())
    return Solver("highs").solve(program, size=1.0).x.round().reshape(rest.shape)
