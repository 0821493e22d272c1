"""The paths that have jumped at most once, followed exactly along the flow.

From a fixed start they make a moving atom and a moving step in the density, which a fixed mesh would smear.
"""

from __future__ import annotations

import numpy as np
from scipy import interpolate

from ...checks import Array, Index
from ...numerics import breaks
from ..discretisation.chain import Chain
from ..discretisation.mesh import lagrange
from ..domain.boundary_behaviour import Fate
from ..domain.dynamics import Mover
from ..domain.marks import Cases, gauss, panel_rule

_SAMPLES = 32  # In each element, to invert the travel time.
_RTOL = 1e-6  # Of the places where a path enters a cell. The table of the flow is no finer.


class Course:
    """The flow and the hazard along it for up to a time `t`, tabulated over θ: an element's number plus a fraction."""

    def __init__(self, chain: Chain, t: float) -> None:
        mesh, dynamics = chain.mesh, chain.mesh.survey.dynamics
        self.chain, self.mesh, n = chain, mesh, mesh.n_elements
        pace = np.nan_to_num(dynamics.speed(chain.x) / (chain.x - mesh.anchor[:, None]) / mesh.width[:, None])
        self.direction = np.sign(pace.sum(axis=1))
        # Bounded, so that one sum can hold the times of all the elements.
        slowness = 1 / np.clip(np.abs(pace), 1e-5 / t, 1e7 / t)
        self.rate = chain.gain.sum(axis=1)
        self.time = self._integral(slowness)
        self.hazard = self._integral(slowness * self.rate[: chain.n_inner].reshape(n, -1))
        theta = np.linspace(0, n, n * _SAMPLES + 1)
        times = np.maximum.accumulate(self.time(theta)) + 1e-10 * t * theta
        self._place = interpolate.PchipInterpolator(times, theta)

        edge = np.where(self.direction > 0, mesh.right, mesh.left)
        ahead, last = mesh.beyond(edge, self.direction), np.arange(n)
        for _ in range(n):
            goes_on = mesh.is_element(ahead[last]) & (self.direction[last] != 0)
            last = np.where(goes_on, ahead[last], last)
        self._stop = last + (self.direction[last] > 0)
        resting = np.append(mesh.left, mesh.lumps)
        for cell, tip in zip(mesh.tip_cells, mesh.tips, strict=True):
            resting[cell] = tip.end if tip.fate is Fate.ARRIVES else tip.at(tip.depth + 1e-3)
        self._rest = np.where(ahead[last] >= n, resting[ahead[last]], edge[last])

    def _integral(self, values: Array) -> interpolate.PPoly:
        order = self.chain.order
        shift = np.linalg.solve(np.vander((gauss(order)[0] + 1) / 2), np.vander(gauss(order)[0], increasing=True))
        return interpolate.PPoly(shift @ lagrange(order) @ values.T, np.arange(len(values) + 1.0)).antiderivative()

    def _out_of_tips(self, x: Array, cell: Index) -> Array:
        """Move to its edge each x in a tip that the flow crosses in no time, as from a start at 0. `cell` follows."""
        mesh = self.mesh
        for number, tip in zip(mesh.tip_cells, mesh.tips, strict=True):
            outward = np.sign([tip.edge - tip.end])
            if np.isfinite(tip.end) and mesh.survey.dynamics.heading(np.array([tip.end])) == outward:
                x = np.where(cell == number, tip.edge, x)
                cell[cell == number] = mesh.beyond(np.array([tip.edge]), outward)[0]
        return x

    def follow(self, x: Array, time: Array) -> tuple[Array, Array]:
        """Return where each x is after this time, and the chance that it has not jumped on the way."""
        x, time = np.broadcast_arrays(x, time)
        mesh, shape, x, time = self.mesh, x.shape, x.ravel(), time.ravel()
        cell = mesh.locate(x)
        passing = np.isin(x, mesh.points[mesh.heading != 0])
        cell[passing] = mesh.beyond(x[passing], mesh.heading[np.searchsorted(mesh.points, x[passing])])
        x = self._out_of_tips(x, cell)
        y, hazard, left = x.copy(), np.zeros(x.size), time.copy()
        inner = np.flatnonzero(mesh.is_element(cell))
        k = cell[inner]
        theta, sign, stop = k + (mesh.coordinate(k, x[inner]) + 1) / 2, self.direction[k], self._stop[k]
        now = self.time(theta)
        left[inner] = time[inner] - np.where(sign == 0, 0.0, np.minimum(time[inner], np.abs(self.time(stop) - now)))
        goal = now + sign * (time - left)[inner]
        there = np.clip(self._place(goal), 0, mesh.n_elements)
        there = np.clip(
            there - np.clip((self.time(there) - goal) / self.time(there, 1), -0.03, 0.03), 0, mesh.n_elements
        )
        element = np.minimum(there.astype(int), mesh.n_elements - 1)
        moved = np.where(left[inner] > 0, self._rest[k], mesh.position(element, 2 * (there - element) - 1))
        y[inner], hazard[inner] = np.where(sign == 0, x[inner], moved), np.abs(self.hazard(there) - self.hazard(theta))
        waits = np.flatnonzero(left > 0)
        hazard[waits] += left[waits] * (self.chain.values(y[waits]) @ self.rate)
        return y.reshape(shape), np.exp(-hazard).reshape(shape)


