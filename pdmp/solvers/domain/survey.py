"""Find the range that a model can reach, and the landmarks in it at which its answers are not smooth."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ...checks import Array, Index, Mask
from ...errors import MethodNotApplicable
from ...numerics import breaks
from .dynamics import Dynamics, Mover, with_marks
from .outcomes import outcomes

MOST_LANDMARKS = 80
_MOST_ECHOES = 30
_MOST_BY_PEAKS = 120
_MOST_WIDENINGS = 8
_BODY = np.array([-4.5, -2, -0.7, 0, 0.7, 2, 4.5])
_ALL = np.concatenate([[-690, -30], _BODY, [30, 690]])


class Survey:
    """What a mesh needs to know of a model, for paths that begin at `starts` and stop outside (low, high).

    Attributes
    ----------
    ends : (float, float)
        The reachable range, widened to the next landmarks.
    landmarks : array
        Where a hook changes branch or sign, and where jumps land with positive probability.
    atoms : array
        The latter alone.
    anchors : array
        Equilibria of the flow, states at which all motion dies away, poles of a rate, and 0 if jumps scale the state.
        Near these the natural coordinate is ln|x - anchor|.
    grid : array
        Points at every scale of the range, on which the hooks were scanned.
    by_peaks : array
        Those of them that were added about narrow peaks of the speed or a rate.
    """

    def __init__(self, dynamics: Dynamics, starts: Array, low: float, high: float) -> None:
        self.dynamics, self.starts, self.low, self.high = dynamics, starts, low, high
        bounds = np.array([max(low, dynamics.support[0]), min(high, dynamics.support[1])])
        given = np.concatenate([starts, bounds[np.isfinite(bounds)]])
        grid = scanning_grid(given, *dynamics.support)
        by_peaks = dynamics.around_peaks(grid)
        self.grid = np.union1d(grid, by_peaks)
        changes = np.append(self._changes(), self._fixed_points())
        found = _distinct(changes, np.append(bounds[np.isfinite(bounds)], 0.0), np.abs(given).max())
        self.anchors = found[self._is_anchor(found)]
        self.ends = self._hull(np.union1d(found[(bounds[0] < found) & (found < bounds[1])], bounds))
        is_open_map = dynamics.period and np.isinf(self.ends).any()
        if is_open_map and (trap := self._invariant_interval(False) or self._invariant_interval(True)):
            self.ends = float(max(trap[0], bounds[0])), float(min(trap[1], bounds[1]))
            found = np.union1d(found, self.ends)
        self.grid = self.within(self.grid)
        self.by_peaks = _nearest(self.within(by_peaks), starts, _MOST_BY_PEAKS // 2)
        self.landmarks = self.within(found)
        steps = self.jump_sizes(np.append(self.landmarks, np.median(starts)))
        if not dynamics.moves and 0 < self.jump_sizes(starts).max() < 1e-10 * np.abs(starts).min():
            raise MethodNotApplicable("the jumps are too small beside the state for the solver; shift the state")
        self.scale = float(np.abs(np.concatenate([starts, self.landmarks, steps[steps > 0]])).max()) or 1.0
        self.atoms = self.within(self._landing_atoms())
        self.landmarks = np.union1d(self.landmarks, self.atoms)

    def within(self, x: Array) -> Array:
        return x[(self.ends[0] <= x) & (x <= self.ends[1])]

    def jump_sizes(self, x: Array) -> Array:
        """Return the size of a typical jump from each x, or 0."""
        sizes = [np.zeros((x.size, 1))]
        for mover, cases in self.dynamics.kinds():
            sizes.append(np.abs(mover.images(x, cases.trials(np.array([-0.7, 0.7]), 3)) - x[:, None]))
        return np.asarray(np.nan_to_num(np.hstack(sizes), posinf=0.0).max(axis=1))

    def _changes(self) -> Array:
        dynamics = self.dynamics
        found = [sign_changes(dynamics.speed, self.grid), _label_changes(dynamics.branch, self.grid)]
        found += [sign_changes(mover.rate, self.grid) for mover in dynamics.movers]
        for mover, cases in dynamics.kinds():
            sharp = cases.trials(None, 4)
            for marks in zip(*sharp, strict=True) if sharp else [()]:
                if mover.branch is not None:
                    found.append(_label_changes(partial(with_marks, mover.branch, marks), self.grid))
                fixed = sign_changes(partial(_displacement, mover, marks), self.grid)
                # Far enough out, any step is lost in rounding.
                beside = _displacement(mover, marks, fixed[:, None] * [1 - 1e-3, 1 + 1e-3])
                fixed = fixed[~(np.abs(beside).max(axis=1) < 1e-13 * np.abs(fixed))]
                # A jump that does nothing can still differ from x by rounding, all along the grid.
                found.append(fixed if fixed.size < 20 else fixed[:0])
        # A hook such as floor(x) has no end of steps. If any that are dropped are in range, so are too many others.
        return _nearest(np.unique(np.concatenate(found)), self.starts, 4 * MOST_LANDMARKS)

    def _fixed_points(self) -> Array:
        """Return the states that no jump and no flow moves, although their neighbours are moved."""
        found = [np.empty(0)]
        for mover, cases in self.dynamics.kinds():
            if cases.free is not None and not cases.free.ends().size:
                marks = tuple(column[0] for column in cases.trials(np.array([0.7]), 1))
                found.append(sign_changes(partial(_displacement, mover, marks), self.grid)[:MOST_LANDMARKS])
        x = np.concatenate(found)
        return x[_vanishes_at(self._activity, x)]

    def _activity(self, x: Array) -> Array:
        """Return how fast the state changes, by flow and by typical jumps together."""
        total = np.abs(self.dynamics.speed(x))
        for mover, cases in self.dynamics.kinds():
            steps = mover.jump(x[..., None], *cases.trials(np.array([-2.0, -0.7, 0.7, 2]), 3)) - x[..., None]
            total = total + np.abs(mover.rate(x)) * np.abs(steps).max(axis=-1)
        return np.asarray(total)

    def _is_pole(self, x: Array) -> Mask:
        return _vanishes_at(lambda y: 1 / self.dynamics.rate(y), x)

    @cached_property
    def has_pole(self) -> bool:
        """Whether a rate, or the density of a mark, is infinite somewhere."""
        of_marks = any(cases.free is not None and cases.free.has_pole for _, cases in self.dynamics.kinds())
        return of_marks or bool(self._is_pole(self.within(self.anchors)).any())

    def _is_anchor(self, x: Array) -> Mask:
        scales = False
        for mover, cases in self.dynamics.kinds():
            tiny = np.array([-1e-80, 1e-80])
            ratios = mover.jump(tiny[:, None], *cases.trials(np.array([0.0, 0.7]), 3)) / tiny[:, None]
            scales |= bool(((ratios > 0) & (ratios < 1e30) & (ratios != 1)).any())
        is_still = _vanishes_at(self.dynamics.speed, x) | _vanishes_at(self._activity, x)
        return np.asarray(is_still | self._is_pole(x) | ((x == 0) & scales))

    def _hull(self, stops: Array) -> tuple[float, float]:
        least, most = self.starts.min(), self.starts.max()
        while True:
            first = max(int(np.searchsorted(stops, least, side="right")) - 1, 0)
            last = min(int(np.searchsorted(stops, most)), stops.size - 1)
            ends = stops[[first, last]]
            # A rate may vanish at a landmark and not just beside it, from where a jump can pass it.
            marks = stops[first : last + 1][np.isfinite(stops[first : last + 1])]
            beside = np.outer(marks, [1 - 1e-6, 1 + 1e-6]).ravel()
            x = np.concatenate([self.grid[::4], beside, ends[np.isfinite(ends)], self.starts[:50]])
            x = x[(ends[0] <= x) & (x <= ends[1]) & (self.low < x) & (x < self.high)]
            reach = [ends, np.nextafter(ends, ends + self.dynamics.heading(ends) * 1e308)]
            reach += [mover.images(x, cases.trials(_ALL, 8)).ravel() for mover, cases in self.dynamics.kinds()]
            if any(mover.branch for mover in self.dynamics.movers):
                # A narrow set of marks may lie between the trials.
                reach.append(outcomes(self.dynamics, np.append(x[::16], x[-3:]), 1, depth=30, most=2).landing)
            reached = np.clip(np.concatenate(reach), stops[0], stops[-1])
            least, most = np.nanmin(reached), np.nanmax(reached)
            if least >= ends[0] and most <= ends[1]:
                return float(ends[0]), float(ends[1])

    def _invariant_interval(self, rounded: bool) -> tuple[float, float] | None:
        """Return a bounded range that a hump-shaped map keeps paths in, as the logistic map does.

        The next landmark may lie past a state from which paths would escape, and a mesh would leak them there. A
        range that has no room to spare, as that of 4 x (1 - x), is found only with `rounded` ends.
        """
        kinds = self.dynamics.kinds()
        if not kinds or any(cases.free is not None and cases.free.ends().size < 2 for _, cases in kinds):
            return None
        low, high = self.starts.min(), self.starts.max()
        for _ in range(_MOST_WIDENINGS):
            x = np.linspace(low, high, 513)
            y = np.hstack([mover.images(x, cases.trials(_ALL, 8)) for mover, cases in kinds])
            if not np.isfinite(y).all():
                return None
            if low <= y.min() and y.max() <= high:
                is_hump = 0 < y.max(axis=1).argmax() < x.size - 1 or 0 < y.min(axis=1).argmin() < x.size - 1
                return (float(low), float(high)) if is_hump and low < high else None
            if rounded:
                unit = 10.0 ** np.floor(np.log10(np.abs(y).max() + 1e-300))
                low, high = min(low, np.floor(y.min() / unit) * unit), max(high, np.ceil(y.max() / unit) * unit)
            else:
                margin = 1e-4 * np.ptp(y)
                low, high = min(low, y.min() - margin), max(high, y.max() + margin)
        return None

    def _landing_atoms(self) -> Array:
        """Return the values that many different states, with different marks, all jump to."""
        size = np.abs(self.grid)
        x = self.grid[(size > 1e-6 * self.scale) & (size < 100 * self.scale)][::3]
        atoms = [np.empty(0)]
        for mover, cases in self.dynamics.kinds() if x.size > 2 else ():
            y = mover.images(x, cases.trials(np.array([-8.0, -7, -2, -1, 0, 1, 2, 7, 8]), MOST_LANDMARKS))
            repeats = (y[2:] == y[1:-1]) & (y[2:] == y[:-2])
            if cases.free is not None:
                repeats &= y[2:] == np.roll(y[2:], 1, axis=1)
            values = np.unique(y[2:][repeats])
            underflows = ((y != 0) & (np.abs(y) < 1e-150)).any()
            # A jump of vast size swallows the state and the mark in rounding, and only seems to be an atom.
            atoms.append(values[(np.abs(values) < 1e9 * self.scale) & ((values != 0) | ~underflows)])
        return np.unique(np.concatenate(atoms))

    def echoes(self, backward: bool) -> Array:
        """Return where jumps copy the landmarks to: backward for a function of the start, forward for a law."""
        found, latest = self.landmarks, self.landmarks
        # A flow smooths a step at each generation. Without one, a step stays a step.
        generations, most = (12, _MOST_ECHOES) if self.dynamics.moves else (2 * _MOST_ECHOES,) * 2
        for generation in range(generations):
            new = [np.empty(0)]
            for mover, cases in self.dynamics.kinds():
                marks = cases.trials(None, 8)
                if (cases.free is None or generation < 2) and cases.weights.size <= 8:
                    new.append(self._preimages(mover, marks, latest) if backward else mover.images(latest, marks))
            latest = self.within(np.unique(np.concatenate([part.ravel() for part in new])))
            latest = latest[np.diff(latest, prepend=-np.inf) > 1e-9 * np.abs(latest)]
            latest = latest[~np.isclose(latest[:, None], found, rtol=1e-7, atol=0).any(axis=1)]
            latest = latest[np.abs(latest) < 1e6 * self.scale]
            if not latest.size or found.size + latest.size > self.landmarks.size + most:
                break
            found = np.union1d(found, latest)
        return found

    def _preimages(self, mover: Mover, marks: list[Array], targets: Array) -> Array:
        def image(rows: Index, x: Array) -> Array:
            return mover.jump(x, *(column[rows] for column in marks))

        points = breaks.spread(self.grid[self.grid != 0], marks[0].size if marks else 1)
        return breaks.crossings(image, points, targets)[1]


def scanning_grid(given: Array, low: float, high: float) -> Array:
    """Return points in [low, high] at every scale about those of `given`, and evenly between them."""
    sizes = np.append(np.abs(given[given != 0]), 1.0)
    ladder = np.geomspace(max(1e-12 * sizes.min(), 1e-305), min(1e13 * sizes.max(), 1e305), 1200)
    reach = np.ptp(given)
    even = np.linspace(max(given.min() - reach, low), min(given.max() + reach, high), 401)
    grid = np.unique(np.concatenate([-ladder, [0.0], ladder, even]))
    return grid[(low <= grid) & (grid <= high)]


def _vanishes_at(f: Callable[[Array], Array], x: Array) -> Mask:
    """Tell whether f tends to 0 at each x, from either side."""
    offsets = np.where(x == 0, 1e-30, np.abs(x))[:, None] * [-1, 1]
    near, far = (np.abs(f(x[:, None] + share * offsets)) for share in (1e-9, 1e-5))
    return np.asarray((near < 0.5 * far).any(axis=1))


def _nearest(x: Array, starts: Array, n: int) -> Array:
    """Return those of the sorted x that lie among the starts, and the next n on each side."""
    first, last = np.searchsorted(x, [starts.min(), starts.max()])
    return x[max(first - n, 0) : last + n]


def sign_changes(f: Callable[[Array], Array], grid: Array) -> Array:
    """Return where f changes sign, or turns to NaN."""
    return _label_changes(lambda x: np.nan_to_num(np.sign(f(x)), nan=2.0), grid)


def _label_changes(label: Callable[[Array], Array], grid: Array) -> Array:
    return breaks.changes(lambda rows, x: label(x), breaks.spread(grid, 1))[2]


def _displacement(mover: Mover, marks: tuple[float, ...], x: Array) -> Array:
    return mover.jump(x, *marks) - x


def _distinct(found: Array, exact: Array, scale: float) -> Array:
    """Merge points that only rounding tells apart, into one of `exact` or else the shortest decimal."""
    scale, floor = scale or 1.0, 1e-24 * min(np.abs(exact[exact != 0]).min(initial=1.0), scale or 1.0)
    found = np.sort(found[np.abs(found) > floor])
    kept = list(exact)
    clusters = np.split(found, np.flatnonzero(np.diff(found) > 1e-8 * np.abs(found[1:])) + 1) if found.size else []
    for cluster in sorted(clusters, key=lambda points: abs(points[0])):
        middle, slack = (cluster[0] + cluster[-1]) / 2, np.ptp(cluster) / 2 + 5e-16 * abs(cluster[0])
        # So far out, a closed form such as x + (K - x) has lost all its digits.
        if abs(middle) > 2e12 * scale:
            break
        scale = max(scale, abs(middle))
        if not (np.abs(exact - middle) <= slack + 1e-13 * abs(middle)).any():
            decimals = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
            kept.append(next(value for value in decimals if abs(value - middle) <= slack))
    return np.unique(kept)
