"""One function over many items: in this process, on every core, or on a Dask cluster.

Each runner yields `(index, outcome)` as items finish, and stops early once `cancelled()` is true.
This module must not import numpy: a worker limits numpy's threads before it is loaded.
"""

import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from multiprocessing.connection import _ConnectionBase
from typing import Any

from streamhrv.errors import InputError

Cancelled = Callable[[], bool]
Outcomes = Generator[tuple[int, Any], None, None]

_POLL_S = 0.2
_CONNECT_TIMEOUT_S = 10
_MOST_WINDOWS_WORKERS = 61
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class WorkerLost:
    """The outcome of an item whose process died."""


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return min(os.cpu_count() or 1, _MOST_WINDOWS_WORKERS)


def run_locally(
    function: Callable[[Any], Any], items: Sequence[Any], cancelled: Cancelled, jobs: int
) -> Outcomes:
    """In this process, unless there is work for several."""
    if (jobs := min(jobs, len(items))) <= 1:
        return run_here(function, items, cancelled)
    return run_in_processes(function, items, cancelled, jobs)


def run_here(
    function: Callable[[Any], Any], items: Sequence[Any], cancelled: Cancelled
) -> Outcomes:
    for index, item in enumerate(items):
        if cancelled():
            return
        yield index, function(item)


def run_in_processes(
    function: Callable[[Any], Any], items: Sequence[Any], cancelled: Cancelled, jobs: int
) -> Outcomes:
    """A dying process takes its pool down, so the items then in hand are tried again alone."""
    waiting = deque(range(len(items)))
    while waiting and not cancelled():
        suspects = yield from _run_pool(function, items, waiting, cancelled, jobs)
        for index in suspects:
            if (yield from _run_pool(function, items, deque([index]), cancelled, 1)):
                yield index, WorkerLost()


def run_on_cluster(
    function: Callable[[Any], Any], items: Sequence[Any], cancelled: Cancelled, address: str
) -> Outcomes:
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "dask[distributed]".') from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). "
            "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
        ) from None
    with _quiet("distributed.client"), client:
        if not client.nthreads():
            logging.getLogger("streamhrv").warning("Waiting for a worker to join %s.", address)
        futures = client.map(function, list(items), pure=False, key="streamhrv")
        indexes = {future.key: index for index, future in enumerate(futures)}
        finishing = distributed.as_completed(futures, loop=client.loop)
        del futures  # so that the cluster can forget each result once it is fetched
        while not finishing.is_empty() and not cancelled():
            if not (batch := finishing.next_batch(block=False)):
                threading.Event().wait(_POLL_S)
            for future in batch:
                yield indexes[future.key], _cluster_outcome(future, address)


@contextmanager
def _quiet(logger_name: str) -> Iterator[None]:
    """Dask logs a traceback for a lost scheduler, which `_cluster_outcome` explains in a line."""
    logger = logging.getLogger(logger_name)
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled


def _cluster_outcome(future: Any, address: str) -> Any:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return WorkerLost()
    except Exception as error:  # the function reports its own failures, so this is the cluster's
        cause = f"{type(error).__name__}: {error}".partition("\n")[0]
        raise InputError(
            f"The cluster at {address} failed ({cause}). Check that it is "
            "running, with this release of streamhrv on the scheduler and on every worker."
        ) from None


def _run_pool(
    function: Callable[[Any], Any],
    items: Sequence[Any],
    waiting: deque[int],
    cancelled: Cancelled,
    jobs: int,
) -> Generator[tuple[int, Any], None, list[int]]:
    """Work through `waiting`. If the pool breaks, return the items that it held."""
    # Spawned, since forking a process that has Qt or other threads is not safe.
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(jobs, context, _start_worker, (lifeline,))
    running: dict[Future[Any], int] = {}
    try:
        while (waiting or running) and not cancelled():
            while waiting and len(running) < 2 * jobs:
                future = pool.submit(function, items[waiting[0]])
                running[future] = waiting.popleft()
            for future in wait(running, _POLL_S, FIRST_COMPLETED).done:
                outcome = future.result()
                yield running.pop(future), outcome
    except BrokenProcessPool:
        return sorted(running.values())
    finally:
        if running:
            held_end.close()
        pool.shutdown()
        held_end.close()
        lifeline.close()
    return []


def _start_worker(lifeline: _ConnectionBase) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on
    for name in _THREAD_LIMITS:
        os.environ.setdefault(name, "1")
    threading.Thread(target=_exit_when_closed, args=(lifeline,), daemon=True).start()


def _exit_when_closed(lifeline: _ConnectionBase) -> None:
    """The pipe closes when the parent cancels or is killed, so no worker outlives its batch."""
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os._exit(1)
