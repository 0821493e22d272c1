"""Check an answer of the solver by routes without its blind spots, at no more than its own cost.

A short simulation sees a wrong jump, start or end. It cannot see a well that paths seldom reach, so
a question about the long run is also solved again on a far wider range. `verdict` runs both. There
is one check by simulation for each question, and `significance.py` has the tests that they apply.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..checks import Array
from ..errors import AccuracyWarning, MethodNotApplicable, NoInvariantLaw, warn
from ..estimate import Estimate
from ..laws import Law
from ..simulation import Starts
from ..simulation.estimators.trial import MOST_PATHS, SEED, Trial, short_run
from ..solvers import Solution
from ..tracing.system import Level
from .questions import Distribution, Invariant, QuasiStationary, Question, Risk, TimeMoment
from .significance import Conflict, compare_laws, compare_means, compare_risks, name_of_cdf

# The wider range is solved roughly, so the two answers may differ by this and by ten errors.
_WIDER_RTOL = 0.01
_WIDER_ERRORS = 10
# The simulation gets this share of the solver's work, after the work of compiling it.
_SHARE_OF_WORK = 0.2
_WORK_TO_COMPILE = 8.0
# Paths that start in a long-run law are followed for about this many jumps.
_WAITS_IN_A_LAW = 16
_TIMES_TO_COMPARE = 5


@dataclass(frozen=True)
class Finding:
    """The outcome of one check. `how` names its route."""

    how: str
    conflict: Conflict | None = None
    # Paths were followed as far as the question asks, so a wider range has nothing left to find.
    is_complete: bool = False


AnyQuestion = TypeVar("AnyQuestion", bound=Question)
Check = Callable[[Solution[Any], AnyQuestion], Finding]


def verdict(solution: Solution[Any], question: AnyQuestion, check: Check[AnyQuestion]) -> str:
    """Run the checks, warn of each disagreement, and return the answer's `checked`."""
    findings = []
    obstacle = ""
    try:
        findings.append(check(solution, question))
    except MethodNotApplicable as reason:
        obstacle = str(reason)
    if not any(finding.is_complete for finding in findings):
        wider = _on_a_wider_range(solution)
        if wider is not None:
            findings.append(wider)
    if not findings:
        return f"not checked: {obstacle}"

    contradicting = []
    for finding in findings:
        if finding.conflict is not None:
            contradicting.append(finding.how)
            _warn_of(finding.conflict, finding.how)
    if contradicting:
        return "CONTRADICTED by " + " and ".join(contradicting)
    return "checked by " + " and ".join(finding.how for finding in findings)


def _warn_of(conflict: Conflict, how: str) -> None:
    warn(
        f"the solver's answer fails its check: for {conflict.what} it gives {conflict.solved}, "
        f"against {conflict.other} by {how}. "
        "One of the two is wrong; cross_check compares the routes at length",
        AccuracyWarning,
    )


# The check on a wider range.


def _on_a_wider_range(solution: Solution[Any]) -> Finding | None:
    """Solve again and compare. Return None if the range was not cut, or the solver now refuses."""
    try:
        wider = solution.wider()
    except (MethodNotApplicable, NoInvariantLaw):
        return None
    if wider is None:
        return None
    if isinstance(solution.answer, Estimate):
        conflict = _compare_with_wider_estimate(solution.answer, wider)
    else:
        conflict = _compare_with_wider_law(solution, wider)
    return Finding("the solver on a wider range", conflict)


def _compare_with_wider_estimate(answer: Estimate, wider: Estimate) -> Conflict | None:
    # Along a curve in time, the early values may be as small as one likes.
    is_curve = len(answer.shape) != 1
    size = answer.value.max(axis=1, keepdims=True) if is_curve else answer.value
    allowed = _WIDER_ERRORS * answer.error + _WIDER_RTOL * size
    differs = np.abs(wider.value - answer.value) > allowed
    if not differs.any():
        return None
    first = np.unravel_index(differs.argmax(), differs.shape)
    return Conflict("this question", str(answer[first]), f"{wider.value[first]:.6g}")


