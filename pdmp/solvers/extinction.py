"""Moments of the time to extinction, and its probability, from the backward equations."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..checks import Array, Mask
from ..errors import MethodNotApplicable
from ..estimate import Estimate
from .adapt import Attempt, solve
from .chain import Chain, Start
from .dynamics import Dynamics
from .mesh import LOW
from .survey import Survey
from .tips import Fate
from .travel import crossing

# The accuracy of the marks' quantiles, which two discretisations share and so cannot reveal.
_FLOOR = 1e-10
_STEPS = (np.arange(8) + 0.5) / 8


def _survey(dynamics: Dynamics, start: Start, level: float, upper: float) -> Survey:
    return Survey(dynamics, np.clip(start.span(), level, upper), level, upper)


class _Absorption:
    """A chain up to its exit. `live` marks the nodes that paths visit and from which they can still exit."""

    def __init__(self, chain: Chain, start: Start) -> None:
        self.chain, self.rows = chain, chain.measures(start)
        inner = np.arange(chain.first.size) < chain.mesh.n_cells
        can_exit = chain.reach(~inner, backward=True)
        self.visited = chain.visited(self.rows)
        self.live = chain.nodes(self.visited & can_exit & inner)
        self.never = ~can_exit
        self._factors = chain.factor(self.live)

    def may_reach(self, cells: Mask) -> Mask:
        return np.asarray((self.chain.cells(self.rows) & self.chain.reach(cells, backward=True)).any(axis=1))

    def solve(self, source: Array) -> Array:
        u = np.zeros(self.chain.size)
        u[self.live] = self._factors.backward(source[self.live])
        return u

    def blame(self, u: Array, source: Array, weights: Array) -> Array:
        """Share out the error of `weights @ rows @ u`, where u solves for `source`."""
        chain, start = self.chain, weights @ self.rows
        z = np.zeros(chain.size)
        z[self.live] = self._factors.forward(start[self.live])
        at_start = chain.roughness(u[None], False)[0] * (weights @ chain.cells(self.rows))
        u = chain.about_the_mode(u, z, source, self.live)
        return np.asarray(chain.blame(u[None], z[None]) + at_start)


def time_moment(dynamics: Dynamics, start: Start, level: float, upper: float, variance: bool, rtol: float) -> Estimate:
    """Return the mean or the variance of the exit time: equation (2.5) of Hanson and Tuckwell (1997)."""

    def moments(chain: Chain) -> tuple[Array, _Absorption, list[tuple[Array, Array]]]:
        found, ones = _Absorption(chain, start), np.ones(chain.size)
        solved = [(found.solve(ones), ones)]
        value = found.rows @ solved[0][0]
        if variance:
            source = 2 * solved[0][0] - (dynamics.period is not None)
            solved.append((found.solve(source), source))
            value = found.rows @ solved[1][0] - value**2
        value[~np.isfinite(value)] = np.nan
        value[found.may_reach(found.never | chain.tips_with(Fate.CRITICAL))] = np.inf
        return value, found, solved

    def question(coarse: Chain, fine: Chain) -> Attempt[Estimate]:
        (rough, _, _), (value, found, solved) = moments(coarse), moments(fine)
        u, source = solved[-1]
        whole = np.abs(found.rows @ u)
        error = np.where(np.isinf(value) & np.isinf(rough), 0.0, np.abs(value - rough) + _FLOOR * whole)
        size = np.maximum(np.maximum(np.abs(value), 1e-3 * whole), 1e-300)
        relative = np.where(value < -error, np.inf, error / size)
        unit = (dynamics.period or 1.0) ** len(solved)
        answer = Estimate(np.maximum(value, 0) * unit, error * unit, "numeric")
        return Attempt(answer, relative.max(), partial(found.blame, u, source, (relative > rtol / 2) / size))

    return solve(_survey(dynamics, start, level, upper), question, rtol, backward=True, countable=not start.continuous)


def probability(dynamics: Dynamics, start: Start, level: float, t: Array, rtol: float) -> Estimate:
    """Return P(extinct by t), with a row for each start and a column for each time."""
    survey, finite = _survey(dynamics, start, level, np.inf), np.isfinite(t)
    value, error = np.empty((2, 1 if start.weights is not None else start.points.size, t.size))
    options = partial(solve, survey, rtol=rtol, backward=True, countable=not start.continuous)
    if not finite.all():
        ever = options(partial(_ever, start, rtol))
        value[:, ~finite], error[:, ~finite] = ever.value[:, None], ever.error[:, None]
    if finite.any():
        by_then = options(_ByTime(survey, start, t[finite]), most_nodes=1000)
        value[:, finite], error[:, finite] = by_then.value, by_then.error
    return Estimate(np.clip(value, 0, 1), error, "numeric")


def _ever(start: Start, rtol: float, coarse: Chain, fine: Chain) -> Attempt[Estimate]:
    def risk(chain: Chain) -> tuple[Array, _Absorption, Array]:
        found = _Absorption(chain, start)
        u = found.solve(chain.rates[:, LOW])
        u[LOW] = 1
        return np.where(found.may_reach(found.never), found.rows @ u, 1.0), found, u

    (rough, _, _), (value, found, u) = risk(coarse), risk(fine)
    error = np.abs(value - rough) + _FLOOR * np.abs(value) * found.may_reach(found.never)
    size = np.maximum(np.abs(value), 1e-300)
    blame = partial(found.blame, u, fine.rates[:, LOW], (error > rtol / 2 * size) / size)
    return Attempt(Estimate(value, error, "numeric"), (error / size).max(), blame)


@dataclass
class _ByTime:
    survey: Survey
    start: Start
    t: Array

    def __post_init__(self) -> None:
        self.steps = self.survey.dynamics.steps(self.t)
        self.crossing = crossing(self.survey, self.start.points, 2 * self.t.max())

    def __call__(self, coarse: Chain, fine: Chain) -> Attempt[Estimate]:
        rough = self._risk(coarse, None)[0]
        value, blame = self._risk(fine, 1 / self._size(rough))
        error = np.abs(value - rough) + _FLOOR * np.abs(value)
        if not np.isfinite(value).all():
            raise MethodNotApplicable("the solver's time stepping overflowed for this model")
        return Attempt(Estimate(value, error, "numeric"), (error / self._size(value)).max(), lambda: blame)

    @staticmethod
    def _size(value: Array) -> Array:
        """Early in a curve the risk may be as small as one likes, so the tolerance there is absolute."""
        size = np.abs(value)
        return np.asarray(np.maximum(size, np.maximum(1e-2 * size.max(axis=1, keepdims=True), 1e-15)))

    def _risk(self, chain: Chain, weights: Array | None) -> tuple[Array, Array]:
        rows = chain.measures(self.start)
        extinct = np.eye(1, chain.size, chain.size + LOW)
        # For the blame, pair the law at time s with the risk over the remaining t - s, for a few t.
        order = np.argsort(self.steps)
        few = order[np.unique(np.geomspace(1, order.size, 5).round().astype(int)) - 1] if weights is not None else []
        earlier = np.outer(self.steps[few], _STEPS).ravel()
        later = np.repeat(self.steps[few], _STEPS.size) - earlier
        begin = rows[:0] if weights is None else np.repeat(weights[:, few].T @ rows, _STEPS.size, axis=0)
        times = np.append(self.steps, later)
        z, u = chain.evolve(chain.rates, rows, (begin, earlier), (extinct.repeat(times.size, 0), times))
        u, remaining = u[: self.t.size], u[self.t.size :]
        value = rows @ u.T + self._by_flow_alone(chain)
        if weights is None:
            return value, value
        blame = chain.blame(remaining, z * ((earlier + later) / _STEPS.size)[:, None])
        return value, blame + (chain.roughness(u[few], False) * (weights[:, few].T @ chain.cells(rows))).sum(axis=0)

    def _by_flow_alone(self, chain: Chain) -> Array | float:
        """Return the exact risk from paths that never jump, which is a step in time, less the chain's blurred one."""
        crosses = np.isfinite(self.crossing) & (self.crossing > 0)
        if not crosses.any():
            return 0.0
        rows = chain.masses_at(self.start.points) * crosses[:, None]
        extinct = np.eye(1, chain.size, chain.size + LOW).repeat(self.t.size + 1, 0)
        # Long after the last crossing, the chain's step has settled to its height.
        times = np.append(self.t, 1e3 * self.crossing[crosses].max() + 1e3 * self.t.max())
        risk = rows @ chain.evolve(chain.with_jumps(0.0), rows, (rows[:0], times[:0]), (extinct, times))[1].T
        return self.start.gather(risk[:, -1:] * (self.t >= self.crossing[:, None] * (1 - 1e-9)) - risk[:, :-1])
