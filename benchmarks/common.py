"""Timing, memory and test triangles for the benchmarks."""

from __future__ import annotations

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable

import joblib
import numpy as np

import glmreserve as gr


def best(work: Callable[[], object], repeats: int = 5) -> float:
    """Return the shortest of several runs, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_megabytes(code: str) -> float:
    """Run code in a new interpreter, and return its peak resident memory. Linux only."""
    probe = "print([l.split()[1] for l in open('/proc/self/status') if 'VmHWM' in l][0])"
    command = [sys.executable, "-c", f"from common import *\n{code}\n{probe}"]
    done = subprocess.run(command, cwd=os.path.dirname(__file__), capture_output=True, check=True)
    return int(done.stdout) / 1024


def triangle(n: int) -> gr.Triangle:
    """Return Taylor and Ashe's triangle for n = 10, and otherwise a seeded one with gamma noise."""
    if n == 10:
        return gr.load_sample("taylor_ashe")
    rng = np.random.default_rng(n)
    age = np.arange(1, n + 1) / n
    pattern = age * np.exp(-5 * age)
    means = np.outer(rng.uniform(0.8e6, 1.2e6, n), pattern / pattern.sum())
    steps = rng.gamma(means / 100, 100)
    past = np.add.outer(np.arange(n), np.arange(n)) < n
    months = 3 if n <= 40 else 1
    return gr.Triangle.from_wide(
        np.where(past, steps, np.nan), cumulative=False, origin_months=months, dev_months=months
    )


def machine() -> str:
    """Describe the hardware and the versions."""
    return (
        f"{joblib.cpu_count()} cores, {platform.machine()}, {platform.system()}, "
        f"Python {platform.python_version()}, NumPy {np.__version__}"
    )
