"""The paths that have jumped at most once, by the method of characteristics.

The measure of those with one jump is an integral over its time and its mark. A path flows to the
jump without another, lands, and flows on to the final time without another.
"""

from __future__ import annotations

import numpy as np
from scipy import interpolate

from ...checks import Array, Index
from ...numerics import breaks
from ..discretisation.chain import Chain
from ..discretisation.space import monomials_to_lagrange
from ..domain.boundary_behaviour import BoundaryKind
from ..domain.cases import Cases
from ..domain.channels import JumpChannel
from ..domain.marks import Quantiles, composite_gauss, gauss, panel_rule

_SAMPLES = 32  # In each element, to invert the travel time.
_RTOL = 1e-6  # Of the places where a path enters a cell. The table of the flow is no finer.
_NEGLIGIBLE_WEIGHT = 1e-13


class FlowTable:
    """The flow on a mesh, and the hazard along it, for times up to `t`.

    The place θ is an element's number plus a fraction. The table holds the integrals over θ of
    1 / |dθ/dt| and of rate / |dθ/dt|. So the time and the hazard between two places are
    differences, and following the flow is inverting the first.
    """

    def __init__(self, chain: Chain, t: float) -> None:
        mesh = chain.mesh
        self.chain = chain
        self.mesh = mesh
        offset = chain.x - mesh.anchor[:, None]
        speed = np.nan_to_num(chain.dynamics.speed(chain.x) / offset / mesh.width[:, None])
        self._direction = np.sign(speed.sum(axis=1))
        # Bounded, so that one sum can hold the times of all the elements.
        slowness = 1 / np.clip(np.abs(speed), 1e-5 / t, 1e7 / t)
        self._rate = chain.jump_rates.sum(axis=1)
        self._time = self._antiderivative(slowness)
        self._hazard = self._antiderivative(slowness * chain.by_element(self._rate))

        theta = np.linspace(0, mesh.n_elements, mesh.n_elements * _SAMPLES + 1)
        increasing_times = np.maximum.accumulate(self._time(theta)) + 1e-10 * t * theta
        self._place_at = interpolate.PchipInterpolator(increasing_times, theta)
        self._last_place, self._last_state = self._ends_of_runs()

    def follow(self, x: Array, time: Array) -> tuple[Array, Array]:
        """Return where each x is after this time, and the chance that it has not jumped."""
        x, time = np.broadcast_arrays(x, time)
        shape = x.shape
        x = x.ravel()
        time = time.ravel()
        mesh = self.mesh
        cell = mesh.locate(x)
        leaves_point = np.isin(x, mesh.points[mesh.direction != 0])
        point = np.searchsorted(mesh.points, x[leaves_point])
        cell[leaves_point] = mesh.downstream(x[leaves_point], mesh.direction[point])
        x = self._out_of_boundary_cells(x, cell)

        # A path flows for as long as it is in the elements, and rests for the time that is left.
        y = x.copy()
        hazard = np.zeros(x.size)
        resting_time = time.copy()
        flows = np.flatnonzero(mesh.is_element(cell))
        y[flows], hazard[flows], resting_time[flows] = self._flow(
            cell[flows], x[flows], time[flows]
        )
        rests = np.flatnonzero(resting_time > 0)
        hazard[rests] += resting_time[rests] * (self.chain.evaluation(y[rests]) @ self._rate)
        return y.reshape(shape), np.exp(-hazard).reshape(shape)

    def _flow(self, element: Index, x: Array, time: Array) -> tuple[Array, Array, Array]:
        """Return where each x stops flowing, the hazard on the way, and the time left then."""
        mesh = self.mesh
        direction = self._direction[element]
        theta = element + (mesh.coordinate(element, x) + 1) / 2
        now = self._time(theta)
        time_to_stop = np.abs(self._time(self._last_place[element]) - now)
        time_left = time - np.where(direction == 0, 0.0, np.minimum(time, time_to_stop))

        place = self._invert_time(now + direction * (time - time_left))
        last_element = np.minimum(place.astype(int), mesh.n_elements - 1)
        y = mesh.position(last_element, 2 * (place - last_element) - 1)
        y = np.where(time_left > 0, self._last_state[element], y)
        y = np.where(direction == 0, x, y)
        return y, np.abs(self._hazard(place) - self._hazard(theta)), time_left

    def _invert_time(self, time: Array) -> Array:
        """Return the place with each time, by interpolation and a step of Newton's method."""
        n = self.mesh.n_elements
        guess = np.clip(self._place_at(time), 0, n)
        step = (self._time(guess) - time) / self._time(guess, 1)
        return np.asarray(np.clip(guess - np.clip(step, -0.03, 0.03), 0, n))

    def _antiderivative(self, values: Array) -> interpolate.PPoly:
        """Return that over θ of the function with these values at the nodes."""
        order = self.chain.order
        nodes, _ = gauss(order)
        # From the rising powers of η to the falling powers of the fraction, (η + 1) / 2.
        rescale = np.linalg.solve(np.vander((nodes + 1) / 2), np.vander(nodes, increasing=True))
        coefficients = rescale @ monomials_to_lagrange(order) @ values.T
        return interpolate.PPoly(coefficients, np.arange(len(values) + 1.0)).antiderivative()

    def _ends_of_runs(self) -> tuple[Array, Array]:
        """Return where the flow from each element leaves the elements, and where it then rests."""
        mesh = self.mesh
        n = mesh.n_elements
        outlet = np.where(self._direction > 0, mesh.right, mesh.left)
        next_cell = mesh.downstream(outlet, self._direction)
        last = np.arange(n)
        for _ in range(n):
            goes_on = mesh.is_element(next_cell[last]) & (self._direction[last] != 0)
            last = np.where(goes_on, next_cell[last], last)

        state_of_cell = np.append(mesh.left, mesh.lumped_states)
        for cell, boundary in mesh.numbered_boundaries():
            if boundary.kind is BoundaryKind.REACHED:
                state_of_cell[cell] = boundary.end
            else:
                state_of_cell[cell] = boundary.at(boundary.depth + 1e-3)  # Just inside it.
        final_cell = next_cell[last]
        final_state = np.where(final_cell >= n, state_of_cell[final_cell], outlet[last])
        return last + (self._direction[last] > 0), final_state

    def _out_of_boundary_cells(self, x: Array, cell: Index) -> Array:
        """Move to its edge each x in a boundary cell that the flow crosses in no time.

        That happens from a start at 0. `cell` is updated in place.
        """
        mesh = self.mesh
        for number, boundary in mesh.numbered_boundaries():
            if boundary.is_infinite:
                continue
            outward = np.sign([boundary.edge - boundary.end])
            if mesh.dynamics.direction(np.array([boundary.end])) == outward:
                x = np.where(cell == number, boundary.edge, x)
                cell[cell == number] = mesh.downstream(np.array([boundary.edge]), outward)[0]
        return x


