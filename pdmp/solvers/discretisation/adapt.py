"""The adaptive loop: solve on two discretisations, estimate the error, mark cells, and refine.

On a mesh, the two differ in their degree and their range, and refinement splits elements at a fixed
degree. On a lattice they are two windows, and refinement doubles the window.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic, cast

import numpy as np

from ...checks import Array
from ...errors import AccuracyWarning, MethodNotApplicable, OutOfReach, warn
from ...estimate import Estimate
from ..domain.boundary_behaviour import BoundaryKind
from ..domain.survey import Survey
from ..domain.wells import Wells
from . import layout
from .attempts import Answer, Attempt, allow_for_cancellation, allow_for_chance, extrapolate
from .chain import Chain
from .lattice import Lattice, NotALattice
from .mesh import Mesh
from .refinement import halve, refine, widen

# Nodes in an element, one more than the degree.
_COARSE_ORDER = 6
_FINE_ORDER = 8
_USELESS_ERROR = 0.03  # Simulation does better than this.
_MOST_FOR_TEETH = 3e-3  # Their error is only a rough estimate, so simulation takes over sooner.
_TEETH = "jumps of nearly one size give the answer steps that are finer than the mesh"
_MOST_HALVINGS = 3  # Of every element, to resolve them.
_MOST_REFINEMENTS = 25
_MOST_SHAPE_REFINEMENTS = 3  # For the density or the tails, once the tolerance is met.
_FEW_STARTS = 4
_MOST_STATES = 2**18
_MOST_ENTRIES = 20_000_000  # Of the initial measures on a lattice.
_MANY_JUMPS = 1e4  # In these, paths may cross a barrier that two meshes would both misjudge.
_SHARES_OF_DEPTH = np.linspace(0.4, 1, 7)[:-1]  # From which to extrapolate.
_EXTRA_DEPTH = float(np.log(100))  # Of the wider mesh that checks an answer.

#: Answers on a coarse chain and a fine one. They are the same object if no error is wanted, or if
#: the chain is exact.
Question = Callable[[Chain, Chain], Attempt[Answer]]
#: Widens the error of an attempt by the teeth of a comb that its mesh has smoothed away.
WithTeeth = Callable[[Attempt[Answer], Mesh], Attempt[Answer]]
_Trial = tuple[Attempt[Answer], Chain]


@dataclass(frozen=True)
class Solution(Generic[Answer]):
    """An answer, and what a check of it needs.

    Attributes
    ----------
    elsewhere : callable or None
        Reads related values off the same chain. Each question says which.
    wider : callable
        Answers again on a far wider range, or gives None if the range was not cut.
    work : float
        A count of the solver's operations, in units of about a millisecond.
    step : float
        The spacing of a lattice, or 0.
    """

    answer: Answer
    survey: Survey
    elsewhere: Callable[..., Any] | None
    wider: Callable[[], Answer | None]
    work: float
    step: float


def solve(
    survey: Survey,
    question: Question[Answer],
    rtol: float,
    *,
    backward: bool,
    horizon: float = np.inf,
    most_nodes: int = 1600,
    most_states: int = _MOST_STATES,
    kinks: Array | None = None,
    countable: bool = True,
    wells: Wells | None = None,
    with_teeth: WithTeeth[Answer] | None = None,
) -> Solution[Answer]:
    """Return the best answer to `question(coarse, fine)`, on a lattice if there is one.

    The question is `backward` if it solves for a function of the start, and not for a law.
    `horizon` is the longest time that it looks at. `countable` is False if the start has a density.
    """
    search = _Search(survey, wells or Wells(survey), question, rtol, horizon)
    trials = search.try_lattices(most_states) if countable else []
    if not trials:
        trials = search.try_meshes(backward, most_nodes, np.empty(0) if kinks is None else kinks)
    best, chain = _best(trials, rtol)
    if search.lattice is None and with_teeth is not None:
        best, chain = search.resolve_teeth(best, chain, with_teeth, most_nodes)
    _check_convergence(best, rtol, search.wells)

    def wider() -> Answer | None:
        # An extrapolated answer is already further out than any window, and without jumps no
        # barrier is crossed.
        if best.is_extrapolated or not survey.dynamics.channels:
            return None
        return search.on_wider_range(chain)

    if search.lattice is None:
        answer = allow_for_chance(best.answer, rtol)
        step = 0.0
    else:
        answer = best.answer
        step = search.lattice.step or 0.0
    return Solution(answer, survey, best.elsewhere, wider, search.work, step)


def _best(trials: list[_Trial[Answer]], rtol: float) -> _Trial[Answer]:
    """Return the best trial, and of equally good ones the latest."""
    return min(reversed(trials), key=lambda trial: trial[0].rank(rtol))


def _check_convergence(attempt: Attempt[Answer], rtol: float, wells: Wells) -> None:
    """Warn of a missed tolerance, and refuse an answer that is of no use."""
    error = attempt.error
    if attempt.teeth_error > max(_MOST_FOR_TEETH, rtol):
        raise MethodNotApplicable(f"the solver's error would be about {error:.1g}: {_TEETH}")
    if not error <= max(_USELESS_ERROR, rtol):
        why = (
            f"its error is about {error:.1g}" if np.isfinite(error) else "it found no finite answer"
        )
        # A simulation may never cross a barrier either.
        refusal = OutOfReach if wells.maxima.size and wells.places.size else MethodNotApplicable
        raise refusal(f"the solver did not converge for this model: {why}")
    if error > rtol:
        message = f"the solver's error is about {error:.1e}, which misses rtol = {rtol:g}"
        if attempt.teeth_error > error / 2:
            message += f": {_TEETH}"
        warn(message, AccuracyWarning)


class _Search(Generic[Answer]):
    """Tries one discretisation after another, and counts the `work`."""

    def __init__(
        self, survey: Survey, wells: Wells, question: Question[Answer], rtol: float, horizon: float
    ) -> None:
        self.survey = survey
        self.wells = wells
        self.question = question
        self.rtol = rtol
        self.horizon = horizon
        self.is_long_run = bool(np.isinf(horizon))
        self.lattice: Lattice | None = None
        self.work = 8.0

    def on_wider_range(self, chain: Chain) -> Answer | None:
        wide: Chain | None
        if self.lattice is not None:
            # Time stepping on a window that is far wider would cost far more.
            wide = self.lattice.wider(chain) if self.is_long_run else None
        else:
            mesh = widen(chain.mesh, _EXTRA_DEPTH)
            wide = None if mesh is None else Chain(mesh, _COARSE_ORDER)
        return None if wide is None else self.question(wide, wide).answer

    # Lattices.

    def try_lattices(self, most_states: int) -> list[_Trial[Answer]]:
        """Return the attempts on ever wider windows, or none if the model has no lattice."""
        try:
            lattice = Lattice(self.survey, self.wells)
            if self.is_long_run:
                self.wells.check_barriers()
            most_states = min(most_states, _MOST_ENTRIES // lattice.starts.size)
            trials = list(self._on_windows(lattice, most_states))
        except NotALattice:
            return []
        if not trials:
            raise lattice.refusal(most_states)
        self.lattice = lattice
        return trials

    def _on_windows(self, lattice: Lattice, most_states: int) -> Iterator[_Trial[Answer]]:
        answers: list[Answer] = []
        last_error = np.inf
        for coarse, fine in self._pairs_of_windows(lattice, most_states):
            try:
                attempt = self.question(coarse, fine)
            except MethodNotApplicable:
                if not answers:
                    raise
                return  # The wider chain is too much work.
            answers.append(attempt.answer)
            has_power_tail = any(each.behaviour.has_power_tail for each in fine.mesh.boundaries)
            if self.is_long_run and has_power_tail:
                attempt = extrapolate(attempt, answers)
            yield attempt, fine

            error = attempt.worst_error
            has_stalled = _USELESS_ERROR > error > 0.95 * last_error
            if error <= self.rtol or coarse is fine or has_stalled:
                return
            last_error = error

    def _pairs_of_windows(self, lattice: Lattice, most: int) -> Iterator[tuple[Chain, Chain]]:
        """Yield each window after the one before it, or after itself if it holds every state."""
        previous = None
        for chain in lattice.chains(most, growth=2.0):
            self.work += 3 + chain.size / 200
            if self.is_long_run and chain.boundaries_of_kind(BoundaryKind.TRUNCATED).any():
                continue
            if not chain.mesh.boundaries:
                yield chain, chain
            elif previous is not None:
                yield previous, chain
            previous = chain

    # Meshes.

    def try_meshes(self, backward: bool, most_nodes: int, kinks: Array) -> list[_Trial[Answer]]:
        """Return the attempts on ever finer meshes, and then any extrapolations from the last."""
        dynamics = self.survey.dynamics
        wells = self.wells
        fastest_rate = dynamics.rate(wells.places).max(initial=0.0)
        n_jumps = dynamics.steps(np.array(self.horizon)) * fastest_rate
        barrier_edges = wells.barrier_edges() if n_jumps > _MANY_JUMPS else np.empty(0)
        mesh = layout.first_mesh(self.survey, backward, kinks, wells.places, barrier_edges)
        most_nodes += _FINE_ORDER * barrier_edges.size // 2

        trials = list(self._on_refinements(mesh, most_nodes // _FINE_ORDER))
        if self.is_long_run and min(attempt.error for attempt, _ in trials) > self.rtol:
            trials += self._extrapolations(*trials[-1])
        return trials

    def resolve_teeth(
        self, attempt: Attempt[Answer], chain: Chain, with_teeth: WithTeeth[Answer], most_nodes: int
    ) -> _Trial[Answer]:
        """Allow for a comb. If only its teeth miss the tolerance, try to resolve them."""
        most_elements = most_nodes // _FINE_ORDER
        attempt = with_teeth(attempt, chain.mesh)
        first = attempt, chain
        # A mesh seldom converges to marked teeth, and a law takes seconds to show that.
        is_number = isinstance(attempt.answer, Estimate)
        if attempt.teeth_error > (_USELESS_ERROR if is_number else _MOST_FOR_TEETH):
            return first
        for _ in range(_MOST_HALVINGS):
            only_teeth_miss = attempt.error - attempt.teeth_error <= self.rtol < attempt.error
            if not only_teeth_miss or 2 * chain.mesh.n_elements > most_elements:
                break
            finer = list(self._on_refinements(halve(chain.mesh), most_elements))
            attempt, chain = _best(finer, self.rtol)
            attempt = with_teeth(attempt, chain.mesh)
        return (attempt, chain) if attempt.error <= self.rtol else first

    def _on_refinements(self, first: Mesh, most_elements: int) -> Iterator[_Trial[Answer]]:
        attempts: list[Attempt[Answer]] = []
        mesh: Mesh | None = first
        while mesh is not None:
            try:
                fine = Chain(mesh, _FINE_ORDER)
                coarse = Chain(mesh.shallower(), _COARSE_ORDER)
                attempt = self.question(coarse, fine)
                if self._may_agree_by_chance(attempt, is_first=not attempts):
                    attempt = self._confirmed(attempt, fine)
            except MethodNotApplicable:
                if not attempts:
                    raise
                return  # The finer mesh is too much work, or reaches where the hooks fail.
            self.work += 10 + fine.size / 8
            has_heavy_time = any(each.behaviour.has_heavy_time for each in mesh.boundaries)
            if self.is_long_run and has_heavy_time and attempts:
                attempt = allow_for_cancellation(attempts[-1], attempt)
            attempts.append(attempt)
            yield attempt, fine

            if self._should_stop(attempts, mesh):
                return
            mesh = self._refined(mesh, attempt, most_elements)

    def _may_agree_by_chance(self, attempt: Attempt[Answer], is_first: bool) -> bool:
        """Tell whether a number seems to meet the tolerance on too little evidence.

        On the first mesh, nothing has yet shown that the answers converge. On later ones, two
        degrees may still err alike at a few starts, though hardly at many. A third degree is
        cheap there if no time has to be stepped through.
        """
        if attempt.error > self.rtol or not isinstance(attempt.answer, Estimate):
            return False
        return is_first or (self.is_long_run and np.size(attempt.answer.value) <= _FEW_STARTS)

    def _confirmed(self, first: Attempt[Answer], fine: Chain) -> Attempt[Answer]:
        """Put an answer to a third degree, and keep the larger error."""
        second = self.question(Chain(fine.mesh, _FINE_ORDER - 1), fine)
        return second if second.error > first.error else first

    def _should_stop(self, attempts: list[Attempt[Answer]], mesh: Mesh) -> bool:
        errors = [attempt.worst_error for attempt in attempts]
        n_accurate = sum(attempt.error <= self.rtol for attempt in attempts)
        return (
            errors[-1] <= self.rtol
            or n_accurate > _MOST_SHAPE_REFINEMENTS
            or len(errors) > _MOST_REFINEMENTS
            or _has_stalled(errors, mesh)
        )

    def _refined(self, mesh: Mesh, attempt: Attempt[Answer], most_elements: int) -> Mesh | None:
        indicators = np.nan_to_num(attempt.indicators(), nan=0.0, posinf=1e300)
        if not indicators.any():
            return None
        in_tolerances = indicators / indicators.sum() * min(attempt.worst_error, 10) / self.rtol
        return refine(mesh, in_tolerances, room=most_elements - mesh.n_elements)

    def _extrapolations(self, last: Attempt[Answer], chain: Chain) -> Iterator[_Trial[Answer]]:
        """Extrapolate an estimate in the depth of a boundary cell that can go no deeper."""
        mesh = chain.mesh
        candidates = [k for k, each in enumerate(mesh.boundaries) if each.needs_extrapolation]
        if not candidates or not isinstance(last.answer, Estimate):
            return
        slowest = min(candidates, key=lambda k: mesh.boundaries[k].behaviour.tail_exponent)
        depths = mesh.boundaries[slowest].depth * _SHARES_OF_DEPTH
        shorter = [Chain(mesh.with_depth(slowest, depth), _FINE_ORDER) for depth in depths]
        answers = [self.question(each, each).answer for each in shorter]

        # This coarse chain shares the depth of that cell, so it shows the other errors alone.
        of_rest = self.question(Chain(mesh.shallower(but=slowest), _COARSE_ORDER), chain)
        other_error = cast(Estimate, of_rest.answer).error
        yield extrapolate(last, [*answers, last.answer], other_error), chain

        # In case that fails: a chain that is only a little shorter bounds the error of the cell
        # more closely than the coarse one did.
        of_cell = self.question(shorter[-1], chain)
        error = cast(Estimate, of_cell.answer).error + other_error
        answer = cast(Answer, Estimate(last.answer.value, error, "numeric"))
        yield replace(of_cell, answer=answer, error=of_cell.error + of_rest.error), chain


def _has_stalled(errors: list[float], mesh: Mesh) -> bool:
    """Tell whether refinement has stopped paying, given the error after each round."""
    # Four rounds have not halved an error that is already of some use.
    if (
        len(errors) > 4
        and min(errors[-4:]) > 0.5 * min(errors[:-4])
        and min(errors) < _USELESS_ERROR
    ):
        return True
    # A boundary cell that can go no deeper leaves an error that no element changes.
    if len(errors) > 1 and any(each.needs_extrapolation for each in mesh.boundaries):
        return abs(errors[-1] - errors[-2]) < 0.03 * errors[-1]
    return False
