"""PIQP in a process of its own. That runs this file as a script, so it loads nothing of the package.

`multiprocessing` would need a guard in the caller's script, or a fork beside running threads.
"""

import os
import pickle
import subprocess
import sys
import threading
import weakref
from contextlib import suppress
from typing import Any

import piqp

_own = threading.local()
Answer = tuple[str | None, Any, Any, Any]  # what went wrong, the point, and the duals of equations and ranges


def solve(settings: dict[str, Any], data: dict[str, Any]) -> Answer:
    return run(set_up(settings, data))


def set_up(settings: dict[str, Any], data: dict[str, Any]) -> Any:
    solver = piqp.SparseSolver()
    for setting, value in settings.items():
        setattr(solver.settings, setting, value)
    solver.setup(**data)
    return solver


def run(solver: Any) -> Answer:
    status, result = solver.solve(), solver.result
    # The tolerances are tighter than needed, so a run that stops short may still pass the caller's check.
    has_failed = status not in (piqp.PIQP_SOLVED, piqp.PIQP_MAX_ITER_REACHED)
    failure = status.name.removeprefix("PIQP_").replace("_", " ").lower() if has_failed else None
    return failure, result.x.copy(), -result.y, result.z_l - result.z_u


class PiqpProcess:
    """It ends with this object. If it cannot be started, or is lost, the caller's process does the work."""

    def __init__(self) -> None:
        self._process: Any = None
        # Its own session keeps Ctrl-C from it, and -P keeps this folder's piqp.py from hiding the library.
        with suppress(OSError):
            self._process = subprocess.Popen(
                [sys.executable, "-P", __file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            weakref.finalize(self, _end, self._process)

    def solve(self, settings: dict[str, Any], data: dict[str, Any]) -> Answer:
        if self._process is not None:
            with suppress(OSError, EOFError, pickle.PickleError):
                pickle.dump((settings, data), self._process.stdin)
                self._process.stdin.flush()
                return pickle.load(self._process.stdout)
        self._process = None
        return solve(settings, data)


def of_this_thread() -> PiqpProcess:
    if not hasattr(_own, "process"):
        _own.process = PiqpProcess()
    return _own.process


def _end(process: Any) -> None:
    process.kill()
    with suppress(OSError):
        process.communicate()


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # PIQP prints
    with suppress(EOFError):
        while True:
            pickle.dump(solve(*pickle.load(sys.stdin.buffer)), answers)
            answers.flush()


if __name__ == "__main__":
    _serve()