def can_follow(chain: Chain) -> bool:
    """Tell whether no path flows on through a boundary cell, which the table would stop at.

    One does through a 0 that is an anchor only for the jumps.
    """
    mesh = chain.mesh
    passed = mesh.points[mesh.direction != 0]
    return not any(
        each.kind is BoundaryKind.REACHED and each.end in passed for each in mesh.boundaries
    )


def after_one_jump(table: FlowTable, x0: float, t: float) -> Array:
    """Return the measure at time t of the paths from x0 that have jumped exactly once."""
    chain = table.chain
    total = np.zeros(chain.size)
    for channel in chain.dynamics.channels:
        for cases in channel.cases_of_order(chain.order):
            total += _OneJump(table, x0, t, channel, cases).measure()
    return total


class _OneJump:
    """The paths from x0 whose one jump by time t is of this channel, with one of these cases."""

    def __init__(
        self, table: FlowTable, x0: float, t: float, channel: JumpChannel, cases: Cases
    ) -> None:
        self.table = table
        self.chain = table.chain
        self.x0 = np.array(x0)
        self.t = t
        self.channel = channel
        self.cases = cases

    def measure(self) -> Array:
        case, low, high = self._panels_of_time()
        time, weight, panel = composite_gauss(low, high, self.chain.order)
        case = case[panel]
        before, survival = self.table.follow(self.x0, time)
        weight = weight * survival * self.channel.rate(before) * self.cases.weights[case]
        kept = weight > _NEGLIGIBLE_WEIGHT
        time = time[kept]
        case = case[kept]
        before = before[kept]
        weight = weight[kept]

        if self.cases.free is not None:
            return self._over_free_mark(self.cases.free, time, case, before, weight)
        y, survival = self._after(time, before, self.cases.marks(case))
        return np.asarray((weight * survival) @ self.chain.evaluation(y))

    def _after(self, time: Array, before: Array, marks: list[Array]) -> tuple[Array, Array]:
        """Return where each jump leads by time t, and the chance that it is the only one."""
        landing = self.channel.jump(before, *marks)
        y, survival = self.table.follow(landing, self.t - time)
        # The chain does not count a jump that does nothing.
        return y, survival * (landing != before)

    def _panels_of_time(self) -> tuple[Index, Array, Array]:
        """Return the case and the ends of panels for the time of the jump.

        They end where the path enters a cell, and where an extreme mark would end in another.
        """
        cases = self.cases
        extremes = np.zeros(1) if cases.free is None else cases.free.ends()

        def state_before(rows: Index, time: Array) -> Array:
            return self.table.follow(self.x0, time)[0]

        def final_state(rows: Index, time: Array) -> Array:
            extreme, case = np.divmod(rows, cases.size)
            marks = cases.marks(case, None if cases.free is None else extremes[extreme])
            return self._after(time, state_before(rows, time), marks)[0]

        knots = self.t * np.linspace(0, 1, 17)
        edges = self.chain.mesh.finite_edges
        _, entries = breaks.crossings(state_before, breaks.spread(knots, 1), edges, _RTOL)
        for_each_extreme = breaks.spread(knots, cases.size * extremes.size)
        rows, cuts = breaks.crossings(final_state, for_each_extreme, edges, _RTOL)
        shared = breaks.spread(np.append(knots, entries), cases.size)
        return breaks.panels(breaks.join(shared, (rows % cases.size, cuts)))

    def _over_free_mark(
        self, free: Quantiles, time: Array, case: Index, before: Array, weight: Array
    ) -> Array:
        """Integrate each jump over its mark, on panels that each end in one cell."""
        branch = self.channel.branch

        def after(rows: Index, s: Array) -> tuple[Array, Array]:
            return self._after(time[rows], before[rows], self.cases.marks(case[rows], free(s)))

        def final_state(rows: Index, s: Array) -> Array:
            return after(rows, s)[0]

        def label(rows: Index, s: Array) -> Array:
            assert branch is not None
            return branch(before[rows], *self.cases.marks(case[rows], free(s)))

        knots = breaks.spread(free.knots[np.abs(free.knots) < 35], time.size)
        edges = self.chain.mesh.finite_edges
        cuts = breaks.all_breaks(final_state, label if branch else None, knots, edges, _RTOL)
        rows, low, high = breaks.panels(breaks.join(knots, cuts))
        s, chance = panel_rule(low, high, self.chain.order)
        y, survival = after(rows[:, None], s)
        masses = weight[rows, None] * chance * survival
        return np.asarray(masses.ravel() @ self.chain.evaluation(y.ravel()))
