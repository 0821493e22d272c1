"""The cost of `import pdmp` against that of `import scipy.stats`, each in a new interpreter."""

from __future__ import annotations

import compileall
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from timing import REPEATS, Row, duration

import pdmp


def import_seconds(module: str) -> float:
    """The child holds the clock, so the start of Python itself does not flatter the ratio."""
    code = f"import time; began = time.perf_counter(); import {module}; print(time.perf_counter() - began)"
    return float(subprocess.check_output([sys.executable, "-P", "-c", code]))


def run() -> Iterator[Row]:
    # pip compiles what it installs, as it did SciPy. An editable checkout may have no bytecode yet.
    compileall.compile_dir(Path(pdmp.__file__).parent, quiet=1)
    turns = [(import_seconds("pdmp"), import_seconds("scipy.stats")) for _ in range(REPEATS)]
    ours, theirs = map(min, zip(*turns, strict=True))
    yield Row("`import pdmp`", duration(ours), f"`import scipy.stats`: {duration(theirs)}", ours / theirs, 1.3, True)
