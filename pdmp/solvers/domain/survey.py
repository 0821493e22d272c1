"""The range that a model can reach, and the landmarks in it at which answers are not smooth."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...checks import Array, Index, Mask
from ...errors import MethodNotApplicable
from ...numerics import breaks
from .channels import JumpChannel, with_marks
from .dynamics import Dynamics
from .outcomes import outcomes
from .scanning import (
    apart_from,
    distinct,
    label_changes,
    nearest,
    scanning_grid,
    sign_changes,
    vanishes_at,
)

MOST_LANDMARKS = 80
_MOST_PROPAGATED = 30  # Copies of the landmarks under the jumps.
_MOST_PEAK_POINTS = 120
_MOST_WIDENINGS = 8
# Log-odds at which a continuous mark is tried, to find the furthest landings and the atoms.
_WHOLE_SUPPORT = np.array([-690, -30, -4.5, -2, -0.7, 0, 0.7, 2, 4.5, 30, 690])
_NEIGHBOURING_MARKS = np.array([-8.0, -7, -2, -1, 0, 1, 2, 7, 8])


class Survey:
    """What a mesh needs to know, for paths that begin at `starts` and stop outside (low, high).

    Attributes
    ----------
    ends : (float, float)
        The reachable range, widened to the next landmarks.
    landmarks : array
        Where a hook changes branch or sign, and where jumps land with positive probability.
    atoms : array
        The latter alone.
    anchors : array
        The singular points: equilibria of the flow, states at which all motion dies away, poles of
        a rate, and 0 if jumps scale the state. Near one, the natural coordinate is ln|x - anchor|.
    grid : array
        Points at every scale of the range, on which the hooks were scanned.
    peak_points : array
        Those of them that were added about narrow peaks of the speed or a rate.
    scale : float
        The size of the largest start, landmark or typical jump.
    """

    def __init__(self, dynamics: Dynamics, starts: Array, low: float, high: float) -> None:
        self.dynamics = dynamics
        self.starts = starts
        self.low = low
        self.high = high

        # Scan the whole support.
        bounds = np.array([max(low, dynamics.support[0]), min(high, dynamics.support[1])])
        finite_bounds = bounds[np.isfinite(bounds)]
        given = np.concatenate([starts, finite_bounds])
        grid = scanning_grid(given, *dynamics.support)
        peak_points = dynamics.around_peaks(grid)
        self.grid = np.union1d(grid, peak_points)
        changes = np.append(self._changes(), self._fixed_points())
        landmarks = distinct(changes, np.append(finite_bounds, 0.0), np.abs(given).max())
        self.anchors = landmarks[self._is_anchor(landmarks)]

        # Find the part of it that paths reach.
        inside = landmarks[(bounds[0] < landmarks) & (landmarks < bounds[1])]
        self.ends = self._reachable_range(np.union1d(inside, bounds))
        if dynamics.period and np.isinf(self.ends).any():
            interval = self._invariant_interval(False) or self._invariant_interval(True)
            if interval:
                self.ends = float(max(interval[0], bounds[0])), float(min(interval[1], bounds[1]))
                landmarks = np.union1d(landmarks, self.ends)

        # Keep what lies in that part.
        self.grid = self.within(self.grid)
        self.peak_points = nearest(self.within(peak_points), starts, _MOST_PEAK_POINTS // 2)
        self.landmarks = self.within(landmarks)
        self.scale = self._scale()
        if not dynamics.moves and 0 < self.jump_sizes(starts).max() < 1e-10 * np.abs(starts).min():
            raise MethodNotApplicable(
                "the jumps are too small beside the state for the solver; shift the state"
            )
        self.atoms = self.within(self._landing_atoms())
        # A kink that is located a few doubles from an atom is at that atom. Both together would
        # bound an element of no width.
        fixed = np.intersect1d(self.landmarks, [*self.anchors, *self.ends, *finite_bounds])
        others = apart_from(self.landmarks, self.atoms, rtol=1e-14)
        self.landmarks = np.unique(np.concatenate([fixed, others, self.atoms]))

    def within(self, x: Array) -> Array:
        """Return those x that lie in the reachable range."""
        return x[(self.ends[0] <= x) & (x <= self.ends[1])]

    def is_alive(self, x: Array) -> Mask:
        """Tell whether a path at each x has yet to exit."""
        return (self.low < x) & (x < self.high)

    def jump_sizes(self, x: Array) -> Array:
        """Return the size of a typical jump from each x, or 0."""
        sizes = [np.zeros((x.size, 1))]
        for channel, cases in self.dynamics.channel_cases():
            landings = channel.landings(x, cases.trials(np.array([-0.7, 0.7]), 3))
            sizes.append(np.abs(landings - x[:, None]))
        return np.asarray(np.nan_to_num(np.hstack(sizes), posinf=0.0).max(axis=1))

    @cached_property
    def has_pole(self) -> bool:
        """Whether a rate, or the density of a mark, is infinite somewhere."""
        for _, cases in self.dynamics.channel_cases():
            if cases.free is not None and cases.free.has_pole:
                return True
        return bool(self._is_pole(self.within(self.anchors)).any())

    def propagated_landmarks(self, backward: bool) -> Array:
        """Return the landmarks, and the places to which a few jumps copy their kinks.

        Those are their preimages for a function of the start (`backward`), and their images for a
        law, as with the breakpoints of a delay equation.
        """
        # A flow smooths a step at each generation. Without one, a step stays a step.
        most = _MOST_PROPAGATED if self.dynamics.moves else 2 * _MOST_PROPAGATED
        n_generations = 12 if self.dynamics.moves else most
        found = latest = self.landmarks
        for generation in range(n_generations):
            latest = self.within(self._copies(latest, generation, backward))
            latest = latest[np.diff(latest, prepend=-np.inf) > 1e-9 * np.abs(latest)]
            latest = apart_from(latest, found, rtol=1e-7)
            latest = latest[np.abs(latest) < 1e6 * self.scale]
            if not latest.size or found.size + latest.size > self.landmarks.size + most:
                break
            found = np.union1d(found, latest)
        return found

    def _copies(self, x: Array, generation: int, backward: bool) -> Array:
        """Return the images or preimages of x under the atoms of the marks, and their extremes."""
        copies = [np.empty(0)]
        for channel, cases in self.dynamics.channel_cases():
            # A continuous mark smooths a kink at each generation too.
            if cases.size > 8 or (cases.free is not None and generation >= 2):
                continue
            marks = cases.trials(None, 8)
            found = self._preimages(channel, marks, x) if backward else channel.landings(x, marks)
            copies.append(found.ravel())
        return np.unique(np.concatenate(copies))

    def _preimages(self, channel: JumpChannel, marks: list[Array], targets: Array) -> Array:
        def landing(rows: Index, x: Array) -> Array:
            return channel.jump(x, *(column[rows] for column in marks))

        n_rows = marks[0].size if marks else 1
        points = breaks.spread(self.grid[self.grid != 0], n_rows)
        return breaks.crossings(landing, points, targets)[1]

    def _scale(self) -> float:
        steps = self.jump_sizes(np.append(self.landmarks, np.median(self.starts)))
        sizes = np.abs(np.concatenate([self.starts, self.landmarks, steps[steps > 0]]))
        return float(sizes.max()) or 1.0

    def _changes(self) -> Array:
        """Return where the speed, a rate or the step of a jump changes its sign or its branch."""
        dynamics = self.dynamics
        found = [sign_changes(dynamics.speed, self.grid), label_changes(dynamics.branch, self.grid)]
        found += [sign_changes(channel.rate, self.grid) for channel in dynamics.channels]
        for channel, cases in dynamics.channel_cases():
            # Only an atom of a mark, or an end of its support, leaves a kink after averaging.
            columns = cases.trials(None, 4)
            for marks in zip(*columns, strict=True) if columns else [()]:
                if channel.branch is not None:
                    found.append(label_changes(with_marks(channel.branch, marks), self.grid))
                found.append(self._unmoved_states(channel, marks))
        # A hook such as floor(x) has no end of steps. If any that are dropped here are in range,
        # so are too many others.
        return nearest(np.unique(np.concatenate(found)), self.starts, 4 * MOST_LANDMARKS)

    def _unmoved_states(self, channel: JumpChannel, marks: tuple[float, ...]) -> Array:
        """Return the isolated fixed points of the jump with these marks."""
        step = _step(channel, marks)
        x = sign_changes(step, self.grid)
        # Far enough out, any step is lost in rounding.
        steps_beside = np.abs(step(x[:, None] * [1 - 1e-3, 1 + 1e-3])).max(axis=1)
        x = x[~(steps_beside < 1e-13 * np.abs(x))]
        # A jump that does nothing can still differ from x by rounding, all along the grid.
        return np.asarray(x if x.size < 20 else x[:0])

    def _fixed_points(self) -> Array:
        """Return the states that no jump and no flow moves, although their neighbours are moved.

        `_changes` misses them for a mark whose support has no finite end.
        """
        found = [np.empty(0)]
        for channel, cases in self.dynamics.channel_cases():
            if cases.free is not None and not cases.free.ends().size:
                marks = tuple(column[0] for column in cases.trials(np.array([0.7]), 1))
                found.append(sign_changes(_step(channel, marks), self.grid)[:MOST_LANDMARKS])
        x = np.concatenate(found)
        return x[vanishes_at(self._activity, x)]

    def _activity(self, x: Array) -> Array:
        """Return how fast the state changes, by flow and by typical jumps together."""
        total = np.abs(self.dynamics.speed(x))
        for channel, cases in self.dynamics.channel_cases():
            marks = cases.trials(np.array([-2.0, -0.7, 0.7, 2]), 3)
            steps = channel.jump(x[..., None], *marks) - x[..., None]
            total = total + np.abs(channel.rate(x)) * np.abs(steps).max(axis=-1)
        return np.asarray(total)

    def _is_pole(self, x: Array) -> Mask:
        return vanishes_at(lambda y: 1 / self.dynamics.rate(y), x)

    def _is_anchor(self, x: Array) -> Mask:
        jumps_scale = False
        tiny = np.array([[-1e-80], [1e-80]])
        for channel, cases in self.dynamics.channel_cases():
            ratios = channel.jump(tiny, *cases.trials(np.array([0.0, 0.7]), 3)) / tiny
            jumps_scale |= bool(((ratios > 0) & (ratios < 1e30) & (ratios != 1)).any())
        is_still = vanishes_at(self.dynamics.speed, x) | vanishes_at(self._activity, x)
        return np.asarray(is_still | self._is_pole(x) | ((x == 0) & jumps_scale))

    def _reachable_range(self, stops: Array) -> tuple[float, float]:
        """Return the nearest two of the sorted `stops` that hold the starts and every path.

        Each round widens the range to hold all that one move can reach from it, so it ends.
        """
        least = self.starts.min()
        most = self.starts.max()
        while True:
            first = max(int(np.searchsorted(stops, least, side="right")) - 1, 0)
            last = min(int(np.searchsorted(stops, most)), stops.size - 1)
            ends = stops[[first, last]]
            reached = self._one_move_from(ends, stops[first : last + 1])
            reached = np.clip(reached, stops[0], stops[-1])
            least = np.nanmin(reached)
            most = np.nanmax(reached)
            if least >= ends[0] and most <= ends[1]:
                return float(ends[0]), float(ends[1])

    def _one_move_from(self, ends: Array, stops: Array) -> Array:
        """Return states that a jump or a moment of flow reaches from between the `ends`."""
        dynamics = self.dynamics
        # A rate may vanish at a landmark and not just beside it, from where a jump can pass it.
        beside = np.outer(stops[np.isfinite(stops)], [1 - 1e-6, 1 + 1e-6]).ravel()
        x = np.concatenate([self.grid[::4], beside, ends[np.isfinite(ends)], self.starts[:50]])
        x = x[(ends[0] <= x) & (x <= ends[1]) & self.is_alive(x)]

        by_flow = np.nextafter(ends, ends + dynamics.direction(ends) * 1e308)
        reached = [ends, by_flow]
        for channel, cases in dynamics.channel_cases():
            reached.append(channel.landings(x, cases.trials(_WHOLE_SUPPORT, 8)).ravel())
        if any(channel.branch for channel in dynamics.channels):
            # A narrow set of marks may lie between the trials.
            few = np.append(x[::16], x[-3:])
            reached.append(outcomes(dynamics, few, 1, depth=30, most=2).landing)
        return np.concatenate(reached)

    def _invariant_interval(self, rounded: bool) -> tuple[float, float] | None:
        """Return a bounded range that a hump-shaped map keeps paths in, as the logistic map does.

        The next landmark may lie past a state from which paths would escape, and a mesh would leak
        them there. A range that has no room to spare, as that of 4 x (1 - x), is found only with
        `rounded` ends.
        """
        groups = self.dynamics.channel_cases()
        free_marks = [cases.free for _, cases in groups if cases.free is not None]
        if not groups or any(free.ends().size < 2 for free in free_marks):
            return None
        low = self.starts.min()
        high = self.starts.max()
        for _ in range(_MOST_WIDENINGS):
            x = np.linspace(low, high, 513)
            y = np.hstack(
                [channel.landings(x, cases.trials(_WHOLE_SUPPORT, 8)) for channel, cases in groups]
            )
            if not np.isfinite(y).all():
                return None
            if low <= y.min() and y.max() <= high:
                return (float(low), float(high)) if _has_hump(y) and low < high else None
            lowest, highest = _cover(y, rounded)
            low = min(low, lowest)
            high = max(high, highest)
        return None

    def _landing_atoms(self) -> Array:
        """Return the values that many different states, with different marks, all jump to."""
        size = np.abs(self.grid)
        x = self.grid[(size > 1e-6 * self.scale) & (size < 100 * self.scale)][::3]
        atoms = [np.empty(0)]
        if x.size < 3:
            return atoms[0]
        for channel, cases in self.dynamics.channel_cases():
            y = channel.landings(x, cases.trials(_NEIGHBOURING_MARKS, MOST_LANDMARKS))
            # The same from three states in a row, and for two values of a continuous mark.
            repeats = (y[2:] == y[1:-1]) & (y[2:] == y[:-2])
            if cases.free is not None:
                repeats &= y[2:] == np.roll(y[2:], 1, axis=1)
            values = np.unique(y[2:][repeats])
            # A jump of vast size swallows the state and the mark in rounding, and only seems to
            # be an atom. So does one that underflows to 0.
            is_vast = ~(np.abs(values) < 1e9 * self.scale)
            underflows = ((y != 0) & (np.abs(y) < 1e-150)).any()
            atoms.append(values[~is_vast & ((values != 0) | ~underflows)])
        return np.unique(np.concatenate(atoms))


def _step(channel: JumpChannel, marks: tuple[float, ...]) -> Callable[[Array], Array]:
    return lambda x: channel.jump(x, *marks) - x


def _has_hump(y: Array) -> bool:
    """Tell whether the greatest or the least of y lies in neither its first row nor its last."""
    last = len(y) - 1
    return bool(0 < y.max(axis=1).argmax() < last or 0 < y.min(axis=1).argmin() < last)


def _cover(y: Array, rounded: bool) -> tuple[float, float]:
    """Return an interval that holds y: with ends of one digit, or else with a small margin."""
    if rounded:
        unit = 10.0 ** np.floor(np.log10(np.abs(y).max() + 1e-300))
        return np.floor(y.min() / unit) * unit, np.ceil(y.max() / unit) * unit
    margin = 1e-4 * np.ptp(y)
    return y.min() - margin, y.max() + margin
