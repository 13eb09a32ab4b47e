"""The Bayesian over-dispersed Poisson model (Piwcewicz, 2008).

Under vague priors its posterior is exact (see `pattern`), and so are the moments of the reserve:
with F = 1/q and G = φ·Gamma(latest/φ), its mean given the parameters is G·(F − 1). Informative
priors need the sampler in `gibbs`.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ..classical.chain_ladder import LinkFit
from ..classical.selection import Development, LinkModel
from ..core.cut import BY_ORIGIN
from ..core.model import Model
from ..core.settings import per_age, per_origin
from ..core.variances import Variances
from ..errors import ReserveError, check_choice, check_count, check_number
from ..simulation.distribution import with_total
from ..simulation.engine import Draws, Sampler, block_for
from ..simulation.process import over_dispersed
from ..triangle.triangle import Triangle
from ..triangle.types import Array, Numbers
from . import gibbs
from .pattern import Pattern, future_means
from .shared import EXACT

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PROCESSES = ("poisson", "gamma", "none")


class PatternFit(LinkFit):
    """A fit that rests on the Bayesian ODP model's development pattern.

    Attributes
    ----------
    dispersion : float
        The φ that was given or estimated.
    """

    def __init__(
        self,
        model: Model[Any],
        pattern: Pattern,
        expected: Array,
        variances: Variances,
        notes: list[str],
        factors: tuple[Array, Array] | None = None,
        so_far: float | None = None,
    ) -> None:
        self._pattern, self.dispersion = pattern, pattern.phi
        wild = pattern.lacking(2) & (factors is None)
        if wild.any():
            notes.append(
                f"The factor of step {pattern.links.name_steps(wild)} has no finite posterior "
                "variance, so there is no prediction error. Simulated percentiles still hold."
            )
        first, second = factors or (pattern.finite_moment(1), pattern.moment(2))
        se = np.sqrt(np.maximum(np.where(np.isinf(second), np.nan, second) - first**2, 0))
        development = Development(pattern.links, first)
        super().__init__(
            model,
            development,
            expected,
            None if wild.any() else variances,
            notes,
            so_far,
            factor_se=se,
        )

    @property
    def posterior(self) -> pd.DataFrame:
        """By step: the posterior mean and standard deviation of the factor."""
        return self.steps


def process_dispersion(process: str, phi: float) -> float:
    """The dispersion of the process error, which a model may leave out."""
    return 0.0 if process == "none" else phi


def variances_of(parameter: Array, process: Array) -> Variances:
    """Total the covariances of the origins' means, and their independent process variances."""
    return Variances(
        np.append(process, process.sum()),
        np.append(np.diag(parameter), parameter.sum()),
        parameter[-1].sum(),
    )


