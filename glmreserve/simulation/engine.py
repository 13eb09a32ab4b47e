"""Run any model's sampler in blocks, on threads.

Each block has its own random stream, spawned from the seed, and a size that depends only on the
model, the triangle and the number of draws. So threads change the speed and never the draws.
"""

from __future__ import annotations

import math
import secrets
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from ..errors import ReserveError, check_count
from ..triangle.triangle import Triangle
from ..triangle.types import Array
from .blas import one_blas_thread

MAX_SIMS = 10_000_000
MAX_STORED = 250_000_000  # numbers kept from one run: 2 GB
_MOST_THREADS = 8  # more would only wait for the interpreter
_WORTH_THREADS = 1_000_000  # cells in all draws: fewer take a few milliseconds


@dataclass(frozen=True)
class Draws:
    """One block of draws, with the replicates on the last axis.

    `reserves` is (origins, size). `cells` is (origins, width, size): the future increments, zero in
    the past, laid out as the fit's expected ones. `means` are the reserves before process error,
    where the sampler has them. `counts` tallies special treatment by kind.
    """

    reserves: Array
    cells: Array | None = None
    means: Array | None = None
    counts: Mapping[str, int] = field(default_factory=dict)

    @classmethod
    def of_cells(cls, cells: Array, means: Array | None = None) -> Draws:
        """Make a block from its future increments."""
        return cls(cells.sum(axis=1), cells, means)


@dataclass(frozen=True)
class Sampler:
    """How a fit simulates.

    ``draw(rng, size, cells)`` makes a block. It may leave the cells out unless `cells` is true, but
    its reserves must not depend on that. `explain` holds a warning for each kind of count, which
    follows "12 of 10,000 draws". A kind in `tolerated` is only counted, up to that share of draws.
    """

    draw: Callable[[np.random.Generator, int, bool], Draws]
    method: str
    block: int | None = None
    explain: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    tolerated: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Run:
    """All the blocks together, with the replicates on the last axis.

    `measured` holds what the caller made of the cells. `parameter_variance` is the variance of the
    reserves before process error, by origin and in total; NaN where the sampler does not tell.
    """

    reserves: Array
    measured: Array
    seed: int
    counts: dict[str, int]
    warnings: tuple[str, ...]
    parameter_variance: Array


def block_for(cells: int) -> int:
    """The number of replicates whose cells stay within a few megabytes."""
    return int(np.clip(500_000 // cells, 4, 4096))


def default_threads() -> int:
    """The cores that this process may use, by its affinity and any container's quota; up to 8."""
    from joblib import cpu_count

    return min(_MOST_THREADS, int(cpu_count()))


def check_seed(seed: int | None) -> int:
    """Return the seed to use and to keep: a fresh one if none was given."""
    return secrets.randbits(32) if seed is None else check_count("seed", seed)


def check_storage(sims: int, rows: int) -> None:
    """Refuse to keep more draws than fit in memory."""
    if sims * rows > MAX_STORED:
        raise ReserveError(
            f"{sims:,} simulations would need {8e-9 * sims * rows:.1f} GB here. Ask for at most "
            f"{MAX_STORED // rows:,}."
        )


def run(
    sampler: Sampler,
    triangle: Triangle,
    width: int,
    sims: int,
    seed: int | None,
    *,
    measure: Callable[[Array], Array] | None = None,
    threads: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    small_blocks: bool = False,
) -> Run:
    """Simulate reserves, and whatever `measure` makes of each block's cells: (rows, sims).

    `small_blocks` saves memory where cells are drawn, but gives other draws for a seed.
    """
    n = len(triangle.origins)
    sims, seed = check_count("sims", sims, 2, MAX_SIMS), check_seed(seed)
    if threads is None:
        threads = default_threads() if sims * n * width > _WORTH_THREADS else 1
    threads = check_count("threads", threads, 1)
    if progress and not callable(progress):
        raise ReserveError("progress must be a function of the draws done and the draws in all.")
    rows = len(measure(np.zeros((n, width, 1)))) if measure else 0
    check_storage(sims, n + rows)
    largest = sampler.block or block_for(n * width)
    if small_blocks:
        largest = min(largest, 4 * block_for(n * width))
    pairs = math.ceil(sims / (2 * largest))
    block = math.ceil(sims / (2 * pairs))  # an even number of equal blocks keeps two cores busy
    starts = range(0, sims, block)
    reserves, measured = np.empty((n, sims)), np.empty((rows, sims))
    moments = np.full((2, len(starts), n + 1), np.nan)  # of each block's `means`

    def work(start: int) -> Mapping[str, int]:
        stream = np.random.SeedSequence(seed, spawn_key=(start // block,))
        size = min(block, sims - start)
        with np.errstate(all="ignore"):  # Distribution refuses what is not finite
            draws = sampler.draw(np.random.Generator(np.random.SFC64(stream)), size, bool(measure))
            reserves[:, start : start + size] = draws.reserves
            if draws.means is not None:
                moments[:, start // block] = _moments(draws.means)
            if measure:
                assert draws.cells is not None
                measured[:, start : start + size] = measure(draws.cells)
        return draws.counts

    counts: Counter[str] = Counter()
    pool = ThreadPoolExecutor(threads)
    try:
        with one_blas_thread():
            results = (pool.map if threads > 1 else map)(work, starts)
            for start, tally in zip(starts, results, strict=True):
                counts.update(tally)
                if progress:
                    progress(min(start + block, sims), sims)
    finally:
        pool.shutdown(cancel_futures=True)  # so that Ctrl-C stops at once
    notes = [
        f"{counts[kind]:,} of {sims:,} draws {text}"
        for kind, text in sampler.explain.items()
        if counts[kind] > sims * sampler.tolerated.get(kind, 0)
    ]
    shares = np.diff([*starts, sims]) / sims
    between = (moments[0] - shares @ moments[0]) ** 2
    return Run(
        reserves,
        measured,
        seed,
        {kind: int(count) for kind, count in counts.items()},
        (*sampler.warnings, *notes),
        parameter_variance=shares @ (moments[1] + between) * sims / (sims - 1),
    )


def _moments(reserves: Array) -> tuple[Array, Array]:
    """The mean and the variance of each origin's reserve in a block, and of the total."""
    first, size = reserves[:, :1], reserves.shape[1]
    gaps = np.empty((len(reserves) + 1, size))  # from the first draw, so that no digits are lost
    np.subtract(reserves, first, out=gaps[:-1]).sum(axis=0, out=gaps[-1])
    mean_gap = gaps @ np.full(size, 1 / size)
    variances = np.maximum(np.vecdot(gaps, gaps) / size - mean_gap**2, 0)
    return np.append(first, first.sum()) + mean_gap, variances
