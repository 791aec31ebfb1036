"""How long a study of two tiny drops takes on two workers, against the baseline, in turns."""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from common import ROOT, baseline_tree, header, row, timed

STUDY = "drops = 2\nslots = 5\nwarmup_slots = 0\n"
WARM_ROUNDS = 3


def seconds(tree, folder):
    """Of the whole command, with the package in `tree`, and with its kernels cached in `folder`."""
    folder.mkdir(exist_ok=True)
    (folder / "study.toml").write_text(STUDY)
    command = [sys.executable, "-m", "rsma_link", "run", "study.toml", "--workers", "2", "--overwrite"]
    environment = os.environ | {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": str(folder / "kernels")}
    return timed(
        lambda: subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    )[1]


def main():
    with tempfile.TemporaryDirectory() as folder:
        sides = (baseline_tree(), Path(folder, "old")), (ROOT, Path(folder, "new"))
        cold, *warm = ([seconds(*side) for side in sides] for _ in range(1 + WARM_ROUNDS))
    warm = [statistics.median(times) for times in zip(*warm)]
    header("two tiny drops on two workers", "baseline, s", "now, s")
    row("from an empty cache of kernels", *(f"{each:.1f}" for each in cold))
    row("every later run", *(f"{each:.1f}" for each in warm))
    return [
        ("start-up from an empty cache, over the baseline's", cold[0] / cold[1], 0.8),
        ("start-up, over the baseline's", warm[0] / warm[1], 0.8),
    ]
