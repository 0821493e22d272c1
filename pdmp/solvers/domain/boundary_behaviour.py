"""The classification of an end of the range: an equilibrium, or infinity.

No mesh can show what paths do there, so it is read off the hooks, far out. Let r be the remoteness
of a state: its distance from the anchor for an infinite end, and the reciprocal of that for a
finite one. Two exponents describe an excursion. It gets as remote as r with a probability like
r ** -κ, and there it needs a time like r ** γ to come back. So the time of return has a moment of
order p just when p γ < κ.

κ is the root of L r ** κ = 0. For small jumps that is Lamperti's (1960) ratio of the drift to the
variance, and for jumps that multiply the state it is Cramér's exponent. A heavy-tailed mark can
make it smaller.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from ...checks import Array
from ...errors import MethodNotApplicable
from .channels import JumpChannel
from .marks import Quantiles, quantile_tables
from .outcomes import outcomes
from .survey import Survey

_ORDER = 10
_EPSILON = 2.3e-16
_LARGEST_EXPONENT = 1e3  # A larger one counts as infinite.
_MOST_UNCERTAINTY = 0.02  # In an exponent that is taken to be on a threshold.
_LEAST_HEAVY_TIME = 0.1  # A smaller γ counts as 0.


class BoundaryKind(Enum):
    JUMPS_OUT = "a single jump takes a path out, from any depth"
    REACHED = "the flow reaches the end in finite time"
    REPELLING = "paths drift back out"
    ATTRACTING = "some paths never come back"
    TRUNCATED = "the range is cut short of something that matters"


@dataclass(frozen=True)
class Behaviour:
    """The kind of an end, with its exponents.

    Attributes
    ----------
    tail_exponent : float
        κ. At an attracting end, it is the power with which the chance of a return falls.
    time_exponent : float
        γ.
    uncertainty : float
        The error of these exponents.
    mark_exponent : float
        The power with which the chance falls that a single jump gets as remote as r.
    least_step : float
        Jumps below this share of the state are too much rounded to give this behaviour.
    """

    kind: BoundaryKind
    tail_exponent: float = np.inf
    time_exponent: float = 0.0
    uncertainty: float = 0.0
    mark_exponent: float = np.inf
    least_step: float = 1e-12

    def decay(self, order: float) -> float:
        """Return the power with which excursions beyond r add to this moment of the time."""
        if self.kind is BoundaryKind.ATTRACTING:
            return self.tail_exponent
        return self.tail_exponent - order * self.time_exponent

    def lacks_moment(self, order: float) -> bool:
        """Tell whether paths come back, in a time whose moment of this order is infinite."""
        if self.kind is BoundaryKind.ATTRACTING:
            return False
        decay = self.decay(order)
        if self.uncertainty > _MOST_UNCERTAINTY and abs(decay) <= self.uncertainty:
            raise MethodNotApplicable(
                "the model is so near a threshold that the solver cannot tell on which side"
            )
        return decay <= self.uncertainty

    @property
    def has_power_tail(self) -> bool:
        """Whether the chance of getting as remote as r falls only like a power."""
        return bool(np.isfinite(self.tail_exponent))

    @property
    def has_heavy_time(self) -> bool:
        """Whether the time of return has a tail like a power."""
        return bool(self.time_exponent > _LEAST_HEAVY_TIME and self.has_power_tail)

    @property
    def has_exponential_moments(self) -> bool:
        return not (self.lacks_moment(1) or self.has_heavy_time)


def classify(survey: Survey, end: float, anchor: float, base: float) -> Behaviour:
    """Return the behaviour of paths on the stretch from `base` to `end`."""
    approach = _Approach(survey, end, anchor, base)
    if approach.is_reached_by_flow():
        return Behaviour(BoundaryKind.REACHED)
    found = _Asymptotics(approach).behaviour()
    if approach.is_left_by_one_jump():
        if found.kind is BoundaryKind.ATTRACTING or found.tail_exponent <= found.uncertainty:
            # The step of such a jump in ln r grows with r. If it is rare, the probes are not
            # remote enough for it to outweigh the flow, and they show a false escape or balance.
            found = _left_by_rare_jumps(approach)
        else:
            found = replace(found, kind=BoundaryKind.JUMPS_OUT)
    mark_exponent = approach.mark_exponent()
    if found.kind is not BoundaryKind.ATTRACTING and mark_exponent < found.tail_exponent:
        uncertainty = min(found.uncertainty, 1e-4) + 1e-6
        found = replace(found, tail_exponent=mark_exponent, uncertainty=uncertainty)
    return replace(found, mark_exponent=mark_exponent)


def _left_by_rare_jumps(approach: _Approach) -> Behaviour:
    """Return the behaviour where κ is above 0, but too small for the probes to measure.

    The wait for the jump then has all its moments or no mean, as its rate holds up or dies away.
    """
    time_exponent = approach.time_exponent_of_leaving()
    if not time_exponent > _LEAST_HEAVY_TIME:
        return Behaviour(BoundaryKind.JUMPS_OUT)
    return Behaviour(BoundaryKind.JUMPS_OUT, tail_exponent=0.0, time_exponent=time_exponent)


class _Approach:
    """The stretch from a base to an end, on one `side` of the anchor."""

    def __init__(self, survey: Survey, end: float, anchor: float, base: float) -> None:
        self.survey = survey
        self.dynamics = survey.dynamics
        self.end = end
        self.anchor = anchor
        self.infinite = bool(np.isinf(end))
        self.side = float(np.sign(base - anchor))
        self.base_distance = abs(base - anchor)
        self.scale = max(self.base_distance, survey.scale)
        # The sign that turns the logarithm of a distance into that of a remoteness.
        self.outward = 1.0 if self.infinite else -1.0

    def states(self, far: list[float], near_zero: list[float], near_other: list[float]) -> Array:
        """Return states at these decades of remoteness.

        What doubles can resolve depends on the end, so there is a list for infinity, one for 0,
        and one for any other.
        """
        if self.infinite:
            distances = np.minimum(self.scale * 10.0 ** np.array(far), 1e300)
        elif self.end:
            distances = abs(self.end) * 10.0 ** -np.array(near_other)
        else:
            distances = np.maximum(self.base_distance * 10.0 ** -np.array(near_zero), 1e-305)
        return np.asarray(self.anchor + self.side * distances)

    def _two_remote_states(self) -> Array:
        return self.states(far=[50, 100], near_zero=[50, 100], near_other=[8, 11])

    def is_reached_by_flow(self) -> bool:
        """Tell whether the speed towards a finite end falls like a power below 1, or not at all."""
        x = self._two_remote_states()
        speeds = -self.side * self.dynamics.speed(x)
        if self.infinite or not (speeds > 0).all():
            return False
        distances = np.abs(x - self.anchor)
        return bool(np.log(speeds[0] / speeds[1]) < 0.9 * np.log(distances[0] / distances[1]))

    def is_left_by_one_jump(self) -> bool:
        """Tell whether the chance that the next move leaves the stretch tends to a limit over 0."""
        x = self._two_remote_states()
        rate_of_moves = np.abs(self.dynamics.speed(x) / (x - self.anchor)) + self.dynamics.rate(x)
        nearer, further = self._rate_of_leaving(x) / rate_of_moves
        persists = further > max(0.5 * nearer, 1e-15)
        return bool(persists and (self.infinite or further < 2 * nearer))

    def time_exponent_of_leaving(self) -> float:
        """Return the power of r with which the wait grows for a jump that leaves the stretch."""
        x = self._two_remote_states()
        log_remoteness = self.outward * np.log(np.abs(x - self.anchor))
        log_wait = -np.log(self._rate_of_leaving(x))
        return round(float(np.diff(log_wait)[0] / np.diff(log_remoteness)[0]), 3)

    def _rate_of_leaving(self, x: Array) -> Array:
        jumps = outcomes(self.dynamics, x, 4)
        if self.infinite:
            leaves = self.side * jumps.landing < 1e6 * self.scale
        else:
            distances = np.abs(jumps.landing - self.anchor)
            leaves = (distances > 1e-4 * self.base_distance) | (distances == 0)
        leaves |= (jumps.landing <= self.survey.low) | (jumps.landing >= self.survey.high)
        return np.asarray(np.nan_to_num(jumps.total(leaves.astype(float), x.size)))

    def mark_exponent(self) -> float:
        """Return the power with which the chance falls that one ordinary jump lands beyond r."""
        survey = self.survey
        base = self.anchor + self.side * self.base_distance
        x = np.concatenate([survey.starts[:8], survey.grid[::60], [base]])
        x = x[survey.is_alive(x) & (np.abs(x) < 1e3 * self.scale)]
        least = np.inf
        for channel in self.dynamics.channels:
            sources = x[channel.rate(x) > 0]
            for k, law in enumerate(channel.laws):
                for table in quantile_tables(law):
                    least = min(least, self._exponent_by_mark(channel, sources, k, table))
        return least if least < _LARGEST_EXPONENT else np.inf

    def _exponent_by_mark(self, channel: JumpChannel, x: Array, k: int, table: Quantiles) -> float:
        """Return the least power that a tail of mark k gives, with the others at their medians."""
        knots = table.knots[np.abs(table.knots) < 200]
        s = np.array([knots[2::-1], knots[-3:]])  # Three points outward in each tail.
        marks = [law._typical((0.5,)) for law in channel.laws]
        marks[k] = table(s)
        landings = channel.jump(x[:, None, None], *marks)
        log_remoteness = self.outward * np.log(self.side * (landings - self.anchor))
        # The probability beyond s is about exp(-|s|).
        powers = np.diff(np.abs(s)) / np.diff(log_remoteness)
        inner = powers[..., 0]
        outer = powers[..., 1]
        # A tail that is lighter than any power, such as the log-normal, keeps steepening.
        is_power = (outer > 0) & (np.abs(outer / inner - 1) < 0.02)
        return float(outer[is_power].min(initial=np.inf))


class _Asymptotics:
    """The moments of the motion at probes that are ever more remote, and the limits they show.

    Changes are relative to the distance from the anchor. An array has an entry for each probe, or
    for each outcome of a jump from one.
    """

    def __init__(self, approach: _Approach) -> None:
        dynamics = approach.dynamics
        x = approach.states(
            far=[0.5, *range(1, 13)],
            near_zero=[1, 2, 4, 8, 12, 25, 50, 100],
            near_other=[4, 5, 6, 7, 8, 9, 10, 11],
        )
        offset = x - approach.anchor
        jumps = outcomes(dynamics, x, _ORDER)
        self.infinite = approach.infinite
        self.n_probes = x.size
        self.jumps = jumps
        self.log_remoteness = approach.outward * np.log(np.abs(offset))
        self.speed = approach.outward * dynamics.speed(x) / offset  # Of ln r.
        self.rate = self._total(1.0)

        # Each jump as a share of the distance from the anchor, and as a change of ln r.
        steps = (jumps.landing - x[jumps.source]) / offset[jumps.source]
        self.steps = np.clip(steps, -1e300, 1e300)
        ratios = (jumps.landing - approach.anchor) / offset[jumps.source]
        logs = np.where(np.abs(self.steps) < 0.5, np.log1p(self.steps), np.log(np.abs(ratios)))
        logs = np.clip(approach.outward * logs, -750, 750)
        # A jump past the anchor leaves an infinite end behind, and one onto it leaves a finite
        # end too. Either counts as a return to the base.
        leaves = ratios <= 0 if approach.infinite else ratios == 0
        depth = np.abs(np.log(np.abs(offset) / approach.base_distance))
        self.log_steps = np.where(leaves, -depth[jumps.source], logs)

        # A landing is rounded as the state is, and quantiles are good to about 1e-10.
        self._rounding = _EPSILON * (self.rate + np.abs(self.speed)) * np.abs(x / offset)
        self._accuracy = 1e-14 if jumps.is_atom.all() and not dynamics.moves else 1e-10

    def behaviour(self) -> Behaviour:
        found = self._by_linear_drift() if self.infinite else None
        return found or self._by_logarithmic_drift()

    def _total(self, values: Array | float) -> Array:
        return self.jumps.total(values, self.n_probes)

    def _drift(self, changes: Array) -> tuple[Array, Array]:
        """Return the mean rate of change, and how much of it may be rounding."""
        terms = np.abs(self.speed) + self._total(np.abs(changes))
        return self.speed + self._total(changes), self._rounding + self._accuracy * terms

    def _growth(self, values: Array, k: int, span: int = 1) -> float:
        """Return the power of r with which the values grow, from probe k - span to probe k."""
        j = max(k - span, 0)
        rise = np.log(np.abs(values[k] / values[j]))
        power = rise / (self.log_remoteness[k] - self.log_remoteness[j])
        return float(np.nan_to_num(power, posinf=np.inf, neginf=-np.inf))

    def _by_linear_drift(self) -> Behaviour | None:
        """Decide by the mean drift of x, if jumps are small and it outweighs their variance.

        That is the case in which Lamperti's ratio grows without bound.
        """
        drift, noise = self._drift(self.steps)
        variance = self._total(np.minimum(self.steps**2, np.abs(self.steps)))
        clear = np.flatnonzero(np.abs(drift) > 10 * noise)
        if clear.size < 2 or clear[-2] != clear[-1] - 1:
            return None
        k = int(clear[-1])
        has_large_jumps = variance[k] > 1e-3 * self.rate[k]
        drift_dominates = variance[k] == 0 or self._growth(drift / variance, k) > 0.02
        if has_large_jumps or not drift_dominates:
            return None

        if drift[k] < 0:
            # Well clear of the noise, the power has all its digits.
            exact = np.flatnonzero(np.abs(drift) > 1e6 * noise)
            time_exponent = -self._growth(drift, int(exact[-1]) if exact.size > 1 else k)
            return Behaviour(BoundaryKind.REPELLING, np.inf, round(time_exponent, 3), 1e-5)
        # A path that drifts away returns only by a jump that undoes much of the way. A high power
        # counts those. They are few among the nodes, hence the span of several probes.
        long_returns = self._total(np.clip(-self.steps, 0, 1) ** 4)
        exponent = -self._growth(long_returns / drift, k, span=5) if long_returns[k] else np.inf
        return Behaviour(BoundaryKind.ATTRACTING, max(exponent, 0.01) if exponent < 2.5 else np.inf)

    def _by_logarithmic_drift(self) -> Behaviour:
        """Decide by the sign of κ, at the remotest probe at which rounding leaves it sharp."""
        drift, noise = self._drift(self.log_steps)
        variance = self._total(np.minimum(self.log_steps**2, 1))
        valid = np.isfinite(drift + noise)
        if not valid.any() or not noise[valid][-1]:
            return Behaviour(BoundaryKind.ATTRACTING)  # Nothing moves out there.
        # The error of κ = -2 drift / variance, as a share of it where it is large.
        error = np.where(valid, 2 * noise / np.maximum(variance, 2 * np.abs(drift)), np.inf)
        sharp = np.flatnonzero(error < 1e-4)
        k = int(sharp[-1] if sharp.size else np.nan_to_num(error, nan=np.inf).argmin())

        exponent = self._cramer_root(k, drift[k])
        uncertainty = error[k] + 1e-9
        if k and np.isfinite(exponent):
            # Corrections fall like 1 / r, so those that are left are a ninth of the last change.
            last_change = abs(exponent - self._cramer_root(k - 1, drift[k - 1]))
            uncertainty += min(last_change / 5, max(abs(exponent) / 2, 1e-3))
        # Where the variance of small jumps decides, their squares must outweigh rounding.
        least_step = 1e-5 if variance[k] < 1e-3 * self.rate[k] else Behaviour.least_step
        if exponent < -uncertainty:
            return Behaviour(BoundaryKind.ATTRACTING, -exponent, least_step=least_step)

        # The rate at which ln r changes by about 1 is the reciprocal of the time spent at r.
        bounded_drift, _ = self._drift(np.clip(self.log_steps, -1, 1))
        time_exponent = round(-self._growth(variance + np.abs(bounded_drift), k), 3)
        return Behaviour(
            BoundaryKind.REPELLING,
            tail_exponent=max(exponent, 0.0),
            time_exponent=time_exponent,
            uncertainty=uncertainty,
            least_step=least_step,
        )

    def _cramer_root(self, k: int, drift: float) -> float:
        """Return the root other than 0 of L r ** p = 0 at probe k.

        That function of p is convex, and its slope at 0 is the drift. So the root has the other
        sign, and is the first p on that side at which the function is positive. Each round narrows
        the bracket of ln|p| by a factor of 32.
        """
        from_probe = self.jumps.source == k
        rates = self.jumps.rate[from_probe]
        log_steps = self.log_steps[from_probe]
        sign = -1.0 if drift > 0 else 1.0
        low = 1e-12
        high = _LARGEST_EXPONENT
        for _ in range(6):
            powers = np.geomspace(low, high, 33)
            exponents = np.minimum(sign * np.outer(powers, log_steps), 700)
            values = sign * powers * self.speed[k] + np.expm1(exponents) @ rates
            if not values[-1] > 0:
                return sign * np.inf if high == _LARGEST_EXPONENT else sign * high
            first_positive = max(int(np.argmax(values > 0)), 1)
            low = powers[first_positive - 1]
            high = powers[first_positive]
        return float(sign * low)
