"""Derive the drift model's priors, and cross-validate them. Needs the schedule-p extra.

For each of the model's four equations, six figures maximise the marginal likelihood of Meyers' 200
complete squares of 1988-1997, by the EM algorithm. The derivation never looks at a percentile or a
coverage. With --cross-validate it is repeated without each half of the companies, and the books
that were left out are scored. That takes a few minutes.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import glmreserve as gr
from glmreserve.bayes.drift.cases import Cases
from glmreserve.bayes.drift.equation import Equation, Regression, Size
from glmreserve.bayes.drift.experience import Experience
from glmreserve.bayes.drift.forecast import Forecast
from glmreserve.bayes.drift.posterior import Posterior
from glmreserve.bayes.drift.priors import ANCHORS, PRIORS, Priors
from glmreserve.io.schedule_p import load_schedule_p
from glmreserve.triangle.links import Links

START = Priors(mean=0.5, pattern=0.3, walk=0.1, shock=0.1, decay=-3.0, roughness=0.5)
ROUNDS = 6
# One book says little about the mean and the three sizes, so plain EM steps would be very short.
STRETCH_MEAN, STRETCH_SIZES = 2, np.array([1.5, 3, 6])


def equations(book: gr.Book, priors: dict[str, Priors]) -> list[Equation]:
    """A book's equations, in the order of `PRIORS`."""
    links = {name: Links.of(square) for name, square in book.triangles.items()}
    alone = [Equation(Experience(each), priors[name]) for name, each in links.items()]
    return [*alone, *Cases(*links.values(), priors.__getitem__).equations]


def pulls(equation: Equation) -> np.ndarray:
    """One book's pull on the figures: a step for each, or for two of them a ratio's parts."""
    forecast, prior = Forecast(equation), Posterior(Regression(equation, ANCHORS[-1]))
    x, gaps = prior.position, forecast.theta - prior.centre
    precision = prior.precision[: len(x), : len(x)]
    pull = gaps[:, : len(x)] @ precision
    decay, rough = pull @ x / (x @ precision @ x), (pull**2).sum(axis=1) / np.trace(precision)
    # The first effect is μ's departure from its prior mean at all ages.
    trust = prior.sizes(forecast.theta)[:, Size.PATTERN] ** -2
    columns = [forecast.effects[:, 0] * trust, trust, gaps[:, len(x) :], decay, rough]
    return np.column_stack(columns).mean(axis=0)


def book_pulls(book: gr.Book, priors: dict[str, Priors]) -> list[np.ndarray]:
    return [pulls(equation) for equation in equations(book, priors)]


def moved(priors: Priors, pull: np.ndarray) -> Priors:
    departure, trust, *sizes, decay, rough = pull
    figures = (
        priors.mean + STRETCH_MEAN * departure / trust,
        *([priors.pattern, priors.walk, priors.shock] * np.exp(STRETCH_SIZES * sizes)),
        priors.decay + decay,
        priors.roughness * rough,
    )
    return Priors(*(float(f"{figure:.3g}") for figure in figures))


def derive(books: list[gr.Book]) -> dict[str, Priors]:
    priors = dict.fromkeys(PRIORS, START)
    for _ in range(ROUNDS):
        mean = np.mean(Parallel(-1)(delayed(book_pulls)(book, priors) for book in books), axis=0)
        priors = {name: moved(priors[name], pull) for name, pull in zip(priors, mean, strict=True)}
    return priors


@dataclass(frozen=True, kw_only=True, repr=False)
class Refitted(gr.bayes.Drift):
    """The drift model with other priors."""

    priors: dict[str, Priors]

    def _priors(self, equation: str) -> Priors:
        return self.priors[equation]


def cross_validate(books: dict[str, gr.Book]) -> None:
    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in PRIORS}
    for half in (0, 1):
        held = {name: x for name, x in books.items() if int(name.split(" / ")[1]) % 2 == half}
        model = Refitted(priors=derive([x for name, x in books.items() if name not in held]))
        for basis in ("paid", "incurred"):
            alone = {name: book.triangles[basis] for name, book in held.items()}
            parts[basis].append(gr.backtest(alone, {basis: model}).results)
            label = f"joint {basis}"
            result = gr.backtest(held, {label: model}, basis=basis)
            parts[label].append(result.results)
    pooled = pd.concat(frame for frames in parts.values() for frame in frames)
    print(f"Leaving out each half of the companies:\n{type(result)(pooled, 1, ())}")


if __name__ == "__main__":
    paid, incurred = load_schedule_p(basis="paid"), load_schedule_p(basis="incurred")
    squares = {name: gr.Book(paid[name], incurred[name]) for name in paid}
    if "--cross-validate" in sys.argv:
        cross_validate(squares)
    else:
        for name, found in derive(list(squares.values())).items():
            print(f"{name}: {found}")
