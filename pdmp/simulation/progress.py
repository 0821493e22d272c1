"""A progress bar that appears only on long work, and only where someone is watching."""

from __future__ import annotations

import sys
import time
from typing import Any

_DELAY = 1.0


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    """Shows `wanted=True` at once, False never, and None after a second at a terminal or in a notebook."""

    def __init__(self, total: int, wanted: bool | None, label: str = "") -> None:
        self._total, self._label = total, label
        self._bar: Any = None
        self._from = float("inf")
        if wanted or (wanted is None and _someone_is_watching()):
            self._from = time.monotonic() + (0 if wanted else _DELAY)
        self._leave = bool(wanted)

    def show(self, done: float) -> None:
        if self._bar is None:
            if time.monotonic() < self._from:
                return
            from tqdm.auto import tqdm

            class Bar(tqdm):  # type: ignore[misc]
                monitor_interval = 0  # tqdm would otherwise leave a thread behind.

            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            label = self._label or f"Simulating {self._total:,} path{'s' * (self._total > 1)}"
            self._bar = Bar(total=self._total, initial=done, desc=label, bar_format=layout, leave=self._leave)
        self._bar.update(max(min(done, self._total) - self._bar.n, 0))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