class ODPFit(PatternFit):
    """The Bayesian ODP model, fitted."""

    model: ODP

    def __init__(self, *fitted: Any, chains: gibbs.Chains | None = None) -> None:
        self._chains = chains
        super().__init__(*fitted)

    @property
    def convergence(self) -> pd.DataFrame:
        """Split ``r_hat`` and ``effective_size`` of the expected reserves, and of their total."""
        return _convergence(self.triangle, self._reserves())

    def plot_trace(self, ax: Axes | None = None) -> Axes:
        """Draw the first few Gibbs chains of the total expected reserve.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from ..report.plots import plot_trace

        return plot_trace(self._reserves().sum(axis=0), ax)

    def details(self) -> dict[str, pd.DataFrame]:
        """Return the tables of the chain ladder and, after Gibbs sampling, its convergence.

        Returns
        -------
        dict of DataFrame
        """
        return ({"Convergence": self.convergence} if self._chains else {}) | super().details()

    def _reserves(self) -> Array:
        if self._chains is None:
            raise ReserveError("With vague priors the draws are exact, so there are no chains.")
        return future_means(self.triangle, self._chains.developed, self._chains.ultimates).net

    def sampler(self) -> Sampler:
        """Say how the fit simulates."""
        chains, process = self._chains, self.model.process

        def draw(rng: np.random.Generator, size: int, cells: bool) -> Draws:
            if chains is None:
                developed, ultimates = self._pattern.draw(rng, size)
            else:
                at, chain = (rng.integers(high, size=size) for high in chains.developed.shape[1:])
                developed, ultimates = (
                    chains.developed[:, at, chain],
                    chains.ultimates[:, at, chain],
                )
            means = future_means(self.triangle, developed, ultimates)
            phi = process_dispersion(process, self.dispersion)
            return over_dispersed(rng, process, means, phi, cells)

        method = "resampled Gibbs draws" if chains else EXACT
        block = 4 * block_for(self.expected.size)
        return Sampler(draw, f"{method}, process error: {process}", block)


@dataclass(frozen=True, repr=False)
class ODP(LinkModel[ODPFit]):
    """The Bayesian over-dispersed Poisson model. The reserve is the posterior mean.

    Parameters
    ----------
    dispersion : float, optional
        φ, taken as known. By default the ODP GLM's Pearson estimate, without the increments that
        `last` and `exclude` leave out.
    process : {"poisson", "gamma", "none"}
        The distribution of process error.
    prior_ultimates : list or mapping, optional
        The prior mean of the expected ultimate, for any of the origins.
    prior_cv : float, list or mapping
        The coefficient of variation of those gamma priors.
    prior_pattern : list or mapping, optional
        The prior share of the ultimate that falls in each development period.
    pattern_weight : float
        The shape of the pattern's prior: a share s has a prior c.v. of about 1/√(s·weight).
    chains, sweeps : int
        With either prior, the Gibbs chains and their length. The first half is warm-up.
    last, drop_high, drop_low, exclude
        As for `ChainLadder`.
    """

    dispersion: float | None = None
    _: KW_ONLY
    process: str = "poisson"
    prior_ultimates: Numbers | None = field(default=None, metadata=BY_ORIGIN)
    prior_cv: Numbers = field(default=0.1, metadata=BY_ORIGIN)
    prior_pattern: Numbers | None = None
    pattern_weight: float = 100
    chains: int = 64
    sweeps: int = 2000

    name = "bayes-odp"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("process", self.process, PROCESSES)
        check_number("pattern_weight", self.pattern_weight, 0, above=True)
        for setting, prior in (
            ("prior_cv", "prior_ultimates"),
            ("pattern_weight", "prior_pattern"),
        ):
            is_set = repr(getattr(self, setting)) != repr(getattr(ODP, setting))
            if is_set and getattr(self, prior) is None:
                raise ReserveError(f"{setting} belongs to {prior}. Give both, or neither.")
        check_count("chains", self.chains, 2, 256)
        check_count("sweeps", self.sweeps, 16, 200_000)

    def for_cut(self, whole: Triangle, cut: Triangle) -> Self:
        """Return the same model for a `cut` triangle, with its priors up to the last age left."""
        model = super().for_cut(whole, cut)
        if self.prior_pattern is not None:
            shares = per_age("prior_pattern", self.prior_pattern, whole)[: len(cut.ages)]
            kept = float(shares.sum())
            weight = self.pattern_weight * kept
            model = replace(model, prior_pattern=(shares / kept).tolist(), pattern_weight=weight)
        if self.prior_ultimates is not None:
            if self.prior_pattern is None:
                kept = self._developed_by(whole, cut)
            means = per_origin("prior_ultimates", self.prior_ultimates, whole, np.nan)
            model = replace(model, prior_ultimates=(kept * means[: len(cut.origins)]).tolist())
        return model

    def _fit(self, triangle: Triangle) -> ODPFit:
        pattern = Pattern.of(self._links(triangle), self.dispersion, self.name)
        if self.prior_ultimates is not None or self.prior_pattern is not None:
            return self._by_gibbs(pattern)
        notes = pattern.links.check(pattern.links.factors)
        expected, latest = pattern.expected(), triangle.latest
        first, second = (pattern.to_ultimate(pattern.finite_moment(k)) for k in (1, 2))
        parameter = pattern.covariance(latest, 0 * latest)
        parameter += np.diag(pattern.phi * latest * (second - 2 * first + 1))
        process = process_dispersion(self.process, pattern.phi) * expected.sum(axis=1)
        return ODPFit(self, pattern, expected, variances_of(parameter, process), notes)

    def _by_gibbs(self, pattern: Pattern) -> ODPFit:
        triangle, links = pattern.triangle, pattern.links
        given = {} if self.prior_ultimates is None else self.prior_ultimates
        mean = per_origin("prior_ultimates", given, triangle, np.nan)
        cv = per_origin("prior_cv", self.prior_cv, triangle, 0.1)
        shares = np.zeros(len(triangle.ages))
        if self.prior_pattern is not None:
            shares = per_age("prior_pattern", self.prior_pattern, triangle)
        if (
            (mean <= 0).any()
            or (cv <= 0).any()
            or (self.prior_pattern is not None and (shares <= 0).any())
        ):
            raise ReserveError("prior_ultimates, prior_cv and prior_pattern must be above zero.")
        if abs(shares.sum() - 1) > 0.02 and shares.any():
            raise ReserveError(
                f"prior_pattern adds up to {shares.sum():.3g}. Give each period's own share of the "
                "ultimate, so that they add up to 1."
            )
        notes = [] if shares.any() else links.check(links.factors, every=True)
        shape = np.where(np.isnan(mean), 0.0, cv**-2)
        chains = gibbs.sample(
            pattern,
            shape,
            np.nan_to_num(shape / mean),
            shares * self.pattern_weight,
            int(self.chains),
            int(self.sweeps),
        )
        reserves = future_means(triangle, chains.developed, chains.ultimates).net
        checks = _convergence(triangle, reserves)
        r_hat, size = checks["r_hat"].max(), checks["effective_size"].min()
        if not (r_hat <= 1.05 and size >= 400):
            notes.append(
                f"The Gibbs sampler has not converged: R-hat reaches {r_hat:.2f} (at most 1.05 is "
                f"wanted), and the effective sample size is {size:.0f} (400). Raise sweeps."
            )
        developed, ultimates, reserves = (
            x.reshape(len(x), -1) for x in (chains.developed, chains.ultimates, reserves)
        )
        expected = ultimates @ np.diff(developed, axis=0, prepend=0.0).T / developed.shape[1]
        process = process_dispersion(self.process, pattern.phi) * reserves.mean(axis=1)
        factors = np.nan_to_num(developed[1:] / developed[:-1], nan=1.0, posinf=np.nan)
        moments = factors.mean(axis=1), (factors**2).mean(axis=1)
        return ODPFit(
            self,
            pattern,
            expected,
            variances_of(np.atleast_2d(np.cov(reserves)), process),
            notes,
            moments,
            chains=chains,
        )


def _convergence(triangle: Triangle, reserves: Array) -> pd.DataFrame:
    rows = [gibbs.convergence(draws) for draws in (*reserves, reserves.sum(axis=0))]
    return pd.DataFrame(rows, with_total(triangle.origins), ["r_hat", "effective_size"])
