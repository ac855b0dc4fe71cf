"""Picks among optimal duals, where there are many.

A line that is exactly full while the users behind it are at their bounds leaves an endless interval of
optimal prices. An interior-point solver returns one from deep inside it, which can be absurdly large.
"""

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats
from pyomo_sharing.solvers.program import Backend, Program, Solution

_MANY = 1000  # variables, from which handing all of them to the simplex method takes noticeable time


def with_least_duals(program: Program, solution: Solution, simplex: Backend) -> Solution:
    """The same point, with the optimal duals whose inequalities and bounds have the least total price."""
    if program.nonlinear is not None:
        of_linearised = with_least_duals(program.linearised(solution.x), solution, simplex)
        return Solution.of(program, solution.x, of_linearised.row_duals)
    # The LP is in the change of the row duals. Each inequality's dual may move towards 0, or further away.
    level = np.concatenate([solution.x, program.matrix @ solution.x])
    dual = np.concatenate([solution.bound_duals, solution.row_duals])
    lower = np.concatenate([program.lower, program.row_lower])
    upper = np.concatenate([program.upper, program.row_upper])
    is_equation = lower == upper
    sign = (
        np.sign(dual)
        * (np.abs(dual) > np.where(dual > 0, level - lower, upper - level) + 1e-9)
        * ~is_equation
    )
    if not sign.any():
        return solution
    least = np.where(is_equation | (sign < 0), -np.inf, -dual * (sign > 0))
    most = np.where(is_equation | (sign > 0), np.inf, -dual * (sign < 0))
    matrix, columns = sparse.csc_matrix(-program.matrix.T), len(solution.x)
    cost = sign[columns:] + matrix.T @ sign[:columns]
    rest = Program(matrix, least[:columns], most[:columns], least[columns:], most[columns:], cost)
    change, _ = simplex(_without_single_entries(rest) if columns > _MANY else rest)
    return Solution.of(program, solution.x, solution.row_duals + change)


def _without_single_entries(program: Program) -> Program:
    """A row with one entry, as most users' are, is only a bound."""
    rows = program.matrix.tocsr()
    rows.eliminate_zeros()
    is_single = np.diff(rows.indptr) == 1
    entries = rows.indptr[:-1][is_single]
    column, factor = rows.indices[entries], rows.data[entries]
    ends = program.row_lower[is_single] / factor, program.row_upper[is_single] / factor
    lower, upper = program.lower.copy(), program.upper.copy()
    np.maximum.at(lower, column, np.minimum(*ends))
    np.minimum.at(upper, column, np.maximum(*ends))
    kept = ~is_single
    return Program(
        rows[kept].tocsc(), program.row_lower[kept], program.row_upper[kept], lower, upper, program.cost
    )


def denoised(limit_price: Floats, price: Floats) -> Floats:
    """Without the traces that an interior-point solver leaves on limits that do not bind. By period."""
    level = np.abs(price).max(axis=-1, initial=0, keepdims=True)
    return np.where(np.abs(limit_price) > 1e-10 * level, limit_price, 0.0)
