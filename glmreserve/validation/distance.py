"""How far apart two densities are, and how well the usual curves stand in for a simulated one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core.fit import Fit
from ..errors import ReserveError
from ..simulation.distribution import LEVELS, Distribution, percentile_name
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


def moment_curves(fit: Fit) -> dict[str, Any]:
    """The normal, log-normal and gamma curves with a fit's reserve and prediction error."""
    from scipy import stats

    mean, sd = fit.reserve, fit.se
    if not sd:
        raise ReserveError("The fit has no prediction error to build a curve from.")
    curves = {"normal": stats.norm(mean, sd)}
    if 1e-3 < mean / sd < 1e6:  # the other two are positive
        spread = np.log1p((sd / mean) ** 2)
        curves["log-normal"] = stats.lognorm(np.sqrt(spread), 0, mean * np.exp(-spread / 2))
        curves["gamma"] = stats.gamma((mean / sd) ** 2, 0, sd**2 / mean)
    return curves


def curve_table(fit: Fit, distribution: Distribution) -> pd.DataFrame:
    """Set each curve against the simulated reserve, and say what it misstates at 99.5%."""
    curves, density, simulated = moment_curves(fit), kde(distribution), distribution.quantile(0.995)
    table = pd.DataFrame({name: compare_densities(density, c, []) for name, c in curves.items()}).T
    table["p99.5"] = [curve.ppf(0.995) for curve in curves.values()]
    table["misstatement"] = table["p99.5"] - simulated
    table["relative_misstatement"] = table["misstatement"] / (abs(simulated) or np.nan)
    return table.rename_axis("curve")
