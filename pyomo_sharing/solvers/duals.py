"""Picks among optimal duals, where there are many.

A line that is exactly full while the users behind it are at their bounds leaves an endless interval of
optimal prices. An interior-point solver returns one from deep inside it, which can be absurdly large.
"""

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats
from pyomo_sharing.solvers.program import Backend, Program, Solution


def with_least_duals(program: Program, solution: Solution, simplex: Backend) -> Solution:
    """The same point, with the optimal duals whose inequalities and bounds have the least total price."""
    # The LP is in the change of the row duals. Each inequality's dual may move towards 0, or further away.
    level = np.concatenate([solution.x, program.matrix @ solution.x])
    dual = np.concatenate([solution.bound_duals, solution.row_duals])
    lower, upper = (
        np.concatenate([program.lower, program.row_lower]),
        np.concatenate([program.upper, program.row_upper]),
    )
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
    change, _ = simplex(
        Program(matrix, least[:columns], most[:columns], least[columns:], most[columns:], cost)
    )
    return Solution.of(program, solution.x, solution.row_duals + change)


def denoised(limit_price: Floats, price: Floats) -> Floats:
    """Without the traces that an interior-point solver leaves on limits that do not bind. By period."""
    level = np.abs(price).max(axis=-1, initial=0, keepdims=True)
    return np.where(np.abs(limit_price) > 1e-10 * level, limit_price, 0.0)
