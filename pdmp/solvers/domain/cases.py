"""A channel's independent marks as a product rule, in which one continuous mark is left free.

The free mark is integrated over later, between the points at which the landing passes from one
cell to the next. Every other mark is fixed: at an atom, or at a node of a Gauss rule.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...checks import Array, Index
from ...errors import MethodNotApplicable
from ...laws import Atoms, Law
from .marks import Quantiles, panel_rule, parts, quantiles

_COST_OF_A_FREE_MARK = 20  # A case that has one counts as this many.


@dataclass(frozen=True)
class Cases:
    """Rows of fixed marks with their probabilities. The mark at `position` may be `free` instead.

    The rows are `approximate` if they hold the nodes of a quadrature over another continuous mark.
    """

    values: Array
    weights: Array
    free: Quantiles | None = None
    position: int = 0
    approximate: bool = False

    @property
    def size(self) -> int:
        return self.weights.size

    def marks(self, case: Index, value: Array | None = None) -> list[Array]:
        """Return the marks of these cases, with `value` for the free one."""
        return [
            value if value is not None and k == self.position else column[case]
            for k, column in enumerate(self.values.T)
        ]

    def trials(self, s: Array | None, most: int) -> list[Array]:
        """Return marks to try, from up to `most` cases.

        The free mark takes its quantiles at `s`, or the finite ends of its support if s is None.
        """
        case = np.unique(np.linspace(0, self.size - 1, most).astype(int))
        if self.free is None:
            return self.marks(case)
        value = self.free.ends() if s is None else self.free.clipped(s)
        return self.marks(np.repeat(case, value.size), np.tile(value, case.size))

    def with_knots(self, more: Array) -> Cases:
        return self if self.free is None else replace(self, free=self.free.with_knots(more))


def enumerate_marks(
    laws: Sequence[Law], order: int, main_mark: int, most: int = 4000
) -> list[Cases]:
    """Split independent marks into cases, with a group for each choice of a part of each law.

    One continuous mark stays free: number `main_mark`, if it can. The others become atoms, by a
    rule of this order.
    """
    choices = itertools.product(*map(parts, laws))
    return [_product_rule(choice, order, main_mark, most) for choice in choices]


def _product_rule(
    choice: Sequence[tuple[float, Law]], order: int, main_mark: int, most: int
) -> Cases:
    continuous = [k for k, (_, law) in enumerate(choice) if not isinstance(law, Atoms)]
    position = main_mark if main_mark in continuous else min(continuous, default=0)
    free = None
    values = np.empty((1, 0))
    weights = np.ones(1)
    for k, (share, law) in enumerate(choice):
        if isinstance(law, Atoms):
            points, masses = law.atoms()
        elif k == position:
            free = quantiles(law)
            points = np.zeros(1)  # Holds its place.
            masses = np.ones(1)
        else:
            points, masses = _fixed_rule(quantiles(law), order)
        allowed = most if free is None else most // _COST_OF_A_FREE_MARK
        if points.size * weights.size > allowed:
            raise MethodNotApplicable("the marks take too many different values for the solver")
        earlier_marks = np.repeat(values, points.size, axis=0)
        values = np.column_stack([earlier_marks, np.tile(points, weights.size)])
        weights = np.outer(weights, masses).ravel() * share
    return Cases(values, weights, free, position, approximate=len(continuous) > 1)


def _fixed_rule(table: Quantiles, order: int) -> tuple[Array, Array]:
    """Return the nodes and weights of a few panels, for a continuous mark that is not free."""
    ends = np.array([-22.0, -9, -3, 0, 3, 9, 22])
    for side in (-1, 1):
        # Moments hang on a heavy tail, so that is followed further.
        far = side * np.array([22.0, 40, 65, 110])
        is_tabulated = table.knots[0] <= far[-1] <= table.knots[-1]
        if is_tabulated and abs(table(far[1])) > 30 * abs(table(far[0])):
            ends = np.union1d(ends, far)
    s, masses = panel_rule(ends[:-1], ends[1:], order)
    return table(s.ravel()), masses.ravel() / masses.sum()
