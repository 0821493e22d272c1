"""The law at a given time, from the forward equation."""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..laws import Law
from ..laws.piecewise import Solved
from . import fronts
from .adapt import Attempt, solve
from .chain import Chain, Start
from .dynamics import Dynamics
from .readout import judge, read_law
from .survey import Survey
from .travel import carry

_ON_THE_WAY = np.linspace(1, 0, 17)[:-1]
_FAINT = 1e-7  # A share of the jumps so small that no path makes two.


def distribution(dynamics: Dynamics, start: Start, t: float, rtol: float) -> Law:
    """The chain's part from paths with no jump or one is taken out, and `fronts` puts it back exactly."""
    survey = Survey(dynamics, start.span(), -np.inf, np.inf)
    times = dynamics.steps(t * _ON_THE_WAY)
    moves = dynamics.heading(start.points) != 0
    x0, weights = start.points[moves], (np.ones(1) if start.weights is None else start.weights)[moves]
    carried = carry(survey, x0, t)

    def law_on(chain: Chain) -> tuple[Solved, Array]:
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
        return read_law(chain, z[0], np.array([np.nan_to_num(carried), masses * np.isfinite(carried)])), z

    def question(coarse: Chain, fine: Chain) -> Attempt[Law]:
        law, z = law_on(fine)
        return judge(fine, z[0], law, law_on(coarse)[0], None if dynamics.period else z[1:])

    kinks = np.concatenate(
        [carried[:8], carry(survey, survey.landmarks[:8], t), survey.starts[: 8 * bool(start.continuous)]]
    )
    kinks = kinks[np.isfinite(kinks)]
    return solve(survey, question, rtol, backward=False, most_nodes=800, kinks=kinks, countable=not start.continuous)
