"""Warnings and refusals that are worked out as masks, so that a stack of triangles can share them.

A kernel says where something is amiss in every triangle at once. Words are spent only on the
triangles concerned.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..errors import ReserveError
from .types import Array


class Finding(NamedTuple):
    """Something to say of the places in `mask`. `name` lists them, for the ``{}`` in `text`."""

    mask: Array
    text: str
    name: Callable[[Array], str] = lambda mask: ""
    refuses: bool = False


def said(findings: Iterable[Finding]) -> list[str]:
    """Return one triangle's warnings, or raise its refusal."""
    notes = []
    for finding in findings:
        if finding.mask.any():
            notes.append(finding.text.format(finding.name(finding.mask)))
            if finding.refuses:
                raise ReserveError(notes[-1])
    return notes


def said_of_each(findings: Iterable[Finding], count: int) -> list[list[str] | ReserveError]:
    """Return the warnings, or the first refusal, of each of a stack's `count` triangles."""
    outcomes: list[list[str] | ReserveError] = [[] for _ in range(count)]
    for finding in findings:
        for k in np.flatnonzero(finding.mask.reshape(count, -1).any(axis=1)):
            if isinstance(notes := outcomes[k], list):
                notes.append(finding.text.format(finding.name(finding.mask[k])))
                if finding.refuses:
                    outcomes[k] = ReserveError(notes[-1])
    return outcomes
