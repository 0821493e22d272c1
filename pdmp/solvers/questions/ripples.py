"""How far a solved density is from being free of visible ripples, whatever the tolerance of its cdf."""

from __future__ import annotations

import numpy as np

from ...checks import Array
from ...laws.piecewise import NOISE
from ..discretisation.chain import Chain
from ..domain.marks import gauss

_RIPPLE = 0.02  # The size allowed for the two highest modes, as a share of the density.
_FLOOR = 0.2  # Where the density is small, this share of its typical height is added to it.
_NARROW = 2e-3  # An element narrower than this share of the central range of the law is not split for its ripples.


def ripple_excess(chain: Chain, z: Array) -> Array:
    """Return the ripples of each element, in units of those allowed."""
    mesh = chain.mesh
    masses = z[: chain.n_inner].reshape(-1, chain.order)
    mass = np.maximum(masses.sum(axis=1), 0)
    if not mass.sum() > NOISE:
        return np.zeros(mesh.n_elements)
    rough = chain.roughness(z[None], True)[0, : mesh.n_elements, None]
    density = np.maximum(masses / gauss(chain.order)[1] * 2, 0)
    # The logarithm of the factor that turns these into densities of the state, and of the size that a user sees.
    scales = [-np.log(np.abs(mesh.width[:, None] * (chain.x - mesh.anchor[:, None])))]
    if mesh.survey.dynamics.system.model.logarithmic:
        scales.append(scales[0] - chain.x)

    weights = np.maximum(masses, 0).ravel()
    excess = np.zeros(mesh.n_elements)
    for scale in scales:
        typical = np.quantile((np.log(density + 1e-300) + scale).ravel(), 0.5, weights=weights, method="inverted_cdf")
        allowed = _RIPPLE * (density + _FLOOR * np.exp(np.clip(typical - scale, -600, 600)))
        excess = np.maximum(excess, (rough / allowed).max(axis=1))

    # At a true step or pole the ripples never shrink. There, and in the noise of a tail, the law's limiter serves.
    low, high = np.quantile(chain.x.ravel(), [0.1, 0.9], weights=weights, method="inverted_cdf")
    is_narrow = (mesh.right - mesh.left < _NARROW * (high - low)) & (mass < 0.01)
    return np.where(is_narrow | (mass + rough[:, 0] < NOISE), 0.0, np.minimum(excess, 100))
