"""How far apart two densities are, and how well the usual curves stand in for a simulated one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..core.fit import Fit
from ..errors import ReserveError
from ..simulation.distribution import LEVELS, Distribution, percentile_name
from ..triangle.types import Array
from .density import Density, kde


def compare_densities(first: Any, second: Any, levels: Sequence[float] = LEVELS) -> pd.Series:
    """Measure the distance between two distributions.

    Parameters
    ----------
    first, second : Density, Distribution, array or frozen SciPy distribution
        Samples are smoothed by `kde` with its defaults.
    levels : sequence of float
        The quantiles to compare.

    Returns
    -------
    Series
        ``overlap`` (the area under both densities), the ``hellinger`` and ``ks``
        (Kolmogorov-Smirnov) distances, all from 0 to 1, and each quantile of `second` less that of
        `first`, as ``p99.5`` and so on.
    """
    pair = [each if hasattr(each, "pdf") else kde(each) for each in (first, second)]
    probabilities = np.sort(
        np.append(
            np.linspace(0.005, 0.995, 199),
            0.5 + np.outer([-1, 1], 0.5 - np.geomspace(1e-7, 0.004, 30)),
        )
    )
    grid = np.unique(
        np.concatenate(
            [d.support() if isinstance(d, Density) else d.ppf(probabilities) for d in pair]
        )
    )
    below = np.array([each.cdf(grid) for each in pair])
    # The mass between grid points stays right for spikes and long tails, where a density would not.
    p, q = np.maximum(np.diff(below, prepend=0, append=1), 0)
    quantiles = [
        each.quantile(levels) if isinstance(each, Density) else each.ppf(levels) for each in pair
    ]
    measures = {
        "overlap": np.minimum(p, q).sum(),
        "hellinger": np.sqrt(((np.sqrt(p) - np.sqrt(q)) ** 2).sum() / 2),
        "ks": np.abs(below[0] - below[1]).max(),
    }
    gaps = zip(map(percentile_name, levels), quantiles[1] - quantiles[0], strict=True)
    return pd.Series(measures | dict(gaps))


class Curve(NamedTuple):
    """A density, its distribution function and the inverse, named as in `scipy.stats`.

    That module takes longer to load than the rest of a report's statistics take to compute.
    """

    pdf: Callable[[Any], Any]
    cdf: Callable[[Any], Any]
    ppf: Callable[[Any], Any]


def _normal(mean: float, sd: float) -> Curve:
    return Curve(
        lambda x: np.exp(-(((x - mean) / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi)),
        lambda x: special.ndtr((x - mean) / sd),
        lambda p: mean + sd * special.ndtri(p),
    )


def _log_normal(mean: float, sd: float) -> Curve:
    variance = np.log1p((sd / mean) ** 2)
    logs, least = _normal(np.log(mean) - variance / 2, np.sqrt(variance)), 1e-100 * mean
    return Curve(
        lambda x: logs.pdf(np.log(np.maximum(x, least))) / np.maximum(x, least),
        lambda x: logs.cdf(np.log(np.maximum(x, least))),
        lambda p: np.exp(logs.ppf(p)),
    )


def _gamma(mean: float, sd: float) -> Curve:
    shape, scale = (mean / sd) ** 2, sd**2 / mean

    def pdf(x: Array) -> Array:
        z = np.where(x > 0, x / scale, 1.0)
        height = np.exp((shape - 1) * np.log(z) - z - special.gammaln(shape)) / scale
        return np.where(x > 0, height, 0.0)

    return Curve(
        pdf,
        lambda x: special.gammainc(shape, np.maximum(x, 0) / scale),
        lambda p: scale * special.gammaincinv(shape, p),
    )


def moment_curves(fit: Fit) -> dict[str, Curve]:
    """The normal, log-normal and gamma curves with a fit's reserve and prediction error."""
    mean, sd = fit.reserve, fit.se
    if not sd:
        raise ReserveError("The fit has no prediction error to build a curve from.")
    curves = {"normal": _normal(mean, sd)}
    if 1e-3 < mean / sd < 1e6:  # the other two are positive
        curves |= {"log-normal": _log_normal(mean, sd), "gamma": _gamma(mean, sd)}
    return curves


def curve_table(fit: Fit, distribution: Distribution) -> pd.DataFrame:
    """Set each curve against the simulated reserve, and say what it misstates at 99.5%."""
    curves, density, simulated = moment_curves(fit), kde(distribution), distribution.quantile(0.995)
    table = pd.DataFrame({name: compare_densities(density, c, []) for name, c in curves.items()}).T
    table["p99.5"] = [curve.ppf(0.995) for curve in curves.values()]
    table["misstatement"] = table["p99.5"] - simulated
    table["relative_misstatement"] = table["misstatement"] / (abs(simulated) or np.nan)
    return table.rename_axis("curve")
