"""Run the tests with the oldest version of every dependency that pyproject.toml allows."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]

if __name__ == "__main__":
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [project["optional-dependencies"][name] for name in ("test", "parquet", "dask")]
    pins = [
        need.replace(">=", "==") for needs in (project["dependencies"], *extras) for need in needs
    ]
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = Path(folder, "Scripts" if os.name == "nt" else "bin", "python")
        subprocess.run([python, "-m", "pip", "install", "-q", *pins, "-e", ROOT], check=True)
        sys.exit(subprocess.run([python, "-m", "pytest", "-q", "-n", "2"], cwd=ROOT).returncode)
