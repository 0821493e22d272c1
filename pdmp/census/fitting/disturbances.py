"""The rate and severity of disturbances, and the distance from the threshold, from their log."""

import math
import textwrap
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from ... import checks
from ...checks import Array
from ...laws import Law, as_law
from ..reading.series import finite_series

Interval = tuple[float, float]

_FEW_FOR_A_SHAPE = 5
_FEW_FOR_AN_INTERVAL = 30
_UNEVEN = 0.01  # the p-value below which the rate is said not to be constant
_SAMPLING = (
    "Counts taken just after disturbances follow another law than counts taken at fixed times, "
    "and run lower (Peckham, Waymire and De Leenheer 2016, Theorem 3.1). Compare the first with "
    "invariant(at='after_jump') and the second with invariant(), and do not pool them to "
    "estimate r or K."
)


@dataclass(frozen=True, eq=False, repr=False)
class DisturbanceFit:
    """What `fit_disturbances` returns. Print it for a summary with its cautions.

    Attributes
    ----------
    n_events : int
    duration : float
    confidence : float
        The confidence level of the intervals.
    rate, rate_interval
        λ, in events per unit time, and its exact Poisson interval.
    survival : Law
        The law of the surviving fraction D: a fitted Beta law, or the observed fractions where a
        note says so.
    beta : tuple of float or None
        The two shapes of that Beta law.
    severity : float
        η = E[-ln D].
    threshold, threshold_interval
        λη, the growth rate below which the population dies out: equation (68) of Peckham et al.
        (2016).
    r : float or None
    distance, distance_interval
        r - λη, the paper's indicator I, or None without `r`.
    notes : tuple of str
        Cautions on these results.

    Examples
    --------
    >>> import pdmp
    >>> times = [3, 11, 14, 26, 37]
    >>> found = pdmp.fit_disturbances(times, [0.6, 0.8, 0.3, 0.7, 0.5], duration=40, r=0.4)
    >>> found.rate, round(found.distance, 4)
    (0.125, 0.3253)
    >>> model = pdmp.Logistic(r=0.4, K=500, rate=found.rate, survival=found.survival)
    >>> round(model.thresholds().distance, 4)
    0.3253
    """

    n_events: int
    duration: float
    confidence: float
    rate: float
    rate_interval: Interval
    survival: Law
    beta: tuple[float, float] | None
    severity: float
    threshold: float
    threshold_interval: Interval
    r: float | None
    distance: float | None
    distance_interval: Interval | None
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        def with_interval(value: float, interval: Interval) -> str:
            low, high = interval
            return f"{value:.3g} ({100 * self.confidence:g}% interval {low:.3g} to {high:.3g})"

        noun = "disturbance" if self.n_events == 1 else "disturbances"
        law = "Beta({:.3g}, {:.3g})".format(*self.beta) if self.beta else "the observed fractions"
        lines = [
            f"{self.n_events} {noun} in a time of {self.duration:g}",
            f"rate       {with_interval(self.rate, self.rate_interval)}",
            f"survival   {law}",
            f"severity   {self.severity:.3g}",
            f"threshold  {with_interval(self.threshold, self.threshold_interval)}",
        ]
        if self.distance is not None and self.distance_interval is not None:
            lines.append(f"distance   {with_interval(self.distance, self.distance_interval)}")
            lines.append(_side_of_threshold(*self.distance_interval))
        lines += [textwrap.fill(f"- {note}", 100, subsequent_indent="  ") for note in self.notes]
        return "\n".join(lines)


def fit_disturbances(
    times: ArrayLike,
    survival: ArrayLike,
    *,
    duration: float,
    r: float | None = None,
    confidence: float = 0.95,
) -> DisturbanceFit:
    """Fit Poisson disturbances with independent surviving fractions to a log of events.

    Parameters
    ----------
    times : array_like
        When each disturbance came, from any origin and in any order.
    survival : array_like
        The fraction of the population that survived each one, in (0, 1].
    duration : float
        How long the population was watched, with the quiet time before the first event and after
        the last.
    r : float, optional
        The growth rate of a small population between disturbances, in the same unit of time. It is
        taken as exact.
    confidence : float, optional
        The confidence level of the intervals.

    Returns
    -------
    DisturbanceFit

    Warnings
    --------
    Counts taken just after disturbances follow another law than counts taken at fixed times
    (Peckham, Waymire and De Leenheer 2016, Theorem 3.1 and section 9). Do not pool them to estimate
    `r` or a carrying capacity.

    Examples
    --------
    >>> import pdmp
    >>> found = pdmp.fit_disturbances([1988, 1996, 2011], [0.5, 0.25, 0.5], duration=30)
    >>> found.rate, round(found.threshold, 4)
    (0.1, 0.0924)
    """
    duration = checks.number("duration", duration, above=0)
    r = None if r is None else checks.number("r", r)
    confidence = checks.number("confidence", confidence)
    if not 0.5 <= confidence < 1:
        raise ValueError(
            f"confidence must be at least 0.5 and below 1, such as 0.95; got {confidence:g}"
        )
    t, fractions = _checked_log(times, survival, duration)

    n = len(t)
    tail = (1 - confidence) / 2
    losses = 0.0 - np.log(fractions)  # negation would give -0 where all survive
    threshold = float(losses.sum()) / duration
    least_loss, most_loss = _total_loss_interval(losses, tail)
    low = least_loss / duration
    high = most_loss / duration
    fewest_events, most_events = _poisson_interval(n, tail)
    beta, why_no_beta = _beta_shapes(fractions)
    notes = _notes(t, why_no_beta, r)
    return DisturbanceFit(
        n_events=n,
        duration=duration,
        confidence=confidence,
        rate=n / duration,
        rate_interval=(fewest_events / duration, most_events / duration),
        survival=as_law(stats.beta(*beta) if beta else fractions, "survival"),
        beta=beta,
        severity=float(losses.mean()),
        threshold=threshold,
        threshold_interval=(low, high),
        r=r,
        distance=None if r is None else r - threshold,
        distance_interval=None if r is None else (r - high, r - low),
        notes=tuple(notes),
    )


