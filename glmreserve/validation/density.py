"""Kernel density estimates: the sample plus bandwidth × a draw from the kernel."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ReserveError, check_choice, check_count, check_number
from ..simulation.distribution import Distribution
from ..triangle.types import Array
from .bandwidth import RULES, linear_bins

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The bandwidth that smooths as much as a Gaussian one of 1, and how many of them the kernel spans.
_KERNELS = {"gaussian": (1.0, 9.0), "epanechnikov": ((30 * math.sqrt(math.pi)) ** 0.2, 1.0)}
_MOST_POINTS = 2000


def kde(
    sample: Any, bandwidth: str | float = "plugin", kernel: str = "gaussian", *, log: bool = False
) -> Density:
    """Estimate a sample's density.

    Parameters
    ----------
    sample : array or Distribution
        The values; for a `Distribution`, its totals.
    bandwidth : {"plugin", "silverman", "cv"} or float
        The direct plug-in rule (R's ``dpik``), Silverman's rule, cross-validation, or the Gaussian
        kernel's standard deviation or the Epanechnikov's half-width. Rules allow for the kernel.
    kernel : {"gaussian", "epanechnikov"}
        The kernel.
    log : bool
        Whether to smooth the logarithms, for a skewed positive sample. The bandwidth is then on
        the log scale, and all else on the original one.

    Returns
    -------
    Density
    """
    check_choice("kernel", kernel, _KERNELS)
    try:
        x = np.array(sample.total if isinstance(sample, Distribution) else sample, float).squeeze()
    except (TypeError, ValueError):
        x = np.array(np.nan)
    if x.ndim > 1 or not x.size or not np.isfinite(x).all():
        raise ReserveError("A density needs one list of finite numbers. Remove blanks and text.")
    if log and x.min() <= 0:
        raise ReserveError(f"log=True needs positive values, but one is {x.min():g}. Leave it out.")
    x = np.atleast_1d(np.log(x) if log else x)
    if not isinstance(bandwidth, str):
        return Density(x, check_number("bandwidth", bandwidth, 0, above=True), kernel, log)
    check_choice("bandwidth, unless it is a number,", bandwidth, RULES)
    if np.ptp(x) <= 1e-12 * np.abs(x).max():
        raise ReserveError(
            f"The sample is {'a single value' if len(x) == 1 else 'constant'}, so it has no spread "
            "to choose a bandwidth from. Give the bandwidth as a number."
        )
    return Density(x, RULES[bandwidth](x) * _KERNELS[kernel][0], kernel, log)


class Density:
    """A kernel density estimate, as returned by `kde`.

    Attributes
    ----------
    bandwidth : float
    kernel : str
    log : bool
    """

    def __init__(self, values: Array, bandwidth: float, kernel: str, log: bool) -> None:
        self._values, self.bandwidth, self.kernel, self.log = values, bandwidth, kernel, log
        self._centre = float(np.median(values))
        # In bandwidths from the centre. A large sample is binned, 32 bins to a bandwidth.
        points = (values - self._centre) / bandwidth
        self._points, self._weights = points, np.full(len(points), 1 / len(points))
        if len(points) > _MOST_POINTS:
            nodes, weights = linear_bins(32 * points)
            self._points, self._weights = nodes[weights > 0] / 32, weights[weights > 0]

    @cached_property
    def _estimator(self) -> Any:
        from sklearn.neighbors import KernelDensity

        # One leaf: the tree's bounds lose their precision far from the data.
        estimator = KernelDensity(
            kernel=self.kernel, leaf_size=len(self._points), breadth_first=False
        )
        return estimator.fit(self._points[:, None], sample_weight=self._weights)

    def _standard(self, x: Any) -> Array:
        values = np.ravel(np.asarray(x, dtype=float))
        if np.isnan(values).any() or not values.size:
            raise ReserveError("A density is evaluated at one or more numbers, and not at NaN.")
        with np.errstate(divide="ignore"):
            values = np.log(np.maximum(values, 0)) if self.log else values
        standard: Array = np.clip((values - self._centre) / self.bandwidth, -1e100, 1e100)
        return standard

    def _original(self, standard: Array) -> Array:
        values: Array = self._centre + self.bandwidth * standard
        return np.exp(values) if self.log else values

    def pdf(self, x: Any) -> Any:
        """Return the density.

        Parameters
        ----------
        x : float or array
            Where to evaluate it.

        Returns
        -------
        float or ndarray
        """
        density = np.exp(self._estimator.score_samples(self._standard(x)[:, None])) / self.bandwidth
        if self.log:
            density /= np.where(np.ravel(x) > 0, np.ravel(x), np.inf)
        return density.reshape(np.shape(x))[()]

    def cdf(self, x: Any) -> Any:
        """Return the distribution function.

        Parameters
        ----------
        x : float or array
            Where to evaluate it.

        Returns
        -------
        float or ndarray
        """
        return np.reshape([self._below(z) for z in self._standard(x)], np.shape(x))[()]

    def _below(self, z: float) -> float:
        from scipy.special import ndtr

        if self.kernel == "gaussian":
            return float(self._weights @ ndtr(z - self._points))
        u = np.clip(z - self._points, -1, 1)
        return float(self._weights @ (0.5 + 0.75 * u - 0.25 * u**3))

    def quantile(self, level: Any) -> Any:
        """Return quantiles.

        Parameters
        ----------
        level : float or array
            Probabilities between 0 and 1.

        Returns
        -------
        float or ndarray
        """
        from scipy.optimize import brentq

        reach = _KERNELS[self.kernel][1]
        ends = self._points.min() - reach, self._points.max() + reach
        levels = [check_number("A level", p, 1e-12, 1 - 1e-12) for p in np.ravel(level)]
        roots = [brentq(lambda z, p: self._below(z) - p, *ends, (p,), maxiter=500) for p in levels]
        return self._original(np.reshape(roots, np.shape(level)))[()]

    def moment(self, order: int, *, central: bool = False) -> float:
        """Return a moment, exactly.

        Parameters
        ----------
        order : int
            From 0 to 8.
        central : bool
            Whether it is about the mean.

        Returns
        -------
        float
        """
        order, h = check_count("order", order, 0, 8), self.bandwidth
        about = self.mean if central else 0.0
        terms = []
        for k in range(order + 1):  # the binomial expansion of a sum of two independent parts
            if self.log:
                part = np.exp(k * self._values).mean() * self._transform(-1j * k * h).real
                terms.append(part * (-about) ** (order - k))
            else:
                gaussian = math.prod(range(k - 1, 0, -2))
                own = gaussian if self.kernel == "gaussian" else 3 / ((k + 1) * (k + 3))
                terms.append(
                    (k % 2 == 0) * own * h**k * ((self._values - about) ** (order - k)).mean()
                )
        return float(sum(math.comb(order, k) * term for k, term in enumerate(terms)))

    @property
    def mean(self) -> float:
        """The mean."""
        return self.moment(1)

    @property
    def sd(self) -> float:
        """The standard deviation, which includes the kernel's."""
        return math.sqrt(self.moment(2, central=True))

    @property
    def skewness(self) -> float:
        """The third central moment over the cube of the standard deviation."""
        return self.moment(3, central=True) / self.sd**3

    def _transform(self, t: complex) -> complex:
        """The kernel's own characteristic function."""
        if self.kernel == "gaussian":
            return complex(np.exp(-(t**2) / 2))
        return complex(1 - t**2 / 10 if abs(t) < 1e-2 else 3 * (np.sin(t) - t * np.cos(t)) / t**3)

    def characteristic(self, t: Any) -> Any:
        """Return the characteristic function, E[exp(itX)].

        Parameters
        ----------
        t : float or array
            Where to evaluate it, in inverse units of the sample.

        Returns
        -------
        complex or ndarray
        """
        if self.log:  # no closed form: integrate over the kernel
            u = np.linspace(-1, 1, 801) * _KERNELS[self.kernel][1]
            mass = np.exp(-(u**2) / 2) if self.kernel == "gaussian" else 1 - u**2
            x = self._original(self._points[:, None] + u)
            found = [self._weights @ np.exp(1j * s * x) @ mass / mass.sum() for s in np.ravel(t)]
        else:
            found = [
                np.exp(1j * s * self._values).mean() * self._transform(s * self.bandwidth)
                for s in np.ravel(t)
            ]
        return np.reshape(found, np.shape(t))[()]

    def support(self) -> Array:
        """Points that cover the density finely where it has mass."""
        reach = min(_KERNELS[self.kernel][1], 6)
        order = np.argsort(self._points)
        typical = np.interp(
            np.linspace(0, 1, 400), self._weights[order].cumsum(), self._points[order]
        )
        anchors = np.unique(np.round(np.append(typical, self._points[order[[0, -1]]])))
        return self._original(
            np.unique(anchors[:, None] + np.arange(-16 * (reach + 1), 16 * (reach + 1) + 1) / 16)
        )

    def plot(self, ax: Axes | None = None, label: str | None = None) -> Axes:
        """Draw the density.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        label : str, optional
            Its name in the legend.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from ..report.plots import plot_density

        return plot_density(self, ax, label)

    def __repr__(self) -> str:
        width = f"{self.bandwidth:.6g}" + " on the log scale" * self.log
        return f"<Density of {len(self._values):,} values: {self.kernel}, bandwidth {width}>"
