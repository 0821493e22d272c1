"""Moments of the time to extinction, and its probability, from the backward equations at rest.

On the living states, the probability solves G u = 0 with u = 1 at the level. The moments solve
-G m_k = k m_(k-1), with m_0 = 1 and m_k = 0 at an exit.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...checks import Array, Mask
from ...errors import OutOfReach
from ...estimate import Estimate
from ..discretisation import indicators
from ..discretisation.adapt import Question, Solution, solve
from ..discretisation.attempts import Attempt, allow_for_teeth
from ..discretisation.chain import Chain
from ..discretisation.mesh import LOW, Mesh
from ..discretisation.start import Start
from ..domain.dynamics import Dynamics
from ..domain.survey import Survey
from . import extrapolated, teeth

#: The accuracy of the marks' quantiles, which two discretisations share and so cannot reveal.
LEAST_ERROR = 1e-10


def survey_until_exit(dynamics: Dynamics, start: Start, level: float, upper: float) -> Survey:
    return Survey(dynamics, np.clip(start.span(), level, upper), level, upper)


def time_moment(
    dynamics: Dynamics, start: Start, level: float, upper: float, variance: bool, rtol: float
) -> Solution[Estimate]:
    """Return the mean or the variance of the exit time: (2.5) of Hanson and Tuckwell (1997).

    The solution's `elsewhere` is `_Absorption.moments_from`.
    """
    order = 2 if variance else 1
    unit = (dynamics.period or 1.0) ** order

    def solve_on(chain: Chain) -> tuple[Array, _Absorption, list[Array]]:
        absorption = _Absorption(chain, start)
        moments = absorption.moments(order)
        value = absorption.initial @ moments[order]
        if variance:
            value -= (absorption.initial @ moments[1]) ** 2
        # Only the graph and the boundaries can show that a moment is infinite. Overflow cannot.
        value[~np.isfinite(value)] = np.nan
        value[absorption.may_reach(absorption.lacking_moment(order))] = np.inf
        if chain.mesh.is_lattice and np.isnan(value).any():
            raise OutOfReach("the time is finite, but its moments lie beyond the range of doubles")
        return value, absorption, moments

    def question(coarse: Chain, fine: Chain) -> Attempt[Estimate]:
        value, absorption, moments = solve_on(fine)
        coarse_value = value if coarse is fine else solve_on(coarse)[0]
        raw_moment = np.abs(absorption.initial @ moments[order])
        change = np.abs(value - coarse_value) * indicators.safety_factor(coarse, fine, order)
        both_infinite = np.isinf(value) & np.isinf(coarse_value)
        error = np.where(both_infinite, 0.0, change + LEAST_ERROR * raw_moment)
        # A variance is a difference, and may be 0, so its error is relative to the terms too.
        size = np.maximum(np.maximum(np.abs(value), 1e-3 * raw_moment), 1e-300)
        relative = np.where(value < -error, np.inf, error / size)

        answer = Estimate(np.maximum(value, 0) * unit, error * unit, "numeric")
        source = absorption.source(moments[:order])
        weights = (relative > rtol / 2) / size
        by_cell = partial(absorption.error_indicators, moments[order], source, weights)
        return Attempt(answer, relative.max(), by_cell, elsewhere=absorption.moments_from)

    survey = survey_until_exit(dynamics, start, level, upper)
    solution = _solve(survey, question, start, rtol, teeth.in_a_moment)
    typical_time = solution.answer.value ** (1 / order)
    extrapolated.check_time(dynamics, start.span(), typical_time, bool(np.isfinite(upper)))
    return solution


def risk_ever(dynamics: Dynamics, start: Start, level: float, rtol: float) -> Solution[Estimate]:
    """Return the probability of extinction for each start.

    The solution's `elsewhere(x)` gives the chain's own value at the states x, or with None at the
    starts.
    """

    def solve_on(chain: Chain) -> tuple[Array, _Absorption, Array]:
        absorption = _Absorption(chain, start)
        u = absorption.solve(chain.rate_into(LOW))
        u[LOW] = 1
        may_survive = absorption.may_reach(absorption.never_exits)
        return np.where(may_survive, absorption.initial @ u, 1.0), absorption, u

    def question(coarse: Chain, fine: Chain) -> Attempt[Estimate]:
        value, absorption, u = solve_on(fine)
        coarse_value = value if coarse is fine else solve_on(coarse)[0]
        error = np.abs(value - coarse_value) * indicators.safety_factor(coarse, fine, 0)
        error += LEAST_ERROR * np.abs(value) * absorption.may_reach(absorption.never_exits)
        size = np.maximum(np.abs(value), 1e-300)

        answer = Estimate(np.clip(value, 0, 1), error, "numeric")
        weights = (error > rtol / 2 * size) / size
        by_cell = partial(absorption.error_indicators, u, fine.rate_into(LOW), weights)

        def elsewhere(x: Array | None) -> Array:
            rows = absorption.initial if x is None else fine.evaluation(x)
            return np.asarray(rows @ fine.with_instantaneous_values(u))

        return Attempt(answer, (error / size).max(), by_cell, elsewhere=elsewhere)

    survey = survey_until_exit(dynamics, start, level, np.inf)
    solution = _solve(survey, question, start, rtol, teeth.in_a_risk)
    extrapolated.check_risk(dynamics, start.span(), np.asarray(solution.answer.value))
    return solution


def _solve(
    survey: Survey,
    question: Question[Estimate],
    start: Start,
    rtol: float,
    teeth_error: Callable[[Mesh, Start, Array], Array],
) -> Solution[Estimate]:
    def with_teeth(attempt: Attempt[Estimate], mesh: Mesh) -> Attempt[Estimate]:
        value = attempt.answer.value
        return allow_for_teeth(attempt, teeth_error(mesh, start, value), size=value)

    countable = not start.continuous
    return solve(survey, question, rtol, backward=True, countable=countable, with_teeth=with_teeth)


class _Absorption:
    """A chain up to its exit, with the generator factored once.

    Attributes
    ----------
    initial : array
        The initial measures, a row for each answer.
    never_exits : array
        The cells from which no exit can be reached.
    transient : array
        The nodes that paths visit and from which they can still exit. There G is invertible.
    """

    def __init__(self, chain: Chain, start: Start) -> None:
        self.chain = chain
        self.initial = chain.measures(start)
        is_alive = np.arange(chain.n_cells) < chain.mesh.n_cells
        can_exit = chain.leading_to(~is_alive)
        self.visited = chain.visited(self.initial)
        self.never_exits = ~can_exit
        self.transient = chain.nodes(self.visited & can_exit & is_alive)
        self._factors = chain.factor(self.transient)

    def may_reach(self, cells: Mask) -> Mask:
        """Tell, for each initial measure, whether some of its paths reach these cells."""
        leads_there = self.chain.support(self.initial) & self.chain.leading_to(cells)
        return np.asarray(leads_there.any(axis=1))

    def lacking_moment(self, order: int) -> Mask:
        """Return the cells from which the exit time has no finite moment of this order."""
        too_slow = self.chain.boundaries_lacking_moment(order, self.visited)
        return self.chain.leading_to(self.never_exits | too_slow)

    def solve(self, source: Array) -> Array:
        """Return the u with -G u = source on the transient nodes, and 0 on the others."""
        u = np.zeros(self.chain.size)
        u[self.transient] = self._factors.backward(source[self.transient])
        return u

    def source(self, moments: list[Array]) -> Array:
        """Return -G applied to the next moment of the time, given those from the zeroth on."""
        k = len(moments)
        if self.chain.dynamics.period is None:
            return np.asarray(k * moments[-1])
        # A map's time is a count, for which n**k - (n - 1)**k takes the place of the derivative.
        terms = [(-1) ** (k - j + 1) * math.comb(k, j) * moments[j] for j in range(k)]
        return np.asarray(sum(terms))

    def moments(self, highest: int) -> list[Array]:
        """Return the moments of the exit time as functions of the start, from the zeroth on."""
        found = [np.ones(self.chain.size)]
        while len(found) <= highest:
            found.append(self.solve(self.source(found)))
        return found

    def moments_from(self, x: Array | None) -> Array:
        """Return the first four moments, a row each, from the states x or else from the starts."""
        chain = self.chain
        period = chain.dynamics.period or 1.0
        rows = self.initial if x is None else chain.evaluation(x)
        found = []
        for k, u in enumerate(self.moments(4)[1:], start=1):
            is_infinite = abs(rows) @ (1.0 * chain.nodes(self.lacking_moment(k))) > 0
            value = rows @ chain.with_instantaneous_values(u) * period**k
            found.append(np.where(is_infinite, np.inf, value))
        return np.array(found)

    def error_indicators(self, u: Array, source: Array, weights: Array) -> Array:
        """Share out the error of `weights @ initial @ u`, where u solves for `source`."""
        chain = self.chain
        # The adjoint solution is the time that paths spend in each node.
        start = weights @ self.initial
        occupation = np.zeros(chain.size)
        occupation[self.transient] = self._factors.forward(start[self.transient])
        centred = indicators.centred_at_mode(chain, u, occupation, source, self.transient)
        on_the_way = indicators.dual_weighted(chain, centred[None], occupation[None])
        at_start = indicators.of_function(chain, u) * (weights @ chain.support(self.initial))
        return np.asarray(on_the_way + at_start)