def _compare_with_wider_law(solution: Solution[Law], wider: Law) -> Conflict | None:
    law = solution.answer
    # Mass that the narrower range has missed shows at its upper end, or else at typical states.
    x = np.array(law.support()[1:] + tuple(law.rvs(16, rng=SEED)))
    x = x[np.isfinite(x)]
    # The two solutions may put one atom a rounding apart.
    x = x + 1e-9 * np.abs(x)
    narrow_cdf = law.cdf(x)
    wide_cdf = wider.cdf(x)
    gaps = np.abs(narrow_cdf - wide_cdf)
    k = int(gaps.argmax())
    if gaps[k] > _WIDER_ERRORS * law.error + _WIDER_RTOL:
        return Conflict(name_of_cdf(solution, x[k]), f"{narrow_cdf[k]:.4g}", f"{wide_cdf[k]:.4g}")
    return None


# The checks by simulation, one for each question.


def time_moment(solution: Solution[Estimate], question: TimeMoment) -> Finding:
    """Dynkin's identity: a path that is stopped early adds the solver's own value for the rest.

    That keeps the mean of the time if the solver is right, however early the paths are stopped.
    """
    assert solution.elsewhere is not None
    picked, starts = _pick_starts(solution, question.starts)
    if np.isinf(solution.answer.value[picked]).any():
        raise MethodNotApplicable("no simulation can confirm that a moment is infinite")
    # The first four moments of the time, with a column for each start.
    moments = solution.elsewhere(None)[:, picked]
    trial = _simulate(solution, starts, 100 * moments[0].max())

    alive = ~trial.extinct
    rest, rest_squared = np.zeros((2, trial.time.size))
    rest[alive], rest_squared[alive] = solution.elsewhere(trial.state[alive])[:2]
    total_time = _elapsed(solution, trial.time) + rest
    variance_of_rest = rest_squared - rest**2

    conflicts = []
    for j, k in enumerate(picked):
        paths = slice(j, None, len(picked))
        mean, second, third, fourth = moments[:, j]
        variance = second - mean**2
        if question.variance:
            # The law of total variance, given the state at which the path was stopped.
            sample = (total_time[paths] - mean) ** 2 + variance_of_rest[paths]
            central_fourth = fourth - 4 * third * mean + 6 * second * mean**2 - 3 * mean**4
            # The last term allows for the cancellation in that sum.
            spread = _standard_deviation(central_fourth + 1e-9 * mean**4)
            solved = _with_room_for(solution.answer[k], variance)
            conflicts.append(compare_means("the variance of the time", solved, sample, spread))
        else:
            spread = _standard_deviation(variance)
            solved = _with_room_for(solution.answer[k], mean)
            conflicts.append(compare_means("the mean time", solved, total_time[paths], spread))
    return Finding(_name_of_dynkin(trial), _first(conflicts))


def risk_ever(solution: Solution[Estimate], question: Risk) -> Finding:
    """The risk from where a path stands is a martingale, so its mean stays that at the start."""
    assert solution.elsewhere is not None
    picked, starts = _pick_starts(solution, question.starts)
    horizon = 100 * _typical_wait(solution, starts.examples())
    trial = _simulate(solution, starts, horizon, n_jumps=48)

    alive = ~trial.extinct
    risks = np.ones(trial.time.size)
    risks[alive] = solution.elsewhere(trial.state[alive])
    solved = _with_room_for(solution.answer, solution.elsewhere(None))
    conflicts = [
        compare_risks("the risk", solved[k], risks[j :: len(picked)]) for j, k in enumerate(picked)
    ]
    return Finding(_name_of_dynkin(trial), _first(conflicts))


