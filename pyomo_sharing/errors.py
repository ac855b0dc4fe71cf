"""The errors that a caller can act on, each with the exit code that the command line gives it."""

from typing import Any


class SharingError(Exception):
    """The base of every error that this package raises on purpose.

    Attributes
    ----------
    exit_code : int
        That of the command line.
    status : str
        As a summary spells it.
    """

    exit_code = 1
    status = "failed"  # as a summary spells it


class CaseError(SharingError, ValueError):
    """Bad input: a case, a file or an argument.

    Attributes
    ----------
    problems : tuple of str
        Every fault that was found, each with its place and the way out.
    """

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
    """No dispatch meets all limits, so the problem is infeasible.

    Attributes
    ----------
    result : Result or None
        The periods that could be solved.
    """

    exit_code = 3
    status = "not_absorbable"


class NotConvergedError(UnfinishedError):
    """An iteration did not settle.

    Attributes
    ----------
    result : MarketResult or None
        The periods that settled, or the last round if none did.
    """

    exit_code = 4
    status = "not_converged"


class SolverError(UnfinishedError):
    """A solver gave no answer that could be verified.

    Attributes
    ----------
    result : Result or None
        The other periods.
    """

    exit_code = 4
    status = "solver_failed"


class ClusterError(UnfinishedError):
    """A Dask cluster lost its scheduler or its workers during a run."""

    exit_code = 4
    status = "cluster_lost"
