"""Where a chain settles: its closed classes, the invariant measure of each, and the chance of ending in each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from ...checks import Array, Mask
from ...errors import NoInvariantLaw
from ..discretisation.chain import Chain, Start
from ..domain.wells import Wells

_ONLY_ZERO = "paths tend to 0, and the point mass there is the only invariant law"


@dataclass(frozen=True)
class _Class:
    """Paths that enter `cells` stay there, and tend to a law on `home`. `failure` says why, if they tend to none."""

    cells: Mask
    home: Mask
    failure: str = ""
    is_zero: bool = False


class LongRun:
    """The limit law from a start. With None, it is the one invariant law other than the point mass at 0.

    `parts` holds the probability of each closed class, with its invariant measure.
    """

    def __init__(self, chain: Chain, start: Start | None) -> None:
        self.chain = chain
        rows = chain.masses_at(chain.mesh.survey.starts) if start is None else chain.measures(start)
        self._visited = chain.visited(rows)
        self._blame = np.zeros(chain.first.size)
        classes = self._closed_classes()
        if all(each.failure or each.is_zero for each in classes):
            fates = (each.failure or _ONLY_ZERO for each in classes)
            raise NoInvariantLaw("there is no invariant law: " + "; or ".join(dict.fromkeys(fates)))
        if start is None:
            self.parts = [(1.0, self._invariant(self._only(classes, rows)))]
            return
        if failure := next((each.failure for each in classes if each.failure), ""):
            raise NoInvariantLaw(f"there is no law from this start: some paths settle, but for others {failure}")
        shares = self._shares(classes, rows[0]) if len(classes) > 1 else np.ones(1)
        self.parts = [(share, self._invariant(each)) for share, each in zip(shares, classes, strict=True)]

    @property
    def measure(self) -> Array:
        return np.asarray(sum(share * z for share, z in self.parts))

    def _closed_classes(self) -> list[_Class]:
        links = self.chain.links
        _, label = csgraph.connected_components(links, connection="strong")
        source, target = links.nonzero()
        closed = np.setdiff1d(label[self._visited], label[source[label[source] != label[target]]])
        return [self._classify(label == k) for k in closed]

    def _classify(self, cells: Mask) -> _Class:
        chain, mesh = self.chain, self.chain.mesh
        outward = mesh.survey.dynamics.system.model.outward
        tips = [tip for tip, cell in zip(mesh.tips, mesh.tip_cells, strict=True) if cells[cell]]
        for tip in tips:
            if tip.behaviour.lacks_moment(1):
                why = f"the model is critical, and the law drifts towards {outward(tip.end):g} without settling"
                return _Class(cells, cells, why)
        if cells.sum() > 1 or cells.argmax() < mesh.n_elements:
            return _Class(cells, cells)
        end = tips[0].end if tips else np.append(mesh.left, mesh.lumps)[cells.argmax()]
        size = float(outward(end))
        if np.isinf(size):
            return _Class(cells, cells, f"paths tend to {size:g}")
        # Paths that are trapped in a tip tend to the point at its end.
        point = mesh.locate(np.array([end]))[0] if tips and end in mesh.points else cells.argmax()
        return _Class(cells, np.arange(chain.first.size) == point, is_zero=size == 0)

    def _only(self, classes: list[_Class], rows: Array) -> _Class:
        """Return the class to use when the user gave no start, or explain why one is needed."""
        chain = self.chain
        proper = {each.home.tobytes(): each for each in classes if not (each.failure or each.is_zero)}
        chosen, *others = proper.values()
        if chosen.home.sum() == 1:
            # An absorbing state has no more claim than the point 0 has, if one start can end in either.
            before = chain.cells(rows)[:, chain.reach(chosen.cells, backward=True)].any(axis=1)
            after = chain.reach(chain.cells(np.abs(rows[before]).sum(axis=0)))
            others += [each for each in classes if each.is_zero and (each.cells & after).any()]
        if others:
            x, outward = np.append(chain.x[:, 0], chain.mesh.lumps), chain.mesh.survey.dynamics.system.model.outward
            first, second = (outward(np.median(x[each.home[:-3]])) for each in (chosen, others[0]))
            raise NoInvariantLaw(
                f"there is no single invariant law: paths can settle in separate ranges, such as about {first:.4g} "
                f"and {second:.4g}. Give x0=, the start whose long-run law you want"
            )
        return chosen

    def _invariant(self, closed: _Class) -> Array:
        chain = self.chain
        nodes, z = chain.nodes(closed.home), np.zeros(chain.size)
        # The time spent in each node before a very slow leak is the invariant measure, whatever the start.
        leak = max(1e-250 * chain.pace[chain.cell[nodes]].min(), 1e-295)
        z[nodes] = chain.factor(nodes, leak).forward(np.full(nodes.sum(), leak))
        return np.asarray(z / z.sum())

    def _shares(self, classes: list[_Class], start: Array) -> Array:
        """Return the chance of ending in each class, from the time that paths spend outside them all."""
        chain = self.chain
        targets = [chain.nodes(each.cells) for each in classes]
        passing = chain.nodes(self._visited) & ~np.any(targets, axis=0)
        factors, occupation = chain.factor(passing), np.zeros(chain.size)
        occupation[passing] = factors.forward(start[passing])
        shares = np.array([start[nodes].sum() + occupation @ chain.into(nodes) for nodes in targets])
        if not chain.mesh.is_lattice:
            chance = targets[0].astype(float)
            chance[passing] = factors.backward(chain.into(targets[0])[passing])
            at_start = chain.roughness(chance[None], False)[0] * chain.cells(start)
            self._blame = chain.blame(chance[None], occupation[None]) + at_start
        return np.asarray(np.maximum(shares, 0))

    def blame(self, wells: Wells) -> Array:
        """Return shares of the error for cells that hold little mass, but decide how the mass is divided."""
        chain, mesh, blame = self.chain, self.chain.mesh, self._blame.copy()
        if wells.places.size > 1:
            z = self.measure
            between = np.flatnonzero((wells.places[0] < mesh.right) & (mesh.left < wells.places[-1]))
            mass = np.add.reduceat(np.abs(z), chain.first)
            blame[between] += (chain.roughness(z[None], True)[0] / np.maximum(mass, 1e-300))[between] ** 2
        return np.asarray(blame / (blame.sum() or 1.0))