def risk_by(solution: Solution[Estimate], question: Risk) -> Finding:
    """Count the paths that are extinct by a few of the times to which all can be followed."""
    assert solution.elsewhere is not None
    wanted = question.finite_times
    picked, starts = _pick_starts(solution, question.starts)
    trial = _simulate(solution, starts, wanted.max())

    reached = trial.reach >= wanted
    times = wanted[reached]
    solved = solution.answer[:, reached]
    if wanted.any() and not times.any():
        # Paths cannot be followed that long, so the solver is asked about a time to which they can.
        times = np.array([trial.reach / 2])
        solved = Estimate(np.clip(solution.elsewhere(times), 0, 1), 1e-3)

    hit_times = np.where(trial.extinct, trial.time, np.inf)
    columns = np.unique(np.linspace(0, times.size - 1, _TIMES_TO_COMPARE).astype(int)).tolist()
    conflicts = [
        _compare_risk_by(times[i], solved[k, i], hit_times[j :: len(picked)])
        for j, k in enumerate(picked)
        for i in columns
    ]
    is_complete = bool(reached.all())
    how = _name_of_paths(trial)
    if not is_complete:
        how += f" up to t = {times.max():.3g}"
    return Finding(how, _first(conflicts), is_complete)


def _compare_risk_by(t: float, solved: Estimate, hit_times: Array) -> Conflict | None:
    # At a time when the flow alone arrives, the risk has a step, and rounding picks the side.
    just_before = (hit_times <= t * (1 - 1e-5)).astype(float)
    just_after = (hit_times <= t * (1 + 1e-5)).astype(float)
    nearer = min(just_before, just_after, key=lambda sample: abs(sample.mean() - solved.value))
    return compare_risks(f"the risk by t = {t:.4g}", solved, nearer)


def distribution(solution: Solution[Law], question: Distribution) -> Finding:
    """Compare the laws at `t`, or at the last time before it to which paths can be followed."""
    assert solution.elsewhere is not None
    trial = _simulate(solution, question.starts, question.t)
    time, sample = trial.latest()
    law = solution.answer
    if time < question.t:
        law = solution.elsewhere(time)
        # The mesh was fitted to the later law, so it may be rough for this one.
        law.error += 0.02
    is_complete = time == question.t
    how = _name_of_paths(trial)
    if not is_complete:
        how += f" up to t = {time:.3g}"
    return Finding(how, compare_laws(solution, law, sample), is_complete)


def invariant(solution: Solution[Law], question: Invariant) -> Finding:
    """Paths that start in an invariant law stay in it."""
    assert solution.elsewhere is not None
    # Paths cannot start just before a jump, so for that law they start just after one.
    start_law = solution.elsewhere() if question.at == "before_jump" else solution.answer
    starts = _draw_starts(solution, start_law)
    wait = _typical_wait(solution, starts.states)
    if question.at == "time":
        trial = _simulate(solution, starts, _WAITS_IN_A_LAW * wait)
        _, sample = trial.latest()
    else:
        trial = _simulate(solution, starts, 1e6 * wait, n_jumps=8)
        before, after = trial.last_jump.T
        sample = after if question.at == "after_jump" else before
        if np.isnan(sample).any():
            raise MethodNotApplicable("some simulated paths wait too long for a jump")
    # Any further paths use the starts again, and so are not independent.
    sample = sample[: starts.n_paths]
    conflict = compare_laws(solution, solution.answer, sample)
    return Finding(f"{sample.size:,} paths simulated from this law", conflict)


def quasi_stationary(solution: Solution[Law], question: QuasiStationary) -> Finding:
    """Paths from a quasi-stationary law die at its `decay_rate`, and the survivors stay in it."""
    law = solution.answer
    starts = _draw_starts(solution, law)
    wait = _typical_wait(solution, starts.states)
    # Within one mean lifetime, so that some survive; but a map must take a step.
    horizon = min(_WAITS_IN_A_LAW * wait, 1 / law.decay_rate)
    horizon = max(horizon, solution.survey.dynamics.period or 0.0)
    trial = _simulate(solution, starts, horizon)

    time, survivors = trial.latest()
    n = min(trial.time.size, starts.n_paths)
    dead = (trial.extinct & (trial.time <= time))[:n]
    elapsed = float(_elapsed(solution, np.array(time)))
    risk = -np.expm1(-law.decay_rate * elapsed)
    solved = Estimate(risk, law.decay_rate_error * elapsed + law.error)
    what = f"the risk by t = {time:.4g} from this law"
    conflict = compare_risks(what, solved, dead.astype(float))
    if conflict is None and not dead.all():
        conflict = compare_laws(solution, law, survivors[: n - dead.sum()])
    return Finding(f"{n:,} paths simulated from this law", conflict)


