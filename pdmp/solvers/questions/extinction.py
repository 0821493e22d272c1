"""Moments of the time to extinction, and its probability, from the backward equations."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...checks import Array, Mask
from ...errors import MethodNotApplicable, OutOfReach
from ...estimate import Estimate
from ..discretisation.adapt import Attempt, Solution, solve
from ..discretisation.chain import Chain, Start
from ..discretisation.mesh import LOW
from ..domain.boundary_behaviour import Fate
from ..domain.dynamics import Dynamics
from ..domain.survey import Survey
from ..domain.travel import crossing
from . import extrapolated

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

    def lacking_moment(self, order: int) -> Mask:
        """Return the cells from which the exit time has no finite moment of this order."""
        return self.chain.reach(self.never | self.chain.tips_lacking_moment(order, self.visited), backward=True)

    def source(self, moments: list[Array]) -> Array:
        """Return -G applied to the next moment of the exit time, given the earlier ones from the zeroth on."""
        k = len(moments)
        if self.chain.mesh.survey.dynamics.period is None:
            return np.asarray(k * moments[-1])
        # A map's time is a count, for which n**k - (n - 1)**k takes the place of the derivative.
        return np.asarray(sum((-1) ** (k - j + 1) * math.comb(k, j) * moments[j] for j in range(k)))

    def moments(self, highest: int) -> list[Array]:
        found = [np.ones(self.chain.size)]
        while len(found) <= highest:
            found.append(self.solve(self.source(found)))
        return found

    def moments_from(self, x: Array | None) -> Array:
        """Return the first four moments of the exit time, a row each, from the states x or else from the starts."""
        chain, period = self.chain, self.chain.mesh.survey.dynamics.period or 1.0
        rows = self.rows if x is None else chain.values(x)
        found = []
        for k, u in enumerate(self.moments(4)[1:], 1):
            infinite = abs(rows) @ (1.0 * chain.nodes(self.lacking_moment(k))) > 0
            found.append(np.where(infinite, np.inf, rows @ chain.at_points_too(u) * period**k))
        return np.array(found)


def time_moment(
    dynamics: Dynamics, start: Start, level: float, upper: float, variance: bool, rtol: float
) -> Solution[Estimate]:
    """Return the mean or the variance of the exit time: equation (2.5) of Hanson and Tuckwell (1997).

    The solution's `elsewhere` is `_Absorption.moments_from`.
    """
    order = 2 if variance else 1

    def on(chain: Chain) -> tuple[Array, _Absorption, list[Array]]:
        found = _Absorption(chain, start)
        moments = found.moments(order)
        value = found.rows @ moments[order] - ((found.rows @ moments[1]) ** 2 if variance else 0.0)
        value[~np.isfinite(value)] = np.nan
        value[found.may_reach(found.lacking_moment(order))] = np.inf
        if chain.mesh.is_lattice and np.isnan(value).any():
            raise OutOfReach("the time is finite, but its moments lie beyond the range of doubles")
        return value, found, moments

    def question(coarse: Chain, fine: Chain) -> Attempt[Estimate]:
        value, found, (*lower, u) = on(fine)
        rough = value if coarse is fine else on(coarse)[0]
        whole = np.abs(found.rows @ u)
        change = np.abs(value - rough) * fine.understatement(coarse, order)
        error = np.where(np.isinf(value) & np.isinf(rough), 0.0, change + _FLOOR * whole)
        size = np.maximum(np.maximum(np.abs(value), 1e-3 * whole), 1e-300)
        relative = np.where(value < -error, np.inf, error / size)
        unit = (dynamics.period or 1.0) ** order
        answer = Estimate(np.maximum(value, 0) * unit, error * unit, "numeric")
        blame = partial(found.blame, u, found.source(lower), (relative > rtol / 2) / size)
        return Attempt(answer, relative.max(), blame, elsewhere=found.moments_from)

    survey = _survey(dynamics, start, level, upper)
    solution = solve(survey, question, rtol, backward=True, countable=not start.continuous)
    extrapolated.check_time(dynamics, start.span(), solution.answer.value ** (1 / order), bool(np.isfinite(upper)))
    return solution


def risk_by(dynamics: Dynamics, start: Start, level: float, t: Array, rtol: float) -> Solution[Estimate]:
    """Return P(extinct by t), with a row for each start and a column for each finite time.

    The solution's `elsewhere(t)` gives the same for other times.
    """
    survey = _survey(dynamics, start, level, np.inf)
    question, countable = _ByTime(survey, start, t), not start.continuous
    solution = solve(survey, question, rtol, backward=True, horizon=t.max(), most_nodes=1000, countable=countable)
    extrapolated.check_risk(dynamics, start.span(), np.max(solution.answer.value, axis=1))
    return solution


def risk_ever(dynamics: Dynamics, start: Start, level: float, rtol: float) -> Solution[Estimate]:
    """Return the probability of extinction for each start.

    The solution's `elsewhere(x)` gives the chain's own value at the states x, or with None at the starts.
    """

    def on(chain: Chain) -> tuple[Array, _Absorption, Array]:
        found = _Absorption(chain, start)
        u = found.solve(chain.into(LOW))
        u[LOW] = 1
        return np.where(found.may_reach(found.never), found.rows @ u, 1.0), found, u

    def question(coarse: Chain, fine: Chain) -> Attempt[Estimate]:
        value, found, u = on(fine)
        rough = value if coarse is fine else on(coarse)[0]
        error = np.abs(value - rough) * fine.understatement(coarse, 0)
        error += _FLOOR * np.abs(value) * found.may_reach(found.never)
        size = np.maximum(np.abs(value), 1e-300)
        blame = partial(found.blame, u, fine.into(LOW), (error > rtol / 2 * size) / size)
        answer = Estimate(np.clip(value, 0, 1), error, "numeric")

        def elsewhere(x: Array | None) -> Array:
            return np.asarray((found.rows if x is None else fine.values(x)) @ fine.at_points_too(u))

        return Attempt(answer, (error / size).max(), blame, elsewhere=elsewhere)

    survey = _survey(dynamics, start, level, np.inf)
    solution = solve(survey, question, rtol, backward=True, countable=not start.continuous)
    extrapolated.check_risk(dynamics, start.span(), np.asarray(solution.answer.value))
    return solution


@dataclass
class _ByTime:
    survey: Survey
    start: Start
    t: Array

    def __post_init__(self) -> None:
        self.steps = self.survey.dynamics.steps(self.t)
        self.crossing = crossing(self.survey, self.start.points, 2 * self.t.max())

    def __call__(self, coarse: Chain, fine: Chain) -> Attempt[Estimate]:
        sealed = coarse if coarse is fine else coarse.sealed()
        rough = self._risk(sealed, None)[0]
        value, blame = rough, rough
        if coarse is not fine:
            value, blame = self._risk(fine, None if fine.mesh.is_lattice else 1 / self._size(rough))
        if not np.isfinite(value).all():
            raise MethodNotApplicable("the solver's time stepping overflowed for this model")
        error = np.abs(value - rough) + _FLOOR * np.abs(value) + self._held(fine, fine.tips_with(Fate.UNSEEN))
        answer = Estimate(np.clip(value, 0, 1), error, "numeric")
        relative = (error / self._size(value)).max()

        def with_tips() -> Array:
            """A tip takes as much of the error as the paths that it held could explain."""
            shares = np.nan_to_num(blame * (relative / (blame.sum() or 1.0)))
            for cell in np.flatnonzero(sealed.tips_that_hurry()):
                held = self._held(sealed, np.arange(sealed.first.size) == cell)
                twin = cell - sealed.mesh.n_elements + fine.mesh.n_elements
                shares[twin] += np.nan_to_num(np.fmin(held, error) / self._size(value), nan=1.0).max()
            return np.asarray(shares)

        return Attempt(answer, relative, with_tips, elsewhere=lambda t: replace(self, t=t)._risk(fine, None)[0])

    def _held(self, chain: Chain, traps: Mask) -> Array | float:
        """Return the chance of being in these cells."""
        if not traps.any():
            return 0.0
        rows, functions = chain.measures(self.start), np.tile(1.0 * chain.nodes(traps), (self.t.size, 1))
        return np.asarray(rows @ chain.evolve(chain.rates, rows, (rows[:0], self.t[:0]), (functions, self.steps))[1].T)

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
