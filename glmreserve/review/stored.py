"""Read the JSON of an earlier review. It holds all that is needed, so its data file may be gone.

Its settings are no more trusted than a review file's: they pass the same checks before use.
"""

from __future__ import annotations

import json
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ReserveError
from ..triangle.triangle import Triangle
from ..triangle.types import Array
from .file import Settings, at, check_version, content_of
from .forecast import Forecast

VERSION = 1
_CURE = "Pass the JSON that glmreserve review wrote with -o, unchanged."


@dataclass(frozen=True)
class Earlier:
    """One class in the previous review, with its settings as `written` and as `pinned`."""

    written: Settings
    pinned: Settings
    ultimates: Array
    forecasts: dict[str, Forecast]

    @property
    def triangle(self) -> Triangle:
        """Last time's paid triangle, or its only one."""
        return next(iter(self.forecasts.values())).triangle

    @classmethod
    def of(cls, stored: dict[str, Any]) -> Earlier:
        """Read one entry of ``classes``."""
        forecasts = {side: Forecast.from_stored(x) for side, x in stored["forecast"].items()}
        ultimates = np.array([row["ultimate"] for row in stored["origins"]], float)
        earlier = cls(stored["settings"], stored["pinned_settings"], ultimates, forecasts)
        origins = tuple(row["origin"] for row in stored["origins"])
        if not (forecasts and origins == earlier.triangle.origins and np.isfinite(ultimates).all()):
            raise ValueError("origins")
        for settings in (earlier.written, earlier.pinned):
            tables = [*settings["methods"].values(), *settings.get("select", [])]
            if not all(isinstance(each, dict) for each in tables):
                raise ValueError("settings")
        return earlier


@dataclass(frozen=True)
class Previous:
    """The previous review: its `overall` settings and its classes."""

    path: Path
    sha256: str
    overall: Settings
    classes: dict[str, Earlier]

    @classmethod
    def load(cls, path: Path) -> Previous:
        """Read a stored result."""
        content = content_of(path)
        with at(str(path)):
            try:
                document = json.loads(content)
            except (ValueError, RecursionError):
                raise ReserveError(f"This is not JSON. {_CURE}") from None
            if not isinstance(document, dict) or not {"version", "classes"} & set(document):
                raise ReserveError(f"This is not the result of a review. {_CURE}")
            check_version(document, "review result", VERSION)
            try:
                classes = {str(each["class"]): Earlier.of(each) for each in document["classes"]}
                overall = dict(document["settings"])
            except (LookupError, TypeError, ValueError, AttributeError) as error:
                raise ReserveError(
                    f"Part of this result is missing or damaged ({error}). {_CURE}"
                ) from None
        return cls(path, sha256(content).hexdigest(), overall, classes)
