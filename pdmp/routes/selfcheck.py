"""Check an answer of the solver by routes that do not share its blind spots, at no more than its own cost.

A short simulation sees a wrong jump, start or end. It cannot see a well that paths seldom reach, so a question about
the long run is also solved again on a far wider range. Each limit is set so that chance alone passes it about once
in a million checks.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import Array
from ..errors import AccuracyWarning, MethodNotApplicable, NoInvariantLaw, warn
from ..estimate import Estimate
from ..laws import Law
from ..simulation import Starts
from ..simulation.estimators.trial import MOST_PATHS, SEED, Trial, short_run
from ..solvers import Solution
from ..tracing.system import Level

_STANDARD_ERRORS = 6.0
_KOLMOGOROV = 2.7  # Over the root of n, by the inequality of Dvoretzky, Kiefer and Wolfowitz.
_WIDER_RTOL = 0.01  # The wider range is solved roughly.
_SHARE_OF_WORK = 0.2
_WORK_TO_COMPILE = 8.0


@dataclass(frozen=True)
class Finding:
    """`how` names the route. If it disagrees, `conflict` holds what was compared, the solver's value and its own."""

    how: str
    conflict: tuple[str, str, str] | None = None
    # Whether the route followed paths as far as the question does, which leaves nothing for a wider range to find.
    is_complete: bool = False


Check = Callable[[Solution[Any], Starts], Finding]


def verdict(solution: Solution[Any], starts: Starts, check: Check) -> str:
    """Run the checks, warn of each disagreement, and return the answer's `checked`."""
    findings, obstacle = [], ""
    try:
        findings.append(check(solution, starts))
    except MethodNotApplicable as reason:
        obstacle = str(reason)
    if not any(finding.is_complete for finding in findings) and (wider := _on_a_wider_range(solution)):
        findings.append(wider)
    if not findings:
        return f"not checked: {obstacle}"
    failed = [finding for finding in findings if finding.conflict]
    for finding in failed:
        what, solved, other = finding.conflict or ("", "", "")
        warn(
            f"the solver's answer fails its check: for {what} it gives {solved}, against {other} by {finding.how}. "
            "One of the two is wrong; cross_check compares the routes at length",
            AccuracyWarning,
        )
    return ("CONTRADICTED by " if failed else "checked by ") + " and ".join(each.how for each in failed or findings)


def _on_a_wider_range(solution: Solution[Any]) -> Finding | None:
    how, answer = "the solver on a wider range", solution.answer
    try:
        wider = solution.wider()
    except (MethodNotApplicable, NoInvariantLaw):
        return None
    if wider is None:
        return None
    if isinstance(answer, Estimate):
        # Along a curve in time, the early values may be as small as one likes.
        size = answer.value if len(answer.shape) == 1 else answer.value.max(axis=1, keepdims=True)
        differs = np.abs(wider.value - answer.value) > 10 * answer.error + _WIDER_RTOL * size
        k = np.unravel_index(differs.argmax(), differs.shape)
        return Finding(how, ("this question", str(answer[k]), f"{wider.value[k]:.6g}") if differs.any() else None)
    x = np.array(answer.support()[1:] + tuple(answer.rvs(16, rng=SEED)))
    x = x[np.isfinite(x)] + 1e-9 * np.abs(x[np.isfinite(x)])
    ours, theirs = answer.cdf(x), wider.cdf(x)
    j = int(np.abs(ours - theirs).argmax())
    differs = abs(ours[j] - theirs[j]) > 10 * answer.error + _WIDER_RTOL
    return Finding(how, (_event(solution, x[j]), f"{ours[j]:.4g}", f"{theirs[j]:.4g}") if differs else None)


def _event(solution: Solution[Any], x: float) -> str:
    return f"P(X <= {solution.survey.dynamics.system.model.outward(x):.6g})"


def _run(solution: Solution[Any], starts: Starts, horizon: float, n_jumps: int | None = None) -> Trial:
    survey, level = solution.survey, None
    if np.isfinite([survey.low, survey.high]).any():
        if survey.dynamics.moves and any(end and end in survey.anchors for end in (survey.low, survey.high)):
            raise MethodNotApplicable("a simulated path would reach this level, an equilibrium, by rounding")
        # The solver counts steps such as 0.1 exactly, and a simulation does not.
        slack = 1e-7 * solution.step
        level = Level(survey.low + slack, survey.high - slack)
    work = _SHARE_OF_WORK * (solution.work - _WORK_TO_COMPILE)
    return short_run(survey.dynamics.system.model, starts, level, horizon, work, n_jumps)


