"""The velocity of a path that switches of the drift press from both sides.

It is the convex combination of the drifts beside the switches that keeps the path on them (Filippov
1988). On one switch there is just one such combination. On several there is one if their effects
add up, and it solves a linear system: Utkin's equivalent control.

The drifts are the hook's values a rounding error to either side, so it does not matter how often,
or in what form, the hook tests one switch. Throughout, `held[s]` is the index of the switch of
family s that holds the lane, or -1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....tracing.graphs.graph import Node, maximum, minimum
from ....tracing.hooks import Hook
from ....tracing.system import System
from ...events import total
from ..surfaces import Derived, Surface, Tangent, chosen_tangent
from .switches import affected_components, margin

# A vector without the entries that are zero in every lane.
Sparse = dict[int, Node]

_NEWTON_STEPS = 3
_ROUNDING = 2.0**-48


@dataclass(frozen=True)
class Balance:
    """The forces at a point of the switches.

    Attributes
    ----------
    state, below, above
        The point, and the states beside it on the negative and the positive side of every switch.
    crossed, effects
        For each family, the state across its switch alone, and what that adds to `drift_below`.
    normals
        For each family, the change of state that raises its function by 1, and no other.
    shares
        For each family, the part of the time that the path spends on its positive side.
    inflows
        For each family, the speed of its function towards zero from below and from above, or
        infinities if none of its switches holds the lane.
    is_stable
        Whether each switch's effect pushes the path back towards it.
    """

    state: list[Node]
    below: list[Node]
    above: list[Node]
    drift_below: list[Node]
    effects: list[Sparse]
    normals: list[Sparse]
    crossed: list[list[Node]]
    shares: list[Node]
    inflows: list[tuple[Node, Node]]
    is_stable: Node
    velocity: list[Node]

    @property
    def pressures(self) -> list[Node]:
        """For each family, a number that is positive as long as both sides press."""
        return [minimum(*pair) for pair in self.inflows]

    def mix(self, rate: Hook, t: Node) -> Node:
        """Return a rate that may jump on the switches too, with its sides weighed by the shares."""
        (below,) = rate(t, *self.below)
        pairs = zip(self.crossed, self.shares, strict=True)
        return total([below, *((rate(t, *state)[0] - below) * share for state, share in pairs)])


class Filippov:
    """The sliding motion of a drift with these families of switches."""

    def __init__(self, system: System, families: list[list[Surface]]) -> None:
        assert system.drift is not None
        self.drift = drift = system.drift
        self.affected = affected_components(system, drift, families)
        self.affected_drifts = [
            Derived(drift.inputs, [drift.results[i] for i in components])
            for components in self.affected
        ]
        self.families = families
        self.is_flat = all(switch.is_flat for family in families for switch in family)

    def _tangents(self, held: Sequence[Node], t: Node, x: Sequence[Node]) -> list[Tangent]:
        """Return each family's tangent, or zeros where the family does not hold the lane."""
        tangents = []
        for index, family in zip(held, self.families, strict=True):
            tangent = chosen_tangent(index, family, t, x)
            holds = self._holds(index)
            value = holds.select(tangent.value, 0.0)
            by_time = holds.select(tangent.by_time, 0.0)
            size = holds.select(tangent.size, 0.0)
            by_state = {i: holds.select(slope, 0.0) for i, slope in tangent.by_state.items()}
            tangents.append(Tangent(value, by_time, by_state, size))
        return tangents

    def _holds(self, index: Node) -> Node:
        # With one family, a lane that is not held never asks.
        return index >= 0 if len(self.families) > 1 else index.graph.constant(1.0)

    def _normals(
        self, held: Sequence[Node], tangents: list[Tangent], x: Sequence[Node]
    ) -> list[Sparse]:
        """Return the basis that is dual to the gradients, by Gauss-Jordan elimination."""
        normals: list[Sparse] = []
        for index, tangent in zip(held, tangents, strict=True):
            gradient = tangent.by_state
            if len(gradient) > 1:
                # Small components take a small part of the change.
                normal = {i: slope * (abs(x[i]) + 1e-100) for i, slope in gradient.items()}
            else:
                normal = dict.fromkeys(gradient, index.graph.constant(1.0))
            for other, earlier in zip(normals, tangents, strict=False):
                normal = _eliminate(normal, other, earlier.by_state)
            rise = _dot(gradient, normal)
            normal = {i: self._holds(index).select(part / rise, 0.0) for i, part in normal.items()}
            normals = [_eliminate(other, normal, gradient) for other in normals]
            normals.append(normal)
        return normals

    def project(self, held: Sequence[Node], t: Node, x: Sequence[Node]) -> list[Node]:
        """Return the point of the switches beside x, by Newton's method."""
        x = list(x)
        for _ in range(1 if self.is_flat else _NEWTON_STEPS):
            tangents = self._tangents(held, t, x)
            normals = self._normals(held, tangents, x)
            moved = _shift(x, normals, [-tangent.value for tangent in tangents])
            # On a switch at zero only rounding is left, which would dwindle until it underflowed.
            x = [_unless_cancelled(new, old) for new, old in zip(moved, x, strict=True)]
        return x

    def balance(self, held: Sequence[Node], t: Node, x: Sequence[Node]) -> Balance:
        """Weigh the drifts at the point of the switches beside x."""
        x = self.project(held, t, x)
        tangents = self._tangents(held, t, x)
        normals = self._normals(held, tangents, x)
        gaps = _clearances(tangents, normals)
        below = _shift(x, normals, [-gap for gap in gaps])
        above = _shift(x, normals, gaps)
        crossed = [_shift(below, [n], [gap * 2.0]) for n, gap in zip(normals, gaps, strict=True)]
        drift_below = self.drift(t, *below)
        effects = [self._effect(s, t, state, drift_below) for s, state in enumerate(crossed)]

        # Find the shares of the effects that bring every switch's function to rest.
        matrix = self._influences(held, tangents, effects)
        shares, pivots = _solve(matrix, [-tangent.rate(drift_below) for tangent in tangents])
        shares = [(share > 0).select(minimum(share, 1.0), 0.0) for share in shares]
        mixed = _shift(drift_below, effects, shares)

        # A function still moves where its share was clipped, and by rounding.
        leaks = [tangent.rate(mixed) for tangent in tangents]
        inflows = []
        for j, index in enumerate(held):
            from_below = leaks[j] - shares[j] * matrix[j][j]
            from_above = (shares[j] - 1.0) * matrix[j][j] - leaks[j]
            holds = self._holds(index)
            inflows.append((holds.select(from_below, np.inf), holds.select(from_above, np.inf)))

        return Balance(
            state=x,
            below=below,
            above=above,
            drift_below=drift_below,
            effects=effects,
            normals=normals,
            crossed=crossed,
            shares=shares,
            inflows=inflows,
            is_stable=maximum(*pivots) < 0,
            # Without the leaks, a component that is held stays exactly where it is.
            velocity=_shift(mixed, normals, [-leak for leak in leaks]),
        )

    def _effect(self, s: int, t: Node, crossed: list[Node], drift_below: list[Node]) -> Sparse:
        """Return what crossing the switch of family s adds to the drift."""
        drifts = zip(self.affected[s], self.affected_drifts[s](t, *crossed), strict=True)
        return {i: drift - drift_below[i] for i, drift in drifts}

    def _influences(
        self, held: Sequence[Node], tangents: list[Tangent], effects: list[Sparse]
    ) -> list[Sparse]:
        """Return the matrix whose row j says how each effect changes the speed of function j."""
        matrix = []
        for j, tangent in enumerate(tangents):
            gradient = tangent.by_state
            row = {s: _dot(gradient, e) for s, e in enumerate(effects) if gradient.keys() & e}
            # A family that does not hold the lane gets the share 0, and a stable pivot.
            row[j] = self._holds(held[j]).select(row[j], -1.0)
            matrix.append(row)
        return matrix

    def adds_up(self, balance: Balance, t: Node, rtol: float) -> Node:
        """Tell whether the switches' effects add up. If not, the motion is ambiguous."""
        adds_up = t.graph.constant(1.0)
        if len(self.families) == 1:
            return adds_up
        expected = _shift(balance.drift_below, balance.effects, [adds_up] * len(self.families))
        largest = maximum(*(abs(part) for effect in balance.effects for part in effect.values()))
        for i, found in enumerate(self.drift(t, *balance.above)):
            if sum(i in components for components in self.affected) < 2:
                continue
            mismatch = abs(found - expected[i])
            rounding = (abs(found) + abs(balance.drift_below[i])) * 1e-9 + largest * 1e-13
            adds_up &= (mismatch <= rounding) | (mismatch * t < abs(balance.state[i]) * rtol)
        return adds_up


