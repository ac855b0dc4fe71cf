"""Takes a case to a verified outcome: batches, windows, fallbacks, ties and the KKT check."""

from pyomo_sharing.engine.scheme import Progress, Scheme
from pyomo_sharing.engine.solving import solve_case
from pyomo_sharing.engine.ties import checked_ties

__all__ = ["Progress", "Scheme", "checked_ties", "solve_case"]
