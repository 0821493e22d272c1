"""Every way in which a jump can leave some states, as a list of landings with their rates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...checks import Array, Index, Mask
from ...numerics import breaks
from .cases import Cases
from .channels import JumpChannel
from .dynamics import Dynamics
from .marks import panel_mass, panel_rule

EVERYWHERE = (-np.inf, np.inf)


@dataclass(frozen=True)
class Outcomes:
    """A jump from state number `source` goes to `landing` at this `rate`.

    The rate is NaN where the model's is invalid. A landing `is_atom` if it has positive
    probability. The others are the nodes of a quadrature.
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

    def exceeds_share(self, share: float) -> Mask:
        """Tell which outcomes have more than this share of the total rate from their state."""
        return np.asarray(self.rate > share * self.total(1.0, 0)[self.source])


class _Rule(NamedTuple):
    """The outcomes of one jump. A `row` is a pair of a state and a case of the marks."""

    row: Index
    landing: Array
    chance: Array
    is_atom: Mask


def outcomes(
    dynamics: Dynamics,
    x: Array,
    order: int,
    *,
    depth: float = np.inf,
    window: tuple[float, float] = EVERYWHERE,
    most: int = 8,
) -> Outcomes:
    """List the outcomes from each x, with `order` nodes in each smooth stretch of a mark.

    Tails of probability below exp(-depth) are left out. Between two knots of a mark, up to `most`
    changes of branch are located, but none among landings that are all on one side of `window`.
    """
    found = [(np.empty(0, np.intp), np.empty(0), np.empty(0), np.empty(0, bool))]
    for channel in dynamics.channels:
        rate = channel.rate(x)
        rate = np.where((rate >= 0) & (rate < np.inf), rate, np.nan)
        active = np.flatnonzero(rate != 0)
        for cases in channel.cases:
            state = np.repeat(active, cases.size)
            case = np.tile(np.arange(cases.size), active.size)
            if cases.free is None:
                landing = channel.jump(x[state], *cases.marks(case))
                n = state.size
                rule = _Rule(np.arange(n), landing, np.ones(n), np.ones(n, bool))
            else:
                rule = FreeMark(channel, cases, x[state], case).rule(order, depth, window, most)
            source = state[rule.row]
            rates = rate[source] * cases.weights[case[rule.row]] * rule.chance
            found.append((source, rule.landing, rates, rule.is_atom))
    source, landing, rates, is_atom = map(np.concatenate, zip(*found, strict=True))
    return Outcomes(source, landing, rates, is_atom)[rates != 0]


@dataclass(frozen=True)
class FreeMark:
    """Jumps as functions of s, the log-odds of the free mark's quantile.

    Row k is the jump from `x[k]`, with the other marks as in case number `case[k]`.
    """

    channel: JumpChannel
    cases: Cases
    x: Array
    case: Index

    def _marks(self, rows: Index, s: Array) -> list[Array]:
        assert self.cases.free is not None
        return self.cases.marks(self.case[rows], self.cases.free(s))

    def landing(self, rows: Index, s: Array) -> Array:
        return self.channel.jump(self.x[rows], *self._marks(rows, s))

    @property
    def has_branches(self) -> bool:
        return self.channel.branch is not None or self.channel.hides_steps

    def label(self, rows: Index, s: Array, landing: Array | None = None) -> Array:
        """Return a number that changes wherever the landing has a step or a kink."""
        if self.channel.branch is not None:
            return self.channel.branch(self.x[rows], *self._marks(rows, s))
        # A hook that runs in Python shows no branches, so its flat stretches are told apart by
        # their values. A point is in one if the landing is the same just above it or just below.
        if landing is None:
            landing = self.landing(rows, s)
        is_flat = landing == self.landing(rows, s + 1e-7)
        rest = ~is_flat
        is_flat[rest] = landing[rest] == self.landing(rows[rest], s[rest] - 1e-7)
        return np.where(is_flat, landing, np.inf)

    def is_flat(self, rows: Index, low: Array, high: Array, middle: Array) -> Mask:
        """Tell whether the landing is constant on each panel. `middle` is that at its centre."""
        return np.asarray(self.landing(rows, low + (high - low) / 8) == middle)

    def rule(self, order: int, depth: float, window: tuple[float, float], most: int) -> _Rule:
        """Return a quadrature rule for every row. The arguments are those of `outcomes`."""
        assert self.cases.free is not None
        knots = self.cases.free.knots_within(depth)
        if self.has_branches and most:
            return self._piecewise_rule(knots, order, window, most)
        return self._smooth_rule(knots, order)

    def _smooth_rule(self, knots: Array, order: int) -> _Rule:
        s, chance = panel_rule(knots[:-1], knots[1:], order)
        rows = np.arange(self.x.size)
        landing = self.landing(rows[:, None], s.reshape(1, -1))
        # As from 0, when marks multiply.
        ignores_mark = (landing == landing[:, :1]).all(axis=1)
        return _Rule(
            row=np.repeat(rows, s.size),
            landing=landing.ravel(),
            chance=np.tile(chance.ravel(), rows.size),
            is_atom=np.repeat(ignores_mark, s.size),
        )

    def _piecewise_rule(
        self, knots: Array, order: int, window: tuple[float, float], most: int
    ) -> _Rule:
        """Cut the panels at changes of branch. A flat panel is one atom, and the rest get nodes."""

        def label(rows: Index, s: Array) -> Array:
            if window == EVERYWHERE:
                return self.label(rows, s)
            # All the landings on one side of the window share a label.
            landing = self.landing(rows, s)
            labels = self.label(rows, s, landing)
            labels = np.where(landing > window[1], 1e300, labels)
            return np.where(landing < window[0], -1e300, labels)

        points = breaks.spread(knots, self.x.size)
        changed, _, after = breaks.changes(label, points, most)
        rows, low, high = breaks.panels(breaks.join(points, (changed, after)))
        middle = self.landing(rows, (low + high) / 2)
        flat = self.is_flat(rows, low, high, middle)
        s, chance = panel_rule(low[~flat], high[~flat], order)
        n_atoms = flat.sum()
        return _Rule(
            row=np.append(rows[flat], np.repeat(rows[~flat], order)),
            landing=np.append(middle[flat], self.landing(rows[~flat, None], s)),
            chance=np.append(panel_mass(low[flat], high[flat]), chance),
            is_atom=np.arange(n_atoms + s.size) < n_atoms,
        )
