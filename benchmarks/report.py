"""Time the report from a cold start: against importing chainladder-python, and as triangles grow.

Usage: python benchmarks/report.py [PYTHON], where PYTHON has chainladder; by default this one.
Peak memory is read from the operating system, so this needs Linux or macOS.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from common import machine, triangle

REPEATS = 3


def measure(*command: object) -> tuple[float, float]:
    """Run a command, and return its seconds and its peak megabytes."""
    start = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(list(map(str, command)), **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This failed: {process.args}")
    return time.perf_counter() - start, usage.ru_maxrss / 1024 ** (
        2 if sys.platform == "darwin" else 1
    )


def report(source: object, folder: Path) -> tuple[float, float]:
    return measure(sys.executable, "-m", "glmreserve", "report", source, "-o", folder / "r.html")


def saved(n: int, folder: Path) -> Path:
    """Write the benchmarks' n × n triangle, with origins that show the length of its periods."""
    data, path = triangle(n), folder / f"{n}.csv"
    period = {12: "Y", 3: "Q", 1: "M"}[data.origin_months]
    origins = pd.period_range(end="2024-12", periods=n, freq=period, name="origin")
    data.to_wide().set_axis(origins).round(2).to_csv(path)
    return path


def main(peer: str = sys.executable) -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        small, quarterly = saved(10, folder), saved(40, folder)
        # In turn, so that a busy moment slows each alike.
        runs = [
            [
                measure(peer, "-c", "import chainladder")[0],
                *(report(source, folder)[0] for source in ("raa", small, quarterly)),
            ]
            for _ in range(REPEATS)
        ]
        theirs, raa, ten, forty = map(min, zip(*runs, strict=True))
        print(
            f"report raa: {raa:.2f} s, {raa / theirs:.2f} times import chainladder ({theirs:.2f} s)"
        )
        print(f"40 x 40 quarterly: {forty:.2f} s, {forty / ten:.2f} times 10 x 10 ({ten:.2f} s)")
        for n in (120, 240):
            seconds, megabytes = report(saved(n, folder), folder)
            print(
                f"{n} x {n} monthly: {seconds:.1f} s, {seconds / ten:.1f} times 10 x 10; "
                f"{megabytes:,.0f} MB"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
