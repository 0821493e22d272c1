"""Answer a question on two discretisations, and refine the mesh until they agree."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar, cast

import numpy as np

from ...checks import Array
from ...errors import AccuracyWarning, MethodNotApplicable, OutOfReach, warn
from ...estimate import Estimate
from ...numerics.aitken import limit_of
from ..domain.boundary_behaviour import Fate
from ..domain.survey import Survey
from ..domain.wells import Wells
from . import layout
from .chain import Chain
from .lattice import Lattice, NotALattice

Answer = TypeVar("Answer")

_COARSE, _FINE = 6, 8
_USELESS = 0.03  # An error at which simulation does better.
_MOST_POLISHING = 3  # Refinements for the density or the tails, once the tolerance is met.
_MOST_STATES = 2**18
_TIGHTEST_DEFAULT = 1e-6  # Of the tolerances of all questions.
_LONG = 1e4  # A number of jumps in which paths may cross a barrier that two meshes would both misjudge.
_SHARES_OF_DEPTH = np.linspace(0.4, 1, 7)[:-1]
_WIDER_MESH = float(np.log(100))


@dataclass(frozen=True)
class Attempt(Generic[Answer]):
    """`error` compares with the tolerance, and `strain`, which is no less, decides whether to go on.

    `blame` shares the error out among the cells of the finer chain. `elsewhere` serves the check of the answer: it
    reads related values off the same chain, and each question says which.
    """

    answer: Answer
    error: float
    blame: Callable[[], Array]
    strain: float = 0.0
    elsewhere: Callable[..., Any] | None = None
    is_extrapolated: bool = False

    @property
    def badness(self) -> float:
        return float(np.nan_to_num(np.maximum(self.error, self.strain), nan=np.inf, posinf=np.inf))

    def rank(self, rtol: float) -> tuple[float, float]:
        """Return a key by which the best attempt comes first. Strain counts once the tolerance is met."""
        return float(np.nan_to_num(np.maximum(self.error, rtol), nan=np.inf, posinf=np.inf)), self.badness


Question = Callable[[Chain, Chain], Attempt[Answer]]


@dataclass(frozen=True)
class Solution(Generic[Answer]):
    """An answer, and what a check of it needs.

    `wider` answers again on a far wider range, or gives None if the range was not cut. `work` is a count of the
    solver's operations, in units of about a millisecond. `step` is the spacing of a lattice, or 0.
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
) -> Solution[Answer]:
    """Return the best answer to `question(coarse, fine)`. `countable` is False if the start has a density."""
    search = _Search(survey, wells or Wells(survey), question, rtol, horizon)
    attempts: list[tuple[Attempt[Answer], Chain]] = []
    if countable:
        try:
            attempts = list(search.on_lattices(most_states))
        except NotALattice:
            search.lattice = None
    if not attempts:
        attempts = list(search.on_meshes(backward, most_nodes, np.empty(0) if kinks is None else kinks))
        if min(attempt.error for attempt, _ in attempts) > rtol and np.isinf(horizon):
            attempts += search.beyond_the_mesh(*attempts[-1])
    best, chain = min(attempts[::-1], key=lambda pair: pair[0].rank(rtol))
    if not best.error <= max(_USELESS, rtol):
        size = f"its error is about {best.error:.1g}" if np.isfinite(best.error) else "it found no finite answer"
        refusal = OutOfReach if search.wells.crests.size and search.wells.places.size else MethodNotApplicable
        raise refusal(f"the solver did not converge for this model: {size}")
    if best.error > rtol:
        warn(f"the solver's error is about {best.error:.1e}, which misses rtol = {rtol:g}", AccuracyWarning)
    step = search.lattice.step if search.lattice else None
    answer = best.answer if search.lattice else _allowing_for_chance(best.answer, rtol)

    def wider() -> Answer | None:
        # An extrapolated answer is already further out than any window, and without jumps no barrier is crossed.
        return None if best.is_extrapolated or not survey.dynamics.movers else search.wider(chain)

    return Solution(answer, survey, best.elsewhere, wider, search.work, step or 0.0)


