"""Solvers by name: a Pyomo instance, to sparse matrices, to a back end, to values and duals."""

from pyomo_sharing.solvers.backends.catalog import available_solvers
from pyomo_sharing.solvers.instances.instance import solve

__all__ = ["available_solvers", "solve"]
