"""What a sweep tells the calls that a user's question makes, and what it hears back from them.

This is the only state that reaches a call other than through its arguments. It has to: a sweep runs
the user's own function, such as ``lambda model: model.invariant().mean()``, which passes nothing
on. It lives in a context variable, so each thread has its own, and only while one point is asked.

`sweeps.points` sets it. `simulation` takes the seed and the threads from it, `tracing` the hooks to
trust, and `errors.warn` leaves warnings in it. `.importlinter` keeps all other code out.
"""

from __future__ import annotations

from collections.abc import Container, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np


@dataclass
class SweepContext:
    """One point of a sweep, as the calls inside it see it."""

    # Told to the calls.
    #: Stands in for a missing `rng`. With a `replicate`, it also overrides a given one.
    seed: int
    replicate: int | None = None
    one_thread: bool = False
    #: The hooks that passed their checks at an earlier point.
    trusted: Container[Hashable] = ()

    # Heard back from them.
    #: The hooks that were traced.
    seen: list[Hashable] = field(default_factory=list)
    #: The name of each warning's category, and its message.
    warnings: list[tuple[str, str]] = field(default_factory=list)
    simulated: bool = False

    _generators: list[np.random.Generator] = field(default_factory=list)

    def generator(self, rng: Any) -> Any:
        """Return what a call should use in place of its `rng`.

        The k-th call gets the same numbers at every point, so that the answers vary smoothly.
        """
        if rng is not None and self.replicate is None:
            return rng
        if any(rng is made for made in self._generators):
            return rng
        if rng is None or isinstance(rng, np.random.Generator):
            stream = (len(self._generators), 0)
        else:
            # Calls that were given one seed must still share one.
            stream = (np.random.default_rng(rng).integers(2**63, size=1)[0], 1)
        generator = np.random.default_rng(_seed_sequence(self.seed, self.replicate or 0, *stream))
        self._generators.append(generator)
        return generator


@lru_cache(maxsize=64)
def _seed_sequence(*words: int) -> np.random.SeedSequence:
    """Every point needs the same few, and they are slow to make."""
    return np.random.SeedSequence(words)


_CURRENT: ContextVar[SweepContext | None] = ContextVar("pdmp_ambient", default=None)


def sweep_context() -> SweepContext | None:
    """Return the point of a sweep that this call is part of, if any."""
    return _CURRENT.get()


@contextmanager
def in_context(context: SweepContext | None) -> Iterator[None]:
    """Run a block as part of this point, or with None as part of no sweep."""
    token = _CURRENT.set(context)
    try:
        yield
    finally:
        _CURRENT.reset(token)
