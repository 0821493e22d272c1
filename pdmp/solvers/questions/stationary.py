"""Invariant laws, from the forward equation at rest, z G = 0.

The law just before a jump is z weighted by the rate, and that just after one is its image.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...errors import NoInvariantLaw
from ...laws import Law
from ...laws.mapped import Mapped
from ...laws.piecewise import Solved
from ..discretisation import indicators
from ..discretisation.adapt import Solution, solve
from ..discretisation.attempts import Attempt
from ..discretisation.chain import Chain
from ..discretisation.mesh import N_ABSORBING
from ..discretisation.start import Start
from ..domain.channels import JumpChannel, with_marks
from ..domain.dynamics import Dynamics
from ..domain.survey import Survey
from .classes import LongRun
from .law_error import compare_laws
from .long_run_starts import explore
from .readout import read_law, tail_index

_MOST_MAPS = 12  # In a group of marks.


class _Map(NamedTuple):
    """A channel's jump with fixed marks, which have this probability."""

    channel: JumpChannel
    probability: float
    function: Callable[[Array], Array]


def invariant(
    dynamics: Dynamics, start: Start, guessed: bool, at: str, rtol: float
) -> Solution[Law]:
    """Return the long-run law. The solution's `elsewhere()` is the law just after a jump."""
    wells = explore(dynamics, start, guessed, -np.inf)
    maps = _increasing_maps(wells.survey) if at == "after_jump" else []

    def solve_on(chain: Chain) -> tuple[LongRun, Array]:
        long_run = LongRun(chain, None if guessed else start)
        if at == "time":
            return long_run, long_run.measure
        # Increasing maps leave the error of the cdf as it was before the jump.
        return long_run, _at_jumps(long_run, after=at == "after_jump" and not maps)

    def question(coarse: Chain, fine: Chain) -> Attempt[Law]:
        long_run, z = solve_on(fine)
        coarse_run, coarse_z = (long_run, z) if coarse is fine else solve_on(coarse)
        law = read_law(fine, z)
        if at == "time" or dynamics.period:
            law.tail_index = tail_index(fine, z, stationary=True)
        safety = indicators.safety_factor(coarse, fine, 1, backward=False)
        attempt = compare_laws(fine, z, law, read_law(coarse, coarse_z), rtol, safety=safety)
        if maps:
            law = _pushed_forward(long_run, maps)
            law.error = attempt.error
            law.rival = _pushed_forward(coarse_run, maps)

        def by_cell() -> Array:
            return attempt.indicators() + long_run.error_indicators(wells) * min(attempt.error, 1)

        def after_jump() -> Law:
            return read_law(fine, _at_jumps(long_run, after=True))

        return replace(attempt, answer=law, indicators=by_cell, elsewhere=after_jump)

    countable = not start.continuous
    return solve(wells.survey, question, rtol, backward=False, countable=countable, wells=wells)


def _at_jumps(long_run: LongRun, after: bool) -> Array:
    """Return the measure just before a jump or just `after` one. Each class keeps its share."""
    chain = long_run.chain
    total = np.zeros(chain.size)
    for share, z in long_run.parts:
        of_moves = z @ chain.jump_rates if after else z * chain.jump_rates.sum(axis=1)
        flux = z * chain.null_rates + of_moves
        if not flux.any():
            raise NoInvariantLaw("in the long run there are no jumps, so there is no law at a jump")
        total += share * flux / flux.sum()
    return total


def _increasing_maps(survey: Survey) -> list[_Map]:
    """Return each jump as a map, if there are few and all are smooth and increasing.

    Such jumps copy a singular density to a new place, which is better done exactly than on a mesh.
    """
    if not survey.dynamics.moves:
        return []
    maps = []
    for channel, cases in survey.dynamics.channel_cases():
        if cases.free or cases.size > _MOST_MAPS or channel.branch is not None:
            return []
        for probability, marks in zip(cases.weights, cases.values, strict=True):
            maps.append(_Map(channel, probability, with_marks(channel.jump, marks)))
    x = survey.within(np.union1d(survey.scale * np.linspace(-3, 3, 601), survey.landmarks))
    return maps if all((np.diff(each.function(x)) > 0).all() for each in maps) else []


def _pushed_forward(long_run: LongRun, maps: list[_Map]) -> Solved:
    """Return the law after a jump, as the mixture of the images of the laws before each map."""
    chain = long_run.chain
    parts = []
    for share, z in long_run.parts:
        total_rate = sum(z @ _rates_at_nodes(chain, each) for each in chain.dynamics.channels)
        for channel, probability, function in maps:
            flux = z * _rates_at_nodes(chain, channel)
            rate = flux.sum()
            if rate > 0:
                before = read_law(chain, flux / rate)
                parts.append((share * probability * rate / total_rate, Mapped(before, function)))
    return Solved(*zip(*parts, strict=True))


def _rates_at_nodes(chain: Chain, channel: JumpChannel) -> Array:
    in_elements = channel.rate(chain.x).ravel()
    at_rest = chain.dynamics.rate_at_rest(channel, chain.mesh.lumped_states)
    return np.concatenate([in_elements, at_rest, np.zeros(N_ABSORBING)])
