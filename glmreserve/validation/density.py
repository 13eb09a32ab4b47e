"""Kernel density estimates: the sample plus bandwidth × a draw from the kernel."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr

from ..errors import ReserveError, check_choice, check_count, check_number
from ..simulation.distribution import Distribution
from ..triangle.types import Array
from .bandwidth import RULES, linear_bins

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The bandwidth that smooths as much as a Gaussian one of 1, and how many of them the kernel spans.
_KERNELS = {"gaussian": (1.0, 9.0), "epanechnikov": ((30 * math.sqrt(math.pi)) ** 0.2, 1.0)}
_MOST_POINTS = 2000
_AT_ONCE = 64  # places at which the kernels are added up together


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
        points = np.sort(values - self._centre) / bandwidth
        self._points, self._weights = points, np.full(len(points), 1 / len(points))
        if len(points) > _MOST_POINTS:
            nodes, weights = linear_bins(32 * points)
            self._points, self._weights = nodes[weights > 0] / 32, weights[weights > 0]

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
        sums = [
            self._kernel(z[:, None] - self._points) @ self._weights
            for z in _parts(self._standard(x))
        ]
        density = np.concatenate(sums) / self.bandwidth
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
        sums = [self._below(z) for z in _parts(self._standard(x))]
        return np.concatenate(sums).reshape(np.shape(x))[()]

    def _kernel(self, u: Array) -> Array:
        if self.kernel == "gaussian":
            return np.asarray(np.exp(-(u**2) / 2) / math.sqrt(2 * math.pi))
        return np.asarray(0.75 * np.maximum(1 - u**2, 0))

    def _below(self, z: Array) -> Array:
        """The mass below each `z`. A point beyond the kernel's reach counts whole or not at all."""
        reach = _KERNELS[self.kernel][1]
        first, last = np.searchsorted(self._points, [z.min() - reach, z.max() + reach])
        u = np.clip(z[:, None] - self._points[first:last], -reach, reach)
        shares = ndtr(u) if self.kernel == "gaussian" else 0.5 + 0.75 * u - 0.25 * u**3
        return np.asarray(self._weights[:first].sum() + shares @ self._weights[first:last])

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
        levels = np.array([check_number("A level", p, 1e-12, 1 - 1e-12) for p in np.ravel(level)])
        roots = [self._root(p) for p in levels]
        return self._original(np.reshape(roots, np.shape(level)))[()]

    def _root(self, level: float) -> float:
        """Bisect. A quantile lies within the kernel's reach of the sample's own."""
        reach = _KERNELS[self.kernel][1]
        nearest = self._points[np.searchsorted(self._weights.cumsum()[:-1], level)]
        low, high = nearest - reach, nearest + reach
        for _ in range(45):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if self._below(np.array([middle]))[0] < level else (low, middle)
            )
        return float(high)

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
                if k % 2:
                    own = 0  # both kernels are symmetric
                terms.append(own * h**k * ((self._values - about) ** (order - k)).mean())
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
        typical = np.interp(np.linspace(0, 1, 400), self._weights.cumsum(), self._points)
        anchors = np.unique(np.round(np.append(typical, self._points[[0, -1]])))
        # Steps to a bandwidth. That of a large sample is small beside the density's own features.
        steps = 4 if len(self._values) > _MOST_POINTS else 16
        around = np.arange(-steps * (reach + 1), steps * (reach + 1) + 1) / steps
        return self._original(np.unique(anchors[:, None] + around))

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
        width = f"{self.bandwidth:.6g} on the log scale" if self.log else f"{self.bandwidth:.6g}"
        return f"<Density of {len(self._values):,} values: {self.kernel}, bandwidth {width}>"


def _parts(z: Array) -> list[Array]:
    return np.array_split(z, math.ceil(len(z) / _AT_ONCE))
