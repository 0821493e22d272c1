"""Where a chain settles: its closed classes, with the invariant measure and the chance of each.

The closed classes are the strongly connected components of the graph of cells that no link leaves.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from ...checks import Array, Mask
from ...errors import NoInvariantLaw
from ..discretisation import indicators
from ..discretisation.chain import Chain
from ..discretisation.mesh import N_ABSORBING
from ..discretisation.start import Start
from ..domain.wells import Wells

_ONLY_ZERO = "paths tend to 0, and the point mass there is the only invariant law"


@dataclass(frozen=True)
class _ClosedClass:
    """Paths that enter `cells` stay there, and tend to a law on the cells of `support`.

    If they tend to none, `failure` says why. `is_zero` marks the point mass at 0.
    """

    cells: Mask
    support: Mask
    failure: str = ""
    is_zero: bool = False

    @property
    def is_proper(self) -> bool:
        return not (self.failure or self.is_zero)


class LongRun:
    """The limit law from a start. With None, it is the one invariant law other than that at 0.

    `parts` holds the probability of each closed class, with its invariant measure.
    """

    def __init__(self, chain: Chain, start: Start | None) -> None:
        self.chain = chain
        starts = chain.mesh.survey.starts
        initial = chain.masses_at(starts) if start is None else chain.measures(start)
        self._visited = chain.visited(initial)
        self._indicators_of_shares = np.zeros(chain.n_cells)
        classes = self._closed_classes()
        if not any(each.is_proper for each in classes):
            reasons = dict.fromkeys(each.failure or _ONLY_ZERO for each in classes)
            raise NoInvariantLaw("there is no invariant law: " + "; or ".join(reasons))
        if start is None:
            self.parts = [(1.0, self._invariant_measure(self._only_class(classes, initial)))]
            return

        for each in classes:
            if each.failure:
                raise NoInvariantLaw(
                    "there is no law from this start: some paths settle, but for others "
                    + each.failure
                )
        shares = self._shares(classes, initial[0]) if len(classes) > 1 else np.ones(1)
        self.parts = list(zip(shares, map(self._invariant_measure, classes), strict=True))

    @property
    def measure(self) -> Array:
        return np.asarray(sum(share * z for share, z in self.parts))

    def error_indicators(self, wells: Wells) -> Array:
        """Return shares of the error for cells with little mass that decide how it is divided."""
        chain = self.chain
        by_cell = self._indicators_of_shares.copy()
        places = wells.places
        if places.size > 1:
            # The balance of two wells hangs on the relative accuracy of the density between them.
            z = self.measure
            between = np.flatnonzero(
                (places[0] < chain.mesh.right) & (chain.mesh.left < places[-1])
            )
            mass = np.add.reduceat(np.abs(z), chain.first_node)
            relative = indicators.of_measure(chain, z) / np.maximum(mass, 1e-300)
            by_cell[between] += relative[between] ** 2
        return np.asarray(by_cell / (by_cell.sum() or 1.0))

    def _closed_classes(self) -> list[_ClosedClass]:
        links = self.chain.links
        _, component = csgraph.connected_components(links, connection="strong")
        source, target = links.nonzero()
        leaves = component[source] != component[target]
        closed = np.setdiff1d(component[self._visited], component[source[leaves]])
        return [self._classify(component == k) for k in closed]

    def _classify(self, cells: Mask) -> _ClosedClass:
        mesh = self.chain.mesh
        outward = mesh.dynamics.outward
        boundaries = [each for cell, each in mesh.numbered_boundaries() if cells[cell]]
        for each in boundaries:
            if each.behaviour.lacks_moment(1):  # The class is null recurrent.
                why = (
                    f"the model is critical, and the law drifts towards {outward(each.end):g} "
                    "without settling"
                )
                return _ClosedClass(cells, cells, why)
        cell = int(cells.argmax())
        if cells.sum() > 1 or cell < mesh.n_elements:
            return _ClosedClass(cells, cells)

        # The class is one absorbing state.
        end = boundaries[0].end if boundaries else mesh.lumped_states[cell - mesh.n_elements]
        size = float(outward(end))
        if np.isinf(size):
            return _ClosedClass(cells, cells, f"paths tend to {size:g}")
        if boundaries and end in mesh.points:
            # Paths in an attracting boundary cell tend to the point at its end.
            cell = mesh.locate(np.array([end]))[0]
        return _ClosedClass(cells, np.arange(cells.size) == cell, is_zero=size == 0)

    def _only_class(self, classes: list[_ClosedClass], initial: Array) -> _ClosedClass:
        """Return the class to use when the user gave no start, or explain why one is needed."""
        chain = self.chain
        # The cells on the two sides of an equilibrium lead to the same law.
        by_support = {each.support.tobytes(): each for each in classes if each.is_proper}
        chosen, *others = by_support.values()
        if chosen.support.sum() == 1:
            # An absorbing state has no more claim than 0 has, if one start can end in either.
            leads_there = chain.support(initial)[:, chain.leading_to(chosen.cells)].any(axis=1)
            reached = chain.reachable_from(chain.joint_support(initial[leads_there]))
            others += [each for each in classes if each.is_zero and (each.cells & reached).any()]
        if others:
            raise NoInvariantLaw(
                "there is no single invariant law: paths can settle in separate ranges, such as "
                f"about {self._typical_size(chosen):.4g} and {self._typical_size(others[0]):.4g}. "
                "Give x0=, the start whose long-run law you want"
            )
        return chosen

    def _typical_size(self, closed: _ClosedClass) -> float:
        chain = self.chain
        state_of_cell = np.append(chain.x[:, 0], chain.mesh.lumped_states)
        return float(
            chain.dynamics.outward(np.median(state_of_cell[closed.support[:-N_ABSORBING]]))
        )

    def _invariant_measure(self, closed: _ClosedClass) -> Array:
        """Return it by one step of inverse iteration, with a shift that GTH keeps exactly.

        The time spent in each node before a very slow leak is invariant, whatever the start.
        """
        chain = self.chain
        nodes = chain.nodes(closed.support)
        leak = max(1e-250 * chain.exit_rates[chain.cell[nodes]].min(), 1e-295)
        z = np.zeros(chain.size)
        z[nodes] = chain.factor(nodes, leak).forward(np.full(nodes.sum(), leak))
        return np.asarray(z / z.sum())

    def _shares(self, classes: list[_ClosedClass], start: Array) -> Array:
        """Return the chance of ending in each class, from the time spent outside them all."""
        chain = self.chain
        targets = [chain.nodes(each.cells) for each in classes]
        transient = chain.nodes(self._visited) & ~np.any(targets, axis=0)
        factors = chain.factor(transient)
        occupation = np.zeros(chain.size)
        occupation[transient] = factors.forward(start[transient])
        shares = [start[nodes].sum() + occupation @ chain.rate_into(nodes) for nodes in targets]

        if not chain.mesh.is_lattice:
            # The error of the first share stands for that of all.
            chance = targets[0].astype(float)
            chance[transient] = factors.backward(chain.rate_into(targets[0])[transient])
            on_the_way = indicators.dual_weighted(chain, chance[None], occupation[None])
            at_start = indicators.of_function(chain, chance) * chain.support(start)
            self._indicators_of_shares = on_the_way + at_start
        return np.asarray(np.maximum(shares, 0))
