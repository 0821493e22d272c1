"""The law at a given time, from the forward equation."""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..laws import Law
from ..laws.piecewise import Solved
from .adapt import Attempt, solve
from .chain import Chain, Start
from .dynamics import Dynamics
from .readout import judge, read_law
from .survey import Survey

_ON_THE_WAY = np.array([1, 0.75, 0.5, 0.25])


def distribution(dynamics: Dynamics, start: Start, t: float, rtol: float) -> Law:
    """Paths that have not yet jumped make an atom, which moves. It is taken out of the chain and put in exactly."""
    survey = Survey(dynamics, start.span(), -np.inf, np.inf)
    times = dynamics.steps(t * _ON_THE_WAY)
    moving = dynamics.heading(start.points) != 0
    weights = np.ones(1) if start.weights is None else start.weights
    carried = dynamics.carry(start.points[moving], t)

    def law_on(chain: Chain) -> tuple[Solved, Array]:
        rows = chain.measures(start)
        z = chain.forward(chain.rates, rows.repeat(times.size, 0), times)
        if not moving.any():
            return read_law(chain, z[0]), z
        points = chain.masses_at(start.points[moving]) * weights[moving, None]
        every = np.vstack([points.sum(axis=0, keepdims=True).repeat(times.size, 0), points])
        unjumped = chain.forward(chain.without_jumps(), every, np.append(times, np.full(len(points), t)))[:, :-3]
        z[:, :-3] -= unjumped[: times.size]
        masses = np.where(np.isfinite(carried), unjumped[times.size :].sum(axis=1), 0.0)
        return read_law(chain, z[0], np.array([np.nan_to_num(carried), masses])), z

    def question(coarse: Chain, fine: Chain) -> Attempt[Law]:
        law, z = law_on(fine)
        return judge(fine, z[0], law, law_on(coarse)[0], None if dynamics.period else z[1:])

    fronts = np.append(carried[:8], dynamics.carry(survey.landmarks[:8], t))
    kinks = np.append(fronts[np.isfinite(fronts)], survey.starts if start.continuous else [])
    return solve(survey, question, rtol, backward=False, most_nodes=1000, kinks=kinks, countable=not start.continuous)
