"""Run jobs on a Dask cluster whose workers have this version of glmreserve.

Another version could give other numbers. So each worker is asked for its version on connecting,
and again with each job, since workers may join later.
"""

from __future__ import annotations

import pickle
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from .. import __version__
from ..errors import ReserveError, import_extra

Outcome = TypeVar("Outcome")
_CONNECT_SECONDS = 5


def on_cluster(work: Callable[..., Outcome], calls: list[Any], address: str) -> Iterator[Outcome]:
    """Yield the outcome of each call, in order."""
    distributed = import_extra("distributed", "dask")
    cloudpickle = import_extra("cloudpickle", "dask")
    wanted = __version__

    # A nested function is sent whole, and so also runs on a worker without glmreserve.
    def attempt(parcel: bytes | None = None) -> tuple[str | None, bytes | None]:
        try:
            version = getattr(__import__("glmreserve"), "__version__", None)
        except ImportError:
            version = None
        if parcel is None or version != wanted:
            return version, None
        function, call = pickle.loads(parcel)
        return version, pickle.dumps(function(*call))

    def collect(future: Any) -> Outcome:
        version, parcel = _wait(future, client, address)
        _check_version(version, f"A worker of the cluster at {address}")
        outcome: Outcome = pickle.loads(parcel)
        return outcome

    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ReserveError(
            f"The Dask scheduler at {address} cannot be reached ({error}). Check that it is "
            "running, or leave out --scheduler to use this computer."
        ) from None
    with client:
        waiting: deque[Any] = deque()
        try:
            for worker, answer in client.run(attempt, on_error="ignore").items():
                _check_version(answer[0], f"The Dask worker at {worker}")
            window = 16 + 4 * sum(client.nthreads().values())
            for call in calls:
                waiting.append(client.submit(attempt, cloudpickle.dumps((work, call)), pure=False))
                if len(waiting) > window:
                    yield collect(waiting.popleft())
            while waiting:
                yield collect(waiting.popleft())
        except (OSError, CancelledError, distributed.KilledWorker) as error:
            raise ReserveError(
                f"The cluster at {address} failed ({error}). Check that its workers have enough "
                "memory, and run again."
            ) from None


def _check_version(version: str | None, worker: str) -> None:
    if version != __version__:
        has = "no glmreserve" if version is None else f"glmreserve {version}"
        raise ReserveError(
            f"{worker} has {has}, but this is version {__version__}. Install that version on "
            "every worker and restart them, or leave out --scheduler."
        )


def _wait(future: Any, client: Any, address: str) -> Any:
    """Wait until the job ends, or the cluster has been without workers for a while."""
    idle = 0
    while idle <= 6 * _CONNECT_SECONDS:
        try:
            return future.result(timeout=1)
        except TimeoutError:
            idle = 0 if client.nthreads() else idle + 1
    raise ReserveError(f"The cluster at {address} has no workers. Start some.")
