"""How every benchmark is timed and reported."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

REPEATS = 7


@dataclass(frozen=True)
class Row:
    """One measured ratio and its target, which it must reach or, if `at_most`, stay under."""

    work: str
    ours: str
    rival: str
    ratio: float
    target: float | None = None
    at_most: bool = False

    @property
    def met(self) -> bool:
        return self.target is None or (self.ratio <= self.target if self.at_most else self.ratio >= self.target)

    def __str__(self) -> str:
        target = "" if self.target is None else f"{'≤' if self.at_most else '≥'} {self.target:g}"
        verdict = "" if self.met else " MISSED"
        return f"| {self.work} | {self.ours} | {self.rival} | {self.ratio:.3g}{verdict} | {target} |"


def race(*runners: Callable[[], float], repeats: int = REPEATS) -> list[float]:
    """Return each runner's best seconds per unit of work. A runner returns how many units it did.

    The runners take turns, so that a busy moment of the machine falls on all alike.
    """
    best = [float("inf")] * len(runners)
    for _ in range(repeats):
        for k, runner in enumerate(runners):
            began = time.perf_counter()
            units = runner()
            best[k] = min(best[k], (time.perf_counter() - began) / units)
    return best


def duration(seconds: float) -> str:
    unit, name = next(
        pair for pair in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")) if seconds >= pair[0] or pair[1] == "ns"
    )
    return f"{seconds / unit:.3g} {name}"


def speedup(work: str, ours: float, rival_name: str, rival: float, target: float | None) -> Row:
    return Row(work, duration(ours), f"{rival_name}: {duration(rival)}", rival / ours, target)


def agree(what: str, ours: float, rival: float, rtol: float) -> None:
    """A race counts only if both sides solved the same problem."""
    if not abs(ours - rival) <= rtol * abs(rival):
        raise AssertionError(f"{what}: pdmp gives {ours}, and its rival {rival}")


@contextlib.contextmanager
def instructions(name: str) -> Iterator[None]:
    before = os.environ.get("PDMP_SIMD", "")
    os.environ["PDMP_SIMD"] = name
    try:
        yield
    finally:
        os.environ["PDMP_SIMD"] = before
