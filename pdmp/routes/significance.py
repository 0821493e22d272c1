"""Tests of an answer of the solver against a simulated sample.

Each limit is set so that chance alone passes it about once in a million tests.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..checks import Array
from ..estimate import Estimate
from ..laws import Law
from ..solvers import Solution

_STANDARD_ERRORS = 6.0
# By the inequality of Dvoretzky, Kiefer and Wolfowitz (1956), the cdf of n values is further than
# this over sqrt(n) from the true one with a probability of at most 2 exp(-2 * 2.7**2).
_KOLMOGOROV = 2.7
_POINTS_OF_THE_CDF = 33
# The solver's error is an estimate, and this multiple of it is taken for a bound.
_SOLVER_ERRORS = 3


class Conflict(NamedTuple):
    """What was compared, the solver's value for it and the other route's, each as text."""

    what: str
    solved: str
    other: str


def compare_means(what: str, solved: Estimate, sample: Array, spread: float) -> Conflict | None:
    """A z-test of the sample's mean.

    `spread` is the solver's own standard deviation. It allows for rare, large values that a sample
    lacks.
    """
    excess = sample.mean() - solved.value
    if not np.isfinite(excess):
        return None
    # An infinite variance can explain a mean that is too low, but must not excuse one too high.
    if excess >= 0 and not np.isfinite(spread):
        spread = 0.0
    root_n = np.sqrt(sample.size)
    chance = _STANDARD_ERRORS * max(sample.std(), spread) / root_n
    stepping = 1e-4 * abs(solved.value)
    allowed = chance + _SOLVER_ERRORS * solved.error + stepping
    simulated = Estimate(sample.mean(), sample.std() / root_n)
    if abs(excess) > allowed:
        return Conflict(what, str(solved), str(simulated))
    return None


def compare_risks(what: str, solved: Estimate, sample: Array) -> Conflict | None:
    """`compare_means` for values from 0 to 1, whose variance is at most the Bernoulli one."""
    variance = max(solved.value * (1 - solved.value), 0.0)
    # The second term covers the skew of a count of rare events.
    spread = np.sqrt(variance) + 2 / np.sqrt(sample.size)
    return compare_means(what, solved, sample, spread)


def compare_laws(solution: Solution[Any], law: Law, sample: Array) -> Conflict | None:
    """The test of Kolmogorov and Smirnov, with room for the stepper to scatter an atom."""
    sample = np.sort(sample)
    ranks = np.linspace(0, sample.size - 1, _POINTS_OF_THE_CDF).astype(int)
    x = sample[ranks]
    slack = 1e-4 * np.abs(x) + 1e-6 * (x[-2] - x[1])
    if solution.survey.dynamics.system.drift is not None:
        slack += 1e-6 * solution.survey.scale

    # The sample's cdf just before and at each x should lie within the law's, over x ± slack.
    below = np.searchsorted(sample, x, "left") / sample.size
    up_to = np.searchsorted(sample, x, "right") / sample.size
    least, most = law.cdf([x - slack - 1e-300, x + slack])
    excess = np.array([least - below, up_to - most])
    side, k = np.unravel_index(excess.argmax(), excess.shape)
    allowed = _KOLMOGOROV / np.sqrt(sample.size) + _SOLVER_ERRORS * law.error
    if not excess[side, k] > allowed:
        return None
    solved = (least, most)[side][k]
    simulated = (below, up_to)[side][k]
    return Conflict(name_of_cdf(solution, x[k]), f"{solved:.4g}", f"{simulated:.4g}")


def name_of_cdf(solution: Solution[Any], state: float) -> str:
    """Name the value of the cdf at a state, in the user's units."""
    x = solution.survey.dynamics.system.model.outward(state)
    return f"P(X <= {x:.6g})"
