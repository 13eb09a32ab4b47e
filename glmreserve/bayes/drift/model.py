"""The drift model's settings and its fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...classical.selection import LinkModel
from ...core.fit import Fit
from ...core.tail import TailSetting, as_tail
from ...core.variances import Variances
from ...simulation.engine import Draws, Sampler
from ...triangle.triangle import Triangle
from ...triangle.types import Array
from .forecast import Forecast
from .layout import Experience, Layout
from .posterior import Posterior
from .priors import ANCHORS, PRIORS, Priors


class DriftFit(Fit):
    """The drift model, fitted.

    Attributes
    ----------
    drift : DataFrame
        The posterior median and 90% interval of the ``trend``, the relative change in development
        from one origin year to the next, and of the ``calendar`` effect on the latest diagonal
        relative to the average of the past.
    posterior : DataFrame
        Each anchor's probability, and the effective size of its importance sample.
    """

    def __init__(self, model: Drift, book: Experience, posteriors: list[Posterior]) -> None:
        self._book = book
        samples = [posterior.sample for posterior in posteriors]
        evidence = np.array([sample.evidence for sample in samples])
        chance = np.exp(evidence - evidence.max())
        chance /= chance.sum()
        # Systematic resampling, to fewer draws where each is dear and the posterior is narrow.
        count = int(np.clip(400_000 // book.used.size, 12, 400))
        weights = np.concatenate(
            [p * sample.weights for p, sample in zip(chance, samples, strict=True)]
        )
        picks = np.searchsorted(weights.cumsum(), (np.arange(count) + 0.5) / count)
        anchor, draw = np.divmod(picks, len(samples[0].weights))
        self._forecasts = [
            Forecast(posteriors[a], samples[a].theta[draw[anchor == a]]) for a in np.unique(anchor)
        ]
        self._shares = np.array([forecast.count for forecast in self._forecasts]) / count
        cells, *by_draw = zip(*(forecast.moments() for forecast in self._forecasts), strict=True)
        means, process, parameter = (np.concatenate(part) for part in by_draw)
        parts = process.mean(axis=0), parameter.mean(axis=0) + means.var(axis=0)
        sizes = [sample.effective_size for sample in samples]
        self.posterior = pd.DataFrame(
            {"share": chance, "effective_size": sizes}, pd.Index(ANCHORS, name="anchor")
        )
        self.drift = self._summarise()
        notes = list(book.warnings)
        if weights @ weights > 1 / 15:
            notes.append(
                "The drift model's variances rest on few effective draws, so its range is rough. "
                "Compare it with those of other models."
            )
        variances = Variances(*(part * book.unit**2 for part in parts))
        expected = np.tensordot(self._shares, cells, 1) * book.unit
        so_far = book.level[-1] * book.developed[book.triangle.grid.lengths[-1] - 1] * book.unit
        super().__init__(
            model, book.triangle, expected, variances, notes, tail=model.tail, so_far=so_far
        )

    def _summarise(self) -> pd.DataFrame:
        book, rng = self._book, np.random.default_rng(0)
        past = book.by_bin[book.now] - book.by_bin[book.bin[book.used]].mean(axis=0)
        contrasts = np.array([(book.kind == 0) * book.per_year, (book.kind == 1) * past])
        draws = []
        for forecast in self._forecasts:
            spread = np.linalg.norm(contrasts @ forecast.root, axis=2)
            shocks = rng.standard_normal((200, *spread.shape))
            draws.append((forecast.centre @ contrasts.T + spread * shocks).reshape(-1, 2))
        quantiles = np.quantile(np.concatenate(draws), [0.5, 0.05, 0.95], axis=0).T
        return pd.DataFrame(
            quantiles, pd.Index(["trend", "calendar"], name="drift"), ["median", "low", "high"]
        )

    @property
    def remarks(self) -> tuple[str, ...]:
        """Sentences that belong with the result, and are not warnings."""
        (middle, low, high), calendar = self.drift.to_numpy()
        guess = f"The amounts look {self._book.basis}, so those priors are used (see --basis)."
        verdict = "That is no clear drift, but the range allows for it."
        if low * high > 0:
            size, speed = ("less", "sooner") if high < 0 else ("more", "later")
            verdict = f"Recent origins develop {size}: claims come through {speed}, or cost {size}."
        return (
            f"Development after the first period changes by {middle:+.1%} from one origin year to "
            f"the next (90% interval {low:+.1%} to {high:+.1%}). {verdict}",
            "Apart from that, development on the latest diagonal runs {:+.1%} against the past "
            "average (90% interval {:+.1%} to {:+.1%}).".format(*calendar),
            *[guess] * (self.triangle.basis is None),
            *super().remarks,
        )

    def details(self) -> dict[str, pd.DataFrame]:
        """Return the drift and the anchors.

        Returns
        -------
        dict of DataFrame
        """
        return {"Drift": self.drift, "Anchors": self.posterior}

    def sampler(self) -> Sampler:
        """Say how the fit simulates."""

        def draw(rng: np.random.Generator, size: int, cells: bool) -> Draws:
            which = rng.choice(len(self._shares), size, p=self._shares)
            outcomes, means = (
                np.empty((*self.triangle.shape, size)),
                np.empty((len(self.expected), size)),
            )
            for k, forecast in enumerate(self._forecasts):
                mine: Array = np.flatnonzero(which == k)
                outcomes[..., mine], means[:, mine] = forecast.draw(rng, len(mine))
            return Draws.of_cells(outcomes * self._book.unit, means * self._book.unit)

        block = int(np.clip(2_000_000 // self.expected.size, 8, 1250))
        return Sampler(
            draw, "draws from the drift model's posterior predictive distribution", block
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class Drift(LinkModel[DriftFit]):
    """A Bayesian model with drifting development, calendar effects and uncertain variances.

    It uses the triangle's exposure where there is one, and priors for its basis, paid or incurred.
    The reserve is the posterior mean.

    Parameters
    ----------
    last, drop_high, drop_low, exclude
        As for `ChainLadder`.
    tail : float, str or Tail, optional
        As for `Mack`.
    """

    tail: TailSetting = None

    name = "drift"

    def __post_init__(self) -> None:
        super().__post_init__()
        as_tail(self.tail)

    def _priors(self, basis: str) -> Priors:
        return PRIORS[basis]

    def _fit(self, triangle: Triangle) -> DriftFit:
        book = Experience(self._links(triangle))
        priors = self._priors(book.basis)
        return DriftFit(self, book, [Posterior(Layout(book, a), priors) for a in ANCHORS])
