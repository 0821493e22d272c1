"""A user's function as a verified graph, or as a call of Python where it cannot be traced.

A trace can be wrong, since Python can tell a symbol from a number (`isinstance`) or go round it (a
list of symbols). So a graph is kept only if it gives the hook's own numbers on some probes: usual
ones near the start, and wide ones far from it (`probing.py`). `Hook` takes the first of these that
works:

1. The graph of the hook as it is.
2. The graph of a copy whose names are rebound (`rebinding.py`). This one comes first if the hook
   may index a long table, and is preferred if the hook names something that symbols cannot see.
3. A graph of one node that calls the hook in Python. `Hook.slow` then says why.

So a `Hook` always gives the numbers of its function, as far as probes can tell. A function that
draws random numbers, returns the wrong thing, or raises on every usual probe is refused.

Verifying costs more than tracing, and every call of pdmp traces anew, because a parameter may have
changed. So code that has passed with a graph of the same shape skips the wide probes, and within a
sweep it skips all of them.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence

import numpy as np

from ..ambient import sweep_context
from ..checks import Array
from ..errors import ignoring
from .branches import Trace, Untraceable
from .callbacks import Callback, Guard, HookResultError
from .graphs.expressions import Expression
from .graphs.graph import Graph
from .inspection import RandomnessDetector, ReachableCode, reads_first_argument
from .probing import disagreements, wide_probes
from .rebinding import TESTS_OF_TYPE, UNSEEN_BY_SYMBOLS, Rebinding
from .symbols import symbol_array

__all__ = ["Callback", "Guard", "Hook"]

# The hooks that agreed with their graphs on the wide probes, as hashes of (code, shape, limits).
_WIDELY_CHECKED: set[int] = set()
_MOST_REMEMBERED = 4096
_MOST_INPUTS_SHOWN = 6


class _Disagreement(Untraceable):
    """A hook was traced, but the graph is not the hook."""


class Hook(Expression):
    """A hook, ready to be copied into larger graphs.

    `make_probes` gives usual flat arguments, one set in each row, on which the graph is compared
    with the hook. It is also compared far from those, within `limits`, which has the (low, high) of
    each flat argument.

    `slow` says why the hook runs in Python, and is None if it does not. `is_trusted` tells whether
    the checks were skipped, because the same code passed them earlier in a sweep.
    """

    def __init__(
        self,
        callback: Callback,
        make_probes: Callable[[], Array],
        limits: Sequence[tuple[float, float]] | None = None,
    ) -> None:
        self.callback = callback
        self.name = callback.name
        self.slow: str | None = None
        self._limits = tuple(limits or [(-np.inf, np.inf)] * callback.n_inputs)
        self.is_trusted = self._trace_on_trust()
        if self.is_trusted:
            return
        probes = make_probes()
        code = ReachableCode(callback.function)
        randomness = RandomnessDetector(code)
        with np.errstate(all="ignore"):
            try:
                self._trace_and_verify(probes, code)
            except Untraceable as refusal:
                self._check_in_python(probes, code)
                self._fall_back(refusal)
        if randomness.drew():
            raise self._impurity_error()

    def _trace(self, source: Callback) -> Trace:
        """Trace the hook or a copy of it, and make that graph this expression's."""
        callback = self.callback
        trace = Trace(
            callback.n_inputs,
            callback.n_results,
            lambda symbols: source.run(symbols, symbol_array),
            callback,
        )
        callback.counts |= trace.counts
        super().__init__(trace.inputs, trace.results)
        return trace

    def _trace_on_trust(self) -> bool:
        """In a sweep, trace the hook, and tell whether this code and shape of graph have passed."""
        ambient = sweep_context()
        bytecode = getattr(self.callback.function, "__code__", None)
        if ambient is None or bytecode is None:
            return False
        try:
            with np.errstate(all="ignore"):
                self._trace(self.callback)
        except Untraceable:
            return False
        if (bytecode, self.shape) not in ambient.trusted:
            return False
        ambient.seen.append((bytecode, self.shape))
        return True

    def _report_to_sweep(self) -> None:
        """Let the later points of a sweep trust this code with a graph of this shape."""
        ambient = sweep_context()
        bytecode = getattr(self.callback.function, "__code__", None)
        if ambient is not None and bytecode is not None:
            ambient.seen.append((bytecode, self.shape))

    def _trace_and_verify(self, probes: Array, code: ReachableCode) -> None:
        """Try both ways to trace. If both fail, raise the refusal of the user's own code."""
        # As it is, the hook would be run once for each entry of a table.
        rebound_first = code.may_index_a_long_table()
        if rebound_first and self._trace_rebound(probes, code):
            return
        try:
            self._trace(self.callback)
            self._verify(probes, code)
        except Untraceable as refusal:
            # A hook whose value depends on a type gives other numbers in its author's hands too,
            # who should know.
            tests_a_type = not code.names.isdisjoint(TESTS_OF_TYPE)
            depends_on_type = tests_a_type and isinstance(refusal, _Disagreement)
            if depends_on_type or rebound_first or not self._trace_rebound(probes, code):
                raise
            return
        if code.names.isdisjoint(UNSEEN_BY_SYMBOLS):
            self._report_to_sweep()
            return
        # Probes can miss a narrow difference, so prefer the trace that leaves no room for one.
        plain_graph = (self.inputs, self.results)
        if not self._trace_rebound(probes, code):
            super().__init__(*plain_graph)

    def _trace_rebound(self, probes: Array, code: ReachableCode) -> bool:
        """Trace and verify a copy of the hook with its names rebound. Tell whether that worked."""
        rebinding = Rebinding(self.callback.function)
        rebound = copy.copy(self.callback)
        rebound.function = rebinding.function
        try:
            trace = self._trace(rebound)
            # Python's integers neither round nor overflow, so only one that serves as an index is
            # taken for a float.
            if rebinding.truncated and not trace.indexed:
                return False
            self._verify(probes, code)
        except Untraceable:
            return False
        return True

    def _verify(self, probes: Array, code: ReachableCode) -> None:
        """Raise `Untraceable` unless the graph agrees with the hook on usual and wide probes."""
        expected, errors = self._run_on(probes)
        if len(errors) == len(probes):
            raise Untraceable("it raised on every trial value", "see the exception")
        self._compare(probes, expected, errors)

        fingerprint = code.fingerprint()
        key = hash((fingerprint, self.shape, self._limits))
        if key in _WIDELY_CHECKED:
            return
        # A model's third probe is still a real start, but its time is neither 0 nor small.
        usual = probes[min(2, len(probes) - 1)]
        far = wide_probes(self, usual, np.array(self._limits))
        # No path need ever get to these, so the hook is free to raise or to warn there.
        with ignoring(Warning):
            expected, errors = self._run_on(far, first_is_real=False)
            self._compare(far, expected, errors)
        if len(_WIDELY_CHECKED) >= _MOST_REMEMBERED:
            _WIDELY_CHECKED.clear()
        if fingerprint is not None:
            _WIDELY_CHECKED.add(key)

    def _run_on(
        self, probes: Array, first_is_real: bool = True
    ) -> tuple[Array, dict[int, Exception]]:
        """Return the hook's own results, NaN where it fails, and its exceptions by row.

        A result of the wrong kind is an error only at a state that a path really has.
        """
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

    def _compare(self, probes: Array, expected: Array, errors: dict[int, Exception]) -> None:
        """Raise if the graph differs from the hook at a probe where the hook did not raise."""
        if errors:
            probes = np.delete(probes, list(errors), axis=0)
            expected = np.delete(expected, list(errors), axis=0)
        wrong = disagreements(self, probes, expected)
        if not wrong.any():
            return
        first_wrong = probes[wrong.argmax()]
        place = ", ".join(f"{value:.6g}" for value in first_wrong[:_MOST_INPUTS_SHOWN])
        if first_wrong.size > _MOST_INPUTS_SHOWN:
            place += ", ..."
        raise _Disagreement(
            f"its traced form gave other numbers than the hook itself at ({place})",
            "do not branch on the type of an argument, or on anything else but its value",
        )

    def _check_in_python(self, probes: Array, code: ReachableCode) -> None:
        """Refuse a hook that cannot run in Python either, and settle `callback.counts`."""
        callback = self.callback
        may_count = callback.counts or code.may_add_comparisons()
        callback.counts = False
        values, errors = self._run_on(probes)
        values_again, _ = self._run_on(probes)
        if not np.array_equal(values, values_again, equal_nan=True):
            raise self._impurity_error() from None
        if may_count:
            callback.counts = True
            _, errors_if_counted = self._run_on(probes)
            if len(errors_if_counted) <= len(errors):
                errors = errors_if_counted
            else:
                # A sum of masks that then picks from an array was meant as their "or".
                callback.counts = False
        if len(errors) == len(probes):
            note = f"pdmp: raised by {self.name} on every trial value.{callback.advice()}"
            errors[0].add_note(note)
            raise errors[0] from None

    def _fall_back(self, refusal: Untraceable) -> None:
        """Make this expression one call of Python, and say why in `slow`."""
        callback = self.callback
        self.slow = (
            f"{self.name} runs in Python, because {refusal.cause} "
            f"({refusal.place(callback.function)}). Cure: {refusal.cure}."
        )
        if callback.counts:
            self.slow += (
                " If it adds comparisons, write 1 * (a > b) for each: "
                "NumPy may take their `or` instead."
            )
        graph = Graph()
        inputs = [graph.input(k) for k in range(callback.n_inputs)]
        arguments = list(inputs)
        # A hook that never mentions t must not seem to read the clock.
        if callback.forms[0] == "number" and not reads_first_argument(callback.function):
            arguments[0] = graph.constant(0.0)
        super().__init__(inputs, graph.call(callback, 1.0, arguments, callback.n_results))

    def _impurity_error(self) -> ValueError:
        return ValueError(
            f"{self.name} draws its own random numbers, or changes from one call to the next. "
            "A hook must be a plain function of its arguments: give the law as `marks`, "
            "and use `mark` in jump(x, mark)"
        )
