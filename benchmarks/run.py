"""Run the benchmarks named on the command line, or all, and print a Markdown table."""

from __future__ import annotations

import importlib
import platform
import re
import sys
from pathlib import Path

import numba
import numpy as np

import pdmp

SUITES = ("closed_form", "general", "maps", "floor", "solver", "scale", "census", "startup")


def processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor()


def main() -> int:
    versions = f"Python {platform.python_version()}, NumPy {np.__version__}, Numba {numba.__version__}"
    print(f"{processor()} ({pdmp.instruction_set()}); {versions}\n")
    print("| Work | pdmp | Against | Ratio | Target |\n|---|---|---|---|---|")
    missed = 0
    for name in sys.argv[1:] or SUITES:
        for row in importlib.import_module(name).run():
            print(row, flush=True)
            missed += not row.met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
