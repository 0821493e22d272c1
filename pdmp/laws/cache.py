"""One `Law` for each distribution as it is now.

Tables, programs and the solver's quantiles are all cached by the identity of a `Law`. So equal distributions should
share one, and a distribution that has changed must get a new one.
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
    """A user's distribution, with its state and its behaviour at the time when `law` was made from it."""

    source: Any  # Holding it keeps its id unique.
    law: Law
    behaviour: Callable[[], bytes]
    behaved: bytes
    state: Hashable


_stock: _Recent[Law] = _Recent()
_users: _Recent[_Entry] = _Recent()


def stock_family(source: Any) -> str | None:
    """Return the name of SciPy's own family that a frozen distribution is from, if it has not been altered."""
    dist = getattr(source, "dist", None)
    name = getattr(dist, "name", None)
    stock: Any = getattr(stats, name, None) if isinstance(name, str) else None
    if dist is None or type(stock) is not type(dist) or (stock.a, stock.b) != (dist.a, dist.b):
        return None
    is_plain = type(source).__module__ == stats.rv_continuous.__module__ and vars(source).keys() == _FROZEN_ATTRIBUTES
    return name if is_plain and len(vars(dist)) <= len(vars(stock)) else None


def stock_law(source: Any, adapt: Callable[[Any], Law]) -> Law | None:
    """Return the law of one of SciPy's own distributions, which its parameters identify, or None for any other."""
    if family := stock_family(source):
        names = tuple(source.kwds)
        given = (*source.args, *source.kwds.values())
    elif type(source).__module__ == stats.Normal.__module__ and not any(map(callable, vars(source).values())):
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
        return type(source)(**{name: float(value) for name, value in source._original_parameters.items()})
    private = copy.copy(source)
    private.dist = getattr(stats, family)
    private.args = tuple(np.asarray(value).item() for value in source.args)
    private.kwds = {name: np.asarray(value).item() for name, value in source.kwds.items()}
    return private


def users_law(source: Any, adapt: Callable[[Any], tuple[Law, Callable[[], bytes]]]) -> Law:
    """Return the law of any other distribution, made anew if its state or its behaviour has changed.

    `adapt` gives the law, and a function that evaluates the distribution at a few points. That sees a change in
    something that no snapshot reaches, such as a file.
    """
    entry = _users.get(id(source))
    if entry is not None:
        state = snapshot(source)
        # A law that counts its own calls changes its state at each, and is judged by its behaviour alone.
        if entry.behaviour() == entry.behaved and (state == entry.state or state != snapshot(source)):
            return entry.law
    law, behaviour = adapt(source)
    behaved = behaviour()
    _users.put(id(source), _Entry(source, law, behaviour, behaved, snapshot(source)))
    return law
