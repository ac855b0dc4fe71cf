"""Threads take turns inside Pyomo.

Its `generate_standard_repn` keeps state in a global, its `PauseGC` raises an error when two threads leave
in another order than they came, and its interfaces to solvers swap standard output while they run.
"""

import threading

PYOMO_TURN = threading.RLock()
