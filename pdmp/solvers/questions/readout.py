"""Turn a measure on a chain's nodes into a law: a piecewise density, power tails, and atoms."""

from __future__ import annotations

import numpy as np

from ...checks import Array, Index
from ...errors import MethodNotApplicable
from ...laws import Atoms, Law
from ...laws.piecewise import Piecewise, PowerTail, Solved
from ..discretisation.boundary_cells import BoundaryCell
from ..discretisation.chain import Chain
from ..discretisation.mesh import N_ABSORBING
from ..discretisation.space import nodal_to_legendre
from ..domain.marks import gauss

_NEGLIGIBLE_MASS = 1e-17
_STEEPEST_POWER = 50.0  # It stands for a tail that is lighter than any power.

_Parts = list[tuple[float, Law]]


def read_law(chain: Chain, z: Array, atoms: Array | None = None) -> Solved:
    """Return the law of the measure z, with further `atoms` given as (values, masses)."""
    if not np.isfinite(z).all():
        raise MethodNotApplicable("the solver's equations for this law have no finite solution")
    parts = _continuous_parts(chain, z) + _atomic_parts(chain, z, atoms)
    if not parts:
        raise MethodNotApplicable(
            "this law lies beyond the range of doubles; write the model in ln x"
        )
    law = Solved(*zip(*parts, strict=True))
    # The equations conserve mass, so any that is missing here, or negative and dropped, is an
    # error of the cdf.
    law.error = abs(sum(weight for weight, _ in parts) - 1)
    return law


def tail_index(chain: Chain, z: Array, stationary: bool) -> tuple[float, float]:
    """Return the powers with which the two tails fall. No moment of those orders is finite."""
    powers = [np.inf, np.inf]
    reached = chain.reachable_from(chain.support(z))
    for cell, boundary in chain.mesh.numbered_boundaries():
        if not (boundary.is_infinite and reached[cell]):
            continue
        behaviour = boundary.behaviour
        if stationary:
            power = behaviour.decay(1)
        else:
            # In a finite time only single jumps get far, and a fast flow brings them back at once.
            power = behaviour.mark_exponent - min(behaviour.time_exponent, 0.0)
        # A moment on the threshold is infinite, so err low.
        powers[boundary.end > 0] = power - min(behaviour.uncertainty, 0.01) - 1e-6
    return powers[0], powers[1]


def _continuous_parts(chain: Chain, z: Array) -> _Parts:
    """Return the density on the elements, and then a power tail for each boundary cell."""
    mesh = chain.mesh
    # The Legendre series of the density in η. An element's mass is twice the first coefficient.
    series = chain.by_element(z) / gauss(chain.order)[1] @ nodal_to_legendre(chain.order)
    kept = series[:, 0] > _NEGLIGIBLE_MASS
    boundary_masses = z[chain.first_node[mesh.boundary_cells]]
    for k, boundary in enumerate(mesh.boundaries):
        if boundary.is_infinite:
            noisy = _unresolved_tail(series, boundary_masses[k], upward=boundary.end > 0)
            if noisy.size:
                kept[noisy] = False
                boundary_masses[k] = 0
    if not kept.any():
        return []

    body = Piecewise(mesh.left[kept], mesh.right[kept], mesh.anchor[kept], series[kept])
    body_mass = max(2 * series[:, 0].sum(), series[kept, 0].sum())
    parts: _Parts = [(body_mass, body)]
    for boundary, mass in zip(mesh.boundaries, boundary_masses, strict=True):
        if mass > _NEGLIGIBLE_MASS:
            power = _power_in(boundary, mass, body_mass, body)
            parts.append((mass, PowerTail(boundary.edge, boundary.end, boundary.anchor, power)))
    return parts


def _atomic_parts(chain: Chain, z: Array, more: Array | None) -> _Parts:
    mesh = chain.mesh
    if mesh.is_lattice:
        # A lattice lists no states in a boundary cell, so that mass goes on the last that it has.
        listed = [mesh.lumped_states, z[:-N_ABSORBING]]
        least_mass = _NEGLIGIBLE_MASS
    else:
        listed = [mesh.points, z[chain.first_node[mesh.point_cells]]]
        least_mass = 1e-13  # Time stepping leaves a trace at a point that paths have all left.
    values, masses = np.hstack([listed, np.empty((2, 0)) if more is None else more])
    kept = masses > least_mass
    return [(masses[kept].sum(), Atoms(values[kept], masses[kept]))] if kept.any() else []


def _unresolved_tail(series: Array, boundary_mass: float, upward: bool) -> Index:
    """Return the elements past the first in which a vanishing tail is mere oscillation.

    They would spoil the moments.
    """
    outward = np.arange(len(series))[:: 1 if upward else -1]
    mean = np.abs(series[outward, 0])
    highest_modes = np.abs(series[outward, -2:]).sum(axis=1)
    from_here_on = np.cumsum(mean[::-1])[::-1] + abs(boundary_mass)
    is_lost = (from_here_on < 1e-7) & (highest_modes > mean)
    return np.asarray(outward[is_lost.argmax() + 1 :] if is_lost.any() else outward[:0])


def _power_in(boundary: BoundaryCell, mass: float, body_mass: float, body: Law) -> float:
    """Return the power with which the mass falls off inside a boundary cell."""
    if boundary.lumps_accurately:
        # The power that makes the density continuous at the edge.
        beside = boundary.at(boundary.depth * (1 - 1e-4))
        power = body_mass * body.pdf(beside) * abs(beside - boundary.anchor) / mass
        return float(np.clip(power, 1e-6, _STEEPEST_POWER))
    # Lumping disturbs the last stretch, so read the slope before it. A bent tail is no power law.
    x = boundary.at(boundary.depth * np.array([0.5, 0.65, 0.8]))
    log_density = np.log(body.pdf(x) * np.abs(x - boundary.anchor))  # In depth.
    inner, outer = -np.diff(log_density) / (0.15 * boundary.depth)
    return float(outer) if abs(inner - outer) < 0.05 * outer else _STEEPEST_POWER
