"""h-refinement of a mesh: mark the cells with the largest error indicators, and split them."""

from __future__ import annotations

import numpy as np

from ...checks import Array, Index
from .boundary_cells import BoundaryCell
from .mesh import Mesh


def refine(mesh: Mesh, indicators: Array, room: int) -> Mesh | None:
    """Split the marked elements and deepen the marked boundary cells, or return None if none can.

    The `indicators` are in units of the error allowed. The worst cells go first, for as long as
    there is `room` for their new elements.
    """
    boundaries = list(mesh.boundaries)
    new_edges = []
    for cell in _marked(mesh, indicators):
        if cell < mesh.n_elements:
            edges = mesh.position(cell, _splits(mesh, cell, indicators[cell]))
            if edges.size > room:
                break
        else:
            old = boundaries[cell - mesh.n_elements]
            new = old.deeper(1 if indicators[cell] < 100 else 2)
            edges = np.append(old.edges_to(new), _peak_points_between(mesh, old, new))
            if edges.size > room:
                break
            boundaries[cell - mesh.n_elements] = new
        room -= edges.size
        new_edges.append(edges)
    return mesh.rebuilt(boundaries, new_edges) if new_edges else None


def halve(mesh: Mesh) -> Mesh:
    """Return the mesh with every element split in two."""
    return mesh.rebuilt(mesh.boundaries, [mesh.position(np.arange(mesh.n_elements), np.zeros(1))])


def widen(mesh: Mesh, extra_depth: float) -> Mesh | None:
    """Return the mesh with its infinite ends further out, or None if none can move."""
    boundaries = list(mesh.boundaries)
    new_edges = []
    grading = np.linspace(0, 1, 9)[:-1] ** 1.5
    for k, old in enumerate(mesh.boundaries):
        if old.is_infinite and old.depth < old.deepest and not old.behaviour.has_heavy_time:
            depth = min(old.depth + extra_depth, old.deepest)
            boundaries[k] = old.at_depth(depth)
            new_edges.append(old.at(old.depth + (depth - old.depth) * grading))
    return mesh.rebuilt(boundaries, new_edges) if new_edges else None


def _marked(mesh: Mesh, indicators: Array) -> Index:
    """Return the cells to refine, the worst first.

    This is the maximum strategy, with a threshold of a quarter. It also marks a cell that takes
    over a tenth of the error allowed, unless that is negligible beside the largest.
    """
    indicators = indicators[: mesh.n_elements + len(mesh.boundaries)].copy()
    # Rounding leaves no room to refine these.
    relative_length = (mesh.right - mesh.left) / np.maximum(-mesh.left, mesh.right)
    is_too_narrow = np.minimum(np.abs(mesh.width), relative_length * 1e3) < 1e-8
    indicators[: mesh.n_elements][is_too_narrow] = 0
    indicators[mesh.boundary_cells[[each.depth >= each.deepest for each in mesh.boundaries]]] = 0

    largest = indicators.max(initial=0.0)
    threshold = max(min(0.1, largest / 4), 1e-5 * largest)
    marked = np.flatnonzero(indicators > threshold)
    return marked[np.argsort(-indicators[marked])]


def _splits(mesh: Mesh, element: int, indicator: float) -> Array:
    """Return the coordinates at which to split an element: graded towards a cusp, or evenly."""
    cusp_at_left, cusp_at_right = np.isin([mesh.left[element], mesh.right[element]], mesh.cusps)
    if cusp_at_left != cusp_at_right and abs(mesh.width[element]) < 0.3:
        return np.array([-0.8, -0.3] if cusp_at_left else [0.8, 0.3])
    return np.array([0.0] if indicator < 1e3 else [-1 / 3, 1 / 3])


def _peak_points_between(mesh: Mesh, old: BoundaryCell, new: BoundaryCell) -> Array:
    x = mesh.survey.peak_points
    return x[old.holds(x) & ~new.holds(x)]
