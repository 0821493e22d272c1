"""Where to compare a graph with its hook, and what counts as agreement.

The probes run over fifteen decades of both signs, and lie on both sides of each threshold in the graph. They are the
same at every call.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..checks import Array
from .graphs.expressions import Expression
from .graphs.graph import COMPARISONS, Node, ancestors

_DECADES = 1.37 * 10.0 ** np.arange(-6, 10)
_GRID = np.concatenate([-_DECADES[::-1], [0.0], _DECADES])
_LARGEST = 1e100
_MOST_LINES = 8
_MOST_CONSTANTS = 100
_MOST_THRESHOLDS = 256
_MOST_BRANCHES = 128
_MIXTURES = 32
_CANDIDATES = 1000
# A threshold is located by cutting its bracket into this many parts, this many times.
_PARTS, _CUTS = 16, 6
# The most values that one evaluation holds, which thins the probes of a very large graph.
_MOST_VALUES = 2_000_000

_TOLERANCE = 1e-10
_ROUNDING = 1e-14
_EXACT = (*COMPARISONS, np.floor, np.rint, np.floor_divide, np.minimum, np.maximum, np.absolute)
_EXACT_ON_COUNTS = (np.add, np.subtract, np.multiply)


def wide_probes(graph: Expression, usual: Array, limits: Array) -> Array:
    """Return arguments far from the `usual` ones, a set in each row. `limits` has each input's (low, high)."""
    search = _Search(graph, usual, limits)
    probes = [search.along_lines(_GRID), search.mixtures(_MIXTURES, [search.values] * usual.size)]
    if search.conditions.results:
        probes += search.on_each_branch()
    return _with_tame_powers(graph, search.some(np.concatenate(probes), _affordable(graph)))


