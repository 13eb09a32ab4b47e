"""Keep the linear algebra libraries to one thread.

Their threads cost far more than they save on matrices of a triangle's size: a penalised fit takes
ten times as long with them. In a simulation, our own threads already fill the cores.
"""

from __future__ import annotations

import sys
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def one_blas_thread() -> AbstractContextManager[Any]:
    """Return a context in which matrix products and solvers use one thread."""
    libraries = _libraries("scipy.linalg" in sys.modules)
    limited: AbstractContextManager[Any] = libraries.limit(limits=1, user_api="blas")
    return limited


@cache
def _libraries(with_scipy: bool) -> Any:
    """Find the libraries once, and again when SciPy has brought its own."""
    return ThreadpoolController()
