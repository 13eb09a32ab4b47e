"""Derive the drift model's priors, and cross-validate them. Needs the schedule-p extra.

For paid and for incurred, four figures maximise the marginal likelihood of Meyers' 200 complete
squares of 1988-1997, by the EM algorithm. The derivation never looks at a percentile or a coverage.
With --cross-validate it is repeated without each line, and without each half of the companies, and
the books that were left out are scored.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import glmreserve as gr
from glmreserve.bayes.drift.layout import Experience, Layout
from glmreserve.bayes.drift.posterior import Posterior
from glmreserve.bayes.drift.priors import ANCHORS, Priors
from glmreserve.io.schedule_p import load_schedule_p
from glmreserve.triangle.links import Links

START = Priors(walk=0.1, shock=0.1, decay=-3.0, roughness=0.5)
ROUNDS = 10
STRETCH = 3  # one book says little about the two sizes, so plain EM steps would be very short
FOLDS = {
    "line": lambda name: name.split(" / ")[0],
    "half of the companies": lambda name: int(name.split(" / ")[1]) % 2,
}


def steps(square: gr.Triangle, priors: Priors) -> np.ndarray:
    """One book's pull on log walk, log shock, decay and the square of the roughness."""
    with np.errstate(all="ignore"):
        book = Experience(Links.of(square))
    rows, evidence = [], []
    for anchor in ANCHORS:
        posterior = Posterior(Layout(book, anchor), priors)
        sample, (centre, covariance) = posterior.sample, posterior.prior
        gaps, precision, x = (
            sample.theta - centre,
            np.linalg.inv(covariance[:-2, :-2]),
            posterior.position,
        )
        pull = gaps[:, :-2] @ precision
        decay, rough = pull @ x / (x @ precision @ x), (pull**2).sum(axis=1) / np.trace(precision)
        rows.append(sample.weights @ np.column_stack([gaps[:, -2:], decay, rough]))
        evidence.append(sample.evidence)
    return np.average(rows, axis=0, weights=np.exp(np.array(evidence) - max(evidence)))


def derive(squares: list[gr.Triangle]) -> Priors:
    priors = START
    for _ in range(ROUNDS):
        rows = Parallel(-1)(delayed(steps)(square, priors) for square in squares)
        walk, shock, decay, rough = np.mean(rows, axis=0)
        figures = (
            priors.walk * np.exp(STRETCH * walk),
            priors.shock * np.exp(STRETCH * shock),
            priors.decay + decay,
            priors.roughness * np.sqrt(rough),
        )
        priors = Priors(*(float(f"{figure:.3g}") for figure in figures))
    return priors


@dataclass(frozen=True, kw_only=True, repr=False)
class Refitted(gr.bayes.Drift):
    """The drift model with other priors."""

    priors: Priors

    def _priors(self, basis: str) -> Priors:
        return self.priors


def cross_validate(books: dict[str, gr.Triangle]) -> None:
    for what, fold_of in FOLDS.items():
        parts = []
        for fold in sorted({fold_of(name) for name in books}):
            held = {name: square for name, square in books.items() if fold_of(name) == fold}
            priors = derive([square for name, square in books.items() if name not in held])
            parts.append(gr.backtest(held, {"drift": Refitted(priors=priors)}))
        pooled = pd.concat(part.results for part in parts)
        print(f"Leaving out each {what}:\n{type(parts[0])(pooled, 1, ())}", flush=True)


if __name__ == "__main__":
    for basis in ("paid", "incurred"):
        books = load_schedule_p(basis=basis)
        print(f"{basis}: {derive(list(books.values()))}", flush=True)
        if "--cross-validate" in sys.argv:
            cross_validate(books)
