"""A posteriori error indicators, which say in which cells of a chain the error is made.

The error in an element is about the size of its two highest Legendre modes. That of one number,
such as a mean time, is shared out in the manner of dual-weighted residuals (Becker and Rannacher
2001): by the product of the errors of a function and of the measure that solves the adjoint
equation.
"""

from __future__ import annotations

import numpy as np

from ...checks import Array, Mask
from ..domain.marks import gauss
from .chain import Chain
from .space import nodal_to_legendre


def of_functions(chain: Chain, functions: Array) -> Array:
    """Return the error of each row in each cell. Near a boundary it is the function's range."""
    errors = _highest_modes(chain, functions, 1.0)
    for cell, values in _near_boundaries(chain, functions):
        errors[:, cell] = np.ptp(values, axis=1)
    return errors


def of_measures(chain: Chain, measures: Array) -> Array:
    """Return the error of each row in each cell. Near a boundary it is the measure's mass."""
    errors = _highest_modes(chain, measures, gauss(chain.order)[1] / 2)
    for cell, masses in _near_boundaries(chain, measures):
        errors[:, cell] = np.abs(masses).sum(axis=1)
    return errors


def of_function(chain: Chain, u: Array) -> Array:
    return np.asarray(of_functions(chain, u[None])[0])


def of_measure(chain: Chain, z: Array) -> Array:
    return np.asarray(of_measures(chain, z[None])[0])


def dual_weighted(chain: Chain, functions: Array, occupations: Array) -> Array:
    """Return each cell's share in the error of ∫ z (G u), summed over pairs of rows u and z."""
    mesh = chain.mesh
    rates = chain.exit_rates.copy()
    for cell, boundary in mesh.numbered_boundaries():
        # A boundary cell may be absorbing, so it takes the rate of the elements before it.
        is_near = boundary.shallower().holds(chain.x).any(axis=1)
        rates[cell] = max(rates[cell], rates[: mesh.n_elements][is_near].max(initial=0))
    products = of_functions(chain, functions) * of_measures(chain, occupations)
    return np.asarray(products.sum(axis=0) * rates)


def centred_at_mode(chain: Chain, u: Array, z: Array, source: Array, nodes: Mask) -> Array:
    """Return u less its value where z peaks, given that -G u = source on `nodes`.

    Where paths linger, u is constant to more digits than it has, and its highest modes are
    rounding. The difference then needs a solve of its own, in which the mode is absorbing.
    """
    mode = np.abs(z).argmax()
    centred = u - u[mode]
    if abs(u[mode]) * chain.exit_rates[chain.cell[mode]] > 1e6 * abs(source[mode]):
        rest = nodes.copy()
        rest[mode] = False
        centred_source = source - u[mode] * chain.rates[:, ~nodes].sum(axis=1)
        centred[rest] = chain.factor(rest).backward(centred_source[rest])
    return np.asarray(centred)


def safety_factor(coarse: Chain, fine: Chain, order: float, backward: bool = True) -> float:
    """Return how many times the change from the coarse chain the remaining error may be.

    What lies in a boundary cell adds to the moment of this order like a power, so the further
    changes form a geometric series. A pole leaves a cusp in a function of the start, at which a
    higher degree gains little.
    """
    mesh = fine.mesh
    factor = 4.0 if backward and mesh.survey.has_pole and not mesh.is_lattice else 1.0
    for deep in mesh.boundaries:
        if deep.lumps_accurately:
            continue
        for shallow in coarse.mesh.boundaries:
            if shallow.end != deep.end or (shallow.edge < deep.end) != (deep.edge < deep.end):
                continue
            ratio = np.divide(deep.edge - deep.anchor, shallow.edge - deep.anchor)
            log_fall = deep.behaviour.decay(order) * abs(np.log(ratio))
            if log_fall > 1e-4:
                factor = max(factor, 1 / np.expm1(min(log_fall, 1.0)))
    return float(factor)


def _highest_modes(chain: Chain, rows: Array, weights: Array | float) -> Array:
    """Return their size for each row and element, and 0 for the other cells."""
    n_elements = chain.mesh.n_elements
    nodal = rows[:, : chain.n_element_nodes].reshape(len(rows), n_elements, chain.order)
    modes = (nodal / weights) @ nodal_to_legendre(chain.order)[:, -2:]
    sizes = np.zeros((len(rows), chain.n_cells))
    sizes[:, :n_elements] = np.abs(modes).sum(axis=2)
    return sizes


def _near_boundaries(chain: Chain, rows: Array) -> list[tuple[int, Array]]:
    """Return each boundary cell, with the columns of the nodes that a coarser mesh lumps in it."""
    found = []
    for cell, boundary in chain.mesh.numbered_boundaries():
        in_elements = np.flatnonzero(boundary.shallower().holds(chain.x))
        found.append((cell, rows[:, np.append(in_elements, chain.first_node[cell])]))
    return found
