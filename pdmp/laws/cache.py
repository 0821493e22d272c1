"""One `Law` for each distribution as it is now.

Tables, programs and the solver's quantiles are all cached by the identity of a `Law`. So equal
distributions should share one, and a distribution that has changed must get a new one.

A stock distribution is one of SciPy's own, unaltered, and is known by its parameters. Any other is
a user's, and is known by its identity, a snapshot of its state, and its values at a few points.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from scipy import stats

from ..checks import is_number
from .base import Law
from .snapshot import snapshot

_SIZE = 64
_FROZEN_ATTRIBUTES = frozenset({"args", "kwds", "dist", "a", "b"})
Value = TypeVar("Value")


class _Recent(Generic[Value]):
    """The last few values that were stored or read."""

    def __init__(self) -> None:
        self._values: dict[Hashable, Value] = {}

    def get(self, key: Hashable) -> Value | None:
        value = self._values.get(key)
        if value is not None:
            self.put(key, value)
        return value

    def put(self, key: Hashable, value: Value) -> None:
        # Each step is atomic, so a race between threads can at worst lose an entry.
        self._values.pop(key, None)
        self._values[key] = value
        if len(self._values) > _SIZE:
            for oldest in list(self._values)[:-_SIZE]:
                self._values.pop(oldest, None)


@dataclass
class _Entry:
    """A user's distribution, with its state and its `probe()` when `law` was made from it."""

    source: Any  # Holding it keeps its id unique.
    law: Law
    probe: Callable[[], bytes]
    probed: bytes
    state: Hashable

    def is_current(self) -> bool:
        state = snapshot(self.source)
        if self.probe() != self.probed:
            return False
        # A law that counts its calls changes its state at each, and is judged by its values alone.
        return state == self.state or state != snapshot(self.source)


_stock: _Recent[Law] = _Recent()
_users: _Recent[_Entry] = _Recent()


def stock_family(source: Any) -> str | None:
    """Return the name of the family of a frozen distribution, if it is SciPy's and unaltered."""
    dist = getattr(source, "dist", None)
    name = getattr(dist, "name", None)
    stock: Any = getattr(stats, name, None) if isinstance(name, str) else None
    if dist is None or type(stock) is not type(dist) or (stock.a, stock.b) != (dist.a, dist.b):
        return None
    if type(source).__module__ != stats.rv_continuous.__module__:
        return None
    # A method that was replaced on either object shows as an extra attribute.
    is_altered = vars(source).keys() != _FROZEN_ATTRIBUTES or len(vars(dist)) > len(vars(stock))
    return None if is_altered else name


def _is_stock_new_style(source: Any) -> bool:
    is_scipys = type(source).__module__ == stats.Normal.__module__
    return is_scipys and not any(map(callable, vars(source).values()))


def stock_law(source: Any, adapt: Callable[[Any], Law]) -> Law | None:
    """Return the law of a stock distribution, or None for any other."""
    if family := stock_family(source):
        names = tuple(source.kwds)
        given = (*source.args, *source.kwds.values())
    elif _is_stock_new_style(source):
        names = tuple(source._original_parameters)
        given = tuple(source._original_parameters.values())
    else:
        return None
    if not all(map(is_number, given)):
        return None
    key: Any = family or type(source), names, tuple(map(float, given))
    law = _stock.get(key)
    if law is None:
        # The law serves every equal distribution, so it must not follow later changes to this one.
        law = adapt(_private_copy(source, family))
        _stock.put(key, law)
    return law


def _private_copy(source: Any, family: str | None) -> Any:
    if family is None:
        given = source._original_parameters
        return type(source)(**{name: float(value) for name, value in given.items()})
    private = copy.copy(source)
    private.dist = getattr(stats, family)
    private.args = tuple(np.asarray(value).item() for value in source.args)
    private.kwds = {name: np.asarray(value).item() for name, value in source.kwds.items()}
    return private


def users_law(source: Any, adapt: Callable[[Any], tuple[Law, Callable[[], bytes]]]) -> Law:
    """Return the law of a user's distribution, made anew if its state or its values have changed.

    `adapt` gives the law, and a probe that evaluates the distribution at a few points. That sees a
    change in something that no snapshot reaches, such as a file.
    """
    entry = _users.get(id(source))
    if entry is not None and entry.is_current():
        return entry.law
    law, probe = adapt(source)
    # The probe may change the state, so the snapshot comes after it.
    probed = probe()
    _users.put(id(source), _Entry(source, law, probe, probed, snapshot(source)))
    return law