class _Search(Generic[Answer]):
    """Tries one discretisation after another."""

    def __init__(self, survey: Survey, wells: Wells, question: Question[Answer], rtol: float, horizon: float) -> None:
        self.survey, self.wells, self.question, self.rtol, self.horizon = survey, wells, question, rtol, horizon
        self.lattice: Lattice | None = None
        self.work = 8.0

    def on_lattices(self, most: int) -> Iterator[tuple[Attempt[Answer], Chain]]:
        self.lattice = lattice = Lattice(self.survey, self.wells)
        for_ever = bool(np.isinf(self.horizon))
        if for_ever:
            self.wells.check_barriers()
        most = min(most, int(2e7) // lattice.starts.size)
        coarse: Chain | None = None
        answers: list[Answer] = []
        last = np.inf
        for fine in lattice.chains(most, growth=2.0):
            self.work += 3 + fine.size / 200
            if for_ever and fine.tips_with(Fate.UNSEEN).any():
                continue
            if fine.mesh.tips and coarse is None:
                coarse = fine
                continue
            try:
                attempt = self.question(coarse if coarse and fine.mesh.tips else fine, fine)
            except MethodNotApplicable:
                if not answers:
                    raise
                return  # The wider chain is too much work.
            answers.append(attempt.answer)
            if for_ever and any(np.isfinite(tip.behaviour.tail) for tip in fine.mesh.tips):
                attempt = _extrapolated(attempt, answers)
            yield attempt, fine
            if attempt.badness <= self.rtol or not fine.mesh.tips or _USELESS > attempt.badness > 0.95 * last:
                return
            coarse, last = fine, attempt.badness
        if not answers:
            raise lattice.refusal(most)

    def on_meshes(self, backward: bool, most: int, kinks: Array) -> Iterator[tuple[Attempt[Answer], Chain]]:
        survey, wells = self.survey, self.wells
        n_jumps = survey.dynamics.steps(np.array(self.horizon)) * survey.dynamics.rate(wells.places).max(initial=0.0)
        slopes = wells.cuts() if n_jumps > _LONG else np.empty(0)
        mesh = layout.first_mesh(survey, backward, kinks, wells.places, slopes)
        most += _FINE * slopes.size // 2
        history: list[float] = []
        previous: Attempt[Answer] | None = None
        n_accurate = 0
        while True:
            try:
                fine = Chain(mesh, _FINE)
                attempt = self.question(Chain(mesh.shallower(), _COARSE), fine)
            except MethodNotApplicable:
                if not history:
                    raise
                return  # The finer mesh is too much work, or reaches where the hooks fail.
            self.work += 10 + fine.size / 8
            is_heavy = np.isinf(self.horizon) and any(tip.behaviour.has_heavy_time for tip in mesh.tips)
            if is_heavy and previous is not None:
                attempt = _no_luckier_than(previous, attempt)
            previous = attempt
            n_accurate += attempt.error <= self.rtol
            yield attempt, fine
            history.append(attempt.badness)
            stalled = len(history) > 4 and min(history[-4:]) > 0.5 * min(history[:-4]) and min(history) < _USELESS
            # A tip that can go no deeper leaves an error that no element changes.
            if len(history) > 1 and any(tip.is_too_slow for tip in mesh.tips):
                stalled |= abs(history[-1] - history[-2]) < 0.03 * history[-1]
            if attempt.badness <= self.rtol or stalled or len(history) > 25 or n_accurate > _MOST_POLISHING:
                return
            blame = np.nan_to_num(attempt.blame(), nan=0.0, posinf=1e300)
            if not blame.any():
                return
            shares = blame / blame.sum() * min(attempt.badness, 10) / self.rtol
            finer = mesh.refined(shares, most // _FINE - mesh.n_elements)
            if finer is None:
                return
            mesh = finer

    def beyond_the_mesh(self, last: Attempt[Answer], chain: Chain) -> Iterator[tuple[Attempt[Answer], Chain]]:
        """Extrapolate an estimate in the depth of a tip whose share of it falls too slowly for doubles to follow."""
        mesh = chain.mesh
        slow = [k for k, tip in enumerate(mesh.tips) if tip.is_too_slow]
        if not slow or not isinstance(last.answer, Estimate):
            return
        number = min(slow, key=lambda k: mesh.tips[k].behaviour.tail)
        chains = [Chain(mesh.cut_back(number, mesh.tips[number].depth * share), _FINE) for share in _SHARES_OF_DEPTH]
        answers = [self.question(each, each).answer for each in chains]
        # This chain shares the depth of that tip, so it shows the other errors alone.
        rest = self.question(Chain(mesh.shallower(but=number), _COARSE), chain)
        other_error = cast(Estimate, rest.answer).error
        yield _extrapolated(last, [*answers, last.answer], other_error), chain
        # A chain that is only a little shallower bounds the error of the tip more closely than the coarse one.
        near = self.question(chains[-1], chain)
        widened = Estimate(last.answer.value, cast(Estimate, near.answer).error + other_error, "numeric")
        yield replace(near, answer=cast(Answer, widened), error=near.error + rest.error), chain

    def wider(self, chain: Chain) -> Answer | None:
        wide: Chain | None
        if self.lattice is not None:
            # Time stepping on a window that is far wider would cost far more.
            wide = self.lattice.wider(chain) if np.isinf(self.horizon) else None
        else:
            mesh = chain.mesh.widened(_WIDER_MESH)
            wide = None if mesh is None else Chain(mesh, _COARSE)
        return None if wide is None else self.question(wide, wide).answer


def _allowing_for_chance(answer: Answer, rtol: float) -> Answer:
    """Widen an error that is far below the tolerance, to the geometric mean of the two.

    Refinement stops when two meshes agree, which favours a pair that errs alike by chance.
    """
    if not isinstance(answer, Estimate):
        return answer
    tolerance = min(rtol, _TIGHTEST_DEFAULT) * np.nan_to_num(np.abs(answer.value), posinf=0.0)
    error = np.fmax(answer.error, np.sqrt(answer.error) * np.sqrt(tolerance))
    return cast(Answer, Estimate(answer.value, error, answer.method, answer.log_value))


def _no_luckier_than(previous: Attempt[Answer], attempt: Attempt[Answer]) -> Attempt[Answer]:
    """The errors of a tip and of the elements before it can cancel, so a heavy tail is not trusted to gain much."""
    now, before = attempt.answer, previous.answer
    if not isinstance(now, Estimate) or not isinstance(before, Estimate):
        return attempt
    change = np.nan_to_num(np.abs(now.value - before.value), posinf=0.0) / 10
    relative = float(np.max(change / np.maximum(np.abs(now.value), 1e-300), where=change > now.error, initial=0.0))
    answer = Estimate(now.value, np.maximum(now.error, change), "numeric")
    return replace(attempt, answer=cast(Answer, answer), error=max(attempt.error, relative))


def _extrapolated(attempt: Attempt[Answer], answers: list[Answer], other_error: Array | float = 0.0) -> Attempt[Answer]:
    """Improve an estimate whose error falls like a power of the width of the window, as it does near a threshold."""
    if not isinstance(attempt.answer, Estimate) or len(answers) < 4:
        return attempt
    value, error = limit_of(np.array([cast(Estimate, answer).value for answer in answers]))
    error = error + 2 * other_error
    better = error < attempt.answer.error
    value = np.where(better, value, attempt.answer.value)
    error = np.where(better, error, attempt.answer.error)
    relative = float(np.max(np.where(error == 0, 0.0, error / np.abs(value))))
    found = cast(Answer, Estimate(value, error, "numeric"))
    return replace(attempt, answer=found, error=relative, is_extrapolated=True) if relative < attempt.error else attempt
