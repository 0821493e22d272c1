"""The formula that the paper prints wrongly, exactly as it stands."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ...checks import Array


def low_level(x: ArrayLike, q: float, K: float, level: float) -> Array:
    """Equation (3.17) for q < 1, without the factor B(1 - q, 1 + q)."""
    size = np.asarray(x, dtype=float)
    bracket = (K / level) ** (1 - q) - q * (K / size) ** (1 - q) - q * (1 + np.log(size / level))
    return np.asarray(bracket / (1 - q))
