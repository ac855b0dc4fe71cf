"""The time that is left for a solve, which all of its attempts share."""

from time import monotonic

from pyomo_sharing.errors import SolverError

TIME_LIMIT = 120.0  # seconds


class TimeLimitError(SolverError):
    """The time ran out, so the same solver is not worth another attempt."""

    def __init__(self, message: str = "time limit reached", result: None = None) -> None:
        super().__init__(message, result)


class Clock:
    """Without a limit for the whole solve, each run of a back end gets TIME_LIMIT, lest it cycle for ever."""

    def __init__(self, limit: float | None = None) -> None:
        self._limit, self._started = limit, monotonic()

    def restart(self) -> None:
        self._started = monotonic()

    def seconds_left(self) -> float:
        """What a run that starts now may take. Raises TimeLimitError if that is nothing."""
        if self._limit is None:
            return TIME_LIMIT
        left = self._limit - (monotonic() - self._started)
        if left <= 0:
            raise TimeLimitError
        return left
