"""The law at a given time, from the forward equation."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial

import numpy as np

from ...checks import Array
from ...errors import MethodNotApplicable
from ...laws import Law
from ...laws.piecewise import Solved
from ..discretisation.adapt import Attempt, Solution, solve
from ..discretisation.chain import Chain, Start
from ..domain.dynamics import Dynamics
from ..domain.survey import Survey
from ..domain.travel import carry
from . import fronts
from .readout import judge, read_law, tail_index

_ON_THE_WAY = np.linspace(1, 0, 17)[:-1]
_FAINT = 1e-7  # A share of the jumps so small that no path makes two.


def distribution(dynamics: Dynamics, start: Start, t: float, rtol: float) -> Solution[Law]:
    """Return the law at time t. The solution's `elsewhere(t)` gives it at another time.

    The chain's part from paths with no jump or one is taken out, and `fronts` puts it back exactly.
    """
    survey = Survey(dynamics, start.span(), -np.inf, np.inf)
    moves = dynamics.heading(start.points) != 0
    x0, weights = start.points[moves], (np.ones(1) if start.weights is None else start.weights)[moves]
    carried = cache(partial(carry, survey, x0))

    def law_on(chain: Chain, t: float) -> tuple[Solved, Array]:
        times = dynamics.steps(t * _ON_THE_WAY)
        z = chain.forward(chain.rates, chain.measures(start).repeat(times.size, 0), times)
        if not x0.size:
            return read_law(chain, z[0]), z
        each = chain.masses_at(x0) * weights[:, None]
        together = each.sum(axis=0, keepdims=True).repeat(times.size, 0)
        never = chain.forward(chain.with_jumps(0.0), np.vstack([together, each]), np.append(times, [t] * x0.size))
        never, masses = never[: times.size], never[times.size :, :-3].sum(axis=1)
        z -= never
        if t and x0.size <= 4 and masses.sum() > 1e-3 * rtol and fronts.is_followable(chain):
            z -= (chain.forward(chain.with_jumps(_FAINT), together, times) - never) / _FAINT
            course = fronts.Course(chain, t)
            masses = weights * course.follow(x0, np.array(t))[1]
            z[0] += weights @ [fronts.after_one_jump(course, x, t) for x in x0]
        atoms = np.array([np.nan_to_num(carried(t)), masses * np.isfinite(carried(t))])
        return read_law(chain, z[0], atoms), z

    def question(coarse: Chain, fine: Chain) -> Attempt[Law]:
        law, z = law_on(fine, t)
        if t:
            law.tail_index = tail_index(fine, z[0], stationary=False)
        sealed = coarse if coarse is fine else coarse.sealed()
        cells = np.flatnonzero(sealed.tips_that_hurry())
        twins = cells - sealed.mesh.n_elements + fine.mesh.n_elements
        held = np.zeros(fine.first.size)
        try:
            rival, rough = (read_law(fine, z[0]), z) if coarse is fine and not x0.size else law_on(sealed, t)
        except MethodNotApplicable:
            if not cells.size:
                raise
            # The sealed tips hold all the paths, so the range is far too short.
            held[twins] = 1
            return Attempt(law, 1.0, lambda: held)
        held[twins] = np.abs(rough[0, sealed.first[cells]])
        attempt = judge(fine, z[0], law, rival, rtol, None if dynamics.period else z[1:])
        return replace(attempt, blame=lambda: attempt.blame() + held, elsewhere=lambda other: law_on(fine, other)[0])

    kinks = np.concatenate(
        [carried(t)[:8], carry(survey, survey.landmarks[:8], t), survey.starts[: 8 * bool(start.continuous)]]
    )
    return solve(
        survey,
        question,
        rtol,
        backward=False,
        horizon=t,
        most_nodes=800,
        kinks=kinks[np.isfinite(kinks)],
        countable=not start.continuous,
    )
