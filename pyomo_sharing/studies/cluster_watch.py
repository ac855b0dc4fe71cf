"""Ends the tasks of a Dask cluster that cannot finish them. Left to itself, Dask would wait for ever."""

import pickle
import textwrap
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

from pyomo_sharing import __version__
from pyomo_sharing.errors import CaseError, ClusterError

_POLL = 0.1  # seconds between looks at the cluster
_SILENCE = 30  # seconds to wait for an answer: a scheduler gives none while it takes in large tasks
_VERSION = "pyomo_sharing:__version__"  # for `resolve_name`, which every process has


class ClusterWatch:
    """Checks that a client's cluster is there, and that each of its processes has this very package."""

    def __init__(self, client: Any, patience: float) -> None:
        self._client, self._address, self._patience = client, client.scheduler.address, patience
        self._fit_workers: set[str] = set()
        self._last_seen_working = time.monotonic()

    def wait_until_ready(self) -> None:
        try:
            version = self._ask(self._client.run_on_scheduler, resolve_name, _VERSION)
        except (ImportError, AttributeError) as error:
            version = error
        _require_ours(version, f"scheduler at {self._address}")
        deadline = time.monotonic() + self._patience
        while not self._has_workers():
            if time.monotonic() > deadline:
                raise CaseError(f"The cluster has no workers. Start some with `dask worker {self._address}`.")
            time.sleep(_POLL)
        self._last_seen_working = time.monotonic()

    def check(self) -> None:
        if self._has_workers():
            self._last_seen_working = time.monotonic()
        elif time.monotonic() - self._last_seen_working > self._patience:
            raise ClusterError(
                f"The Dask cluster at {self._address} lost its last worker, and none joined within "
                f"{self._patience:g} s. See the workers' logs, start them anew, and try again."
            )

    def lost_scheduler(self) -> ClusterError:
        return ClusterError(
            f"Lost the Dask scheduler at {self._address}. See its log, start it anew, and try again."
        )

    def _has_workers(self) -> bool:
        workers = set(self._ask(self._client.nthreads))
        for worker in sorted(workers - self._fit_workers):
            if self._probe(worker):
                self._fit_workers.add(worker)
        return bool(workers)

    def _probe(self, worker: str) -> bool:
        """False if the worker is busy or has just left. It is then asked again at the next look."""
        try:
            version = self._ask(self._client.run, resolve_name, _VERSION, workers=[worker])[worker]
        except (ImportError, AttributeError) as error:
            version = error
        except (ClusterError, KeyError):
            return False
        _require_ours(version, f"worker at {worker}")
        return True

    def _ask(self, question: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        if self._client.status != "running":
            raise self.lost_scheduler()
        try:
            return question(*arguments, callback_timeout=_SILENCE, **options)
        except (OSError, RuntimeError):  # a broken connection, a time-out, or a client that has closed itself
            raise self.lost_scheduler() from None


def _require_ours(version: object, process: str) -> None:
    if version == __version__:
        return
    missing = isinstance(version, Exception)
    cause = f"cannot load pyomo-sharing: {version}" if missing else f"has pyomo-sharing {version}"
    raise CaseError(f"The Dask {process} {cause}. Install version {__version__} there, and restart it.")


class WatchedExecutor(Executor):
    """Passes on the outcomes of Dask's executor for as long as the watch finds no fault, and then the fault.

    Tasks and results travel as bytes, since Dask hangs on an object that the other side cannot unpickle.
    """

    def __init__(self, executor: Executor, watch: ClusterWatch) -> None:
        self._executor, self._watch = executor, watch
        self._pending: dict[Future[bytes], Future[Any]] = {}  # Dask's future, and the caller's
        self._fault: Exception | None = None
        self._lock, self._closed = threading.Lock(), threading.Event()
        threading.Thread(target=self._keep_watch, daemon=True).start()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        task = _packed(_Task(_packed((function, arguments, options))))
        future: Future[Any] = Future()
        with self._lock:
            if self._fault:
                raise self._fault
            try:
                self._pending[self._executor.submit(pickle.loads, task)] = future
            except Exception:
                self._watch.check()  # Dask's versions differ in what a client without a scheduler raises
                raise
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Never waits. The cluster drops the tasks that are left when the client closes."""
        self._closed.set()

    def _keep_watch(self) -> None:
        try:
            while not self._closed.wait(_POLL):
                with self._lock:
                    done = [remote for remote in self._pending if remote.done()]
                self._watch.check()  # only now, so that a new worker is checked before its result counts
                for remote in done:
                    self._pass_on(remote)
            fault: Exception = RuntimeError("The executor was shut down.")
        except Exception as error:
            fault = error
        with self._lock:
            self._fault = fault
            for future in self._pending.values():
                if future.set_running_or_notify_cancel():
                    future.set_exception(fault)

    def _pass_on(self, remote: Future[bytes]) -> None:
        with self._lock:
            future = self._pending.pop(remote)
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(self._result_of(remote))
            except BaseException as error:
                future.set_exception(error)

    def _result_of(self, remote: Future[bytes]) -> Any:
        from distributed import KilledWorker

        if remote.cancelled():  # as Dask does when the scheduler has gone, even if it is back at once
            raise self._watch.lost_scheduler()
        try:
            return _unpacked(remote.result())
        except ImportError as error:
            raise CaseError(f"A Dask worker lacks a package: {error}. Install it there.") from None
        except KilledWorker:
            raise ClusterError(
                "Workers died each time that they took up one of the tasks. See their logs; they may need "
                "more memory."
            ) from None


@dataclass(frozen=True)
class _Task:
    """Runs when it is unpickled. So a worker needs none of our code until it can report an error."""

    call: bytes

    def __reduce__(self) -> tuple[Callable[[bytes], bytes], tuple[bytes]]:
        return _run, (self.call,)


def _run(task: bytes) -> bytes:
    function, arguments, options = _unpacked(task)
    return _packed(function(*arguments, **options))


def _packed(value: Any) -> bytes:
    from distributed.protocol.pickle import dumps  # which also takes lambdas and a script's own classes

    return dumps(value)


def _unpacked(data: bytes) -> Any:
    try:
        return pickle.loads(data)
    except Exception as error:
        cause = textwrap.shorten(f"{type(error).__name__}: {error}", 80)  # it may quote a whole table
        raise CaseError(
            f"This command and a Dask worker cannot read each other's data ({cause}). Give both the same "
            "versions of Python and its packages."
        ) from None
