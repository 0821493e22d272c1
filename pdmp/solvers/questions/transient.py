"""The law at a given time, from the forward equation z' = z G.

From a fixed start, the paths with no jump yet make a moving atom, and those with one a moving step
in the density. A fixed mesh would smear both. So these first two terms of the Duhamel series are
taken out of the chain's solution, and put back exactly by `fronts.py`.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial

import numpy as np

from ...checks import Array
from ...errors import MethodNotApplicable
from ...laws import Law
from ...laws.piecewise import Solved
from ..discretisation.adapt import Solution, solve
from ..discretisation.attempts import Attempt
from ..discretisation.chain import Chain
from ..discretisation.mesh import N_ABSORBING, Mesh
from ..discretisation.start import Start
from ..domain.dynamics import Dynamics
from ..domain.survey import Survey
from ..domain.travel import advance
from . import fronts, teeth
from .law_error import compare_laws
from .readout import read_law, tail_index

_SHARES_OF_TIME = np.linspace(1, 0, 17)[:-1]  # At which the error is watched, the last first.
_TINY_SHARE = 1e-7  # If only this share of the jumps is kept, no path makes two.
_MOST_FRONTS = 4
_MOST_KINKS = 8  # Of each kind.


def distribution(dynamics: Dynamics, start: Start, t: float, rtol: float) -> Solution[Law]:
    """Return the law at time t. The solution's `elsewhere(t)` gives it at another time."""
    survey = Survey(dynamics, start.span(), -np.inf, np.inf)
    question = _LawAtTime(survey, start, t, rtol)

    def with_teeth(attempt: Attempt[Law], mesh: Mesh) -> Attempt[Law]:
        error = teeth.in_a_law(mesh, start, t, attempt.answer)
        attempt.answer.error += error
        return replace(attempt, error=attempt.error + error, teeth_error=error)

    return solve(
        survey,
        question,
        rtol,
        backward=False,
        horizon=t,
        most_nodes=800,
        kinks=question.kinks(),
        countable=not start.continuous,
        with_teeth=with_teeth,
    )


class _LawAtTime:
    """`x0` holds the atoms of the start that the flow moves, and `weights` their masses."""

    def __init__(self, survey: Survey, start: Start, t: float, rtol: float) -> None:
        self.survey = survey
        self.start = start
        self.t = t
        self.rtol = rtol
        moves = survey.dynamics.direction(start.points) != 0
        weights = np.ones(1) if start.weights is None else start.weights
        self.x0 = start.points[moves]
        self.weights = weights[moves]
        self._x0_after = cache(partial(advance, survey, self.x0))

    def kinks(self) -> Array:
        """Return states at which the law will not be smooth."""
        survey = self.survey
        found = [
            self._x0_after(self.t)[:_MOST_KINKS],
            advance(survey, survey.landmarks[:_MOST_KINKS], self.t),
        ]
        if self.start.continuous:
            found.append(survey.starts[:_MOST_KINKS])
        kinks = np.concatenate(found)
        return np.asarray(kinks[np.isfinite(kinks)])

    def __call__(self, coarse: Chain, fine: Chain) -> Attempt[Law]:
        law, z = self._solve_on(fine, self.t)
        if self.t:
            law.tail_index = tail_index(fine, z[0], stationary=False)

        bounding = coarse if coarse is fine else coarse.with_slow_boundaries_absorbing()
        slow = np.flatnonzero(bounding.slow_boundaries())
        slow_in_fine = slow - bounding.mesh.n_elements + fine.mesh.n_elements
        held = np.zeros(fine.n_cells)  # The mass that each of those cells absorbs.
        try:
            if coarse is fine and not self.x0.size:
                coarse_law = read_law(fine, z[0])
                coarse_z = z
            else:
                coarse_law, coarse_z = self._solve_on(bounding, self.t)
        except MethodNotApplicable:
            if not slow.size:
                raise
            # Those cells hold all the paths, so the range is far too short.
            held[slow_in_fine] = 1
            return Attempt(law, 1.0, lambda: held)
        held[slow_in_fine] = np.abs(coarse_z[0, bounding.first_node[slow]])

        earlier = None if self.survey.dynamics.period else z[1:]
        attempt = compare_laws(fine, z[0], law, coarse_law, self.rtol, earlier)
        return replace(
            attempt,
            indicators=lambda: attempt.indicators() + held,
            elsewhere=lambda t: self._solve_on(fine, t)[0],
        )

    def _solve_on(self, chain: Chain, t: float) -> tuple[Solved, Array]:
        """Return the law at time t, and the measures on the mesh at the shares of that time."""
        times = chain.dynamics.steps(t * _SHARES_OF_TIME)
        z = chain.forward(chain.rates, chain.measures(self.start).repeat(times.size, 0), times)
        n_atoms = self.x0.size
        if not n_atoms:
            return read_law(chain, z[0]), z

        # Take out the paths with no jump. One solve follows them all together at every time, and
        # each atom on its own to time t.
        by_atom = chain.masses_at(self.x0) * self.weights[:, None]
        together = by_atom.sum(axis=0, keepdims=True).repeat(times.size, 0)
        initial = np.vstack([together, by_atom])
        solved = chain.forward(chain.thinned_rates(0.0), initial, np.append(times, [t] * n_atoms))
        no_jump = solved[: times.size]
        masses = solved[times.size :, :-N_ABSORBING].sum(axis=1)
        z -= no_jump

        fronts_matter = t and masses.sum() > 1e-3 * self.rtol
        if fronts_matter and n_atoms <= _MOST_FRONTS and fronts.can_follow(chain):
            # The paths with one jump are the derivative in the share of the jumps that is kept.
            few_jumps = chain.forward(chain.thinned_rates(_TINY_SHARE), together, times)
            z -= (few_jumps - no_jump) / _TINY_SHARE
            table = fronts.FlowTable(chain, t)
            _, survival = table.follow(self.x0, np.array(t))
            masses = self.weights * survival
            z[0] += self.weights @ [fronts.after_one_jump(table, x, t) for x in self.x0]

        x = self._x0_after(t)
        atoms = np.array([np.nan_to_num(x), masses * np.isfinite(x)])
        return read_law(chain, z[0], atoms), z
