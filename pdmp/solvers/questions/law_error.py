"""The error of a solved law: its Kolmogorov distance from a coarser one, and where that arises."""

from __future__ import annotations

import numpy as np

from ...checks import Array, Index
from ...laws import Law
from ...laws.piecewise import Solved
from ..discretisation import indicators
from ..discretisation.attempts import Attempt
from ..discretisation.boundary_cells import BoundaryCell
from ..discretisation.chain import Chain
from ..discretisation.mesh import N_ABSORBING
from .ripples import ripple_excess

# How much more than the error of the cdf it counts, for the mass of a boundary cell and at most.
_BOUNDARY_WEIGHT = 100
_MOST_WEIGHT = 1e5


def compare_laws(
    chain: Chain,
    z: Array,
    law: Solved,
    coarse_law: Solved,
    rtol: float,
    earlier: Array | None = None,
    safety: float = 1.0,
) -> Attempt[Law]:
    """Give the `law` of the measure z its error, and return it as an attempt.

    Rows of `earlier` are measures on the way to z, whose errors it inherits. `safety` multiplies
    the distance between the two laws.
    """
    mesh = chain.mesh
    x = np.concatenate([chain.x.ravel(), mesh.left, mesh.points])
    x += 1e-14 * np.abs(x)  # Two routes to one atom may put it a rounding apart.
    distance = np.abs(law.cdf(x) - coarse_law.cdf(x))

    by_cell = indicators.of_measure(chain, z)
    if earlier is not None:
        by_cell += indicators.of_measures(chain, earlier).max(axis=0)
    misplaced_mass = 0.0
    for cell, boundary in mesh.numbered_boundaries():
        if boundary.lumps_accurately:
            by_cell[cell] = distance[boundary.shallower().holds(x)].max(initial=0.0)
        else:
            misplaced_mass += abs(z[chain.first_node[cell]])
    law.error = float(distance.max(initial=0.0) * safety + misplaced_mass + law.error + 1e-10)
    law.rival = coarse_law

    weights = _weights(chain, z, law)
    by_cell *= weights
    tail_error = float(by_cell[weights > 1].max(initial=0.0))
    by_cell *= max(law.error, tail_error) / (by_cell.sum() or 1.0)

    # The cdf can meet a loose tolerance while the density still ripples, so that has a tolerance
    # of its own, which is scaled to rtol here.
    ripples = rtol * ripple_excess(chain, z)
    by_cell[: mesh.n_elements] += np.where(ripples > rtol, ripples, 0.0)
    shape_error = max(tail_error, ripples.max(initial=0.0))
    return Attempt(law, law.error, lambda: by_cell, shape_error)


def _weights(chain: Chain, z: Array, law: Solved) -> Array:
    """Return how much the error of each cell counts.

    A tail is followed further than the cdf needs, for the sake of the mean and the variance.
    """
    mesh = chain.mesh
    weights = np.ones(chain.n_cells)
    for cell, boundary in mesh.numbered_boundaries():
        if boundary.lumps_accurately:
            continue
        weights[cell] = _BOUNDARY_WEIGHT
        if boundary.is_infinite and not mesh.is_lattice:
            low, high = law.support()
            tail = np.flatnonzero(boundary.at_depth(0.0).holds(mesh.middle))
            weights[tail] = _tail_weights(chain, z, law, boundary, tail)
            if boundary.end in (low, high):
                weights[cell] = max(_BOUNDARY_WEIGHT, weights[tail].max(initial=1.0))
            else:
                weights[cell] = 1
            is_outside = (mesh.left[tail] >= high) | (mesh.right[tail] <= low)
            weights[tail[is_outside]] = 1
    return weights


def _tail_weights(
    chain: Chain, z: Array, law: Solved, boundary: BoundaryCell, elements: Index
) -> Array:
    """Return weights that grow as the square of the state does, or as the size for one in ln x."""
    if chain.dynamics.system.model.logarithmic:
        log_weights = chain.mesh.right[elements] - law.median() - 2
        return np.asarray(np.exp(np.clip(log_weights, 0, np.log(_MOST_WEIGHT))))
    anchor = boundary.anchor
    distances = np.abs(chain.states - anchor) + 1e-3 * abs(boundary.base - anchor)
    masses = np.abs(z[:-N_ABSORBING]) + 1e-99
    geometric_mean = np.exp(np.average(np.log(distances), weights=masses))
    furthest = np.abs(chain.x[elements] - anchor).max(axis=1)
    return np.asarray(np.clip((furthest / geometric_mean / 10) ** 2, 1, _MOST_WEIGHT))
