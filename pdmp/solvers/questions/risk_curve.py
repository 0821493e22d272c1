"""The probability of extinction by given times, from the backward equation u' = G u."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...checks import Array, Mask
from ...errors import MethodNotApplicable
from ...estimate import Estimate
from ..discretisation import indicators
from ..discretisation.adapt import Solution, solve
from ..discretisation.attempts import Attempt, allow_for_teeth
from ..discretisation.chain import Chain
from ..discretisation.mesh import LOW, Mesh
from ..discretisation.squaring import Timed
from ..discretisation.start import Start
from ..domain.boundary_behaviour import BoundaryKind
from ..domain.dynamics import Dynamics
from ..domain.survey import Survey
from ..domain.travel import crossing_times
from . import extrapolated, teeth
from .extinction import LEAST_ERROR, survey_until_exit

_MIDPOINTS = (np.arange(8) + 0.5) / 8  # Of the rule that integrates the error over time.


def risk_by(
    dynamics: Dynamics, start: Start, level: float, t: Array, rtol: float
) -> Solution[Estimate]:
    """Return P(extinct by t), with a row for each start and a column for each finite time.

    The solution's `elsewhere(t)` gives the same for other times.
    """
    survey = survey_until_exit(dynamics, start, level, np.inf)

    def with_teeth(attempt: Attempt[Estimate], mesh: Mesh) -> Attempt[Estimate]:
        assert attempt.elsewhere is not None
        risk = attempt.answer.value
        error = teeth.in_a_risk_curve(mesh, start, t, risk, attempt.elsewhere)
        return allow_for_teeth(attempt, error, _size(risk))

    solution = solve(
        survey,
        _RiskCurve(survey, start, t),
        rtol,
        backward=True,
        horizon=t.max(),
        most_nodes=1000,
        countable=not start.continuous,
        with_teeth=with_teeth,
    )
    extrapolated.check_risk(dynamics, start.span(), np.max(solution.answer.value, axis=1))
    return solution


@dataclass
class _RiskCurve:
    survey: Survey
    start: Start
    t: Array

    def __post_init__(self) -> None:
        self.steps = self.survey.dynamics.steps(self.t)
        self.crossing = crossing_times(self.survey, self.start.points, 2 * self.t.max())

    def __call__(self, coarse: Chain, fine: Chain) -> Attempt[Estimate]:
        # The coarse chain errs towards survival and the fine one towards extinction.
        bounding = coarse if coarse is fine else coarse.with_slow_boundaries_absorbing()
        coarse_value = self._risk(bounding)
        by_cell = np.zeros(fine.n_cells)  # A lattice has no use for them.
        if coarse is fine:
            value = coarse_value
        elif fine.mesh.is_lattice:
            value = self._risk(fine)
        else:
            value, by_cell = self._risk_with_indicators(fine, 1 / _size(coarse_value))
        if not np.isfinite(value).all():
            raise MethodNotApplicable("the solver's time stepping overflowed for this model")

        lost = self._chance_in(fine, fine.boundaries_of_kind(BoundaryKind.TRUNCATED))
        error = np.abs(value - coarse_value) + LEAST_ERROR * np.abs(value) + lost
        relative = (error / _size(value)).max()

        def with_boundaries() -> Array:
            """A slow cell takes as much of the error as the paths that it held could explain."""
            shares = np.nan_to_num(by_cell * (relative / (by_cell.sum() or 1.0)))
            for cell in np.flatnonzero(bounding.slow_boundaries()).tolist():
                held = self._chance_in(bounding, bounding.cell_mask(cell))
                explained = np.nan_to_num(np.fmin(held, error) / _size(value), nan=1.0)
                shares[cell - bounding.mesh.n_elements + fine.mesh.n_elements] += explained.max()
            return np.asarray(shares)

        def elsewhere(t: Array) -> Array:
            return replace(self, t=t)._risk(fine)

        answer = Estimate(np.clip(value, 0, 1), error, "numeric")
        return Attempt(answer, relative, with_boundaries, elsewhere=elsewhere)

    def _risk(self, chain: Chain) -> Array:
        initial = chain.measures(self.start)
        u = chain.backward(chain.rates, initial, _extinct(chain, self.t.size), self.steps)
        return np.asarray(initial @ u.T + self._correction_for_flow(chain))

    def _risk_with_indicators(self, chain: Chain, weights: Array) -> tuple[Array, Array]:
        """Return the risks, and each cell's share in the error of their sum with these weights.

        The error at time t is an integral over s, which pairs the law at time s with the risk over
        the remaining t - s. A few values of t stand for all, and share the squares of the matrix.
        """
        initial = chain.measures(self.start)
        ranks = np.unique(np.geomspace(1, self.t.size, 5).round().astype(int)) - 1
        few = np.argsort(self.steps)[ranks]
        elapsed = np.outer(self.steps[few], _MIDPOINTS).ravel()
        remaining = np.repeat(self.steps[few], _MIDPOINTS.size) - elapsed
        few_weights = weights[:, few].T

        measures = Timed(np.repeat(few_weights @ initial, _MIDPOINTS.size, axis=0), elapsed)
        times = np.append(self.steps, remaining)
        functions = Timed(_extinct(chain, times.size), times)
        z, risks = chain.evolve(chain.rates, initial, measures, functions)
        u, u_remaining = np.split(risks, [self.t.size])
        value = initial @ u.T + self._correction_for_flow(chain)

        time_step = (elapsed + remaining) / _MIDPOINTS.size
        on_the_way = indicators.dual_weighted(chain, u_remaining, z * time_step[:, None])
        at_start = indicators.of_functions(chain, u[few]) * (few_weights @ chain.support(initial))
        return value, on_the_way + at_start.sum(axis=0)

    def _chance_in(self, chain: Chain, cells: Mask) -> Array | float:
        """Return the chance of being in these cells, for each start and time."""
        if not cells.any():
            return 0.0
        initial = chain.measures(self.start)
        functions = np.tile(1.0 * chain.nodes(cells), (self.t.size, 1))
        return np.asarray(initial @ chain.backward(chain.rates, initial, functions, self.steps).T)

    def _correction_for_flow(self, chain: Chain) -> Array | float:
        """Return the exact risk from paths that never jump, less the chain's.

        The former is a step in time, which the chain smears.
        """
        crosses = np.isfinite(self.crossing) & (self.crossing > 0)
        if not crosses.any():
            return 0.0
        initial = chain.masses_at(self.start.points) * crosses[:, None]
        # Long after the last crossing, the chain's step has settled to its height.
        long_after = 1e3 * self.crossing[crosses].max() + 1e3 * self.t.max()
        times = np.append(self.t, long_after)
        u = chain.backward(chain.thinned_rates(0.0), initial, _extinct(chain, times.size), times)
        smeared, height = np.split(initial @ u.T, [self.t.size], axis=1)
        has_crossed = self.t >= self.crossing[:, None] * (1 - 1e-9)
        return self.start.combine(height * has_crossed - smeared)


def _extinct(chain: Chain, n_rows: int) -> Array:
    """Return copies of the risk at time 0, which is the indicator of LOW."""
    rows = np.zeros((n_rows, chain.size))
    rows[:, LOW] = 1
    return rows


def _size(risk: Array) -> Array:
    """Return what errors are relative to. Early in a curve, the tolerance must be absolute."""
    size = np.abs(risk)
    least = np.maximum(1e-2 * size.max(axis=1, keepdims=True), 1e-15)
    return np.asarray(np.maximum(size, least))
