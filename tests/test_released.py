"""What has been released keeps working. `released/` has each release's record, and its reader."""

import os
import subprocess
import sys

from support import ROOT


def test_every_released_name_and_value_is_kept():
    # In a process of its own, since the script runs the command line as a program would.
    done = subprocess.run(
        [sys.executable, str(ROOT / "tests" / "released" / "interface.py")],
        env=os.environ | {"PYTHONPATH": str(ROOT), "PYTHONIOENCODING": "utf-8"},
        capture_output=True,
        encoding="utf-8",
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.startswith("0 of ")