def is_followable(chain: Chain) -> bool:
    """Tell whether no path flows on through a tip, as one does through a 0 that is only an anchor for the jumps."""
    mesh = chain.mesh
    return not any(tip.fate is Fate.ARRIVES and tip.end in mesh.points[mesh.heading != 0] for tip in mesh.tips)


def after_one_jump(course: Course, x0: float, t: float) -> Array:
    """Return the measure at time t of the paths from x0 that have jumped exactly once."""
    chain = course.chain
    return sum(
        (
            _by_one_kind(course, x0, t, mover, cases)
            for mover in chain.mesh.survey.dynamics.movers
            for cases in mover.enumerate(chain.order)
        ),
        start=np.zeros(chain.size),
    )


def _by_one_kind(course: Course, x0: float, t: float, mover: Mover, cases: Cases) -> Array:
    chain, free, n_cases = course.chain, cases.free, cases.weights.size

    def final(s: Array, before: Array, marks: list[Array]) -> tuple[Array, Array]:
        landing = mover.jump(before, *marks)
        y, survives = course.follow(landing, t - s)
        return y, survives * (landing != before)

    sharp = np.zeros(1) if free is None else free.ends()

    def by_sharp_mark(rows: Index, s: Array) -> Array:
        marks = cases.marks(rows % n_cases, None if free is None else sharp[rows // n_cases])
        return final(s, course.follow(np.array(x0), s)[0], marks)[0]

    # The time s of the jump is cut where the path enters a cell, and where an extreme mark would end in another.
    knots = t * np.linspace(0, 1, 17)
    edges = chain.mesh.finite_edges
    entries = breaks.crossings(lambda rows, s: course.follow(np.array(x0), s)[0], breaks.spread(knots, 1), edges, _RTOL)
    rows, cuts = breaks.crossings(by_sharp_mark, breaks.spread(knots, n_cases * sharp.size), edges, _RTOL)
    case, low, high = breaks.panels(
        breaks.join(breaks.spread(np.append(knots, entries[1]), n_cases), (rows % n_cases, cuts))
    )
    nodes, weights = gauss(chain.order)
    s, case = (low[:, None] + (high - low)[:, None] * (nodes + 1) / 2).ravel(), case.repeat(chain.order)
    before, waits = course.follow(np.array(x0), s)
    weight = ((high - low)[:, None] * weights / 2).ravel() * waits * mover.rate(before) * cases.weights[case]
    kept = weight > 1e-13
    s, case, before, weight = s[kept], case[kept], before[kept], weight[kept]
    if free is None:
        y, survives = final(s, before, cases.marks(case))
        return np.asarray((weight * survives) @ chain.values(y))

    def image(rows: Index, odds: Array) -> tuple[Array, Array]:
        return final(s[rows], before[rows], cases.marks(case[rows], free(odds)))

    def label(rows: Index, odds: Array) -> Array:
        assert mover.branch is not None
        return mover.branch(before[rows], *cases.marks(case[rows], free(odds)))

    points = breaks.spread(free.knots[np.abs(free.knots) < 35], s.size)
    found = breaks.all_breaks(lambda *at: image(*at)[0], label if mover.branch else None, points, edges, _RTOL)
    rows, low, high = breaks.panels(breaks.join(points, found))
    odds, mass = panel_rule(low, high, chain.order)
    y, survives = image(rows[:, None], odds)
    return np.asarray((weight[rows, None] * mass * survives).ravel() @ chain.values(y.ravel()))
