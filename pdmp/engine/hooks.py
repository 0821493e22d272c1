"""A user's function as a checked graph, or as a Python callback where it cannot be traced."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..ambient import AMBIENT
from ..checks import Array, is_number, show
from .expressions import Expression
from .graph import Graph, Node, Operand
from .purity import RandomnessWatch, reads_first_argument
from .symbols import Symbol, symbol_array
from .tracing import Trace, Untraceable

# How one argument is laid over flat inputs: "number", "none", or ("array" | "tuple", length).
Form = str | tuple[str, int]


class HookResultError(TypeError):
    """A hook returned something of the wrong kind or length."""


class Guard:
    """What the callbacks of one run share: a request to stop, and the last exception of each hook."""

    def __init__(self) -> None:
        self.stopped = False
        self.swallowed: dict[Callback, Exception] = {}


class Callback:
    """Calls a hook on flat numbers and returns flat numbers. A `signed` hook's sign is what matters."""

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
        result = self.function(*arguments)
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

    `make_probes` gives flat arguments, one set in each row, on which the graph is compared with the hook.
    `slow` says why the hook runs in Python, and is None if it does not.
    """

    def __init__(self, callback: Callback, make_probes: Callable[[], Array]) -> None:
        self.callback, self.name = callback, callback.name
        self.slow: str | None = None
        self.is_familiar = self._is_familiar()
        if self.is_familiar:
            return
        probes, watch = make_probes(), RandomnessWatch(callback.function)
        with np.errstate(all="ignore"):
            expected, errors = self._on_probes(probes)
            try:
                self._trace()
                self._compare(probes, expected, errors)
            except Untraceable as refusal:
                if not np.array_equal(expected, self._on_probes(probes)[0], equal_nan=True):
                    raise self._random() from None
                if errors and len(errors) == len(probes):
                    errors[0].add_note(f"pdmp: raised by {self.name} on every trial value.{callback.advice()}")
                    raise errors[0] from None
                self._fall_back(refusal)
        if watch.drew():
            raise self._random()

    def _trace(self) -> None:
        callback = self.callback
        trace = Trace(callback.n_inputs, callback.n_results, lambda s: callback.run(s, symbol_array), callback)
        super().__init__(trace.inputs, trace.results)

    def _is_familiar(self) -> bool:
        """Trace the hook, and tell whether this sweep has checked the same code with a graph of the same shape."""
        ambient, function = AMBIENT.get(), self.callback.function
        code = getattr(function, "__code__", None)
        if ambient is None or code is None:
            return False
        try:
            with np.errstate(all="ignore"):
                self._trace()
        except Untraceable:
            return False
        ambient.seen.append((code, self.shape))
        return ambient.seen[-1] in ambient.trusted

    def _random(self) -> ValueError:
        return ValueError(
            f"{self.name} draws its own random numbers, or changes from one call to the next. A hook must be a "
            "plain function of its arguments: give the law as `marks`, and use `mark` in jump(x, mark)"
        )

    def _on_probes(self, probes: Array) -> tuple[Array, dict[int, Exception]]:
        values = np.full((len(probes), self.callback.n_results), np.nan)
        errors = {}
        for k, probe in enumerate(probes):
            try:
                values[k] = self.callback.run(probe)
            except HookResultError:
                if k == 0:
                    raise
            except Exception as error:
                errors[k] = error
        return values, errors

    def _compare(self, probes: Array, expected: Array, errors: dict[int, Exception]) -> None:
        got = np.stack(self.evaluate(*probes.T), axis=1)
        agree = (abs(got - expected) <= 1e-10 * abs(expected)) | (got == expected) | np.isnan(expected)
        agree[np.isnan(expected) & ~np.isnan(got)] = False
        agree[list(errors)] = len(errors) < len(probes)
        if not agree.all():
            raise Untraceable(
                "its traced form gave other numbers than the hook itself",
                "do not branch on the type of an argument, or on anything else but its value",
            )

    def _fall_back(self, refusal: Untraceable) -> None:
        function = self.callback.function
        self.slow = (
            f"{self.name} runs in Python, because {refusal.cause} ({refusal.place(function)}). Cure: {refusal.cure}."
        )
        graph = Graph()
        inputs = [graph.input(k) for k in range(self.callback.n_inputs)]
        arguments = list(inputs)
        if self.callback.forms[0] == "number" and not reads_first_argument(function):
            arguments[0] = graph.constant(0.0)
        super().__init__(inputs, graph.call(self.callback, 1.0, arguments, self.callback.n_results))

    def __call__(self, *args: Node, active: Operand = 1.0) -> list[Node]:
        """Copy the hook into the graph of `args`. Python is called only on `active` lanes."""
        graph = args[0].graph
        copy: dict[Node, Node] = {}
        for node in self.nodes:
            operands = [copy[arg] for arg in node.args]
            if node.op == "input":
                copy[node] = args[node.data]
            elif node.is_constant:
                copy[node] = graph.constant(node.data)
            elif node.op == "call":
                copy[node] = graph.make("call", (operands[0] & graph.constant(active), *operands[1:]), node.data)
            elif node.op == "result":
                copy[node] = graph.make("result", tuple(operands), node.data)
            else:
                copy[node] = apply_quickly(node.op, operands)
        return [copy[result] for result in self.results]


def apply_quickly(op: Any, operands: list[Node]) -> Node:
    """Apply an operation, spelling a constant power with the engine's own vector operations."""
    base, exponent = operands[0], operands[-1]
    if op is not np.power or base.is_constant or not exponent.is_constant or not np.isfinite(exponent.data):
        return base.graph.apply(op, *operands)
    power = float(exponent.data)
    if power == 0.5:
        return base.apply(np.sqrt)
    if power != int(power):
        return (base.apply(np.log) * power).apply(np.exp)
    if abs(power) > 16:
        return base.apply(op, exponent)
    result, square, bits = base.graph.constant(1.0), base, abs(int(power))
    while bits:
        result, square, bits = result * square if bits & 1 else result, square * square, bits >> 1
    return result if power >= 0 else 1.0 / result