# What those checks share.


def _simulate(
    solution: Solution[Any], starts: Starts, horizon: float, n_jumps: int | None = None
) -> Trial:
    """Run paths to the solver's own levels. Path i takes start i modulo their number."""
    survey = solution.survey
    ends = (survey.low, survey.high)
    level = None
    if np.isfinite(ends).any():
        if survey.dynamics.moves and any(end and end in survey.anchors for end in ends):
            raise MethodNotApplicable(
                "a simulated path would reach this level, an equilibrium, by rounding"
            )
        # The solver counts steps such as 0.1 exactly, and a simulation does not.
        slack = 1e-7 * solution.step
        level = Level(survey.low + slack, survey.high - slack)
    work = _SHARE_OF_WORK * (solution.work - _WORK_TO_COMPILE)
    return short_run(survey.dynamics.system.model, starts, level, horizon, work, n_jumps)


def _pick_starts(solution: Solution[Any], starts: Starts) -> tuple[list[int], Starts]:
    """Return the numbers of the first, middle and last starts that are alive, and those starts."""
    x = starts.states[:, 0]
    in_range = (solution.survey.low < x) & (x < solution.survey.high)
    alive = np.flatnonzero(in_range | any(starts.laws))
    if not alive.size:
        raise MethodNotApplicable("every start is extinct already")
    picked = np.unique(alive[[0, alive.size // 2, -1]]).tolist()
    return picked, Starts(starts.states[picked], starts.laws, len(picked))


def _draw_starts(solution: Solution[Any], law: Law) -> Starts:
    low, high = solution.survey.dynamics.support
    drawn = law.rvs(MOST_PATHS // 2, rng=SEED)
    x = np.clip(drawn, max(low, -1e300), min(high, 1e300))
    return Starts(x[:, None], (None,), x.size)


def _typical_wait(solution: Solution[Any], x: Array) -> float:
    """Return the usual time in which something happens at these states."""
    dynamics = solution.survey.dynamics
    pace = np.mean(dynamics.rate(x))
    if not pace:
        pace = np.mean(np.abs(dynamics.speed(x))) / solution.survey.scale
    if dynamics.period:
        return float(dynamics.period)
    return float(1 / pace) if 0 < pace < np.inf else 1.0


def _elapsed(solution: Solution[Any], time: Array) -> Any:
    """Return times as the solver counts them, which for a map is in whole periods."""
    dynamics = solution.survey.dynamics
    return dynamics.steps(time) * (dynamics.period or 1.0)


def _standard_deviation(variance: float) -> float:
    return float(np.sqrt(abs(variance))) if np.isfinite(variance) else np.inf


def _with_room_for(answer: Estimate, raw: Array) -> Estimate:
    """Widen an answer's error to cover the `raw` value, from which it may have been extrapolated.

    Stopped paths take their values from the last chain, so `raw` is what their mean estimates.
    """
    return Estimate(answer.value, answer.error + np.abs(answer.value - raw))


def _first(conflicts: Iterable[Conflict | None]) -> Conflict | None:
    return next(filter(None, conflicts), None)


def _name_of_paths(trial: Trial) -> str:
    return f"{trial.time.size:,} simulated paths"


def _name_of_dynkin(trial: Trial) -> str:
    """If every path ran to its end, no value of the solver went into the sample."""
    paths = _name_of_paths(trial)
    return paths if trial.extinct.all() else f"Dynkin's identity along {paths}"
