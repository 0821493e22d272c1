"""Where to compare a graph with its hook, and what counts as agreement.

A graph is most likely to be wrong on a branch that the start does not take. So the wide probes run
over fifteen decades of both signs, lie on both sides of each threshold in the graph, and take as
many combinations of branches as a random search meets. Its seed is fixed, so the probes are the
same at every call.

Agreement is to ten digits, or else to within what rounding explains, which is measured by
stochastic arithmetic (Vignes 1993).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..checks import Array, Mask
from .graphs.expressions import Expression
from .graphs.graph import COMPARISONS, PIECEWISE_CONSTANT, Node, ancestors

# The factor avoids round numbers, at which two expressions may agree by chance.
_DECADES = 1.37 * 10.0 ** np.arange(-6, 10)
_GRID = np.concatenate([-_DECADES[::-1], [0.0], _DECADES])
# The graph's own constants are tried too, since thresholds lie at or near them.
_LARGEST_CONSTANT = 1e100
_MOST_CONSTANTS = 100
_MOST_LINES = 8
_MOST_THRESHOLDS = 256
_MOST_BRANCHES = 128
# The numbers of random probes that are always used, and that are searched for new branches.
_MIXTURES = 32
_CANDIDATES = 1000
# The chance that a random probe moves an input from its usual value.
_CHANCE_TO_MOVE = 0.75
# A threshold is located by cutting its bracket into `_PARTS`, `_CUTS` times over.
_PARTS = 16
_CUTS = 6
# The most values that one evaluation holds, which thins the probes of a very large graph.
_MOST_VALUES = 2_000_000
_FEWEST_PROBES = 16

_TOLERANCE = 1e-10
# The relative size of a disturbance, and how many times its effect still counts as rounding.
_ROUNDING = 1e-14
_SAFETY_FACTOR = 30
# These operations never round, and these others do not on small whole numbers.
_EXACT = (*PIECEWISE_CONSTANT, np.minimum, np.maximum, np.absolute)
_EXACT_ON_COUNTS = (np.add, np.subtract, np.multiply)


def wide_probes(graph: Expression, usual: Array, limits: Array) -> Array:
    """Return arguments far from the `usual` ones, a set in each row.

    `limits` has each input's (low, high).
    """
    search = _Search(graph, usual, limits)
    groups = [search.along_lines(_GRID), search.mixtures(_MIXTURES, [search.values] * usual.size)]
    if search.conditions.results:
        groups += search.on_each_branch()
    probes = search.sample(np.concatenate(groups), _affordable(graph))
    return _without_extreme_powers(graph, probes)


def _affordable(graph: Expression) -> int:
    """Return the number of probes on which this graph may be evaluated at once."""
    return max(_MOST_VALUES // (len(graph.nodes) + len(graph.inputs)), _FEWEST_PROBES)


def _conditions(graph: Expression) -> list[Node]:
    """Return every test in the trace, and the tests that kinks and domains imply.

    That includes a test whose outcomes gave the same graph: the hook's may still differ.
    """
    found = []
    # The list is copied because the loop adds nodes to it.
    for node in list(graph.inputs[0].graph.nodes):
        if node.op in COMPARISONS:
            found.append(node)
        elif node.op in (np.minimum, np.maximum, np.fmin, np.fmax):
            found.append(node.args[0] < node.args[1])
        elif node.op in (np.absolute, np.sqrt, np.log):
            found.append(node.args[0] < 0)
    return found


class _Search:
    """Moves away from the usual arguments along lines: each input alone, and all of them together.

    A row of `lines` is a mask of the inputs that move. `values` holds, in order, the values that
    they are given.
    """

    def __init__(self, graph: Expression, usual: Array, limits: Array) -> None:
        self.usual = usual
        self.limits = limits
        self.rng = np.random.default_rng(0)
        self.conditions = Expression(graph.inputs, _conditions(graph))

        all_nodes = graph.inputs[0].graph.nodes
        constants = np.array([node.data for node in all_nodes if node.is_constant])
        constants = self.sample(constants[abs(constants) < _LARGEST_CONSTANT], _MOST_CONSTANTS)
        self.values = np.unique(np.concatenate([_GRID, constants, -constants]))

        def priority(k: int) -> tuple[bool, bool]:
            """The inputs that decide a branch come first, then the others that are read."""
            return not self.conditions.reads(k), not graph.reads(k)

        chosen = sorted(range(usual.size), key=priority)[:_MOST_LINES]
        self.lines = np.array(chosen)[:, None] == np.arange(usual.size)
        if usual.size > 1:
            self.lines = np.vstack([self.lines, np.ones(usual.size, bool)])

    def sample(self, rows: Any, most: int) -> Any:
        """Return at most this many rows, chosen at random and left in their order."""
        if len(rows) <= most:
            return rows
        return rows[np.sort(self.rng.choice(len(rows), most, replace=False))]

    def at(self, lines: Any, values: Array) -> Array:
        """Return the arguments at `values[i, j]` along line i, with the inputs on a third axis."""
        arguments = np.where(lines[:, None, :], values[..., None], self.usual)
        return np.clip(arguments, *self.limits.T)

    def along_lines(self, values: Array) -> Array:
        """Return the arguments at each value along each line, a set in each row."""
        return self.at(self.lines, values[None, :]).reshape(-1, self.usual.size)

    def mixtures(self, n: int, pools: list[Array]) -> Array:
        """Return n arguments in which each input has its usual value, or one from its pool."""
        uniforms = self.rng.random((len(pools), n))
        columns = []
        for pool, uniform in zip(pools, uniforms, strict=True):
            columns.append(pool[(uniform * pool.size).astype(int)])
        drawn = np.array(columns).T
        moves = self.rng.random(drawn.shape) < _CHANCE_TO_MOVE
        return np.clip(np.where(moves, drawn, self.usual), *self.limits.T)

    def outcomes(self, arguments: Array) -> Any:
        """Return each condition's truth, on a new first axis."""
        return np.array(self.conditions.evaluate(*np.moveaxis(arguments, -1, 0))) != 0

    def thresholds(self) -> tuple[Any, Array]:
        """Bracket the first and the last change of each condition on each line.

        Return a line and a bracket (low, high) for each threshold.
        """
        budget = _affordable(self.conditions)
        values = self.sample(self.values, max(budget // len(self.lines), 2))
        # The axes are condition, line, and gap between two values.
        changes = np.diff(self.outcomes(self.at(self.lines, values[None, :])))
        count = changes.cumsum(axis=-1)
        is_first_or_last = changes & ((count == 1) | (count == count[..., -1:]))
        found = self.sample(np.argwhere(is_first_or_last), min(_MOST_THRESHOLDS, budget // _PARTS))
        condition, line, gap = found.T
        lines = self.lines[line]
        brackets = values[gap[:, None] + [0, 1]]
        if not len(brackets):
            return lines, brackets

        # Like bisection: each condition differs between the two ends of its bracket throughout.
        rows = np.arange(len(brackets))
        for _ in range(_CUTS):
            points = np.linspace(brackets[:, 0], brackets[:, 1], _PARTS + 1, axis=1)
            outcomes = self.outcomes(self.at(lines, points))[condition, rows]
            gap = np.diff(outcomes).argmax(axis=1)
            brackets = np.take_along_axis(points, gap[:, None] + [0, 1], axis=1)
        return lines, brackets

    def on_each_branch(self) -> list[Array]:
        """Return both sides of each threshold, and a probe for each joint outcome that is met."""
        lines, brackets = self.thresholds()
        sides = self.at(lines, brackets).reshape(-1, self.usual.size)

        # Each input draws from the thresholds of the lines that move it, and a few other values.
        pools = [np.append(brackets[moves], self.sample(self.values, 16)) for moves in lines.T]
        budget = _affordable(self.conditions)
        mixed = self.mixtures(min(_CANDIDATES, budget), pools)
        candidates = self.sample(np.concatenate([self.along_lines(self.values), mixed]), budget)

        # A sum with random weights is a hash of the outcomes of all the conditions.
        weights = self.rng.random(len(self.conditions.results))
        hashes = weights @ self.outcomes(candidates)
        _, distinct = np.unique(hashes.round(10), return_index=True)
        return [sides, self.sample(candidates[distinct], _MOST_BRANCHES)]


def _without_extreme_powers(graph: Expression, probes: Array) -> Array:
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
    if not unfair:
        return probes
    is_unfair: Mask = np.any(Expression(graph.inputs, unfair).evaluate(*probes.T), axis=0)
    return probes[~is_unfair]


def disagreements(graph: Expression, probes: Array, expected: Array) -> Any:
    """For each probe, tell whether the graph is further from `expected` than rounding explains."""
    got = np.stack(graph.evaluate(*probes.T), axis=1)
    if (got == expected).all():
        return np.zeros(len(probes), bool)
    agree = _close(got, expected)
    if not agree.all():
        # NumPy may round a power or order a sum otherwise than the graph does, and the hook may
        # magnify that without limit. Disturbing each operation's last digits shows by how much.
        for seed in range(4):
            for size in (_ROUNDING, -_ROUNDING):
                disturbed = _disturbed(graph, probes, size, np.random.default_rng(seed))
                is_rounding = abs(got - expected) < _SAFETY_FACTOR * abs(disturbed - got)
                agree |= is_rounding | _close(disturbed, expected)
    return ~agree.all(axis=1)


def _close(got: Array, expected: Array) -> Any:
    near = (abs(got - expected) <= _TOLERANCE * abs(expected)) & np.isfinite(expected)
    return near | (got == expected) | (np.isnan(got) & np.isnan(expected))


def _disturbed(graph: Expression, probes: Array, size: float, rng: np.random.Generator) -> Array:
    """Evaluate the graph with a random relative error of about `size` in whatever may round."""

    def disturb(node: Node, value: Array) -> Array:
        factor = 1 + size * rng.choice([-1.0, 1.0]) * rng.uniform(0.5, 1)
        if node.op in _EXACT:
            moved = value
        elif node.op in _EXACT_ON_COUNTS:
            is_count = (value == np.rint(value)) & (abs(value) < 2**31)
            moved = np.where(is_count, value, value * factor)
        else:
            moved = value * factor
        # A graph does not keep the sign of a zero, so both signs are tried.
        return np.where(value == 0, np.copysign(0.0, size), moved)

    return np.stack(graph.evaluate(*probes.T, disturb=disturb), axis=1)
