"""The states of a model whose paths visit separate points, such as a count, on ever wider windows.

Within a window the chain is exact, so its truncation is the only error, as in the finite state
projection of Munsky and Khammash (2006). A window has two radii: the numbers of states that it
holds below and above the starts.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy import sparse

from ...checks import Array, Mask
from ...errors import MethodNotApplicable, OutOfReach
from ..domain.boundary_behaviour import Behaviour, BoundaryKind, classify
from ..domain.outcomes import EVERYWHERE, Outcomes, outcomes
from ..domain.survey import Survey
from ..domain.wells import Wells
from .boundary_cells import BoundaryCell
from .chain import Chain, reachable
from .lattice_chain import LatticeChain
from .mesh import Mesh, snap_to_decimals, unlisted

_FIRST_RADIUS = 32
_MOST_UNEVEN_STATES = 3200
_MOST_TRANSITIONS = 4e6
_COST_OF_A_FREE_MARK = 4  # A transition that is found by cutting one up counts as this many.
_MOST_STEPS_IN_A_JUMP = 100  # In the shortest jump.
_NEGLIGIBLE_SHARE = 1e-13  # Of the jumps from a state.


class NotALattice(Exception):
    """Paths land in a continuum, or on states that crowd without end."""


class Lattice:
    """`step` is the spacing of the states if they are evenly spaced, and else None."""

    def __init__(self, survey: Survey, wells: Wells) -> None:
        # The rates of a lattice are taken as exact. Only two meshes would show the error of a
        # quadrature in them.
        dynamics = survey.dynamics
        if dynamics.moves or any(cases.approximate for _, cases in dynamics.channel_cases()):
            raise NotALattice
        self.survey = survey
        self.wells = wells
        self.starts = np.unique(survey.starts)
        self._first_steps, self._has_only_atoms = self._first_jumps()
        self.step = self._common_divisor(np.append(self._first_steps, np.diff(self.starts)))
        self._behaviour_by_side: dict[int, Behaviour] = {}

    def chains(self, most: int, growth: float) -> Iterator[LatticeChain]:
        """Yield chains of up to `most` states, each `growth` times as wide on the sides cut."""
        radii = np.full(2, float(_FIRST_RADIUS))
        if self.step is not None:
            # A jump that overshot every window would be cut short alike in all, and no
            # comparison would show it.
            radii = np.clip(np.rint(self._longest_jumps() / self.step), _FIRST_RADIUS, most // 8)
        last_edges: set[float] = set()
        while (chain := self._window(radii, most)) is not None:
            edges = {each.edge for each in chain.mesh.boundaries}
            if edges & last_edges:
                # The window gained states, but reaches no further.
                if self.step is None:
                    raise NotALattice
                return
            yield chain

            is_cut = _cut_sides(chain)
            room = (most - chain.mesh.points.size) // max(is_cut.sum(), 1)
            more = np.minimum(np.rint(radii * (growth - 1)), room) * is_cut
            if not (more > 0.1 * radii).any() or self._cost(chain) * growth**2 > _MOST_TRANSITIONS:
                return
            radii = radii + more
            last_edges = edges

    def wider(self, chain: Chain) -> LatticeChain | None:
        """Return the chain on a wider window, at a like cost. None if this one was not cut."""
        is_cut = _cut_sides(chain)
        if self.step is None or not is_cut.any():
            return None
        radii = np.abs(chain.mesh.points[[0, -1]] - self.starts[[0, -1]]) / self.step + 1
        links_per_state = chain.rates.nnz / chain.size
        affordable = 4000 / links_per_state**2
        more = max(radii.max() / 4, min(4 * radii.max(), affordable))
        return self._window(np.rint(radii + is_cut * more), np.inf)

    def separates_starts(self, is_continuous: bool) -> bool:
        """Tell whether the starts lie on lattices that never meet, which lumping would mix."""
        stride = self._common_divisor(self._first_steps) if self._has_only_atoms else None
        if stride is None:
            return False
        return is_continuous or self.step is None or self.step < 0.99 * stride

    def refusal(self, most: int) -> MethodNotApplicable:
        """Return the error to raise if no window of up to `most` states will do."""
        places = self.survey.dynamics.outward(self.wells.places)
        if self.wells.maxima.size and places.size:
            return OutOfReach(
                f"paths can linger near x = {places[-1]:.3g}, further than the solver can list "
                "states"
            )
        return MethodNotApplicable(
            f"the model visits too many states for the solver, which lists up to {most:,}"
        )

    # The jumps and their spacing.

    def _jumps(self, x: Array, window: tuple[float, float], most: int) -> Outcomes:
        """Return the outcomes from those x that are alive."""
        alive = np.flatnonzero(self.survey.is_alive(x))
        found = outcomes(self.survey.dynamics, x[alive], 1, window=window, most=most)
        return replace(found, source=alive[found.source])

    def _first_jumps(self) -> tuple[Array, bool]:
        """Return the sizes of the atoms among the first few jumps, and whether all are atoms."""
        x = self.starts
        steps = []
        has_only_atoms = True
        for _ in range(3):
            x = x[:: 1 + x.size // 8]
            jumps = self._jumps(x, EVERYWHERE, 8)
            jumps = jumps[jumps.exceeds_share(_NEGLIGIBLE_SHARE)]
            has_only_atoms &= bool(jumps.is_atom.all())
            jumps = jumps[jumps.is_atom & self.survey.is_alive(jumps.landing)]
            steps.append(np.abs(jumps.landing - x[jumps.source]))
            x = np.unique(jumps.landing)
        return np.concatenate(steps), has_only_atoms

    def _common_divisor(self, steps: Array) -> float | None:
        """Return the largest step that divides these, up to rounding, if there is one."""
        sizes = np.unique(steps)
        sizes = sizes[(sizes > 1e-13 * np.abs(self.starts).max()) & np.isfinite(sizes)]
        if not sizes.size:
            return None
        shortest = sizes[0]
        ratios = [Fraction(size / shortest) for size in sizes[:200]]
        denominators = [
            ratio.limit_denominator(_MOST_STEPS_IN_A_JUMP).denominator for ratio in ratios
        ]
        n_steps = math.lcm(*denominators)
        if n_steps > _MOST_STEPS_IN_A_JUMP:
            return None
        step = shortest / n_steps
        # A size is a difference of states, so it is rounded as they are. Prefer a short decimal.
        decimal = float(f"{step:.9g}")
        if abs(decimal * n_steps / shortest - 1) < 1e-10 + 1e-15 * self.survey.scale / decimal:
            step = decimal
        multiples = sizes / step
        return step if np.allclose(multiples, np.rint(multiples), rtol=0, atol=1e-6) else None

    def _longest_jumps(self) -> Array:
        """Return the longest fixed jumps down and up from the starts that leave a path alive."""
        x = self.starts[[0, -1]]
        steps = [np.zeros(1)]
        for channel, cases in self.survey.dynamics.channel_cases():
            if cases.free is None:
                marks = cases.marks(np.flatnonzero(cases.weights > _NEGLIGIBLE_SHARE))
                y = channel.landings(x, marks)
                steps.append((y - x[:, None])[self.survey.is_alive(y)])
        every_step = np.concatenate(steps)
        return np.array([-every_step.min(), every_step.max()])

    def _cost(self, chain: Chain) -> float:
        groups = self.survey.dynamics.channel_cases()
        has_free_mark = any(cases.free is not None for _, cases in groups)
        return float(chain.rates.nnz * (_COST_OF_A_FREE_MARK if has_free_mark else 1))

    # The states of a window.

    def _window(self, radii: Array, most: float) -> LatticeChain | None:
        """Return the chain on a window of about these radii, or None if it has too many states."""
        found = None
        if self.step is not None and np.ptp(self.starts) / self.step <= most:
            found = self._even_states(self.step, radii)
        if found is None:
            self.step = None
            size = self.starts.size + int(radii.sum())
            if size > min(most, _MOST_UNEVEN_STATES):
                return None
            found = self._uneven_states(size)
        points, jumps = found
        boundaries = self._boundary_cells(points, jumps)
        mesh = Mesh(self.survey, np.empty(0), boundaries, points, cusps=np.empty(0))
        return LatticeChain(mesh, jumps)

    def _multiples(self, step: float, numbers: Array) -> Array:
        """Return the states at these numbers of steps from the first start.

        They are those of exact arithmetic, in which ten steps of 0.1 down from 1 end on 0.
        """
        survey = self.survey
        x = snap_to_decimals(self.starts[0] + numbers * step)
        for value in (0.0, survey.low, survey.high, *survey.dynamics.support):
            if np.isfinite(value):
                x[np.abs(x - value) < 1e-6 * step] = value
        return x

    def _even_states(self, step: float, radii: Array) -> tuple[Array, Outcomes] | None:
        """Try every multiple of the step at once, and keep those that paths reach.

        Return them with their jumps, or None if a jump lands between two.
        """
        survey = self.survey
        origin = self.starts[0]
        start_numbers = np.rint((self.starts - origin) / step)
        numbers = np.arange(-radii[0], start_numbers[-1] + radii[1] + 1)
        x = self._multiples(step, numbers)
        low, high = survey.dynamics.support
        is_valid = (survey.is_alive(x) & (low <= x) & (x <= high)) | np.isin(numbers, start_numbers)
        numbers = numbers[is_valid]
        x = x[is_valid]
        window = (x[0] - step / 2, x[-1] + step / 2)
        jumps = self._jumps(x, window, x.size + 8)

        # Search the graph of the jumps, with each landing taken to its nearest state.
        position = (jumps.landing - origin) / step
        in_window = (window[0] < jumps.landing) & (jumps.landing < window[1]) & (jumps.rate > 0)
        target = (np.rint(position[in_window]) - numbers[0]).astype(np.intp).clip(0, x.size - 1)
        entries = np.ones(target.size), (jumps.source[in_window], target)
        links = sparse.csr_array(entries, shape=(x.size, x.size))
        reached = reachable(links, (start_numbers - numbers[0]).astype(int))

        kept = reached[jumps.source]
        jumps = jumps[kept]
        position = position[kept]
        _require_atoms(jumps, window)
        rounding = 1e-6 + 1e-15 * np.abs(jumps.landing) / step
        on_a_state = np.abs(position - np.rint(position)) < rounding
        if (in_window[kept] & survey.is_alive(jumps.landing) & ~on_a_state).any():
            return None
        landing = np.where(on_a_state, self._multiples(step, np.rint(position)), jumps.landing)
        renumbered = np.cumsum(reached) - 1
        return x[reached], replace(jumps, source=renumbered[jumps.source], landing=landing)

    def _uneven_states(self, size: int) -> tuple[Array, Outcomes]:
        """Search breadth first from the starts for `size` states. Return them with their jumps."""
        survey = self.survey
        points = frontier = self.starts
        while frontier.size and points.size <= size:
            jumps = self._jumps(frontier, EVERYWHERE, 64)
            _require_atoms(jumps, (survey.low, survey.high))
            frontier = self._unlisted(jumps, points)
            if frontier.size > size:
                break
            points = np.union1d(points, frontier)

        # The window must have no holes, so on each side it ends before the first unlisted state.
        holes = self._unlisted(self._jumps(points, EVERYWHERE, 64), points)
        if ((self.starts[0] < holes) & (holes < self.starts[-1])).any():
            raise NotALattice
        low = holes[holes < self.starts[0]].max(initial=-np.inf)
        high = holes[holes > self.starts[-1]].min(initial=np.inf)
        points = points[(low < points) & (points < high)]
        if holes.size and points.size < size / 8:
            raise NotALattice
        return points, self._jumps(points, EVERYWHERE, 64)

    def _unlisted(self, jumps: Outcomes, points: Array) -> Array:
        return unlisted(self.survey, jumps.landing[jumps.rate > 0], points)

    # The ends of a window.

    def _boundary_cells(self, points: Array, jumps: Outcomes) -> list[BoundaryCell]:
        """Return a cell for each side on which a jump leaves the window."""
        survey = self.survey
        outside = self._unlisted(jumps, points)
        cells = []
        for side, edge, end in zip((-1, 1), points[[0, -1]].tolist(), survey.ends, strict=True):
            if not (side * (outside - edge) > 0).any():
                continue
            if not side * (end - edge) > 0:
                end = side * np.inf
            anchor = end if np.isfinite(end) else min(side * edge - survey.scale, 0.0) * side
            cells.append(BoundaryCell(end, anchor, edge, self._behaviour(side, end, anchor, edge)))
        return cells

    def _behaviour(self, side: int, end: float, anchor: float, edge: float) -> Behaviour:
        survey = self.survey
        # Only a lattice of powers comes ever nearer to a finite end.
        is_reached = np.isfinite(end) and (self.step is not None or end not in survey.anchors)
        hides_exit = is_reached and end in (survey.low, survey.high)
        if hides_exit or self.wells.matter_beyond(edge, side):
            return Behaviour(BoundaryKind.TRUNCATED)
        # Counts end where a rate would turn negative, and further on the hooks mean nothing.
        beyond = self.wells.x[side * (self.wells.x - edge) > 0]
        is_bounded = (survey.dynamics.least_rate(beyond) < 0).any()
        if is_bounded or is_reached:
            return Behaviour(BoundaryKind.REPELLING)
        if side not in self._behaviour_by_side:
            self._behaviour_by_side[side] = classify(survey, end, anchor, edge)
        return self._behaviour_by_side[side]


def _require_atoms(jumps: Outcomes, window: tuple[float, float]) -> None:
    """Raise NotALattice if a continuous part of the jumps lands in the window."""
    in_window = (window[0] <= jumps.landing) & (jumps.landing <= window[1])
    if (~jumps.is_atom & in_window & jumps.exceeds_share(_NEGLIGIBLE_SHARE)).any():
        raise NotALattice


def _cut_sides(chain: Chain) -> Mask:
    """Tell whether the window has a boundary cell below it, and above it."""
    boundaries = chain.mesh.boundaries
    below = any(each.end < each.edge for each in boundaries)
    above = any(each.end > each.edge for each in boundaries)
    return np.array([below, above])
