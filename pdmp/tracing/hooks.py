"""A user's function as a checked graph, or as a Python callback where it cannot be traced."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..ambient import sweep_context
from ..checks import Array, is_number, show
from ..errors import ignoring
from .branches import Trace, Untraceable
from .counting import counting
from .graphs.expressions import Expression
from .graphs.graph import Graph
from .probing import disagreements, wide_probes
from .purity import RandomnessWatch, Reach, reads_first_argument
from .rebinding import TESTS_OF_TYPE, UNSEEN_BY_STAND_INS, Rebinding
from .symbols import Symbol, symbol_array

# How one argument is laid over flat inputs: "number", "none", or ("array" | "tuple", length).
Form = str | tuple[str, int]

# The hooks that agreed with their graphs on the wide probes, as hashes of code, graph's shape and limits.
_WIDELY_CHECKED: set[int] = set()
_MOST_REMEMBERED = 4096


class HookResultError(TypeError):
    """A hook returned something of the wrong kind or length."""


class _Disagreement(Untraceable):
    """A hook was traced, but the graph is not the hook."""


class Guard:
    """What the callbacks of one run share: a request to stop, and the last exception of each hook."""

    def __init__(self) -> None:
        self.stopped = False
        self.swallowed: dict[Callback, Exception] = {}


class Callback:
    """Calls a hook on flat numbers and returns flat numbers. A `signed` hook's sign is what matters.

    If `counts` is set, the hook is given numbers whose comparisons add up to a count.
    """

    def __init__(
        self,
        name: str,
        function: Callable[..., Any],
        forms: Sequence[Form],
        shape: tuple[int, ...] = (),
        signed: bool = False,
    ) -> None:
        self.name, self.function, self.forms, self.shape, self.signed = name, function, tuple(forms), shape, signed
        self.n_inputs = sum(form[1] if isinstance(form, tuple) else form == "number" for form in forms)
        self.n_results = shape[0] if shape else 1
        self.counts = False

    def __repr__(self) -> str:
        return f"<call of {self.name}>"

    def run(self, values: Sequence[Any], make_array: Callable[[Any], Any] = np.array) -> list[Any]:
        """Call the hook once, on numbers or on stand-ins."""
        arguments: list[Any] = []
        used = 0
        for form in self.forms:
            if isinstance(form, tuple):
                part = values[used : used + form[1]]
                arguments.append(make_array(part) if form[0] == "array" else tuple(part))
                used += form[1]
            else:
                arguments.append(values[used] if form == "number" else None)
                used += form == "number"
        if self.counts and make_array is np.array:
            arguments = [tuple(map(counting, x)) if isinstance(x, tuple) else counting(x) for x in arguments]
        result = self.function(*arguments)
        if type(result) is np.ndarray and result.shape == self.shape != () and result.dtype == float:
            return list(result)
        if type(result) is np.float64 and not self.shape:
            return [result]
        return self._flatten(result)

    def advice(self) -> str:
        """Describe the arguments that users most often expect to be something else."""
        text = " The state is an array: read x[0], x[1], ..." * any(f[0] == "array" for f in self.forms)
        if self.forms[-1] == "none":
            return f"{text} Its mark is None, because no `marks` were given."
        if self.forms[-1][0] == "tuple":
            return f"{text} Its mark is a tuple, because `marks` is one; to pick one of some values, give a list."
        return text

    def _flatten(self, result: Any) -> list[Any]:
        is_sequence = isinstance(result, (list, tuple)) or (isinstance(result, np.ndarray) and result.ndim > 0)
        items = list(result) if is_sequence else [result]
        items = [item.item() if isinstance(item, np.ndarray) and not item.ndim else item for item in items]
        if self.signed and isinstance(result, (bool, np.bool_)):
            raise HookResultError(
                f"{self.name} must return a number that passes through zero, such as x - 5, "
                f"got the truth value {result}"
            )
        if len(items) == self.n_results and all(isinstance(item, Symbol) or is_number(item) for item in items):
            return items
        wanted = f"a sequence of {self.n_results} numbers, one for each component" if self.shape else "one number"
        got = f"{len(items)} values" if is_sequence and len(items) != self.n_results else show(result)
        hint = " (is a `return` missing?)" if result is None else ""
        if is_sequence and not self.shape and not any(isinstance(form, tuple) for form in self.forms):
            hint = ". A state of several dimensions needs `components = (name, ...)`"
        raise HookResultError(f"{self.name} must return {wanted}, got {got}{hint}")

    def __call__(self, inputs: Array, results: Array, lanes: Any, guard: Guard) -> None:
        """Fill the columns `lanes` of `results`."""
        # NaN comes from an earlier failure, which a second exception would only hide.
        lanes = lanes[~np.isnan(inputs[:, lanes]).any(axis=0)]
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
        inputs = np.stack([np.broadcast_to(arg, shape).ravel() for arg in args])
        results = np.full((self.n_results, inputs.shape[1]), np.nan)
        self(inputs, results, np.flatnonzero(np.broadcast_to(active, shape)), Guard())
        return results.reshape(self.n_results, *shape)


class Hook(Expression):
    """A hook, ready to be copied into larger graphs.

    `make_probes` gives usual flat arguments, one set in each row, on which the graph is compared with the hook.
    It is also compared far from those, within `limits`, which has the (low, high) of each flat argument.
    `slow` says why the hook runs in Python, and is None if it does not.
    """

    def __init__(
        self, callback: Callback, make_probes: Callable[[], Array], limits: Sequence[tuple[float, float]] | None = None
    ) -> None:
        self.callback, self.name = callback, callback.name
        self.slow: str | None = None
        self._limits = tuple(limits or [(-np.inf, np.inf)] * callback.n_inputs)
        self.is_familiar = self._is_familiar()
        if self.is_familiar:
            return
        probes, reach = make_probes(), Reach(callback.function)
        watch = RandomnessWatch(reach)
        with np.errstate(all="ignore"):
            try:
                self._trace_and_check(probes, reach)
            except Untraceable as refusal:
                self._check_in_python(probes, reach)
                self._fall_back(refusal)
        if watch.drew():
            raise self._random()

    def _trace_and_check(self, probes: Array, reach: Reach) -> None:
        """Try both ways to trace the hook. If both fail, raise the refusal that is about the user's own code."""
        # As it is, the hook would be run once for each entry of a table.
        if reach.may_index_a_long_table() and self._trace_rebound(probes, reach):
            return
        try:
            self._trace(self.callback)
            self._check(probes, reach)
        except Untraceable as refusal:
            # A hook whose value depends on a type gives other numbers in its author's hands too, who should know.
            depends_on_type = isinstance(refusal, _Disagreement) and not reach.names.isdisjoint(TESTS_OF_TYPE)
            if depends_on_type or reach.may_index_a_long_table() or not self._trace_rebound(probes, reach):
                raise
            return
        if not reach.names.isdisjoint(UNSEEN_BY_STAND_INS):
            # Probes can miss a narrow difference, so prefer the trace that leaves no room for one.
            plain = self.inputs, self.results
            if not self._trace_rebound(probes, reach):
                super().__init__(*plain)
        elif (ambient := sweep_context()) and (code := getattr(self.callback.function, "__code__", None)):
            ambient.seen.append((code, self.shape))

    def _trace_rebound(self, probes: Array, reach: Reach) -> bool:
        """Trace a copy of the hook that follows long tables and lists of stand-ins. Tell whether that worked."""
        rebinding, twin = Rebinding(self.callback.function), copy.copy(self.callback)
        twin.function = rebinding.function
        try:
            trace = self._trace(twin)
            # Python's integers neither round nor overflow, so only one that serves as an index is taken for a float.
            if rebinding.truncated and not trace.indexed:
                return False
            self._check(probes, reach)
        except Untraceable:
            return False
        return True

    def _trace(self, source: Callback) -> Trace:
        callback = self.callback
        trace = Trace(callback.n_inputs, callback.n_results, lambda s: source.run(s, symbol_array), callback)
        callback.counts |= trace.counts
        super().__init__(trace.inputs, trace.results)
        return trace

    def _is_familiar(self) -> bool:
        """Trace the hook, and tell whether this sweep has checked the same code with a graph of the same shape."""
        ambient, function = sweep_context(), self.callback.function
        code = getattr(function, "__code__", None)
        if ambient is None or code is None:
            return False
        try:
            with np.errstate(all="ignore"):
                self._trace(self.callback)
        except Untraceable:
            return False
        if (code, self.shape) not in ambient.trusted:
            return False
        ambient.seen.append((code, self.shape))
        return True

    def _random(self) -> ValueError:
        return ValueError(
            f"{self.name} draws its own random numbers, or changes from one call to the next. A hook must be a "
            "plain function of its arguments: give the law as `marks`, and use `mark` in jump(x, mark)"
        )

    def _on_probes(self, probes: Array, first_is_real: bool = True) -> tuple[Array, dict[int, Exception]]:
        values = np.full((len(probes), self.callback.n_results), np.nan)
        errors: dict[int, Exception] = {}
        for k, probe in enumerate(probes):
            try:
                values[k] = self.callback.run(probe)
            except HookResultError as error:
                if k == 0 and first_is_real:
                    raise error from None
            except Exception as error:
                errors[k] = error
        return values, errors

    def _check(self, probes: Array, reach: Reach) -> None:
        """Compare the graph with the hook on the usual probes, and on wide ones unless this code has passed those."""
        expected, errors = self._on_probes(probes)
        if len(errors) == len(probes):
            raise Untraceable("it raised on every trial value", "see the exception")
        self._compare(probes, expected, errors)
        fingerprint = reach.fingerprint()
        key = hash((fingerprint, self.shape, self._limits))
        if key in _WIDELY_CHECKED:
            return
        probes = wide_probes(self, probes[min(2, len(probes) - 1)], np.array(self._limits))
        # No path need ever get to these, so the hook is free to raise or to warn there.
        with ignoring(Warning):
            self._compare(probes, *self._on_probes(probes, first_is_real=False))
        if len(_WIDELY_CHECKED) >= _MOST_REMEMBERED:
            _WIDELY_CHECKED.clear()
        if fingerprint is not None:
            _WIDELY_CHECKED.add(key)

    def _compare(self, probes: Array, expected: Array, errors: dict[int, Exception]) -> None:
        if errors:
            probes, expected = (np.delete(rows, list(errors), axis=0) for rows in (probes, expected))
        wrong = disagreements(self, probes, expected)
        if wrong.any():
            place = ", ".join(f"{value:.6g}" for value in probes[wrong.argmax(), :6]) + ", ..." * (probes.shape[1] > 6)
            raise _Disagreement(
                f"its traced form gave other numbers than the hook itself at ({place})",
                "do not branch on the type of an argument, or on anything else but its value",
            )

    def _check_in_python(self, probes: Array, reach: Reach) -> None:
        """Refuse a hook that cannot run as a callback either, and settle whether its comparisons are counted."""
        callback = self.callback
        may_count, callback.counts = callback.counts or reach.may_add_comparisons(), False
        expected, errors = self._on_probes(probes)
        if not np.array_equal(expected, self._on_probes(probes)[0], equal_nan=True):
            raise self._random() from None
        if may_count:
            callback.counts = True
            _, errors_if_counted = self._on_probes(probes)
            # A sum of masks that then picks from an array was meant as their "or".
            callback.counts = len(errors_if_counted) <= len(errors)
            errors = errors_if_counted if callback.counts else errors
        if len(errors) == len(probes):
            errors[0].add_note(f"pdmp: raised by {self.name} on every trial value.{callback.advice()}")
            raise errors[0] from None

    def _fall_back(self, refusal: Untraceable) -> None:
        function = self.callback.function
        self.slow = (
            f"{self.name} runs in Python, because {refusal.cause} ({refusal.place(function)}). Cure: {refusal.cure}."
        )
        if self.callback.counts:
            self.slow += " If it adds comparisons, write 1 * (a > b) for each: NumPy may take their `or` instead."
        graph = Graph()
        inputs = [graph.input(k) for k in range(self.callback.n_inputs)]
        arguments = list(inputs)
        if self.callback.forms[0] == "number" and not reads_first_argument(function):
            arguments[0] = graph.constant(0.0)
        super().__init__(inputs, graph.call(self.callback, 1.0, arguments, self.callback.n_results))
