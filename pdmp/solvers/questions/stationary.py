"""Invariant and quasi-stationary laws, from the forward equation at rest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import linalg as sparse_linalg

from ...checks import Array
from ...errors import MethodNotApplicable, NoInvariantLaw
from ...laws import Law
from ...laws.mapped import Mapped
from ...laws.piecewise import Solved
from ..discretisation.adapt import Attempt, Solution, solve
from ..discretisation.chain import Chain, Start
from ..discretisation.lattice import Lattice, NotALattice
from ..discretisation.mesh import LOW
from ..domain.dynamics import Dynamics, Mover, with_marks
from ..domain.survey import Survey
from ..domain.wells import Wells
from .classes import LongRun
from .readout import judge, read_law, tail_index

_Map = tuple[Mover, float, Callable[[Array], Array]]
_FAR = 500  # Steps of a lattice.


def _explore(dynamics: Dynamics, start: Start, guessed: bool, level: float) -> Wells:
    """A guessed start is joined by every stable equilibrium, so that no other law can go unseen."""
    starts = start.span()[start.span() > level]
    survey = Survey(dynamics, starts, level, np.inf)
    if guessed and not (dynamics.heading(starts).any() or survey.jump_sizes(starts).any()):
        # That the guess happens to be absorbing says nothing of the other states.
        other = starts * 2 if dynamics.support[0] <= 2 * starts[0] <= dynamics.support[1] else starts / 2
        starts = np.append(starts, other[other > max(level, dynamics.support[0])])
        survey = Survey(dynamics, starts, level, np.inf)
    if not dynamics.moves:
        return _on_one_lattice(Wells(survey), guessed, bool(start.continuous))
    anchors = survey.anchors[(survey.anchors > level) & (survey.anchors != 0)]
    stable = anchors[
        dynamics.speed(anchors - 1e-6 * np.abs(anchors)) > dynamics.speed(anchors + 1e-6 * np.abs(anchors))
    ]
    return Wells(Survey(dynamics, np.append(starts, stable), level, np.inf) if guessed and stable.size else survey)


def _on_one_lattice(wells: Wells, guessed: bool, is_continuous: bool) -> Wells:
    try:
        lattice = Lattice(wells.survey, wells)
    except NotALattice:
        return wells
    if guessed:
        return _moved_into_well(wells, lattice.step)
    if lattice.keeps_apart(is_continuous):
        raise MethodNotApplicable("x0 spans several lattices that the jumps never join; ask about one start on each")
    return wells


def _moved_into_well(wells: Wells, step: float | None) -> Wells:
    """Move a guessed count to where paths settle, if that is far, so that the states between need not be listed."""
    survey = wells.survey
    if step is None or not wells.places.size:
        return wells
    distance = wells.places[0] - survey.starts[0]
    if not np.ptp(wells.places) < _FAR * step < abs(distance):
        return wells
    for _ in range(2):
        # The grid of a survey is finer about its starts, which sharpens the second move.
        survey = Survey(survey.dynamics, survey.starts + step * np.rint(distance / step), survey.low, np.inf)
        wells = Wells(survey)
        distance = wells.centre() - survey.starts[0]
    return wells


def invariant(dynamics: Dynamics, start: Start, guessed: bool, at: str, rtol: float) -> Solution[Law]:
    """Return the long-run law. For a law at jumps, the solution's `elsewhere()` is the law just after one."""
    wells = _explore(dynamics, start, guessed, -np.inf)
    maps = _increasing_maps(wells.survey) if at == "after_jump" else []

    def at_jumps(long_run: LongRun, lands: bool) -> Array:
        chain, total = long_run.chain, np.zeros(long_run.chain.size)
        for share, z in long_run.parts:
            flux = z * chain.idle + (z @ chain.gain if lands else z * chain.gain.sum(axis=1))
            if not flux.any():
                raise NoInvariantLaw("in the long run there are no jumps, so there is no law at a jump")
            total += share * flux / flux.sum()
        return total

    def on(chain: Chain) -> tuple[LongRun, Array]:
        long_run = LongRun(chain, None if guessed else start)
        return long_run, long_run.measure if at == "time" else at_jumps(long_run, at == "after_jump" and not maps)

    def question(coarse: Chain, fine: Chain) -> Attempt[Law]:
        long_run, z = on(fine)
        rough_run, rough = (long_run, z) if coarse is fine else on(coarse)
        law = read_law(fine, z)
        if at == "time" or dynamics.period:
            law.tail_index = tail_index(fine, z, stationary=True)
        understatement = fine.understatement(coarse, 1, backward=False)
        attempt = judge(fine, z, law, read_law(coarse, rough), rtol, understatement=understatement)
        if maps:
            law = _mapped(long_run, maps)
            law.error, law.rival = attempt.error, _mapped(rough_run, maps)
        return replace(
            attempt,
            answer=law,
            blame=lambda: attempt.blame() + long_run.blame(wells) * min(attempt.error, 1),
            elsewhere=lambda: read_law(fine, at_jumps(long_run, True)),
        )

    return solve(wells.survey, question, rtol, backward=False, countable=not start.continuous, wells=wells)


