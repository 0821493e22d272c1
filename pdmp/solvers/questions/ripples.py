"""How far a solved density is from being free of visible ripples, whatever its cdf's tolerance."""

from __future__ import annotations

import numpy as np

from ...checks import Array
from ...laws.piecewise import NOISE
from ..discretisation import indicators
from ..discretisation.chain import Chain
from ..domain.marks import gauss

_RIPPLE = 0.02  # The size allowed for the two highest modes, as a share of the density.
_FLOOR = 0.2  # Where the density is small, this share of its typical height is added to it.
_NARROW = 2e-3  # An element below this share of the law's central range may keep its ripples.


def ripple_excess(chain: Chain, z: Array) -> Array:
    """Return the ripples of each element, in units of those allowed."""
    mesh = chain.mesh
    masses = chain.by_element(z)
    element_mass = np.maximum(masses.sum(axis=1), 0)
    if not element_mass.sum() > NOISE:
        return np.zeros(mesh.n_elements)
    ripples = indicators.of_measure(chain, z)[: mesh.n_elements]
    density = np.maximum(masses / gauss(chain.order)[1] * 2, 0)  # On an element of length 1.
    weights = np.maximum(masses, 0).ravel()

    def quantile(values: Array, q: float | list[float]) -> Array:
        return np.asarray(np.quantile(values.ravel(), q, weights=weights, method="inverted_cdf"))

    # These turn that into a density of the state, and of the size that a user sees.
    log_jacobians = [-np.log(np.abs(mesh.width[:, None] * (chain.x - mesh.anchor[:, None])))]
    if chain.dynamics.system.model.logarithmic:
        log_jacobians.append(log_jacobians[0] - chain.x)
    excess = np.zeros(mesh.n_elements)
    for log_jacobian in log_jacobians:
        log_typical = quantile(np.log(density + 1e-300) + log_jacobian, 0.5)
        typical = np.exp(np.clip(log_typical - log_jacobian, -600, 600))
        allowed = _RIPPLE * (density + _FLOOR * typical)
        excess = np.maximum(excess, (ripples[:, None] / allowed).max(axis=1))

    # At a true step or pole the ripples never shrink (Gibbs). There, and in the noise of a tail,
    # the law's limiter serves.
    low, high = quantile(chain.x, [0.1, 0.9])
    is_narrow = (mesh.right - mesh.left < _NARROW * (high - low)) & (element_mass < 0.01)
    is_noise = element_mass + ripples < NOISE
    return np.where(is_narrow | is_noise, 0.0, np.minimum(excess, 100))
