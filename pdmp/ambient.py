"""What a sweep tells the calls that a user's question makes, and what it hears back from them."""

from __future__ import annotations

from collections.abc import Container, Hashable
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np


@lru_cache(maxsize=64)
def _sequence(*words: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(words)


@dataclass
class Ambient:
    """`seed` stands in for a missing `rng`. With a `replicate`, it also overrides a given one.

    `seen` collects the hooks that were traced. Those in `trusted` passed their checks at an earlier point.
    """

    seed: int
    replicate: int | None = None
    one_thread: bool = False
    trusted: Container[Hashable] = ()
    seen: list[Hashable] = field(default_factory=list)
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
        self._made.append(np.random.default_rng(_sequence(self.seed, self.replicate or 0, *words)))
        return self._made[-1]


AMBIENT: ContextVar[Ambient | None] = ContextVar("pdmp_ambient", default=None)
