"""What can be learnt about a hook from its bytecode and the objects that it names.

Tracing sees only what is done to the arguments. Inspection tells whether a hook draws random
numbers, whether the same code has been checked before, and which way of tracing to try first. It
is a heuristic: it follows names, and cannot see into compiled code.
"""

from __future__ import annotations

import dis
import functools
import inspect
import itertools
import random
from collections.abc import Callable, Hashable, Iterator
from types import CodeType, FunctionType
from typing import Any

import numpy as np

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_DRAWING_NAMES = {"default_rng", "RandomState", "rvs", "urandom", "SystemRandom"}
_LONG_TABLE = 64
_MOST_FUNCTIONS = 50
# What decides a hook's steps, besides its numbers: code, NumPy's functions, and switches.
_DECIDING = (CodeType, np.ufunc, type(np.sum), bool, str)


def _nested(code: CodeType) -> Iterator[CodeType]:
    """Yield the code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def names_in(code: CodeType) -> Iterator[str]:
    """Yield the global names and attribute names that the code mentions."""
    for part in _nested(code):
        yield from part.co_names


class ReachableCode:
    """The code that a hook can run, and the `names` and `objects` that this code mentions.

    They are found by a depth-first search from the hook, through the functions that it names.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.names: set[str] = set()
        self.objects: list[Any] = []
        self._visit(function, set())

    def _visit(self, function: Any, visited: set[int]) -> None:
        if id(function) in visited or len(visited) > _MOST_FUNCTIONS:
            return
        visited.add(id(function))
        for item in self._read(function, is_hook=len(visited) == 1):
            is_routine = inspect.isroutine(item)
            # A bound method counts as its owner, so that `rng.normal` shows the generator.
            self.objects.append(getattr(item, "__self__", item) if is_routine else item)
            if is_routine or isinstance(item, functools.partial):
                self._visit(item, visited)

    def _read(self, function: Any, is_hook: bool) -> list[Any]:
        """Note a function's code and names, and return the objects that it mentions."""
        if isinstance(function, functools.partial):
            return [function.func, *function.args, *function.keywords.values()]
        plain = getattr(function, "__func__", function)
        if not inspect.isfunction(plain):
            return []
        code = plain.__code__
        # The search stops at libraries.
        if "site-packages" in code.co_filename and not is_hook:
            return []
        names = set(names_in(code))
        self.objects.append(code)
        self.names |= names
        variables = _variables(plain, names, getattr(function, "__self__", None))
        return variables + _attributes(variables, names)

    def fingerprint(self) -> Hashable | None:
        """Return a key for hooks with the same code and switches, or None if the code is hidden."""
        if not any(isinstance(item, CodeType) for item in self.objects):
            return None
        return frozenset([item for item in self.objects if isinstance(item, _DECIDING)])

    def may_index_a_long_table(self) -> bool:
        makes_integers = not self.names.isdisjoint(("int", "round"))
        return makes_integers and any(map(_is_long_table, self.objects))

    def may_add_comparisons(self) -> bool:
        """Tell whether the code has a sum, and a comparison whose result could get into one."""
        steps: list[dis.Instruction] = []
        for item in self.objects:
            if isinstance(item, CodeType):
                for code in _nested(item):
                    steps += dis.get_instructions(code)
        keeps_a_comparison = any(
            step.opname == "COMPARE_OP" and _keeps_its_operand(following)
            for step, following in itertools.pairwise(steps)
        )
        return keeps_a_comparison and any(_is_operator(step, "+-") for step in steps)


def _variables(function: FunctionType, names: set[str], owner: Any) -> list[Any]:
    """Return a function's globals of these names, its defaults, its `self` and its closure."""
    found = [function.__globals__.get(name) for name in names]
    found += [*(function.__defaults__ or ()), owner]
    for cell in function.__closure__ or ():
        try:
            found.append(cell.cell_contents)
        except ValueError:  # The cell is empty.
            continue
    return found


def _attributes(owners: list[Any], names: set[str]) -> list[Any]:
    """Return the attributes of these names that the objects hold, without running a property."""
    found = []
    for owner in owners:
        if hasattr(owner, "__dict__") and not inspect.ismodule(owner):
            for attributes in (vars(owner), vars(type(owner))):
                found += [attributes[name] for name in names & attributes.keys()]
    return found


def _is_long_table(item: Any) -> bool:
    if isinstance(item, np.ndarray):
        return item.size > _LONG_TABLE
    return isinstance(item, (list, tuple)) and len(item) > _LONG_TABLE


def _keeps_its_operand(step: dis.Instruction) -> bool:
    """Tell whether an instruction stores, returns or combines a value, rather than branch on it."""
    return step.opname.startswith(("STORE", "RETURN")) or _is_operator(step, "+-&|")


def _is_operator(step: dis.Instruction, symbols: str) -> bool:
    return step.opname == "BINARY_OP" and step.argrepr.rstrip("=") in symbols


class RandomnessDetector:
    """Notices a hook drawing random numbers, even when the draw seldom changes its result.

    It compares the states of the generators that the hook can reach, before and after some calls.
    """

    def __init__(self, code: ReachableCode) -> None:
        self._generators: list[Any] = [x for x in code.objects if isinstance(x, _GENERATORS)]
        # These draw from a generator that is made on the spot, or is out of sight.
        self._names_a_draw = not code.names.isdisjoint(_DRAWING_NAMES)
        # Any thread can move the global generators, so they count only if the hook may mean them.
        modules = _modules(code.function, code.names)
        if "random" in code.names or np.random in modules or random in modules:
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


def _modules(function: Any, names: set[str]) -> list[Any]:
    """Return the modules among a function's globals of these names."""
    space = getattr(function, "__globals__", {})
    return [space[name] for name in names if inspect.ismodule(space.get(name))]


def reads_first_argument(function: Callable[..., Any]) -> bool:
    """Return False only if the function's bytecode never mentions its first argument."""
    plain = getattr(function, "__func__", function)
    position = 0 if plain is function else 1  # A method's `self` comes first.
    if not inspect.isfunction(plain) or plain.__code__.co_argcount <= position:
        return True
    code = plain.__code__
    # These can read a variable without naming it.
    if not {"locals", "vars", "eval"}.isdisjoint(code.co_names):
        return True
    name = code.co_varnames[position]
    return any(_mentions_local(step, name) for step in dis.get_instructions(code))


def _mentions_local(step: dis.Instruction, name: str) -> bool:
    if not ("FAST" in step.opname or "DEREF" in step.opname or step.opname == "MAKE_CELL"):
        return False
    # From Python 3.13 on, one instruction may name two variables.
    return name in step.argval if isinstance(step.argval, tuple) else step.argval == name