def _affordable(graph: Expression) -> int:
    return max(_MOST_VALUES // (len(graph.nodes) + len(graph.inputs)), 16)


def _conditions(graph: Expression) -> list[Node]:
    """Return every test in the trace, even one whose outcomes gave the same graph: the hook's may still differ."""
    found = []
    for node in list(graph.inputs[0].graph.nodes):
        if node.op in COMPARISONS:
            found.append(node)
        elif node.op in (np.minimum, np.maximum, np.fmin, np.fmax):
            found.append(node.args[0] < node.args[1])
        elif node.op in (np.absolute, np.sqrt, np.log):
            found.append(node.args[0] < 0)
    return found


class _Search:
    """Moves away from the usual arguments along lines: each input alone, and all of them together."""

    def __init__(self, graph: Expression, usual: Array, limits: Array) -> None:
        self.usual, self.limits = usual, limits
        self.rng = np.random.default_rng(0)
        self.conditions = Expression(graph.inputs, _conditions(graph))
        constants = np.array([node.data for node in graph.inputs[0].graph.nodes if node.is_constant])
        constants = self.some(constants[abs(constants) < _LARGEST], _MOST_CONSTANTS)
        self.values = np.unique(np.concatenate([_GRID, constants, -constants]))
        # The inputs that decide a branch come first, then the others that are read.
        inputs = sorted(range(usual.size), key=lambda k: (not self.conditions.reads(k), not graph.reads(k)))
        self.lines = np.array(inputs[:_MOST_LINES])[:, None] == np.arange(usual.size)
        if usual.size > 1:
            self.lines = np.vstack([self.lines, np.ones(usual.size, bool)])

    def some(self, rows: Any, most: int) -> Any:
        return rows if len(rows) <= most else rows[np.sort(self.rng.choice(len(rows), most, replace=False))]

    def at(self, lines: Any, values: Array) -> Array:
        """Return the arguments at `values[i, j]` along line i, with the inputs on a third axis."""
        return np.clip(np.where(lines[:, None, :], values[..., None], self.usual), *self.limits.T)

    def along_lines(self, values: Array) -> Array:
        return self.at(self.lines, values[None, :]).reshape(-1, self.usual.size)

    def mixtures(self, n: int, pools: list[Array]) -> Array:
        """Return arguments in which each input has its usual value, or one from its pool."""
        picks = self.rng.random((len(pools), n))
        drawn = np.array([pool[(pick * pool.size).astype(int)] for pool, pick in zip(pools, picks, strict=True)]).T
        return np.clip(np.where(self.rng.random(drawn.shape) < 0.75, drawn, self.usual), *self.limits.T)

    def outcomes(self, arguments: Array) -> Any:
        """Return each condition's truth, on a new first axis."""
        return np.array(self.conditions.evaluate(*np.moveaxis(arguments, -1, 0))) != 0

    def thresholds(self) -> tuple[Any, Array]:
        """Bracket the first and the last change of each condition on each line. Return the lines and the brackets."""
        budget = _affordable(self.conditions)
        values = self.some(self.values, max(budget // len(self.lines), 2))
        changes = np.diff(self.outcomes(self.at(self.lines, values[None, :])))
        so_far = changes.cumsum(axis=-1)
        found = np.argwhere(changes & ((so_far == 1) | (so_far == so_far[..., -1:])))
        condition, line, start = self.some(found, min(_MOST_THRESHOLDS, budget // _PARTS)).T
        brackets = values[start[:, None] + [0, 1]]
        rows = np.arange(len(brackets))
        for _ in range(_CUTS if rows.size else 0):
            points = np.linspace(brackets[:, 0], brackets[:, 1], _PARTS + 1, axis=1)
            outcomes = self.outcomes(self.at(self.lines[line], points))[condition, rows]
            start = np.diff(outcomes).argmax(axis=1)
            brackets = np.take_along_axis(points, start[:, None] + [0, 1], axis=1)
        return self.lines[line], brackets

    def on_each_branch(self) -> list[Array]:
        """Return the two sides of each threshold, and one probe for each joint outcome that a search meets."""
        lines, brackets = self.thresholds()
        sides = self.at(lines, brackets).reshape(-1, self.usual.size)
        pools = [np.append(brackets[moves], self.some(self.values, 16)) for moves in lines.T]
        budget = _affordable(self.conditions)
        candidates = np.concatenate([self.along_lines(self.values), self.mixtures(min(_CANDIDATES, budget), pools)])
        candidates = self.some(candidates, budget)
        signatures = self.rng.random(len(self.conditions.results)) @ self.outcomes(candidates)
        _, distinct = np.unique(signatures.round(10), return_index=True)
        return [sides, self.some(candidates[distinct], _MOST_BRANCHES)]


def _with_tame_powers(graph: Expression, probes: Array) -> Array:
    """Leave out the probes at which a power is no fair test."""
    unfair = []
    for node in graph.nodes:
        if node.op is np.power:
            base, exponent = node.args
            # NumPy itself has two answers for (-inf) ** 0.5: one for a number and one for an array.
            unfair.append(base <= -np.inf)
            # For `3 ** round(x)`, Python would work out every digit.
            if any(part.op in (np.floor, np.rint) for part in ancestors([exponent])):
                unfair.append(abs(node) >= np.inf)
    return probes[~np.any(Expression(graph.inputs, unfair).evaluate(*probes.T), axis=0)] if unfair else probes


def disagreements(graph: Expression, probes: Array, expected: Array) -> Any:
    """For each probe, tell whether the graph differs from the `expected` results by more than rounding explains."""
    got = np.stack(graph.evaluate(*probes.T), axis=1)
    if (got == expected).all():
        return np.zeros(len(probes), bool)
    agree = _close(got, expected)
    if not agree.all():
        # NumPy may round a power or order a sum otherwise than the graph does, and the hook may magnify that
        # without limit. Stochastic arithmetic shows by how much: each result is disturbed in its last digits.
        for seed in range(4):
            for size in (_ROUNDING, -_ROUNDING):
                disturbed = _disturbed(graph, probes, size, np.random.default_rng(seed))
                agree |= _close(disturbed, expected) | (abs(got - expected) < 30 * abs(disturbed - got))
    return ~agree.all(axis=1)


def _close(got: Array, expected: Array) -> Any:
    near = (abs(got - expected) <= _TOLERANCE * abs(expected)) & np.isfinite(expected)
    return near | (got == expected) | (np.isnan(got) & np.isnan(expected))


def _disturbed(graph: Expression, probes: Array, size: float, rng: np.random.Generator) -> Array:
    def disturb(node: Node, value: Array) -> Array:
        factor = 1 + size * rng.choice([-1.0, 1.0]) * rng.uniform(0.5, 1)
        is_count = node.op in _EXACT_ON_COUNTS and (value == np.rint(value)) & (abs(value) < 2**31)
        moved = value if node.op in _EXACT else np.where(is_count, value, value * factor)
        # A graph does not keep the sign of a zero.
        return np.where(value == 0, np.copysign(0.0, size), moved)

    return np.stack(graph.evaluate(*probes.T, disturb=disturb), axis=1)
