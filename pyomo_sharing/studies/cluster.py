"""A Dask cluster as a `concurrent.futures` executor."""

import logging
import signal
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from typing import Any

from pyomo_sharing.errors import CaseError
from pyomo_sharing.studies.cluster_watch import ClusterWatch, WatchedExecutor

_PATIENCE = 10  # seconds to wait for a scheduler, for its first worker, and for a lost one to be restarted
_FAREWELL = 2  # seconds to take leave of a scheduler, which may be lost


@contextmanager
def dask_executor(workers: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    """A local cluster of so many processes, or the cluster whose scheduler has this address.

    Raises CaseError for a cluster that cannot do the work. If it is lost later, tasks end in ClusterError.
    """
    try:
        from distributed import Client
    except ImportError:
        raise CaseError('--workers and --scheduler need Dask: pip install "dask[distributed]".') from None
    with _logs_silenced():
        client = _start(Client, workers) if scheduler is None else _join(Client, scheduler)
        try:
            watch = ClusterWatch(client, _PATIENCE)
            watch.wait_until_ready()
            with WatchedExecutor(client.get_executor(pure=False), watch) as executor:
                yield executor
        finally:
            with suppress(OSError):  # which includes a time-out
                client.close(timeout=_FAREWELL if scheduler else 2 * _PATIENCE)


def _start(client_class: Any, workers: int | None) -> Any:
    with _interrupts_ignored():  # which the workers inherit, so that Ctrl-C reaches only this process
        return client_class(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
            set_as_default=False,
        )


def _join(client_class: Any, scheduler: str) -> Any:
    try:
        return client_class(scheduler, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError):
        raise CaseError(
            f'No Dask scheduler answers at "{scheduler}". Start one with `dask scheduler`, and give its '
            "address."
        ) from None


@contextmanager
def _interrupts_ignored() -> Iterator[None]:
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


@contextmanager
def _logs_silenced() -> Iterator[None]:
    """Dask and its event loop log a traceback for each connection that breaks."""
    names = ("distributed", "distributed.client", "tornado.application")
    levels = {log: log.level for log in map(logging.getLogger, names)}
    for log in levels:
        log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for log, level in levels.items():
            log.setLevel(level)
