"""Locks that let only one thread at a time into Pyomo and into Ipopt.

Pyomo's `generate_standard_repn` keeps state in a global, its `PauseGC` raises an error when two threads leave
in another order than they came, and its interfaces to solvers swap standard output while they run.
"""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

PYOMO_LOCK = threading.RLock()
IPOPT_LOCK = threading.RLock()  # MUMPS, its linear solver, is not thread-safe


@contextmanager
def without_log() -> Iterator[None]:
    """Pyomo logs a rule's error before it raises it."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