def _side_of_threshold(low: float, high: float) -> str:
    if low > 0:
        return "Growth is above the threshold for persistence."
    if high < 0:
        return "Growth is below the threshold for persistence."
    return "The log cannot tell on which side of the threshold the population is."


def _notes(t: Array, why_no_beta: str, r: float | None) -> list[str]:
    notes = [_SAMPLING]
    if why_no_beta:
        notes.append(f"The survival law is the observed fractions, because {why_no_beta}.")
    if len(t) < _FEW_FOR_AN_INTERVAL:
        notes.append(
            "A short log can miss a rare, severe kind of disturbance. No interval allows for that."
        )
    p_value = _constant_rate_p_value(t)
    if p_value < _UNEVEN:
        notes.append(
            "The events are not spread as a constant rate would spread them "
            f"(Kolmogorov–Smirnov p = {p_value:.1g}). "
            "These results are averages over the log, and may not describe the present."
        )
    if r is not None:
        notes.append(
            "r is taken as exact. "
            "It must be the growth rate of a small population between disturbances."
        )
    return notes


def _checked_log(times: ArrayLike, survival: ArrayLike, duration: float) -> tuple[Array, Array]:
    t = finite_series("times", times)
    fractions = finite_series("survival", survival)
    if len(t) != len(fractions):
        raise ValueError(
            f"times and survival must have the same length; got {len(t)} and {len(fractions)}"
        )
    if not len(t):
        raise ValueError(
            "a log with no events says nothing of their severity; "
            f"it only puts their rate below {-math.log(0.05) / duration:.3g}, with 95% confidence"
        )
    out_of_range = (fractions < 0) | (fractions > 1)
    if out_of_range.any():
        i = out_of_range.argmax()
        raise ValueError(
            "survival is the fraction that survives, from 0 to 1 and not a percentage; "
            f"survival[{i}] is {fractions[i]}"
        )
    if fractions.min() == 0:
        raise ValueError(
            f"survival[{fractions.argmin()}] is 0: if a disturbance can leave no survivors, "
            "extinction is certain at any growth rate"
        )
    if np.ptp(t) > duration * (1 + 1e-9):
        raise ValueError(
            f"the events span {np.ptp(t):g}, more than duration={duration:g}; "
            "give the whole time that the population was watched, in the unit of the times"
        )
    return t, fractions


def _gamma_quantile(mean: float, variance: float, p: float) -> float:
    shape = mean**2 / variance
    scale = variance / mean
    return float(scale * special.gammaincinv(shape, p))


def _poisson_interval(n: int, tail: float) -> Interval:
    """Bound the mean of a Poisson count exactly (Garwood 1936)."""
    return _gamma_quantile(n, n, tail), _gamma_quantile(n + 1, n + 1, 1 - tail)


def _total_loss_interval(losses: Array, tail: float) -> Interval:
    """Bound the mean of a Poisson sum of losses, by the gamma method of Fay and Feuer (1997)."""
    total = losses.sum()
    if total == 0:
        return 0.0, math.inf
    variance = np.square(losses).sum()
    low = _gamma_quantile(total, variance, tail)
    # The upper end allows for one more event, of the worst kind.
    worst = losses.max()
    high = _gamma_quantile(total + worst, variance + worst**2, 1 - tail)
    # A short log has seldom seen the worst possible loss. So the upper end is at least that for
    # exponential losses, where the count and the mean loss contribute a gamma variable each.
    n = len(losses)
    high_if_exponential = total * (n + 1) / n * special.fdtri(2 * n + 2, 2 * n, 1 - tail)
    return low, max(high, float(high_if_exponential))


def _beta_shapes(fractions: Array) -> tuple[tuple[float, float] | None, str]:
    """Return the maximum-likelihood shapes, or None and the reason that there are none."""
    if len(fractions) < _FEW_FOR_A_SHAPE:
        return None, f"a Beta law needs at least {_FEW_FOR_A_SHAPE} events"
    if fractions.max() == 1:
        return None, "a Beta law cannot give a fraction of exactly 1"
    if np.ptp(fractions) < 1e-6:
        return None, "they are all the same"
    try:
        with np.errstate(all="ignore"):
            a, b, _, _ = stats.beta.fit(fractions, floc=0, fscale=1)
        # At the true maximum, the law has the same mean of ln D as the log.
        fitted_mean = special.psi(a) - special.psi(a + b)
        if min(a, b) > 0 and math.isclose(fitted_mean, np.log(fractions).mean(), rel_tol=1e-6):
            return (float(a), float(b)), ""
    except stats.FitError:
        pass
    return None, "the fit of a Beta law did not converge"


def _constant_rate_p_value(t: Array) -> float:
    """Test for a constant rate, under which the events between the first and last are uniform."""
    if len(t) < 3 or np.ptp(t) == 0:
        return 1.0
    inner = np.sort(t)[1:-1]
    scaled = (inner - t.min()) / np.ptp(t)
    return float(stats.ks_1samp(scaled, cdf=lambda u: u).pvalue)
