"""`pdmp assess` on each real series, from the start of Python to the finished page."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from timing import Row, duration, race

import pdmp

SERIES = Path(os.environ.get("PDMP_CENSUS_DATA", Path(__file__).parents[2] / "shared" / "census"))
LIMIT = 10.0  # seconds


def assess(file: Path, level: float) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pdmp", "assess", str(file), "--level", str(level), "--out", folder]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return 1


def run() -> Iterator[Row]:
    files = [*sorted(SERIES.glob("*.csv")), *sorted(SERIES.glob("raw/*"))]
    # That one holds many populations in one table, so it is not a census.
    files = [file for file in files if file.name != "hindcast.csv"]
    if not files:
        print("census: skipped. The real series are not distributed; set PDMP_CENSUS_DATA", file=sys.stderr)
    for file in files:
        (seconds,) = race(partial(assess, file, pdmp.read_census(file).count[-1] / 5), repeats=2)
        yield Row(f"`pdmp assess {file.name}`", duration(seconds), f"{LIMIT:g} s", seconds / LIMIT, 1, True)
