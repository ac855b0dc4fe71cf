"""The errors that a caller can act on, each with the exit code that the command line gives it."""

from typing import Any


class SharingError(Exception):
    """Base of every error that this package raises on purpose."""

    exit_code = 1
    status = "failed"  # as a summary spells it


class CaseError(SharingError, ValueError):
    """Bad input: a case, a file or an argument. `problems` lists every fault that was found."""

    exit_code = 2
    status = "bad_input"

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class UnfinishedError(SharingError):
    """`result` holds what was computed all the same, or is None."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class NotAbsorbableError(UnfinishedError):
    """No dispatch meets all limits. In a series, `result` holds the periods that could be solved."""

    exit_code = 3
    status = "not_absorbable"


class NotConvergedError(UnfinishedError):
    """An iteration did not settle. For a market, `result` holds its last round and its history."""

    exit_code = 4
    status = "not_converged"


class SolverError(UnfinishedError):
    """A solver gave no answer that could be verified. In a series, `result` holds the other periods."""

    exit_code = 4
    status = "solver_failed"


class ClusterError(UnfinishedError):
    """A Dask cluster lost its scheduler or its workers during a run."""

    exit_code = 4
    status = "cluster_lost"
