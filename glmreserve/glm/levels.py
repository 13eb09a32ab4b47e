"""The levels of a formula: groups of cells whose means it can scale, leaving all others alone.

An origin is a level under ``C(origin)``, and not under a trend. Only a level can have a mean of
zero or a negative one, so the treatment of such amounts starts by finding them. What counts is what
the columns span, and not how the formula is written.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from ..triangle.types import Array
from .design import Design, Matrix, gram


@dataclass(frozen=True)
class Levels:
    """`past` and `future` mark each level's cells, and are (levels, cells).

    A `directions` column is the change of coefficients that adds 1 to a level's linear predictor.
    Each of the `sets` holds levels that share no cell, such as all the ages.
    """

    past: Matrix
    future: Matrix
    names: Array
    directions: Array
    sets: list[slice]

    @classmethod
    def of(cls, design: Design) -> Levels:
        """Find the levels among the ages, origins, calendar periods and the terms' own groups."""
        cells, observed = design.cells, design.x.shape[0]
        x = sparse.vstack([design.x, design.x_future], format="csr")
        root = linalg.cho_factor(gram(x))
        seen: set[tuple[int, float]] = set()
        masks, names, directions, sets = [], list[str](), [], []
        fingerprint = np.sqrt(np.arange(len(cells)) + np.pi)
        for codes, labels in _groupings(design):
            mask = sparse.csr_array((np.ones(len(cells)), (codes, np.arange(len(cells)))))
            sizes, products = np.bincount(codes), (mask @ x).toarray().T
            mix = linalg.cho_solve(root, products)
            is_spanned = np.abs(sizes - (mix * products).sum(axis=0)) < 1e-7
            is_observed = np.bincount(codes[:observed], minlength=len(sizes)) > 0
            keys = list(zip(sizes.tolist(), (mask @ fingerprint).tolist(), strict=True))
            new = [k for k in np.flatnonzero(is_spanned & is_observed) if keys[k] not in seen]
            seen.update(keys)
            if new:
                sets.append(slice(len(names), len(names) + len(new)))
                masks.append(mask[new])
                directions.append(mix[:, new])
                names += [labels[k] for k in new]
        every = sparse.vstack([sparse.csr_array((0, len(cells))), *masks], format="csr")
        stacked = np.hstack([np.zeros((x.shape[1], 0)), *directions])
        return cls(every[:, :observed], every[:, observed:], np.array(names, str), stacked, sets)

    def signs(self, by_level: Array, future: bool = False) -> Array:
        """Return each cell's sign: the product of those of its levels."""
        members = (self.future if future else self.past).T
        negatives, zeros = members @ (by_level < 0), members @ (by_level == 0)
        return np.where(zeros > 0, 0.0, (-1.0) ** negatives)


def _groupings(design: Design) -> list[tuple[Array, list[str]]]:
    """Ways to divide the cells: each cell's group, and the groups' names."""
    groupings = []
    for column, shown, word in (
        ("dev", "age", "age"),
        ("origin", "origin_label", "origin"),
        ("calendar", "calendar", "calendar period"),
    ):
        _, first, codes = np.unique(design.cells[column], return_index=True, return_inverse=True)
        labels = design.cells[shown].to_numpy()[first]
        groupings.append((codes, [f"{word} {label}" for label in labels]))
    ages, origins = design.cells["age"].to_numpy(), design.cells["origin_label"].to_numpy()
    for term in design.terms:
        if term.levels is not None:
            first = np.unique(term.levels, return_index=True)[1]
            names = [
                f"the level of {term.name} at origin {origins[k]} age {ages[k]}" for k in first
            ]
            groupings.append((term.levels, names))
    return groupings
