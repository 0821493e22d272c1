"""What a sweep tells the calls that a user's question makes, and what it hears back from them."""

from __future__ import annotations

from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class Ambient:
    """`seed` stands in for a missing `rng`. With a `replicate`, it also overrides a given one."""

    seed: int
    replicate: int | None = None
    one_thread: bool = False
    warnings: list[tuple[str, str]] = field(default_factory=list)
    simulated: bool = False
    _made: list[np.random.Generator] = field(default_factory=list)

    def generator(self, rng: Any) -> Any:
        if (rng is not None and self.replicate is None) or any(rng is made for made in self._made):
            return rng
        own: Any = (
            []
            if rng is None or isinstance(rng, np.random.Generator)
            else np.random.default_rng(rng).integers(2**63, size=1)
        )
        # Calls that were given one seed must still share one.
        words = [*own, 1] if len(own) else [len(self._made), 0]
        self._made.append(np.random.default_rng([self.seed, self.replicate or 0, *words]))
        return self._made[-1]


AMBIENT: ContextVar[Ambient | None] = ContextVar("pdmp_ambient", default=None)