def _clearances(tangents: list[Tangent], normals: list[Sparse]) -> list[Node]:
    """Return how far to go along each normal to be surely on one side of its switch."""
    alone = [margin(tangent) + abs(tangent.value) * 2.0 for tangent in tangents]
    clearances = list(alone)
    for j, tangent in enumerate(tangents):
        for s, normal in enumerate(normals):
            if s != j and not tangent.by_state.keys().isdisjoint(normal):
                # Another switch's normal leaves this function unchanged only up to rounding.
                gradient = tangent.by_state
                terms = [abs(slope * normal[i]) for i, slope in gradient.items() if i in normal]
                crosstalk = abs(_dot(gradient, normal)) + total(terms) * _ROUNDING
                clearances[j] += crosstalk * alone[s] * 4.0
    return clearances


def _unless_cancelled(new: Node, old: Node) -> Node:
    return new if new is old else (abs(new) < abs(old) * _ROUNDING).select(0.0, new)


def _eliminate(vector: Sparse, normal: Sparse, gradient: Sparse) -> Sparse:
    """Make a vector parallel to a switch, by taking off a multiple of the switch's normal."""
    if gradient.keys().isdisjoint(vector):
        return vector
    reduced = _add(vector, normal, 0.0 - _dot(gradient, vector))
    return {i: _unless_cancelled(part, vector.get(i, part)) for i, part in reduced.items()}