def _increasing_maps(survey: Survey) -> list[_Map]:
    """Return each jump as a map with its probability, if there are few and all keep the order of states.

    Such jumps copy a singular density to a new place, which is better done exactly than on the mesh.
    """
    kinds = survey.dynamics.kinds()
    if not survey.dynamics.moves or any(cases.free or cases.weights.size > 12 for _, cases in kinds):
        return []
    maps: list[_Map] = [
        (mover, weight, partial(with_marks, mover.jump, marks))
        for mover, cases in kinds
        for weight, marks in zip(cases.weights, cases.values, strict=True)
    ]
    x = survey.within(np.union1d(survey.scale * np.linspace(-3, 3, 601), survey.landmarks))
    return maps if all(mover.branch is None and (np.diff(f(x)) > 0).all() for mover, _, f in maps) else []


def _mapped(long_run: LongRun, maps: list[_Map]) -> Solved:
    chain, parts = long_run.chain, []
    dynamics = chain.mesh.survey.dynamics

    def rates(mover: Mover) -> Array:
        at_lumps = dynamics.rate_at_rest(mover, chain.mesh.lumps)
        return np.concatenate([mover.rate(chain.x).ravel(), at_lumps, np.zeros(3)])

    for share, z in long_run.parts:
        jumps = sum(z @ rates(mover) for mover in dynamics.movers)
        for mover, weight, f in maps:
            before = z * rates(mover)
            if before.sum() > 0:
                parts.append((share * weight * before.sum() / jumps, Mapped(read_law(chain, before / before.sum()), f)))
    return Solved(*zip(*parts, strict=True))


def quasi_stationary(dynamics: Dynamics, start: Start, guessed: bool, level: float, rtol: float) -> Solution[Law]:
    def eigenpair(chain: Chain, with_function: bool) -> tuple[float, Array, Array]:
        masses = chain.masses_at(chain.mesh.survey.starts)
        cells = chain.visited(masses)
        doomed = chain.reach(np.arange(cells.size) == cells.size + LOW, backward=True)
        if (cells & ~doomed).any():
            origin = dynamics.system.model.outward(chain.mesh.survey.starts[0])
            advice = f" from {origin:g}, the start that was tried. Give x0= for another" if guessed else ""
            raise NoInvariantLaw(f"there is no quasi-stationary law: some paths never reach the level{advice}")
        for cell, tip in zip(chain.mesh.tip_cells, chain.mesh.tips, strict=True):
            if cells[cell] and not tip.behaviour.has_exponential_moments:
                why = "the model is critical" if tip.behaviour.lacks_moment(1) else "the time has a heavy tail"
                raise NoInvariantLaw(f"there is no quasi-stationary law: {why}, and survivors drift from the level")
        cells[-3:] = False
        nodes = chain.nodes(cells)
        factors, z, u = chain.factor(nodes), np.zeros(chain.size), np.zeros(chain.size)
        z[nodes] = _leading(factors.forward, masses.sum(axis=0)[nodes])
        # The other eigenvector only serves the estimate of the error.
        u[nodes] = _leading(factors.backward, np.ones(nodes.sum())) if with_function else 1.0
        return float(1 / factors.forward(z[nodes]).sum()), z, u / (z @ u)

    def question(coarse: Chain, fine: Chain) -> Attempt[Law]:
        rate, z, u = eigenpair(fine, with_function=coarse is not fine or not fine.mesh.tips)
        rough_rate, rough, _ = (rate, z, u) if coarse is fine else eigenpair(coarse, with_function=False)
        attempt = judge(fine, z, read_law(fine, z), read_law(coarse, rough), rtol)
        # If the survivors' future hangs on states too rare for doubles, both chains are cut short alike by rounding.
        # In a queue, where that happens, it moves the rate by about 0.5%.
        unseen = np.abs(z * u)[np.abs(z) < 1e-9].sum() > 1e-3 * np.abs(z * u).sum()
        law, error = attempt.answer, abs(rate - rough_rate) + (1e-10 + 0.005 * unseen) * abs(rate)
        law.error += 0.005 * unseen
        law.decay_rate, law.decay_rate_error = rate, error
        if dynamics.period is not None:
            law.decay_rate, law.decay_rate_error = np.array([-np.log1p(-rate), error / (1 - rate)]) / dynamics.period
        relative = error / rate if rate > 0 else np.inf

        def blame() -> Array:
            of_rate = fine.blame(fine.about_the_mode(u, z, rate * u, u != 0)[None], z[None])
            return np.asarray(attempt.blame() + of_rate / of_rate.sum() * min(relative, 1))

        return replace(attempt, error=max(attempt.error, relative), blame=blame)

    wells = _explore(dynamics, start, guessed, level)
    countable = not start.continuous
    return solve(wells.survey, question, rtol, backward=False, most_states=2**14, countable=countable, wells=wells)


def _leading(apply: Callable[[Array], Array], start: Array) -> Array:
    """Return the eigenvector of the largest eigenvalue, scaled to sum to 1."""
    vector = start
    for _ in range(30):
        last, vector = vector, apply(vector)
        vector /= vector.sum()
        if not np.abs(vector - last).sum() > 1e-14:
            return vector
    if vector.size < 4:
        values, vectors = np.linalg.eig(np.column_stack([apply(unit) for unit in np.eye(vector.size)]))
    else:
        operator = sparse_linalg.LinearOperator((vector.size,) * 2, lambda v: apply(v.ravel()), dtype=float)
        try:
            values, vectors = sparse_linalg.eigs(operator, k=1, v0=vector, tol=1e-13, maxiter=50)
        except sparse_linalg.ArpackError:
            raise MethodNotApplicable("the solver found no slowest mode of decay for this model") from None
    vector = vectors[:, np.abs(values).argmax()]
    return np.asarray((vector / vector.sum()).real)