def _few(solution: Solution[Any], starts: Starts) -> tuple[list[int], Starts]:
    """Return the numbers of up to three starts that are alive, and those starts."""
    x, survey = starts.states[:, 0], solution.survey
    alive = np.flatnonzero(((survey.low < x) & (x < survey.high)) | any(starts.laws))
    if not alive.size:
        raise MethodNotApplicable("every start is extinct already")
    picked = np.unique(alive[[0, alive.size // 2, -1]]).tolist()
    return picked, Starts(starts.states[picked], starts.laws, len(picked))


def _wait(solution: Solution[Any], x: Array) -> float:
    """Return the usual time in which something happens at these states."""
    dynamics = solution.survey.dynamics
    pace = np.mean(dynamics.rate(x)) or np.mean(np.abs(dynamics.speed(x))) / solution.survey.scale
    return float(dynamics.period or (1 / pace if 0 < pace < np.inf else 1.0))


def _compare_means(what: str, solved: Estimate, sample: Array, spread: float) -> tuple[str, str, str] | None:
    """`spread` is the solver's own standard deviation. It allows for rare, large values that a sample lacks."""
    n, excess = sample.size, sample.mean() - solved.value
    if not np.isfinite(excess):
        return None
    spread = max(sample.std(), spread if excess < 0 or np.isfinite(spread) else 0.0)
    allowed = _STANDARD_ERRORS * spread / np.sqrt(n) + 3 * solved.error + 1e-4 * abs(solved.value)
    simulated = Estimate(sample.mean(), sample.std() / np.sqrt(n))
    return (what, str(solved), str(simulated)) if abs(excess) > allowed else None


def _compare_risks(what: str, solved: Estimate, sample: Array) -> tuple[str, str, str] | None:
    # The second term covers the skew of a count of rare events.
    spread = np.sqrt(max(solved.value * (1 - solved.value), 0.0)) + 2 / np.sqrt(sample.size)
    return _compare_means(what, solved, sample, spread)


def _compare_laws(solution: Solution[Any], law: Law, sample: Array) -> tuple[str, str, str] | None:
    """The test of Kolmogorov and Smirnov, with room for the stepper to scatter an atom."""
    sample = np.sort(sample)
    x = sample[np.linspace(0, sample.size - 1, 33).astype(int)]
    slack = 1e-4 * np.abs(x) + 1e-6 * (x[-2] - x[1])
    if solution.survey.dynamics.system.drift is not None:
        slack += 1e-6 * solution.survey.scale
    below, up_to = (np.searchsorted(sample, x, side) / sample.size for side in ("left", "right"))
    least, most = law.cdf([x - slack - 1e-300, x + slack])
    excess = np.array([least - below, up_to - most])
    side, k = np.unravel_index(excess.argmax(), excess.shape)
    if not excess[side, k] > _KOLMOGOROV / np.sqrt(sample.size) + 3 * law.error:
        return None
    return _event(solution, x[k]), f"{(least, most)[side][k]:.4g}", f"{(below, up_to)[side][k]:.4g}"


def _with_room_for(answer: Estimate, raw: Array) -> Estimate:
    """Stopped paths take their values from the last chain, whose `raw` answer may since have been extrapolated."""
    return Estimate(answer.value, answer.error + np.abs(answer.value - raw))


def _first(conflicts: list[tuple[str, str, str] | None]) -> tuple[str, str, str] | None:
    return next(filter(None, conflicts), None)


def _paths(trial: Trial, stopped_early: bool) -> str:
    return ("Dynkin's identity along " * stopped_early) + f"{trial.time.size:,} simulated paths"


def time_moment(solution: Solution[Estimate], starts: Starts, variance: bool) -> Finding:
    """A path that is stopped early adds the solver's own value for the rest, which keeps the mean if that is right."""
    assert solution.elsewhere is not None
    picked, few = _few(solution, starts)
    if np.isinf(solution.answer.value[picked]).any():
        raise MethodNotApplicable("no simulation can confirm that a moment is infinite")
    means, second, third, fourth = solution.elsewhere(None)[:, picked]
    trial = _run(solution, few, 100 * means.max())
    rest, rest_squared = np.zeros((2, trial.time.size))
    rest[~trial.extinct], rest_squared[~trial.extinct] = solution.elsewhere(trial.state[~trial.extinct])[:2]
    period = solution.survey.dynamics.period
    elapsed = solution.survey.dynamics.steps(trial.time) * (period or 1.0)

    conflicts = []
    for j, (k, mean) in enumerate(zip(picked, means, strict=True)):
        mine = slice(j, None, len(picked))
        sample, scatter = (elapsed + rest)[mine], second[j] - mean**2
        if variance:
            sample = (sample - mean) ** 2 + (rest_squared - rest**2)[mine]
            scatter = fourth[j] - 4 * third[j] * mean + 6 * second[j] * mean**2 - 3 * mean**4 + 1e-9 * mean**4
        spread = np.sqrt(abs(scatter)) if np.isfinite(scatter) else np.inf
        what = "the variance of the time" if variance else "the mean time"
        solved = _with_room_for(solution.answer[k], second[j] - mean**2 if variance else mean)
        conflicts.append(_compare_means(what, solved, sample, spread))
    return Finding(_paths(trial, not trial.extinct.all()), _first(conflicts))


def risk_ever(solution: Solution[Estimate], starts: Starts) -> Finding:
    """The risk from where a path stands is a martingale, so its mean stays the risk from the start."""
    assert solution.elsewhere is not None
    picked, few = _few(solution, starts)
    trial = _run(solution, few, 100 * _wait(solution, few.examples()), n_jumps=48)
    risks = np.ones(trial.time.size)
    risks[~trial.extinct] = solution.elsewhere(trial.state[~trial.extinct])
    solved = _with_room_for(solution.answer, solution.elsewhere(None))
    conflicts = [_compare_risks("the risk", solved[k], risks[j :: len(picked)]) for j, k in enumerate(picked)]
    return Finding(_paths(trial, not trial.extinct.all()), _first(conflicts))


def risk_by(solution: Solution[Estimate], starts: Starts, t: Array) -> Finding:
    assert solution.elsewhere is not None
    picked, few = _few(solution, starts)
    trial, solved = _run(solution, few, t.max()), solution.answer
    within = trial.reach >= t
    times, solved = t[within], solved[:, within]
    if not times.any() and t.any():
        # Paths cannot be followed that long, so the solver is asked about a time to which they can.
        times = np.array([trial.reach / 2])
        solved = Estimate(np.clip(solution.elsewhere(times), 0, 1), 1e-3)
    conflicts = []
    for j, k in enumerate(picked):
        hits = np.where(trial.extinct, trial.time, np.inf)[j :: len(picked)]
        for i in np.unique(np.linspace(0, times.size - 1, 5).astype(int)):
            # At a time when the flow alone arrives, the risk has a step, and rounding picks the side.
            early, late = ((hits <= times[i] * (1 + slack)).astype(float) for slack in (-1e-5, 1e-5))
            sample = min(early, late, key=lambda each: abs(each.mean() - solved.value[k, i]))
            conflicts.append(_compare_risks(f"the risk by t = {times[i]:.4g}", solved[k, i], sample))
    how = _paths(trial, False) + ("" if within.all() else f" up to t = {times.max():.3g}")
    return Finding(how, _first(conflicts), is_complete=bool(within.all()))


def distribution(solution: Solution[Law], starts: Starts, t: float) -> Finding:
    assert solution.elsewhere is not None
    trial = _run(solution, starts, t)
    time, sample = trial.latest()
    law = solution.answer
    if time < t:
        law = solution.elsewhere(time)
        # The mesh was fitted to the later law, so it may be rough for this one.
        law.error += 0.02
    how = _paths(trial, False) + ("" if time == t else f" up to t = {time:.3g}")
    return Finding(how, _compare_laws(solution, law, sample), is_complete=time == t)


def _drawn_from(solution: Solution[Any], law: Law) -> Starts:
    low, high = solution.survey.dynamics.support
    x = np.clip(law.rvs(MOST_PATHS // 2, rng=SEED), max(low, -1e300), min(high, 1e300))
    return Starts(x[:, None], (None,), x.size)


def invariant(solution: Solution[Law], starts: Starts, at: str) -> Finding:
    """Paths that start in an invariant law stay in it."""
    assert solution.elsewhere is not None
    settled = _drawn_from(solution, solution.answer if at != "before_jump" else solution.elsewhere())
    wait = _wait(solution, settled.states)
    if at == "time":
        trial = _run(solution, settled, 16 * wait)
        sample = trial.latest()[1]
    else:
        trial = _run(solution, settled, 1e6 * wait, n_jumps=8)
        sample = trial.last_jump[:, int(at == "after_jump")]
        if np.isnan(sample).any():
            raise MethodNotApplicable("some simulated paths wait too long for a jump")
    sample = sample[: settled.n_paths]
    return Finding(f"{sample.size:,} paths simulated from this law", _compare_laws(solution, solution.answer, sample))


def quasi_stationary(solution: Solution[Law], starts: Starts) -> Finding:
    """Paths that start in a quasi-stationary law die at its `decay_rate`, and the survivors stay in it."""
    law = solution.answer
    settled = _drawn_from(solution, law)
    wait = _wait(solution, settled.states)
    period = solution.survey.dynamics.period
    trial = _run(solution, settled, max(min(16 * wait, 1 / law.decay_rate), period or 0.0))
    time, survivors = trial.latest()
    n = min(trial.time.size, settled.n_paths)
    dead = (trial.extinct & (trial.time <= time))[:n]
    lived = float(solution.survey.dynamics.steps(np.array(time))) * (period or 1.0)
    risk = Estimate(-np.expm1(-law.decay_rate * lived), law.decay_rate_error * lived + law.error)
    conflict = _compare_risks(f"the risk by t = {time:.4g} from this law", risk, dead.astype(float))
    if conflict is None and not dead.all():
        conflict = _compare_laws(solution, law, survivors[: n - dead.sum()])
    return Finding(f"{n:,} paths simulated from this law", conflict)
