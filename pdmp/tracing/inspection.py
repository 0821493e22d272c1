"""What can be learnt about a hook by looking at it: its random generators, its code, and the arguments it reads."""

from __future__ import annotations

import dis
import functools
import inspect
import itertools
import random
from collections.abc import Callable, Hashable, Iterator
from types import CodeType
from typing import Any

import numpy as np

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_DRAWING_NAMES = {"default_rng", "RandomState", "rvs", "urandom", "SystemRandom"}
_LONG_TABLE = 64
# What decides the steps that a hook takes, besides its numbers: code, NumPy's functions, and switches.
_DECIDING = (CodeType, np.ufunc, type(np.sum), bool, str)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def names_in(code: CodeType) -> Iterator[str]:
    for part in _nested(code):
        yield from part.co_names


def _within_reach(function: Any, names: set[str], seen: set[int]) -> Iterator[Any]:
    """Yield the objects that a function names, and those that the user's functions among them name."""
    if id(function) in seen or len(seen) > 50:
        return
    seen.add(id(function))
    found: list[Any] = []
    if isinstance(function, functools.partial):
        found += [function.func, *function.args, *function.keywords.values()]
    elif inspect.isfunction(inner := getattr(function, "__func__", function)):
        if "site-packages" in inner.__code__.co_filename and len(seen) > 1:
            return
        yield inner.__code__
        own = set(names_in(inner.__code__))
        names |= own
        found += [inner.__globals__.get(name) for name in own]
        found += [*(inner.__defaults__ or ()), getattr(function, "__self__", None)]
        for cell in inner.__closure__ or ():
            try:
                found.append(cell.cell_contents)
            except ValueError:
                continue
        for owner in [item for item in found if hasattr(item, "__dict__") and not inspect.ismodule(item)]:
            for attributes in (vars(owner), vars(type(owner))):
                found += [attributes[name] for name in own & attributes.keys()]
    for item in found:
        yield getattr(item, "__self__", item) if inspect.isroutine(item) else item
        if inspect.isroutine(item) or isinstance(item, functools.partial):
            yield from _within_reach(item, names, seen)


class Reach:
    """The code that a hook can run, and the names and objects that this code mentions."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.names: set[str] = set()
        self.objects = list(_within_reach(function, self.names, set()))

    def fingerprint(self) -> Hashable | None:
        """Return a value that is equal for hooks with the same code and switches, or None if the code is hidden."""
        if not any(isinstance(item, CodeType) for item in self.objects):
            return None
        return frozenset([item for item in self.objects if isinstance(item, _DECIDING)])

    def may_index_a_long_table(self) -> bool:
        return not self.names.isdisjoint(("int", "round")) and any(
            (isinstance(item, (list, tuple)) and len(item) > _LONG_TABLE)
            or (isinstance(item, np.ndarray) and item.size > _LONG_TABLE)
            for item in self.objects
        )

    def may_add_comparisons(self) -> bool:
        """Tell whether the code has a sum, and a comparison whose result could get into one."""
        codes = [part for item in self.objects if isinstance(item, CodeType) for part in _nested(item)]
        steps = [step for code in codes for step in dis.get_instructions(code)]
        kept = any(
            step.opname == "COMPARE_OP" and (then.opname.startswith(("STORE", "RETURN")) or _is_operator(then, "+-&|"))
            for step, then in itertools.pairwise(steps)
        )
        return kept and any(_is_operator(step, "+-") for step in steps)


def _is_operator(step: dis.Instruction, symbols: str) -> bool:
    return step.opname == "BINARY_OP" and step.argrepr.rstrip("=") in symbols


class RandomnessWatch:
    """Notices a hook drawing random numbers, even when the draw seldom changes its result."""

    def __init__(self, reach: Reach) -> None:
        function, names = reach.function, reach.names
        self._generators: list[Any] = [x for x in reach.objects if isinstance(x, _GENERATORS)]
        self._names_a_draw = not names.isdisjoint(_DRAWING_NAMES)
        # The global generators are watched only if the hook may mean them, since any thread can move them.
        if "random" in names or np.random in _globals(function, names) or random in _globals(function, names):
            self._generators += [np.random, random]
        self._before = self._states()

    def _states(self) -> list[Any]:
        states: list[Any] = []
        for generator in self._generators:
            if isinstance(generator, np.random.Generator):
                states.append(repr(generator.bit_generator.state))
            elif hasattr(generator, "get_state"):
                _, key, *rest = generator.get_state()
                states.append((key.tobytes(), rest))
            else:
                states.append(generator.getstate())
        return states

    def drew(self) -> bool:
        return self._names_a_draw or self._states() != self._before


def _globals(function: Any, names: set[str]) -> list[Any]:
    space = getattr(function, "__globals__", {})
    return [space[name] for name in names if inspect.ismodule(space.get(name))]


def reads_first_argument(function: Callable[..., Any]) -> bool:
    """Return False only if the function's bytecode never mentions its first argument."""
    inner = getattr(function, "__func__", function)
    position = 0 if inner is function else 1
    if not inspect.isfunction(inner) or inner.__code__.co_argcount <= position:
        return True
    code = inner.__code__
    name = code.co_varnames[position]
    if not {"locals", "vars", "eval"}.isdisjoint(code.co_names):
        return True
    return any(
        step.argval == name or (isinstance(step.argval, tuple) and name in step.argval)
        for step in dis.get_instructions(code)
        if "FAST" in step.opname or "DEREF" in step.opname or step.opname == "MAKE_CELL"
    )
