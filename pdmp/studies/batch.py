"""Run every study, each into a folder of its own, under one index page."""

from __future__ import annotations

import gc
import time
from collections.abc import Iterator
from pathlib import Path

from ..reporting import files, page
from ..reporting.report import Outcome
from .registry import STUDIES, origin

ALL = "all"


def run(folder: Path, seed: int, quick: bool) -> Iterator[Outcome]:
    """Yield each study's outcome as it ends, and then write the index. The folders must exist."""
    # After an interruption, an earlier run's index would vouch for pages that it never saw.
    index = folder / files.PAGE
    index.unlink(missing_ok=True)
    outcomes = []
    for name in STUDIES:
        outcome = _run_one(name, folder / name, seed, quick)
        outcomes.append(outcome)
        gc.collect()  # Figures hold their pixels in reference cycles.
        yield outcome
    index.write_bytes(page.index(outcomes, files.PAGE, origin(ALL, seed, quick)).encode())


def _run_one(name: str, folder: Path, seed: int, quick: bool) -> Outcome:
    study = STUDIES[name]
    start = time.perf_counter()
    try:
        report = study.run(seed, quick)
        files.write(report, folder)
    except Exception as error:  # Whatever stops one study, the others are still wanted.
        problem = f"{type(error).__name__}: {error}"
        return Outcome(name, study.summary, time.perf_counter() - start, [problem], finished=False)
    return Outcome(name, study.summary, time.perf_counter() - start, report.failures)
