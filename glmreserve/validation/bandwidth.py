"""Rules for a kernel density's bandwidth. Each gives the Gaussian kernel's; others are rescaled."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.hermite_e import HermiteE

from ..triangle.types import Array

_REACH = 10  # pilot bandwidths beyond which two points no longer interact
_MOST_FOR_CV = 1000


def _scale(x: Array, divisor: float) -> float:
    spread = float(np.diff(np.quantile(x, [0.25, 0.75]))[0]) / divisor
    return min(float(x.std(ddof=1)), spread or np.inf)


def silverman(x: Array) -> float:
    """Silverman's rule of thumb, as R's ``bw.nrd0``."""
    return float(0.9 * _scale(x, 1.34) * len(x) ** -0.2)


def plugin(x: Array) -> float:
    """The two-stage direct plug-in rule (Wand and Jones, 1995), as R's ``dpik``."""
    scale, n = _scale(x, 1.349), len(x)
    gaps = np.diff(np.sort(x), prepend=x.min()) / scale
    psi6 = _functional(gaps, 6, (2 * 2**4.5 / (7 * n)) ** (1 / 9))
    psi4 = _functional(gaps, 4, (-3 * np.sqrt(2 / np.pi) / (psi6 * n)) ** (1 / 7))
    return float(scale * (2 * np.sqrt(np.pi) * psi4 * n) ** -0.2)


def _functional(gaps: Array, order: int, pilot: float) -> float:
    """Estimate ∫f⁽ᵒʳᵈᵉʳ⁾·f from binned counts. Closing wide gaps keeps outliers from the grid."""
    positions = np.minimum(gaps / pilot, _REACH).cumsum()
    width = max(0.01, positions[-1] / 2**20)
    nodes, weights = linear_bins(positions / width)
    reach = int(_REACH / width)
    counts = np.bincount(nodes.astype(int), weights)
    size = 1 << (len(counts) + reach).bit_length()
    pairs = np.fft.irfft(np.abs(np.fft.rfft(counts, size)) ** 2)[:reach]
    lags = width * np.arange(reach)
    kernel = HermiteE.basis(order)(lags) * np.exp(-(lags**2) / 2) / np.sqrt(2 * np.pi)
    return float((2 * pairs @ kernel - pairs[0] * kernel[0]) / pilot ** (order + 1))


def linear_bins(x: Array) -> tuple[Array, Array]:
    """Share each point between the whole numbers beside it. The weights add up to 1."""
    lower, index = np.unique(np.floor(x), return_inverse=True)
    upper = np.bincount(index, x - np.floor(x))
    nodes, index_of = np.unique([*lower, *(lower + 1)], return_inverse=True)
    return nodes, np.bincount(index_of, np.append(np.bincount(index) - upper, upper)) / len(x)


def cross_validated(x: Array) -> float:
    """The bandwidth with the best held-out likelihood, found on at most 1,000 points."""
    from sklearn.model_selection import GridSearchCV, KFold
    from sklearn.neighbors import KernelDensity

    some = np.random.default_rng(0).permutation(np.sort(x))[:_MOST_FOR_CV]
    unit = silverman(x) * (len(x) / len(some)) ** 0.2
    grid = {"bandwidth": np.geomspace(0.1, 10, 33)}
    search = GridSearchCV(
        KernelDensity(breadth_first=False), grid, cv=KFold(min(10, len(some))), refit=False
    )
    search.fit((some[:, None] - some.mean()) / unit)
    return float(search.best_params_["bandwidth"] * silverman(x))


RULES = {"plugin": plugin, "silverman": silverman, "cv": cross_validated}