def _dot(first: Sparse, second: Sparse) -> Node:
    terms = [value * second[i] for i, value in first.items() if i in second]
    return total(terms) if terms else next(iter(first.values())).graph.constant(0.0)


def _add(vector: Sparse, other: Sparse, factor: Node) -> Sparse:
    """Return vector + factor * other."""
    if factor.equals(0):
        return vector
    result = dict(vector)
    for i, part in other.items():
        result[i] = vector[i] + part * factor if i in vector else part * factor
    return result


def _shift(
    x: Sequence[Node], directions: Sequence[Sparse], distances: Sequence[Node]
) -> list[Node]:
    shifted = dict(enumerate(x))
    for direction, distance in zip(directions, distances, strict=True):
        shifted = _add(shifted, direction, distance)
    return list(shifted.values())


def _solve(matrix: list[Sparse], right: list[Node]) -> tuple[list[Node], list[Node]]:
    """Solve a linear system by Gaussian elimination. Also return the pivots."""
    rows = [dict(row) for row in matrix]
    right = list(right)
    for j, pivot_row in enumerate(rows):
        for k in range(j + 1, len(rows)):
            if j in rows[k]:
                factor = -_quotient(rows[k].pop(j), pivot_row[j])
                right_of_pivot = {s: value for s, value in pivot_row.items() if s > j}
                rows[k].update(_add(rows[k], right_of_pivot, factor))
                right[k] = right[k] + right[j] * factor
    solution: Sparse = {}
    for j in reversed(range(len(rows))):
        solution[j] = _quotient(right[j] - _dot(rows[j], solution), rows[j][j])
    return [solution[j] for j in range(len(rows))], [row[j] for j, row in enumerate(rows)]


def _quotient(value: Node, pivot: Node) -> Node:
    # A switch may lose its effect, as at the end of a season. That must not spread NaN.
    return pivot.apply(np.equal, 0.0).select(0.0, value / pivot)
