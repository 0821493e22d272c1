"""Trace a function through every outcome of its branches, and merge the outcomes with selects."""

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
from .symbols import Symbol

_MOST_OUTCOMES = 256
_LIBRARIES = tuple(os.path.dirname(path) + os.sep for path in (__file__, np.__file__))


class Untraceable(BaseException):
    """Why a function cannot be traced. Not an `Exception`, so that a hook's own handlers let it by."""

    def __init__(self, cause: str, cure: str) -> None:
        super().__init__(cause, cure)
        self.cause, self.cure = cause, cure

    def place(self, function: Callable[..., Any]) -> str:
        """Return the file, line and text at which tracing stopped, in the user's own code if it can."""
        code = getattr(function, "__code__", None)
        lines = [(code.co_filename, code.co_firstlineno)] if code else []
        walk = traceback.walk_tb((self.__cause__ or self).__traceback__)
        for frame, line in walk:
            name = frame.f_code.co_filename
            if (code and name == code.co_filename) or not (name.startswith(_LIBRARIES) or "site-packages" in name):
                lines.append((name, line))
        if not lines:
            return repr(function)
        name, line = lines[-1]
        text = linecache.getline(name, line).strip()
        return f"{name}, line {line}" + (f": `{text}`" if text else "")


class PastTheEnd(IndexError):
    """A stand-in for an index lies outside its table."""


class Trace:
    """One function's graph.

    `run` calls the function on stand-ins for `inputs` and returns a flat list of results. `callback`
    evaluates it in Python: an outcome in which the function raises on purpose is left to that, so
    the path that really gets there meets the real exception.

    `counts` tells whether truth values were added, and `indexed` whether a stand-in served as an index.
    """

    def __init__(self, n_inputs: int, n_results: int, run: Callable[[list[Symbol]], list[Any]], callback: Any) -> None:
        self.graph = Graph()
        self.inputs = [self.graph.input(k) for k in range(n_inputs)]
        self._n_results, self._run, self._callback = n_results, run, callback
        self._decided: dict[Node, bool] = {}
        self._refusal: Untraceable | None = None
        self._newest_index: Node | None = None
        self._outcomes = 0
        self.counts = self.indexed = False
        self.results = self._explore({})

    def decide(self, condition: Node) -> bool:
        if condition.is_constant:
            return bool(condition.data)
        if len(self._decided) > _MOST_OUTCOMES:
            self._too_many_branches()
        return self._decided.setdefault(condition, True)

    def enumerate(self, whole: Node) -> int:
        """Follow `table[int(x)]`: each index is one outcome, and the table's end stops the search."""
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
            "use np.where for `if`, np.floor for int(), and a closed form for a loop whose length depends on the state",
        )

    def _explore(self, assumed: dict[Node, bool]) -> list[Node]:
        """Run once taking each new branch as true, then revisit those branches, the deepest first."""
        self._decided = decided = dict(assumed)
        results = self._one_outcome()
        while len(decided) > len(assumed):
            condition, _ = decided.popitem()
            others = self._explore({**decided, condition: False})
            results = [condition.select(a, b) for a, b in zip(results, others, strict=True)]
        return results

    def _one_outcome(self) -> list[Node]:
        self._outcomes, self._newest_index = self._outcomes + 1, None
        symbols = [Symbol(self, node) for node in self.inputs]
        try:
            if self._outcomes > _MOST_OUTCOMES:
                self._too_many_branches()
            results = [symbols[0].node_of(value) for value in self._run(symbols)]
        except Exception as error:
            if self._refusal is not None:
                raise self._refusal from None
            if not (self._decided and _is_deliberate(error)):
                raise Untraceable(
                    f"on a traced value it raised {type(error).__name__}: {error}",
                    "write it with arithmetic, `if`, np.where and the ufuncs of NumPy and scipy.special",
                ) from error
            latest = next(reversed(self._decided))
            if isinstance(error, IndexError) and latest is self._newest_index:
                if latest.args[1].equals(0):
                    self.refuse("a table is not indexed from int(...) = 0 on", "use np.interp")
                self._decided.popitem()  # Every later index is past the end too.
            here = self.graph.constant(1.0)
            for condition, outcome in self._decided.items():
                here = here & (condition if outcome else ~condition)
            return self.graph.call(self._callback, here, self.inputs, self._n_results)
        if self._refusal is not None:
            raise self._refusal
        return results


def _is_deliberate(error: Exception) -> bool:
    """Tell whether real numbers would meet this too: a `raise` or `assert` of the user's, or a table's end."""
    if isinstance(error, PastTheEnd):
        return True
    last = error.__traceback__
    assert last is not None
    while last.tb_next is not None:
        last = last.tb_next
    code = last.tb_frame.f_code
    if code.co_filename.startswith(_LIBRARIES) or "site-packages" in code.co_filename:
        return False
    raised = dis.opname[code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
    # NumPy also raises an IndexError for a mask of stand-ins, as in x[x > 0].
    past_the_end = isinstance(error, IndexError) and " out of " in str(error)
    return past_the_end or (raised and not isinstance(error, TypeError))
