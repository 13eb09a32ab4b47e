"""Work through many named jobs, on local cores or on a Dask cluster.

Results come back one at a time and in order, so that the caller need not hold them all.
"""

from __future__ import annotations

import hashlib
import signal
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from typing import Any, TypeAlias, TypeVar

from ..errors import ReserveError, check_count
from .cluster import on_cluster

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")
Progress: TypeAlias = Callable[[int, int], None]
_WORTH_PROCESSES = 24  # fewer triangles finish before new processes have started


def seed_for(seed: int, name: str) -> int:
    """A segment's own seed, which depends on nothing but the run's seed and its name."""
    return int.from_bytes(hashlib.sha256(f"{seed}:{name}".encode()).digest()[:6], "big")


def each(
    work: Callable[[str, Job], Outcome],
    jobs: Mapping[str, Job],
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
    *,
    worth_processes: int = _WORTH_PROCESSES,
) -> Iterator[tuple[str, Outcome]]:
    """Yield each job's name and ``work(name, job)``, in order of name.

    Unless `workers` is given, fewer than `worth_processes` jobs are done in this process, and more
    on all the cores that it may use.
    """
    names = sorted(jobs)
    calls = [(name, jobs[name]) for name in names]
    if workers is not None:
        workers = min(check_count("workers", workers, 1, 512), len(calls))
    elif len(calls) < worth_processes:
        workers = 1
    if scheduler:
        outcomes = on_cluster(work, calls, scheduler)
    elif workers == 1:
        outcomes = (work(*call) for call in calls)
    else:
        outcomes = _on_processes(work, calls, workers)
    for done, (name, outcome) in enumerate(zip(names, outcomes, strict=True), 1):
        if progress:
            progress(done, len(names))
        yield name, outcome


def _on_processes(
    work: Callable[..., Outcome], calls: list[Any], count: int | None
) -> Iterator[Outcome]:
    from joblib import Parallel, delayed

    outcomes = None
    try:
        with _interrupt_held():
            pool = Parallel(count or -1, return_as="generator")
            outcomes = pool(delayed(work)(*call) for call in calls)
        for outcome in outcomes:  # noqa: UP028 (``yield from`` would close it, with a warning)
            yield outcome
    except BrokenExecutor:
        raise ReserveError(
            "A worker process was killed, which usually means that memory ran out. Run again "
            "with fewer --workers or --sims."
        ) from None
    finally:
        if outcomes is not None:
            _cancel(outcomes)


def _cancel(outcomes: Generator[Any, None, None]) -> None:
    """Stop any unfinished jobs quietly.

    joblib warns of them. And if they were only just sent, its manager thread may look one up after
    it has stopped the workers, and print a KeyError.
    """
    usual = threading.excepthook

    def hook(failure: threading.ExceptHookArgs) -> None:
        name = failure.thread.name if failure.thread else ""
        if not (failure.exc_type is KeyError and name == "ExecutorManagerThread"):
            usual(failure)

    threading.excepthook = hook
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            outcomes.close()
    finally:
        threading.excepthook = usual


@contextmanager
def _interrupt_held() -> Iterator[None]:
    """Put off Ctrl-C while workers start, and let them inherit a deafness to it.

    A terminal sends it to every process, and each worker would answer with a traceback. This
    process stops them itself.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not (is_main and hasattr(signal, "pthread_sigmask") and signal.getsignal(signal.SIGINT)):
        yield
        return
    from multiprocessing import resource_tracker

    from joblib.externals.loky.backend import resource_tracker as loky_tracker

    pressed: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, frame: pressed.append(number))
    try:
        for tracker in (resource_tracker, loky_tracker):
            tracker.ensure_running()  # first, since starting one unblocks the signal
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
        signal.signal(signal.SIGINT, handler)
    if pressed:
        signal.raise_signal(signal.SIGINT)
