"""A discretised model as a finite chain: its rates, what can reach what, and how well each cell is resolved."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...checks import Array, Mask
from ...errors import MethodNotApplicable
from ...laws import Atoms, Law
from ..domain.boundary_behaviour import Fate
from ..domain.dynamics import Mover
from ..domain.marks import Cases, gauss, parts, quantiles
from . import galerkin
from .boundary_cells import returns_slowly
from .elimination import Elimination, Factors, evolve
from .mesh import HIGH, LOST, Mesh, modes


@dataclass(frozen=True)
class Start:
    """Starting states, each with an answer of its own; or, with `weights`, the atoms and the rest of one law."""

    points: Array
    weights: Array | None = None
    continuous: Sequence[tuple[float, Law]] = ()

    @classmethod
    def of(cls, x0: Array | Law) -> Start:
        if not isinstance(x0, Law):
            return cls(x0)
        pieces = list(parts(x0))
        atoms = [np.array(law.atoms()) * [[1], [share]] for share, law in pieces if isinstance(law, Atoms)]
        points, weights = np.hstack([np.empty((2, 0)), *atoms])
        return cls(points, weights, [piece for piece in pieces if not isinstance(piece[1], Atoms)])

    def span(self) -> Array:
        """Return states that cover the range of the start."""
        ranges = [
            np.append(law._typical((1e-9, 0.25, 0.5, 0.75, 1 - 1e-9)), law.support()) for _, law in self.continuous
        ]
        x = np.concatenate([self.points, *ranges])
        return np.asarray(x[np.isfinite(x)])

    def gather(self, by_point: Array) -> Array:
        return by_point if self.weights is None else (self.weights @ by_point)[None]


class Chain(galerkin.Space):
    """`rates` is the generator off its diagonal. `gain` is the part that jumps give, before any flow."""

    def __init__(self, mesh: Mesh, order: int) -> None:
        super().__init__(mesh, order)
        self.flow = galerkin.transport(self)
        self.gain, self.idle = np.zeros_like(self.flow), np.zeros(self.size)
        for mover in mesh.survey.dynamics.movers:
            gain, idle = galerkin.landings(self, mover)
            self.gain += gain
            self.idle += idle
        invalid = ~np.isfinite(self.flow + self.gain).all(axis=1)
        for rows in (invalid, self.nodes(self.tips_with(Fate.TRAPS))):
            self.flow[rows] = self.gain[rows] = 0
        self.gain[np.abs(self.gain[:, LOST]) < 1e-13 * np.abs(self.gain).sum(axis=1), LOST] = 0
        self.gain[invalid, LOST] = 1
        self.rates: Any = self.flow + self.passed_on(self.gain)

    def tips_that_hurry(self) -> Mask:
        """Return the tips from which a true path may take far longer to return than the lumped one does."""
        slow = [returns_slowly(self.mesh.survey, tip) for tip in self.mesh.tips]
        return np.isin(np.arange(self.first.size), self.mesh.tip_cells[slow])

    def sealed(self) -> Chain:
        """Return this chain with those tips made traps.

        By a finite time the truth lies between the two. Chains that both hurry their paths back could agree, on
        extinction that comes too soon.
        """
        traps = self.nodes(self.tips_that_hurry())
        if not traps.any():
            return self
        other, kept = copy.copy(self), sparse.diags_array(1.0 * ~traps)
        vars(other).pop("links", None)
        for name in {"flow", "gain", "rates"} & vars(self).keys():
            setattr(other, name, kept @ getattr(self, name))
        return other

    def passed_on(self, measures: Array) -> Array:
        """Move the mass at points that the flow leaves at once to the cells that it enters."""
        mesh = self.mesh
        passing = np.flatnonzero(mesh.heading)
        columns = self.first[mesh.n_cells - mesh.points.size + passing]
        moved = measures + measures[:, columns] @ self.entering(mesh.points[passing], mesh.heading[passing])
        moved[:, columns] = 0
        return np.asarray(moved)

    def at_points_too(self, u: Array) -> Array:
        """Give a function its values at the points that the flow leaves at once, where no solve finds them."""
        mesh, filled = self.mesh, u.copy()
        passing = np.flatnonzero(mesh.heading)
        nodes = self.first[mesh.n_cells - mesh.points.size + passing]
        filled[nodes] = self.entering(mesh.points[passing], mesh.heading[passing]) @ u
        return filled

    def masses_at(self, x: Array) -> Array:
        return self.passed_on(self.values(x).toarray())

    def measures(self, start: Start) -> Array:
        """Return one row for each answer that is wanted."""
        rows = start.gather(self.masses_at(start.points))
        for share, law in start.continuous:
            draw = Mover(np.ones_like, lambda x, mark: mark, None, [law])
            cases = Cases(np.zeros((1, 1)), np.ones(1), quantiles(law))
            near = np.nextafter(law._typical((0.5,)), np.inf)
            rows += share * self.passed_on(galerkin.spread(self, draw, cases, near, np.zeros(1, int))[0].toarray())
        return rows

    def tips_with(self, *fates: Fate) -> Mask:
        return np.isin(np.arange(self.first.size), self.mesh.tip_cells[[tip.fate in fates for tip in self.mesh.tips]])

    def tips_lacking_moment(self, order: float, visited: Mask) -> Mask:
        """Return the visited tips from which the time to return has no finite moment of this order."""
        lacking = np.zeros(self.first.size, bool)
        for cell, tip in zip(self.mesh.tip_cells, self.mesh.tips, strict=True):
            lacking[cell] = visited[cell] and tip.behaviour.lacks_moment(order)
        return lacking

    def understatement(self, coarse: Chain, order: float, backward: bool = True) -> float:
        """Return how many times the change from the coarse chain the remaining error may be.

        What lies beyond a tip falls off like a power, so the further changes form a geometric series. A pole leaves
        a cusp in a function of the start, at which a higher degree gains little.
        """
        factor = 4.0 if backward and self.mesh.survey.has_pole and not self.mesh.is_lattice else 1.0
        for tip in self.mesh.tips:
            for other in coarse.mesh.tips:
                same = other.end == tip.end and (other.edge < tip.end) == (tip.edge < tip.end)
                further = abs(np.log(np.divide(tip.edge - tip.anchor, other.edge - tip.anchor)))
                fall = tip.behaviour.decay(order) * further
                if same and fall > 1e-4 and not tip.is_settled:
                    factor = max(factor, 1 / np.expm1(min(fall, 1.0)))
        return float(factor)

    def nodes(self, cells: Mask) -> Mask:
        return cells[self.cell]

    def cells(self, rows: Array) -> Mask:
        """Return, for each row, the cells in which it is not 0."""
        return np.asarray(np.logical_or.reduceat(rows != 0, self.first, axis=-1))

    def _links(self, rates: Array) -> sparse.csr_array:
        return sparse.csr_array(np.logical_or.reduceat(self.cells(rates), self.first, axis=0))

    @cached_property
    def links(self) -> sparse.csr_array:
        return self._links(self.rates)

    def reach(self, cells: Mask, backward: bool = False, rates: Array | None = None) -> Mask:
        """Return the cells that these can reach, or that can reach these."""
        if not cells.any():
            return cells
        links = self.links if rates is None else self._links(rates)
        links = links.T if backward else links
        return np.asarray(np.isfinite(csgraph.dijkstra(links, indices=np.flatnonzero(cells), min_only=True)))

    def visited(self, measures: Array) -> Mask:
        """Return the cells that these measures can reach, having checked that the model is valid in them."""
        cells = self.reach(self.cells(np.abs(measures).sum(axis=0)))
        if cells[LOST]:
            nodes = np.flatnonzero(self.nodes(cells) & (self.into(LOST) != 0))
            x = self.mesh.survey.dynamics.system.model.outward(np.append(self.x, self.mesh.lumps))
            where = f" from near x = {x[nodes[0]]:.4g}" if nodes.size else ""
            raise MethodNotApplicable(
                f"paths{where} leave the model's support, or meet a negative rate or a NaN, so the solver has no answer"
            )
        return cells

    def into(self, nodes: Mask | int) -> Array:
        """Return the rate from each node into these, or into one of LOW, HIGH and LOST."""
        indicator = np.zeros(self.size)
        indicator[nodes] = 1
        return np.asarray(self.rates @ indicator)

    def factor(self, nodes: Mask, leak: float = 0.0) -> Factors:
        """Factor the generator of the chain that stops on leaving `nodes`."""
        rows = self.rates[nodes]
        return Elimination(rows[:, nodes], rows[:, ~nodes].sum(axis=1) + leak)

    def with_jumps(self, share: float) -> Array:
        """Return the rates of the chain that keeps this share of its jumps, and goes to HIGH at the others."""
        rates = self.flow + share * self.passed_on(self.gain)
        rates[:, HIGH] += (1 - share) * self.gain.sum(axis=1)
        return rates

    def _evolve(
        self, rates: Any, discrete: bool, measures: tuple[Array, Array], functions: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        return evolve(rates, discrete, measures, functions)

    def evolve(
        self, rates: Array, starts: Array, measures: tuple[Array, Array], functions: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        """Call `linalg.evolve` on the nodes that `starts` can reach, and give 0 for the rest."""
        self.visited(starts)
        nodes = self.nodes(self.reach(self.cells(np.abs(starts).sum(axis=0)), rates=rates))
        (z, forward), (u, backward) = measures, functions
        discrete = self.mesh.survey.dynamics.period is not None
        found = self._evolve(rates[nodes][:, nodes], discrete, (z[:, nodes], forward), (u[:, nodes], backward))
        z, u = np.zeros(z.shape), np.zeros(u.shape)
        z[:, nodes], u[:, nodes] = found
        return z, u

    def forward(self, rates: Array, measures: Array, times: Array) -> Array:
        return self.evolve(rates, measures, (measures, times), (measures[:0], times[:0]))[0]

    def about_the_mode(self, u: Array, z: Array, source: Array, nodes: Mask) -> Array:
        """Return u less its value where z peaks, given that -G u = source on `nodes`.

        Where paths linger, u is constant to more digits than it has, so the difference needs its own solve.
        """
        pin, rest = np.abs(z).argmax(), nodes.copy()
        shifted = u - u[pin]
        if abs(u[pin]) * self.pace[self.cell[pin]] > 1e6 * abs(source[pin]):
            rest[pin] = False
            shifted[rest] = self.factor(rest).backward((source - u[pin] * self.rates[:, ~nodes].sum(axis=1))[rest])
        return np.asarray(shifted)

    @cached_property
    def pace(self) -> Array:
        """For each cell, the rate at which a path leaves it."""
        leaving = np.add.reduceat(self.rates, self.first, axis=1)
        leaving[np.arange(self.size), self.cell] = 0
        share = np.append(np.tile(gauss(self.order)[1] / 2, self.mesh.n_elements), np.ones(self.size - self.n_inner))
        return np.abs(np.add.reduceat(leaving.sum(axis=1) * share, self.first))

    def roughness(self, rows: Array, measures: bool) -> Array:
        """Return, for each row and cell, the size of the two highest modes, or for a tip what lumping ignores."""
        mesh, weights = self.mesh, gauss(self.order)[1] / 2
        values = rows[:, : self.n_inner].reshape(len(rows), mesh.n_elements, self.order)
        rough = np.zeros((len(rows), self.first.size))
        rough[:, : mesh.n_elements] = np.abs(
            (values / weights if measures else values) @ modes(self.order)[:, -2:]
        ).sum(2)
        for cell, tip in zip(mesh.tip_cells, mesh.tips, strict=True):
            zone = rows[:, np.append(np.flatnonzero(tip.shallower().holds(self.x)), self.first[cell])]
            rough[:, cell] = np.abs(zone).sum(axis=1) if measures else np.ptp(zone, axis=1)
        return rough

    def blame(self, functions: Array, occupations: Array) -> Array:
        """Estimate each cell's share in the error of ∫ z (G u) over pairs of a function u and an occupation z."""
        mesh, pace = self.mesh, self.pace.copy()
        for cell, tip in zip(mesh.tip_cells, mesh.tips, strict=True):
            pace[cell] = max(
                pace[cell], pace[: mesh.n_elements][tip.shallower().holds(self.x).any(axis=1)].max(initial=0)
            )
        return np.asarray((self.roughness(functions, False) * self.roughness(occupations, True)).sum(axis=0) * pace)
