"""Write a result as JSON. A missing figure is null."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..core.result import Result
from ..io.write import records, totalled


def as_json(result: Result) -> str:
    """The main table and the facts, then the other tables by their titles, then the sentences."""
    tables = dict(result.tables)
    document: dict[str, Any] = {}
    if result.rows:
        document |= totalled(tables.pop(next(iter(tables))), result.rows)
    document |= result.facts
    sentences: dict[str, Any] = {"warnings": result.warnings, "remarks": result.remarks}
    if result.omitted is not None:
        sentences["omitted"] = {_key(title): reason for title, reason in result.omitted.items()}
    if result.provenance:
        sentences["provenance"] = {_key(name): fact for name, fact in result.provenance.items()}
    for title, table in tables.items():
        key = _key(title)
        if key in result.facts:
            continue
        while key in document or key in sentences:  # titles may differ in punctuation alone
            key += "_"
        document[key] = table
    return json.dumps(_plain(document | sentences), indent=1) + "\n"


def _key(title: str) -> str:
    return re.sub(r"\W+", "_", title.lower()).strip("_")


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, str):
        return value.encode("utf-8", "backslashreplace").decode()  # a file's name may not be UTF-8
    if isinstance(value, int | None):
        return value
    if isinstance(value, pd.DataFrame):
        return _plain(records(value))
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return _plain(value.item())
    return None if pd.isna(value) else str(value)  # such as a date
