"""Time a review of twenty annual classes with five methods each. The target is 15 s on two cores.

Each time is of the whole command, from starting Python. The data are invented.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from common import best, machine
from review_sample import LINES, valued

CLASSES = 20
CLASS = """
[classes.{name}]
where = {{ class = "{name}" }}

[classes.{name}.methods]
paid = {{ model = "chain-ladder", basis = "paid", last = 5 }}
incurred = {{ model = "mack", basis = "incurred" }}
curve = {{ model = "odp", basis = "paid", formula = "C(origin) + smooth(dev)" }}
bf = {{ model = "bf", basis = "incurred", loss_ratio = 0.7 }}
cape_cod = {{ model = "cape-cod", basis = "paid", trend = 0.01, decay = 0.8 }}

[[classes.{name}.select]]
weights = {{ paid = 0.3, incurred = 0.5, curve = 0.2 }}

[[classes.{name}.select]]
latest = 2
weights = {{ bf = 0.5, cape_cod = 0.5 }}
"""
LATER = "--source 2025-03.csv --previous first.json -o second.json"
RUNS = {
    "First review, to JSON": "-o first.json",
    "A quarter later, with the change, to JSON": LATER,
    "The same, with the page and the workbook too": f"{LATER} -o second.html -o second.xlsx",
}


def write_inputs(folder: Path) -> None:
    lines = list(LINES.values())
    names = [f"class_{k + 1}" for k in range(CLASSES)]
    for year, month in ((2024, 12), (2025, 3)):
        frames = [valued(x, lines[k % len(lines)], k, year, month) for k, x in enumerate(names)]
        pd.concat(frames).to_csv(folder / f"{year}-{month:02}.csv", index=False)
    head = 'version = 1\nsource = "2024-12.csv"\ndiscount = 0.03\ncorrelation = 0.25\n'
    text = head + "".join(CLASS.format(name=name) for name in names)
    (folder / "review.toml").write_text(text, "utf-8")


def review(folder: str, flags: str) -> None:
    command = [sys.executable, "-m", "glmreserve", "review", "review.toml", *flags.split()]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(Path(folder))
        for title, flags in RUNS.items():
            print(f"{title}: {best(lambda flags=flags: review(folder, flags), 2):.1f} s")
