"""Type names shared by every layer."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Label: TypeAlias = int | str
# One number for all origins (or steps), one each in order, or a mapping from their labels.
Numbers: TypeAlias = float | Sequence[float] | Mapping[Any, float]
