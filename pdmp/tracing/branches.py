"""Trace a function through every outcome of its branches, and merge the outcomes with selects.

An `if` on a symbol needs an answer that depends on numbers not yet known. So the function is run
once for each way through it, as in symbolic execution (King 1976). The ways form a binary tree of
decisions, which is searched depth first:

1. Run the function, and answer "true" to each condition that has no answer yet.
2. Take back the latest such answer, and explore the other side of that condition in the same way.
3. Merge the two sides as `select(condition, if true, if false)`, and go back to 2.

All runs write to one graph, in which equal expressions are one node. So a condition is recognised
when it is met again, in the same run or a later one, and what the runs have in common is stored
once. The search needs a pure function: the same answers must lead to the same conditions. It does
not notice that answers contradict each other, as x > 2 and x < 1 do; such a side is traced too, and
never selected.
"""

from __future__ import annotations

import dis
import itertools
import linecache
import os
import traceback
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from .graphs.graph import Graph, Node
from .symbols import USE_UFUNCS, Symbol

# This also ends the search through a loop whose length depends on the state.
_MOST_OUTCOMES = 256
# The folders of the tracer and of NumPy.
_LIBRARIES = tuple(os.path.dirname(path) + os.sep for path in (__file__, np.__file__))


class Untraceable(BaseException):
    """Why a function cannot be traced. No `Exception`, so that a hook's own handlers let it by."""

    def __init__(self, cause: str, cure: str) -> None:
        super().__init__(cause, cure)
        self.cause = cause
        self.cure = cure

    def place(self, function: Callable[..., Any]) -> str:
        """Return the file, line and text at which tracing stopped, in the user's code if it can."""
        code = getattr(function, "__code__", None)
        own_file = code.co_filename if code else None
        places = [(code.co_filename, code.co_firstlineno)] if code else []
        for frame, line in traceback.walk_tb((self.__cause__ or self).__traceback__):
            filename = frame.f_code.co_filename
            if filename == own_file or not _is_library(filename):
                places.append((filename, line))
        if not places:
            return repr(function)
        filename, line = places[-1]
        text = linecache.getline(filename, line).strip()
        return f"{filename}, line {line}" + (f": `{text}`" if text else "")


class PastTheEnd(IndexError):
    """A symbol that serves as an index lies outside its table."""


class Trace:
    """One function's graph, from its `inputs` to its `results`.

    `run` calls the function on a symbol for each input, and returns a flat list of results.
    `callback` evaluates it in Python: an outcome in which the function raises on purpose is left to
    that, so the path that really gets there meets the real exception.

    `counts` tells whether truth values were added, and `indexed` whether a symbol was an index.
    """

    def __init__(
        self, n_inputs: int, n_results: int, run: Callable[[list[Symbol]], list[Any]], callback: Any
    ) -> None:
        self.graph = Graph()
        self.inputs = [self.graph.input(k) for k in range(n_inputs)]
        self.counts = False
        self.indexed = False
        self._n_results = n_results
        self._run = run
        self._callback = callback
        self._n_outcomes = 0
        # The answers of the present run, in the order in which they were first asked for.
        self._decided: dict[Node, bool] = {}
        # The latest condition `index == k` that the present run was the first to ask.
        self._newest_index: Node | None = None
        # Kept so that a refusal stands even if the function catches it.
        self._refusal: Untraceable | None = None
        self.results = self._explore({})

    def decide(self, condition: Node) -> bool:
        """Answer an `if`: as before if the condition has an answer, and otherwise with True."""
        if condition.is_constant:
            return bool(condition.data)
        if len(self._decided) > _MOST_OUTCOMES:
            self._too_many_branches()
        return self._decided.setdefault(condition, True)

    def enumerate(self, whole: Node) -> int:
        """Follow `table[int(x)]`: each index is one outcome, until the table ends."""
        for k in itertools.count():
            is_k = whole.apply(np.equal, float(k))
            if is_k not in self._decided:
                self._newest_index = is_k
            if self.decide(is_k):
                break
        return k

    def refuse(self, cause: str, cure: str) -> NoReturn:
        self._refusal = Untraceable(cause, cure)
        raise self._refusal

    def _too_many_branches(self) -> NoReturn:
        self.refuse(
            f"it has more than {_MOST_OUTCOMES} outcomes",
            "use np.where for `if`, np.floor for int(), "
            "and a closed form for a loop whose length depends on the state",
        )

    def _explore(self, assumed: dict[Node, bool]) -> list[Node]:
        """Return results that are right wherever the conditions have their `assumed` answers."""
        # Deeper calls replace `self._decided`, so this one holds on to its own.
        self._decided = decided = dict(assumed)
        results = self._one_outcome()
        # At each round, `results` is right wherever all of `decided` holds.
        while len(decided) > len(assumed):
            condition, _ = decided.popitem()
            if_false = self._explore({**decided, condition: False})
            results = [condition.select(a, b) for a, b in zip(results, if_false, strict=True)]
        return results

    def _one_outcome(self) -> list[Node]:
        """Run the function once. The conditions that it meets anew are added to `_decided`."""
        self._n_outcomes += 1
        self._newest_index = None
        symbols = [Symbol(self, node) for node in self.inputs]
        try:
            if self._n_outcomes > _MOST_OUTCOMES:
                self._too_many_branches()
            results = [symbols[0].node_of(value) for value in self._run(symbols)]
        except Exception as error:
            if self._refusal is not None:
                raise self._refusal from None
            is_guard_clause = self._decided and _is_deliberate(error)
            if not is_guard_clause:
                cause = f"on a traced value it raised {type(error).__name__}: {error}"
                raise Untraceable(cause, USE_UFUNCS) from error
            if isinstance(error, IndexError):
                self._stop_enumerating()
            return self._leave_to_python()
        if self._refusal is not None:
            raise self._refusal
        return results

    def _stop_enumerating(self) -> None:
        """If an index has just run off its table, let this outcome stand for all later ones too."""
        latest = next(reversed(self._decided))
        if latest is self._newest_index:
            if latest.args[1].equals(0):
                self.refuse("a table is not indexed from int(...) = 0 on", "use np.interp")
            self._decided.popitem()

    def _leave_to_python(self) -> list[Node]:
        """Return a call of the function itself, made only where this run's answers hold."""
        path_condition = self.graph.constant(1.0)
        for condition, answer in self._decided.items():
            path_condition &= condition if answer else ~condition
        return self.graph.call(self._callback, path_condition, self.inputs, self._n_results)


def _is_library(filename: str) -> bool:
    return filename.startswith(_LIBRARIES) or "site-packages" in filename


def _is_deliberate(error: Exception) -> bool:
    """Tell whether numbers would meet this too: a user's `raise` or `assert`, or a table's end."""
    if isinstance(error, PastTheEnd):
        return True
    innermost = error.__traceback__
    assert innermost is not None
    while innermost.tb_next is not None:
        innermost = innermost.tb_next
    code = innermost.tb_frame.f_code
    if _is_library(code.co_filename):
        return False
    # NumPy also raises an IndexError for a mask of symbols, as in x[x > 0].
    if isinstance(error, IndexError) and " out of " in str(error):
        return True
    instruction = dis.opname[code.co_code[innermost.tb_lasti]]
    # A TypeError may come from a check of the argument's type, which a number would pass.
    return instruction == "RAISE_VARARGS" and not isinstance(error, TypeError)
