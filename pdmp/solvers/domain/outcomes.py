"""Every way in which a jump can leave some states, as a list of landings with their rates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...checks import Array, Index, Mask
from ...numerics import breaks
from .dynamics import Dynamics, Mover
from .marks import Cases, panel_mass, panel_rule

_EVERYWHERE = (-np.inf, np.inf)


@dataclass(frozen=True)
class Outcomes:
    """A jump from state number `source` goes to `landing` at this `rate`, which is NaN where the model's is invalid.

    A landing `is_atom` if it has positive probability. The others are the nodes of a quadrature.
    """

    source: Index
    landing: Array
    rate: Array
    is_atom: Mask

    def __getitem__(self, kept: Mask) -> Outcomes:
        return Outcomes(self.source[kept], self.landing[kept], self.rate[kept], self.is_atom[kept])

    def total(self, values: Array | float, n_states: int) -> Array:
        """Return, for each state, the sum of the rates times these values."""
        return np.bincount(self.source, self.rate * values, n_states).astype(float)


def outcomes(
    dynamics: Dynamics,
    x: Array,
    order: int,
    *,
    depth: float = np.inf,
    window: tuple[float, float] = _EVERYWHERE,
    most: int = 8,
) -> Outcomes:
    """List the outcomes from each x, with `order` nodes in each smooth stretch of a continuous mark.

    Tails of probability below exp(-depth) are left out. Between two knots of a mark, up to `most` changes of branch
    are located, but none among landings that are all on one side of the `window`.
    """
    found = [(np.empty(0, np.intp), np.empty(0), np.empty(0), np.empty(0, bool))]
    for mover in dynamics.movers:
        rate = mover.rate(x)
        rate = np.where((rate >= 0) & (rate < np.inf), rate, np.nan)
        active = np.flatnonzero(rate != 0)
        for cases in mover.cases:
            source = np.repeat(active, cases.weights.size)
            case = np.tile(np.arange(cases.weights.size), active.size)
            if cases.free is None:
                row, chance = np.arange(source.size), np.ones(source.size)
                landing = mover.jump(x[source], *cases.marks(case))
                is_atom = np.ones(source.size, bool)
            else:
                integral = FreeMark(mover, cases, x[source], case)
                row, landing, chance, is_atom = integral.outcomes(order, depth, window, most)
            found.append((source[row], landing, rate[source[row]] * cases.weights[case[row]] * chance, is_atom))
    source, landing, rates, is_atom = (np.concatenate(column) for column in zip(*found, strict=True))
    return Outcomes(source, landing, rates, is_atom)[rates != 0]


@dataclass(frozen=True)
class FreeMark:
    """Jumps as functions of s, the log-odds of the free mark's quantile. Row k is from `x[k]` in case `case[k]`."""

    mover: Mover
    cases: Cases
    x: Array
    case: Index

    def _marks(self, rows: Index, s: Array) -> list[Array]:
        assert self.cases.free is not None
        return self.cases.marks(self.case[rows], self.cases.free(s))

    def landing(self, rows: Index, s: Array) -> Array:
        return self.mover.jump(self.x[rows], *self._marks(rows, s))

    @property
    def has_branches(self) -> bool:
        return self.mover.branch is not None or self.mover.hides_steps

    def label(self, rows: Index, s: Array, landing: Array | None = None) -> Array:
        """Return a number that changes wherever the landing has a step or a kink."""
        if self.mover.branch is not None:
            return self.mover.branch(self.x[rows], *self._marks(rows, s))
        # A hook that runs in Python shows no branches, so its flat stretches are told apart by their values.
        landing = self.landing(rows, s) if landing is None else landing
        is_flat = landing == self.landing(rows, s + 1e-7)
        is_flat[~is_flat] = landing[~is_flat] == self.landing(rows[~is_flat], s[~is_flat] - 1e-7)
        return np.where(is_flat, landing, np.inf)

    def is_flat(self, rows: Index, low: Array, high: Array, middle: Array) -> Mask:
        """Tell whether the landing is `middle` throughout each stretch, given that it is so at the centre."""
        return np.asarray(self.landing(rows, low + (high - low) / 8) == middle)

    def outcomes(
        self, order: int, depth: float, window: tuple[float, float], most: int
    ) -> tuple[Index, Array, Array, Mask]:
        """Return the row, the landing, the probability and the kind of each outcome."""
        assert self.cases.free is not None
        knots = self.cases.free.knots[np.abs(self.cases.free.knots) <= depth]
        if not (self.has_branches and most):
            s, chance = panel_rule(knots[:-1], knots[1:], order)
            each = np.arange(self.x.size)
            landing = self.landing(each[:, None], s.reshape(1, -1))
            # As from 0, when marks multiply.
            is_atom = np.repeat((landing == landing[:, :1]).all(axis=1), s.size)
            return np.repeat(each, s.size), landing.ravel(), np.tile(chance.ravel(), each.size), is_atom

        def label(rows: Index, s: Array) -> Array:
            if window == _EVERYWHERE:
                return self.label(rows, s)
            landing = self.landing(rows, s)
            inside = self.label(rows, s, landing)
            return np.where(landing < window[0], -1e300, np.where(landing > window[1], 1e300, inside))

        points = breaks.spread(knots, self.x.size)
        changed, _, after = breaks.changes(label, points, most)
        rows, low, high = breaks.panels(breaks.join(points, (changed, after)))
        middle = self.landing(rows, (low + high) / 2)
        flat = self.is_flat(rows, low, high, middle)
        s, chance = panel_rule(low[~flat], high[~flat], order)
        return (
            np.append(rows[flat], np.repeat(rows[~flat], order)),
            np.append(middle[flat], self.landing(rows[~flat, None], s)),
            np.append(panel_mass(low[flat], high[flat]), chance),
            np.arange(flat.sum() + s.size) < flat.sum(),
        )
