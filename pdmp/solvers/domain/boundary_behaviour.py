"""What paths do at an end of the range: an equilibrium, or infinity.

No mesh can show that, so it is read off the hooks, far out. Let r be the remoteness of a state: its distance from the
anchor for an infinite end, and the reciprocal of that for a finite one. Far out, two exponents describe an excursion.
It gets as remote as r with a probability like r ** -tail, and there it needs a time like r ** slowing to come back.
The time of return so has a moment of order p just when p * slowing < tail.

`tail` is the root of L r ** tail = 0. For small jumps that is Lamperti's (1960) ratio of the drift to the variance, and
for jumps that multiply the state it is Cramér's exponent. A heavy-tailed mark can make it smaller.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from ...checks import Array
from ...errors import MethodNotApplicable
from ...laws import Atoms
from .marks import parts, quantiles
from .outcomes import outcomes
from .survey import Survey

_ORDER = 10
_EPSILON = 2.3e-16
_STEEPEST = 1e3  # A larger exponent counts as infinite.
_MOST_DOUBT = 0.02  # In an exponent that is taken to be on a threshold.


class Fate(Enum):
    LEAVES = "a single jump takes a path out, from any depth"
    ARRIVES = "the flow reaches the end in finite time"
    RETURNS = "paths drift back out"
    TRAPS = "some paths never come back"
    UNSEEN = "the range is cut short of something that matters"


@dataclass(frozen=True)
class Behaviour:
    """For TRAPS, `tail` is the power with which the chance of a return falls. `mark_tail` is that of single jumps.

    Jumps that are smaller than `least_step` times the state are too much rounded to give this behaviour.
    """

    fate: Fate
    tail: float = np.inf
    slowing: float = 0.0
    doubt: float = 0.0
    mark_tail: float = np.inf
    least_step: float = 1e-12

    def decay(self, order: float) -> float:
        """Return the power of r with which excursions beyond r contribute to a moment of this order of the time."""
        return self.tail if self.fate is Fate.TRAPS else self.tail - order * self.slowing

    def lacks_moment(self, order: float) -> bool:
        """Tell whether paths come back, in a time whose moment of this order is infinite."""
        if self.fate is Fate.TRAPS:
            return False
        if self.doubt > _MOST_DOUBT and abs(self.decay(order)) <= self.doubt:
            raise MethodNotApplicable("the model is so near a threshold that the solver cannot tell on which side")
        return self.decay(order) <= self.doubt

    @property
    def has_heavy_time(self) -> bool:
        """Whether the time of return has a tail like a power."""
        return bool(self.slowing > 0.1 and np.isfinite(self.tail))

    @property
    def has_exponential_moments(self) -> bool:
        return not (self.lacks_moment(1) or self.has_heavy_time)


def behaviour(survey: Survey, end: float, anchor: float, base: float) -> Behaviour:
    """Classify the stretch from `base` to `end`."""
    stretch = _Stretch(survey, end, anchor, base)
    if stretch.is_reached_by_flow():
        return Behaviour(Fate.ARRIVES)
    found = _Ladder(stretch).behaviour()
    if stretch.is_left_by_one_jump():
        found = Behaviour(Fate.LEAVES) if found.fate is Fate.TRAPS else replace(found, fate=Fate.LEAVES)
    mark_tail = stretch.mark_tail()
    if found.fate is not Fate.TRAPS and mark_tail < found.tail:
        found = replace(found, tail=mark_tail, doubt=min(found.doubt, 1e-4) + 1e-6)
    return replace(found, mark_tail=mark_tail)


class _Stretch:
    def __init__(self, survey: Survey, end: float, anchor: float, base: float) -> None:
        self.survey, self.dynamics, self.end, self.anchor = survey, survey.dynamics, end, anchor
        self.infinite = bool(np.isinf(end))
        self.side = float(np.sign(base - anchor))
        self.gap = abs(base - anchor)
        # The sign that turns the logarithm of a distance into that of a remoteness.
        self.outward = 1.0 if self.infinite else -1.0

    def states(self, far: list[float], near_zero: list[float], near_other: list[float]) -> Array:
        """Return states at these decades of remoteness. Which list serves depends on what doubles can resolve."""
        if self.infinite:
            distances = np.minimum(max(self.gap, self.survey.scale) * 10.0 ** np.array(far), 1e300)
        elif self.end:
            distances = abs(self.end) * 10.0 ** -np.array(near_other)
        else:
            distances = np.maximum(self.gap * 10.0 ** -np.array(near_zero), 1e-305)
        return np.asarray(self.anchor + self.side * distances)

    def _remotest(self) -> Array:
        return self.states([50, 100], [50, 100], [8, 11])

    def is_reached_by_flow(self) -> bool:
        x = self._remotest()
        speeds = -self.side * self.dynamics.speed(x)
        if self.infinite or not (speeds > 0).all():
            return False
        distances = np.abs(x - self.anchor)
        return bool(np.log(speeds[0] / speeds[1]) < 0.9 * np.log(distances[0] / distances[1]))

    def is_left_by_one_jump(self) -> bool:
        survey, x = self.survey, self._remotest()
        jumps = outcomes(self.dynamics, x, 4)
        away = np.abs(jumps.landing - self.anchor)
        if self.infinite:
            gone = self.side * jumps.landing < 1e6 * max(self.gap, survey.scale)
        else:
            gone = (away > 1e-4 * self.gap) | (away == 0)
        gone |= (jumps.landing <= survey.low) | (jumps.landing >= survey.high)
        pace = np.abs(self.dynamics.speed(x) / (x - self.anchor)) + self.dynamics.rate(x)
        nearer, further = np.nan_to_num(jumps.total(gone.astype(float), 2)) / pace
        return bool(further > max(0.5 * nearer, 1e-15) and (self.infinite or further < 2 * nearer))

    def mark_tail(self) -> float:
        """Return the power with which the chance falls that one jump from an ordinary state lands beyond r."""
        survey, least = self.survey, np.inf
        x = np.concatenate([survey.starts[:8], survey.grid[::60], [self.anchor + self.side * self.gap]])
        x = x[(survey.low < x) & (x < survey.high) & (np.abs(x) < 1e3 * max(survey.scale, self.gap))]
        for mover in self.dynamics.movers:
            sources = x[mover.rate(x) > 0][:, None, None]
            for k, law in enumerate(mover.laws):
                for part in (part for _, part in parts(law) if not isinstance(part, Atoms)):
                    table = quantiles(part)
                    knots = table.knots[np.abs(table.knots) < 200]
                    s = np.array([knots[2::-1], knots[-3:]])
                    marks = [other._typical((0.5,)) for other in mover.laws]
                    marks[k] = table(s)
                    remoteness = self.outward * np.log(self.side * (mover.jump(sources, *marks) - self.anchor))
                    powers = np.diff(np.abs(s)) / np.diff(remoteness)
                    # A tail that is lighter than any power, such as the log-normal, keeps steepening.
                    is_power = (powers[..., 1] > 0) & (np.abs(powers[..., 1] / powers[..., 0] - 1) < 0.02)
                    least = min(least, powers[..., 1][is_power].min(initial=np.inf))
        return float(least) if least < _STEEPEST else np.inf


class _Ladder:
    """The moments of the motion at states that are ever more remote. Each array has an entry for each such rung."""

    def __init__(self, stretch: _Stretch) -> None:
        x = stretch.states([0.5, *range(1, 13)], [1, 2, 4, 8, 12, 25, 50, 100], [4, 5, 6, 7, 8, 9, 10, 11])
        offset = x - stretch.anchor
        self.stretch, self.n = stretch, x.size
        self.height = stretch.outward * np.log(np.abs(offset))
        self.jumps = jumps = outcomes(stretch.dynamics, x, _ORDER)
        self.flow = stretch.outward * stretch.dynamics.speed(x) / offset
        self.rate = jumps.total(1.0, self.n)

        # Each jump as a share of the distance from the anchor, and as a change of ln r.
        self.steps = np.clip((jumps.landing - x[jumps.source]) / offset[jumps.source], -1e300, 1e300)
        ratios = (jumps.landing - stretch.anchor) / offset[jumps.source]
        logs = np.where(np.abs(self.steps) < 0.5, np.log1p(self.steps), np.log(np.abs(ratios)))
        # A jump past the anchor leaves an infinite end behind, and one onto it leaves a finite end too.
        leaves = ratios <= 0 if stretch.infinite else ratios == 0
        whole_way = np.abs(np.log(np.abs(offset) / stretch.gap))[jumps.source]
        self.logs = np.where(leaves, -whole_way, np.clip(stretch.outward * logs, -750, 750))

        # A landing is rounded as the state is, and the quantiles of a continuous mark are good to about 1e-10.
        self._rounding = _EPSILON * (self.rate + np.abs(self.flow)) * np.abs(x / offset)
        self._accuracy = 1e-14 if jumps.is_atom.all() and not stretch.dynamics.moves else 1e-10

    def _mean(self, changes: Array) -> tuple[Array, Array]:
        """Return the mean rate of change, and how much of it may be rounding."""
        size = np.abs(self.flow) + self.jumps.total(np.abs(changes), self.n)
        return self.flow + self.jumps.total(changes, self.n), self._rounding + self._accuracy * size

    def _slope(self, values: Array, k: int, n_rungs: int = 1) -> float:
        """Return the power of r with which the values grow over the rungs up to number k."""
        j = max(k - n_rungs, 0)
        power = np.log(np.abs(values[k] / values[j])) / (self.height[k] - self.height[j])
        return float(np.nan_to_num(power, posinf=np.inf, neginf=-np.inf))

    def behaviour(self) -> Behaviour:
        found = self._by_linear_drift() if self.stretch.infinite else None
        return found or self._by_logarithm()

    def _by_linear_drift(self) -> Behaviour | None:
        """Decide by the mean drift of x, if jumps are small and far out it outweighs their spread."""
        drift, noise = self._mean(self.steps)
        spread = self.jumps.total(np.minimum(self.steps**2, np.abs(self.steps)), self.n)
        clear = np.flatnonzero(np.abs(drift) > 10 * noise)
        if clear.size < 2 or clear[-2] != (k := int(clear[-1])) - 1:
            return None
        if spread[k] > 1e-3 * self.rate[k] or not (spread[k] == 0 or self._slope(drift / spread, k) > 0.02):
            return None
        if drift[k] < 0:
            # Well clear of the noise, where the power has all its digits.
            exact = np.flatnonzero(np.abs(drift) > 1e6 * noise)
            slowing = -self._slope(drift, int(exact[-1]) if exact.size > 1 else k)
            return Behaviour(Fate.RETURNS, np.inf, round(slowing, 3), 1e-5)
        # A high power counts the jumps that undo much of the way. They are few among the nodes, hence several rungs.
        crashes = self.jumps.total(np.clip(-self.steps, 0, 1) ** 4, self.n)
        tail = -self._slope(crashes / drift, k, 5) if crashes[k] else np.inf
        return Behaviour(Fate.TRAPS, max(tail, 0.01) if tail < 2.5 else np.inf)

    def _by_logarithm(self) -> Behaviour:
        drift, noise = self._mean(self.logs)
        variance = self.jumps.total(np.minimum(self.logs**2, 1), self.n)
        valid = np.isfinite(drift + noise)
        if not valid.any() or not noise[valid][-1]:
            return Behaviour(Fate.TRAPS)  # Nothing moves out there.
        # The error of the exponent, as a share of it where it is large.
        blur = np.where(valid, 2 * noise / np.maximum(variance, 2 * np.abs(drift)), np.inf)
        sharp = np.flatnonzero(blur < 1e-4)
        k = int(sharp[-1] if sharp.size else np.nan_to_num(blur, nan=np.inf).argmin())
        tail = self._cramer_root(k, drift[k])
        doubt = blur[k] + 1e-9
        if k and np.isfinite(tail):
            # Corrections fall like 1 / r, so those that are left are a ninth of the last change.
            doubt += min(abs(tail - self._cramer_root(k - 1, drift[k - 1])) / 5, max(abs(tail) / 2, 1e-3))
        # Where the spread of small jumps decides, it is the squares of the steps that must outweigh rounding.
        least_step = 1e-5 if variance[k] < 1e-3 * self.rate[k] else Behaviour.least_step
        if tail < -doubt:
            return Behaviour(Fate.TRAPS, -tail, least_step=least_step)
        pace = variance + np.abs(self._mean(np.clip(self.logs, -1, 1))[0])
        slowing = round(-self._slope(pace, k), 3)
        return Behaviour(Fate.RETURNS, max(tail, 0.0), slowing, doubt, least_step=least_step)

    def _cramer_root(self, k: int, drift: float) -> float:
        """Return the root other than 0 of L r ** p = 0 at rung k. That function of p is convex."""
        mine = self.jumps.source == k
        rates, logs = self.jumps.rate[mine], self.logs[mine]
        low, high = 1e-12, _STEEPEST
        sign = -1.0 if drift > 0 else 1.0
        for _ in range(6):
            powers = np.geomspace(low, high, 33)
            values = sign * powers * self.flow[k] + np.expm1(np.minimum(sign * np.outer(powers, logs), 700)) @ rates
            if not values[-1] > 0:
                return sign * np.inf if high == _STEEPEST else sign * high
            first = max(int(np.argmax(values > 0)), 1)
            low, high = powers[first - 1], powers[first]
        return float(sign * low)
