"""A hook as a function from flat numbers to flat numbers.

A graph has numbered inputs, but a hook takes a time, a state that may be an array, and a mark that
may be a tuple or None. A `Callback` translates between the two. The tracer calls it on symbols, the
check of a graph calls it on probes, and the engine calls it for a hook that runs in Python.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..checks import Array, is_number, show
from .counting import counting
from .symbols import Symbol

# How one argument is laid over flat inputs: "number", "none", or ("array" | "tuple", length).
Form = str | tuple[str, int]


class HookResultError(TypeError):
    """A hook returned something of the wrong kind or length."""


class Guard:
    """What the callbacks of one run share: a request to stop, and each hook's last exception."""

    def __init__(self) -> None:
        self.stopped = False
        self.swallowed: dict[Callback, Exception] = {}


class Callback:
    """Calls a hook on flat numbers and returns flat numbers.

    `forms` has one entry for each argument, and `shape` is that of the result. Only the sign of a
    `signed` hook matters. If `counts` is set, the hook is given numbers whose comparisons add up
    to a count.
    """

    def __init__(
        self,
        name: str,
        function: Callable[..., Any],
        forms: Sequence[Form],
        shape: tuple[int, ...] = (),
        signed: bool = False,
    ) -> None:
        self.name = name
        self.function = function
        self.forms = tuple(forms)
        self.shape = shape
        self.signed = signed
        self.n_inputs = sum(map(_n_inputs, forms))
        self.n_results = shape[0] if shape else 1
        self.counts = False

    def __repr__(self) -> str:
        return f"<call of {self.name}>"

    def run(self, values: Sequence[Any], make_array: Callable[[Any], Any] = np.array) -> list[Any]:
        """Call the hook once: on numbers, or on symbols with a `make_array` for those."""
        arguments: list[Any] = []
        used = 0
        for form in self.forms:
            if form == "number":
                arguments.append(values[used])
                used += 1
            elif isinstance(form, tuple):
                kind, length = form
                part = values[used : used + length]
                arguments.append(make_array(part) if kind == "array" else tuple(part))
                used += length
            else:
                arguments.append(None)
        if self.counts and make_array is np.array:
            arguments = [_counting(argument) for argument in arguments]

        result = self.function(*arguments)
        # The usual results first: a hook in Python comes through here at each step of each path.
        if not self.shape:
            if type(result) is np.float64:
                return [result]
        elif type(result) is np.ndarray and result.shape == self.shape and result.dtype == float:
            return list(result)
        return self._flatten(result)

    def _flatten(self, result: Any) -> list[Any]:
        """Return a hook's result as a list of `n_results` numbers or symbols, or refuse it."""
        if self.signed and isinstance(result, (bool, np.bool_)):
            raise HookResultError(
                f"{self.name} must return a number that passes through zero, such as x - 5, "
                f"got the truth value {result}"
            )
        is_array = isinstance(result, np.ndarray) and result.ndim > 0
        is_sequence = is_array or isinstance(result, (list, tuple))
        items = list(result) if is_sequence else [result]
        if len(items) != self.n_results:
            raise self._wrong_result(result, is_sequence)
        for k, item in enumerate(items):
            if isinstance(item, np.ndarray) and not item.ndim:
                items[k] = item = item.item()
            if not (isinstance(item, Symbol) or is_number(item)):
                raise self._wrong_result(result, is_sequence)
        return items

    def _wrong_result(self, result: Any, is_sequence: bool) -> HookResultError:
        if self.shape:
            wanted = f"a sequence of {self.n_results} numbers, one for each component"
        else:
            wanted = "one number"
        has_wrong_length = is_sequence and len(result) != self.n_results
        got = f"{len(result)} values" if has_wrong_length else show(result)

        takes_sequences = any(isinstance(form, tuple) for form in self.forms)
        hint = ""
        if result is None:
            hint = " (is a `return` missing?)"
        elif is_sequence and not self.shape and not takes_sequences:
            hint = ". A state of several dimensions needs `components = (name, ...)`"
        return HookResultError(f"{self.name} must return {wanted}, got {got}{hint}")

    def advice(self) -> str:
        """Describe the arguments that users most often expect to be something else."""
        kinds = [form[0] if isinstance(form, tuple) else form for form in self.forms]
        text = ""
        if "array" in kinds:
            text += " The state is an array: read x[0], x[1], ..."
        if kinds[-1] == "none":
            text += " Its mark is None, because no `marks` were given."
        elif kinds[-1] == "tuple":
            text += (
                " Its mark is a tuple, because `marks` is one; "
                "to pick one of some values, give a list."
            )
        return text

    def __call__(self, inputs: Array, results: Array, lanes: Any, guard: Guard) -> None:
        """Fill the columns `lanes` of `results`, each from the same column of `inputs`."""
        # NaN comes from an earlier failure, which a second exception would only hide.
        has_nan = np.isnan(inputs[:, lanes]).any(axis=0)
        lanes = lanes[~has_nan]
        for lane, values in zip(lanes.tolist(), inputs.T[lanes], strict=True):
            if guard.stopped:
                return
            try:
                results[:, lane] = self.run(values)
            except HookResultError:
                raise
            except Exception as error:
                # The stepper may be probing a state that no path reaches. The result stays NaN, and
                # the exception is raised if a path then fails.
                guard.swallowed[self] = error

    def on_arrays(self, shape: tuple[int, ...], active: Any, *args: Any) -> Array:
        """Return the results on a new first axis. They are NaN where `active` is false."""
        inputs = np.stack([np.broadcast_to(arg, shape).ravel() for arg in args])
        results = np.full((self.n_results, inputs.shape[1]), np.nan)
        lanes = np.flatnonzero(np.broadcast_to(active, shape))
        self(inputs, results, lanes, Guard())
        return results.reshape(self.n_results, *shape)


def _n_inputs(form: Form) -> int:
    if isinstance(form, tuple):
        return form[1]
    return 1 if form == "number" else 0


def _counting(argument: Any) -> Any:
    return tuple(map(counting, argument)) if isinstance(argument, tuple) else counting(argument)
