"""Work through many triangles, on local cores or on a Dask cluster.

Results come back one at a time and in order, so that the caller need not hold them all.
"""

from __future__ import annotations

import hashlib
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from typing import Any, TypeAlias, TypeVar

from ..errors import ReserveError, check_count, import_extra
from ..io.read import read_segments
from ..triangle.triangle import Triangle

Result = TypeVar("Result")
Segments: TypeAlias = Mapping[str, Triangle | ReserveError]
Progress: TypeAlias = Callable[[int, int], None]
_WORTH_PROCESSES = 24  # fewer triangles finish before new processes have started
_CONNECT_SECONDS = 5


def segments_of(source: Any, by: Any, reading: Mapping[str, Any]) -> tuple[Segments, list[str]]:
    """Read a source's segments, with any warnings, or take a mapping of triangles as it is."""
    if not isinstance(source, Mapping):
        return read_segments(source, by, **reading)
    if by or reading or not all(isinstance(x, Triangle | ReserveError) for x in source.values()):
        raise ReserveError(
            "A mapping must hold a Triangle for each name, and takes no reading options."
        )
    segments = {
        " / ".join(map(str, k)) if isinstance(k, tuple) else str(k): x for k, x in source.items()
    }
    if not segments or len(segments) < len(source):
        raise ReserveError("Give at least one triangle, and a different name to each.")
    return segments, []


def seed_for(seed: int, name: str) -> int:
    """A segment's own seed, which depends on nothing but the run's seed and its name."""
    return int.from_bytes(hashlib.sha256(f"{seed}:{name}".encode()).digest()[:6], "big")


def each(
    work: Callable[[str, Triangle | ReserveError], Result],
    segments: Segments,
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> Iterator[tuple[str, Result]]:
    """Yield each segment's name and result, in order of name."""
    names = sorted(segments)
    jobs = [(name, segments[name]) for name in names]
    results = _on_cluster(work, jobs, scheduler) if scheduler else _locally(work, jobs, workers)
    for done, (name, result) in enumerate(zip(names, results, strict=True), 1):
        if progress:
            progress(done, len(names))
        yield name, result


def _locally(work: Callable[..., Result], jobs: list[Any], workers: int | None) -> Iterator[Result]:
    from joblib import Parallel, delayed

    automatic = -1 if len(jobs) >= _WORTH_PROCESSES else 1
    count = (
        automatic if workers is None else min(check_count("workers", workers, 1, 512), len(jobs))
    )
    yield from Parallel(count, return_as="generator")(delayed(work)(*job) for job in jobs)


def _on_cluster(work: Callable[..., Result], jobs: list[Any], address: str) -> Iterator[Result]:
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ReserveError(
            f"The Dask scheduler at {address} cannot be reached ({error}). Check that it is "
            "running, or leave out --scheduler to use this computer."
        ) from None

    def collect(future: Any) -> Any:
        idle = 0
        while True:  # ends with the task, or with the cluster's last worker
            try:
                return future.result(timeout=1)
            except TimeoutError:
                idle = 0 if client.nthreads() else idle + 1
                if idle > 6 * _CONNECT_SECONDS:
                    raise ReserveError(
                        f"The cluster at {address} has no workers. Start some."
                    ) from None

    with client:
        waiting: deque[Any] = deque()
        window = 16 + 4 * sum(client.nthreads().values())
        try:
            for job in jobs:
                waiting.append(client.submit(work, *job, pure=False))
                if len(waiting) > window:
                    yield collect(waiting.popleft())
            while waiting:
                yield collect(waiting.popleft())
        except (OSError, CancelledError, distributed.KilledWorker) as error:
            raise ReserveError(
                f"The cluster at {address} failed ({error}). Check that its workers have the same "
                "version of glmreserve, and run again."
            ) from None
