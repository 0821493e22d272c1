"""The exact chain of a model whose paths visit separate states, such as a count, on ever wider windows."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...checks import Array, Mask
from ...errors import MethodNotApplicable, OutOfReach
from ..domain.boundary_behaviour import Behaviour, Fate, behaviour
from ..domain.outcomes import Outcomes, outcomes
from ..domain.survey import Survey
from ..domain.wells import Wells
from .boundary_cells import Tip
from .chain import Chain
from .galerkin import Space
from .elimination import Censoring
from .mesh import LOST, Mesh, tidy, unlisted
from .uniformization import n_steps, uniformize

_FIRST_RADIUS = 32
_MOST_IRREGULAR = 3200
_MOST_TRANSITIONS = 4e6
_COST_OF_A_CUT = 4  # A transition that is found by cutting up a continuous mark counts as this many.
_MOST_DENSE = 2100  # States.
_MOST_OPERATIONS = 4e9
_FAINT = 1e-13  # A share of the jumps that counts as rounding.


class NotALattice(Exception):
    """Paths land in a continuum, or on states that crowd without end."""


class LatticeChain(Chain):
    """A chain of points and tips alone, with sparse rates. A tip jumps as the point beside it does."""

    def __init__(self, mesh: Mesh, jumps: Outcomes) -> None:
        Space.__init__(self, mesh, 1)
        n_tips = len(mesh.tips)
        rows, landings, rates = [jumps.source + n_tips], [jumps.landing], [jumps.rate]
        for cell, tip in enumerate(mesh.tips):
            mine = (mesh.points[jumps.source] == tip.edge) & (tip.fate not in (Fate.TRAPS, Fate.UNSEEN))
            rows.append(np.full(mine.sum(), cell))
            landings.append(jumps.landing[mine])
            rates.append(jumps.rate[mine])
        row, rate = np.concatenate(rows), np.concatenate(rates)
        column = np.where(np.isnan(rate), LOST, mesh.locate(np.concatenate(landings))) % self.size
        rate = np.nan_to_num(rate, nan=1.0)
        stays = row == column
        self.idle = np.bincount(row[stays], rate[stays], self.size).astype(float)
        self.gain = self.rates = sparse.csr_array((rate[~stays], (row[~stays], column[~stays])), (self.size,) * 2)

    def _links(self, rates: Array) -> sparse.csr_array:
        return sparse.csr_array(rates) != 0

    def factor(self, nodes: Mask, leak: float = 0.0) -> Censoring:
        return Censoring(self.rates[nodes][:, nodes], self.into(~nodes)[nodes] + leak)

    def _evolve(
        self, rates: Any, discrete: bool, measures: tuple[Array, Array], functions: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        """Take the cheaper way: sparse steps, whose number grows with the time, or squares of a dense matrix."""
        n, steps = rates.shape[0], n_steps(rates, discrete, max([*measures[1], *functions[1]]))
        by_steps = steps * (rates.nnz + 3 * n + 5000)
        by_squares = n**3 * (np.log2(steps) + 11) / 10 if n <= _MOST_DENSE else np.inf
        if by_squares < by_steps:
            return super()._evolve(rates.toarray(), discrete, measures, functions)
        if by_steps > _MOST_OPERATIONS and n > _MOST_DENSE:
            raise MethodNotApplicable(f"following {n:,} states for so long is too much work for the solver")
        z = uniformize(rates, discrete, *measures, forward=True)
        return z, uniformize(rates, discrete, *functions, forward=False)

    @cached_property
    def pace(self) -> Array:
        return np.asarray(self.rates.sum(axis=1))


class Lattice:
    """`step` is the spacing of the states if they are evenly spaced, and else None."""

    def __init__(self, survey: Survey, wells: Wells) -> None:
        # The rates of a lattice are taken as exact. Only two meshes show the error of a quadrature in them.
        if survey.dynamics.moves or any(cases.approximate for _, cases in survey.dynamics.kinds()):
            raise NotALattice
        self.survey, self.wells, self.starts = survey, wells, np.unique(survey.starts)
        self._first_steps, self._is_pure = self._first_jumps()
        self.step = self._divisor(np.append(self._first_steps, np.diff(self.starts)))
        self._behaviours: dict[int, Behaviour] = {}

    def _jumps(self, x: Array, window: tuple[float, float], most: int) -> Outcomes:
        survey = self.survey
        alive = np.flatnonzero((survey.low < x) & (x < survey.high))
        found = outcomes(survey.dynamics, x[alive], 1, window=window, most=most)
        return replace(found, source=alive[found.source])

    def _check_atoms(self, jumps: Outcomes, window: tuple[float, float]) -> None:
        spread = ~jumps.is_atom & (window[0] <= jumps.landing) & (jumps.landing <= window[1])
        if (jumps.rate[spread] > _FAINT * np.bincount(jumps.source, jumps.rate)[jumps.source[spread]]).any():
            raise NotALattice

    def _first_jumps(self) -> tuple[Array, bool]:
        """Return the sizes of the atoms among the first few jumps, and whether those jumps are all atoms."""
        survey, x = self.survey, self.starts[:: 1 + self.starts.size // 8]
        steps, is_pure = [], True
        for _ in range(3):
            jumps = self._jumps(x, (-np.inf, np.inf), 8)
            jumps = jumps[jumps.rate > _FAINT * jumps.total(1.0, x.size)[jumps.source]]
            is_pure &= bool(jumps.is_atom.all())
            jumps = jumps[jumps.is_atom & (survey.low < jumps.landing) & (jumps.landing < survey.high)]
            steps.append(np.abs(jumps.landing - x[jumps.source]))
            x = np.unique(jumps.landing)
            x = x[:: 1 + x.size // 8]
        return np.concatenate(steps), is_pure

    def keeps_apart(self, is_continuous: bool) -> bool:
        """Tell whether paths from different starts stay on different lattices, which a tip or a mesh would mix."""
        stride = self._divisor(self._first_steps) if self._is_pure else None
        return stride is not None and (is_continuous or self.step is None or self.step < 0.99 * stride)

    def _divisor(self, steps: Array) -> float | None:
        """Return the largest step that divides these, if there is one."""
        survey, sizes = self.survey, np.unique(steps)
        sizes = sizes[(sizes > 1e-13 * np.abs(self.starts).max()) & np.isfinite(sizes)]
        if not sizes.size:
            return None
        parts = math.lcm(*(Fraction(size / sizes[0]).limit_denominator(100).denominator for size in sizes[:200]))
        step = float(f"{sizes[0] / parts:.9g}")
        step = step if abs(step * parts / sizes[0] - 1) < 1e-10 + 1e-15 * survey.scale / step else sizes[0] / parts
        is_even = parts <= 100 and np.allclose(sizes / step, np.rint(sizes / step), rtol=0, atol=1e-6)
        return step if is_even else None

    def _longest_jumps(self) -> Array:
        """Return the longest fixed jumps down and up from the starts that leave a path alive."""
        survey, x, steps = self.survey, self.starts[[0, -1]], [np.zeros(1)]
        for mover, cases in survey.dynamics.kinds():
            if cases.free is None:
                y = mover.images(x, cases.marks(np.flatnonzero(cases.weights > _FAINT)))
                steps.append((y - x[:, None])[(survey.low < y) & (y < survey.high)])
        every = np.concatenate(steps)
        return np.array([-every.min(), every.max()])

    def chains(self, most: int, growth: float) -> Iterator[LatticeChain]:
        """Yield chains of up to `most` states. Each reaches `growth` times as far as the last, where that was cut."""
        radii = np.full(2, float(_FIRST_RADIUS))
        if self.step is not None:
            # A jump that overshot every window would be cut short alike in all, and no comparison would show it.
            radii = np.clip(np.rint(self._longest_jumps() / self.step), _FIRST_RADIUS, most // 8)
        last = None
        while (chain := self.window(radii, most)) is not None:
            edges = {tip.edge for tip in chain.mesh.tips}
            if last is not None and edges & {tip.edge for tip in last.mesh.tips}:
                if self.step is not None:
                    return
                raise NotALattice
            yield chain
            cut = self.cut_sides(chain)
            room = (most - chain.mesh.points.size) // max(cut.sum(), 1)
            more = np.minimum(np.rint(radii * (growth - 1)), room) * cut
            if not (more > 0.1 * radii).any() or self._cost(chain) * growth**2 > _MOST_TRANSITIONS:
                return
            radii, last = radii + more, chain

    def _cost(self, chain: Chain) -> float:
        is_cut = any(cases.free is not None for _, cases in self.survey.dynamics.kinds())
        return float(chain.rates.nnz * (_COST_OF_A_CUT if is_cut else 1))

    def wider(self, chain: Chain) -> LatticeChain | None:
        """Return the chain on a wider window, at a cost near that of this one. None if this one was not cut."""
        cut = self.cut_sides(chain)
        if self.step is None or not cut.any():
            return None
        points = chain.mesh.points
        radii = np.abs(points[[0, -1]] - self.starts[[0, -1]]) / self.step + 1
        links = chain.rates.nnz / chain.size
        more = max(radii.max() / 4, min(4 * radii.max(), 4000 / links**2))
        return self.window(np.rint(radii + cut * more), np.inf)

    @staticmethod
    def cut_sides(chain: Chain) -> Mask:
        return np.array([any(side * (tip.end - tip.edge) > 0 for tip in chain.mesh.tips) for side in (-1, 1)])

    def window(self, radii: Array, most: float) -> LatticeChain | None:
        """Return the chain on about this many states below and above the starts, or None if they are too many."""
        found = None
        if self.step is not None and np.ptp(self.starts) / self.step <= most:
            found = self._even_states(self.step, radii)
        if found is None:
            self.step = None
            size = self.starts.size + int(radii.sum())
            if size > min(most, _MOST_IRREGULAR):
                return None
            found = self._uneven_states(size)
        points, jumps = found
        return LatticeChain(Mesh(self.survey, np.empty(0), self._tips(points, jumps), points, np.empty(0)), jumps)

    def _even_states(self, step: float, radii: Array) -> tuple[Array, Outcomes] | None:
        """Try every multiple of the step at once, and keep those that paths reach. None if they land between them."""
        survey, origin = self.survey, self.starts[0]
        exact = np.array([0.0, survey.low, survey.high, *survey.dynamics.support])

        def state(number: Array) -> Array:
            # The states are those of exact arithmetic, in which ten steps of 0.1 down from 1 end on 0.
            x = tidy(origin + number * step)
            for value in exact[np.isfinite(exact)]:
                x[np.abs(x - value) < 1e-6 * step] = value
            return x

        starts = np.rint((self.starts - origin) / step)
        numbers = np.arange(-radii[0], starts[-1] + radii[1] + 1)
        x = state(numbers)
        inside = (survey.low < x) & (x < survey.high) & (exact[3] <= x) & (x <= exact[4])
        numbers, x = numbers[inside | np.isin(numbers, starts)], x[inside | np.isin(numbers, starts)]
        window = (x[0] - step / 2, x[-1] + step / 2)
        jumps = self._jumps(x, window, x.size + 8)

        position = (jumps.landing - origin) / step
        listed = (window[0] < jumps.landing) & (jumps.landing < window[1]) & (jumps.rate > 0)
        target = (np.rint(position[listed]) - numbers[0]).astype(np.intp).clip(0, x.size - 1)
        links = sparse.csr_array((np.ones(target.size), (jumps.source[listed], target)), (x.size,) * 2)
        reached = np.isfinite(csgraph.dijkstra(links, indices=(starts - numbers[0]).astype(int), min_only=True))

        kept = reached[jumps.source]
        jumps, position, listed = jumps[kept], position[kept], listed[kept]
        self._check_atoms(jumps, window)
        on_a_state = np.abs(position - np.rint(position)) < 1e-6 + 1e-15 * np.abs(jumps.landing) / step
        alive = (survey.low < jumps.landing) & (jumps.landing < survey.high)
        if (listed & alive & ~on_a_state).any():
            return None
        landing = np.where(on_a_state, state(np.rint(position)), jumps.landing)
        source = (np.cumsum(reached) - 1)[jumps.source]
        return x[reached], replace(jumps, source=source, landing=landing)

    def _uneven_states(self, size: int) -> tuple[Array, Outcomes]:
        """Follow the jumps from the starts, one generation at a time, until there are `size` states."""
        survey, everywhere = self.survey, (-np.inf, np.inf)
        points = latest = self.starts
        while latest.size and points.size <= size:
            jumps = self._jumps(latest, everywhere, 64)
            self._check_atoms(jumps, (survey.low, survey.high))
            latest = unlisted(survey, jumps.landing[jumps.rate > 0], points)
            points = np.union1d(points, latest) if latest.size <= size else points
            if latest.size > size:
                break
        jumps = self._jumps(points, everywhere, 64)
        # The window must have no holes, so it ends before the first state on each side that was not listed.
        holes = unlisted(survey, jumps.landing[jumps.rate > 0], points)
        if ((self.starts[0] < holes) & (holes < self.starts[-1])).any():
            raise NotALattice
        low = holes[holes < self.starts[0]].max(initial=-np.inf)
        high = holes[holes > self.starts[-1]].min(initial=np.inf)
        points = points[(low < points) & (points < high)]
        if holes.size and points.size < size / 8:
            raise NotALattice
        return points, self._jumps(points, everywhere, 64)

    def _tips(self, points: Array, jumps: Outcomes) -> list[Tip]:
        survey, tips = self.survey, []
        outside = unlisted(survey, jumps.landing[jumps.rate > 0], points)
        for side, edge, end in zip((-1, 1), points[[0, -1]].tolist(), survey.ends, strict=True):
            beyond = outside[side * (outside - edge) > 0]
            if beyond.size:
                end = end if side * (end - edge) > 0 else side * np.inf
                anchor = end if np.isfinite(end) else min(side * edge - survey.scale, 0.0) * side
                tips.append(Tip(end, anchor, edge, self._behaviour(side, end, anchor, edge)))
        return tips

    def _behaviour(self, side: int, end: float, anchor: float, edge: float) -> Behaviour:
        survey, wells = self.survey, self.wells
        # Only a lattice of powers comes ever nearer to a finite end.
        is_reached = np.isfinite(end) and (self.step is not None or end not in survey.anchors)
        if is_reached and end in (survey.low, survey.high):
            return Behaviour(Fate.UNSEEN)
        if wells.matter_beyond(edge, side):
            return Behaviour(Fate.UNSEEN)
        # Counts end where a rate would turn negative, and the hooks say nothing about what lies further on.
        is_walled = (survey.dynamics.least_rate(wells.x[side * (wells.x - edge) > 0]) < 0).any()
        if is_walled or is_reached:
            return Behaviour(Fate.RETURNS)
        if side not in self._behaviours:
            self._behaviours[side] = behaviour(survey, end, anchor, edge)
        return self._behaviours[side]

    def refusal(self, most: int) -> MethodNotApplicable:
        places = self.survey.dynamics.system.model.outward(self.wells.places)
        if self.wells.crests.size and places.size:
            return OutOfReach(f"paths can linger near x = {places[-1]:.3g}, further than the solver can list states")
        return MethodNotApplicable(f"the model visits too many states for the solver, which lists up to {most:,}")
