"""A progress bar that appears only on long work, and only where someone is watching."""

from __future__ import annotations

import sys
import time
from typing import Any

_DELAY = 1.0


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    """A bar that shows at once if `wanted` is True, and never if it is False.

    With None it shows after a second, at a terminal or in a notebook.
    """

    def __init__(self, total: int, wanted: bool | None, label: str = "") -> None:
        self._total = total
        self._label = label
        self._leave = bool(wanted)
        self._bar: Any = None
        self._show_from = float("inf")
        if wanted:
            self._show_from = time.monotonic()
        elif wanted is None and _someone_is_watching():
            self._show_from = time.monotonic() + _DELAY

    def show(self, done: float) -> None:
        if self._bar is None:
            if time.monotonic() < self._show_from:
                return
            self._bar = self._open(done)
        advance = min(done, self._total) - self._bar.n
        self._bar.update(max(advance, 0))

    def _open(self, done: float) -> Any:
        from tqdm.auto import tqdm

        class Bar(tqdm):  # type: ignore[misc]
            monitor_interval = 0  # tqdm would otherwise leave a thread behind.

        paths = "paths" if self._total > 1 else "path"
        return Bar(
            total=self._total,
            initial=done,
            desc=self._label or f"Simulating {self._total:,} {paths}",
            bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}",
            leave=self._leave,
        )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
