"""A Dask cluster as a `concurrent.futures` executor."""

import logging
import signal
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from pyomo_sharing.errors import CaseError

_PATIENCE = 10  # seconds to wait for a scheduler, and for its first worker


@contextmanager
def _interrupts_ignored() -> Iterator[None]:
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


@contextmanager
def dask_executor(workers: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    """A local cluster of so many processes, or the cluster whose scheduler has this address."""
    try:
        from distributed import Client
    except ImportError:
        raise CaseError('--workers and --scheduler need Dask: pip install "dask[distributed]".') from None
    if scheduler is None:
        with _interrupts_ignored():  # which the workers inherit, so that Ctrl-C reaches only this process
            client = Client(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.CRITICAL,
                set_as_default=False,
            )
    else:
        try:
            client = Client(scheduler, timeout=_PATIENCE, set_as_default=False)
        except (OSError, ValueError):
            raise CaseError(
                f'No Dask scheduler answers at "{scheduler}". Start one with `dask scheduler`, and give its '
                "address."
            ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            raise CaseError(
                f"The cluster has no workers. Start some with `dask worker {scheduler}`."
            ) from None
        yield client.get_executor(pure=False)
