"""The critical growth rates of Peckham, Waymire and De Leenheer (2016), and their regimes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...laws import Continuous, Law, Mixture


@dataclass(frozen=True)
class Thresholds:
    """The growth rates at which a disturbed population's fate changes.

    D is the fraction that survives a disturbance.

    Attributes
    ----------
    mean : float
        r1 = rate * (1 - E[D]), equation (67). Below it, the mean of exponential growth falls to 0.
    almost_sure : float
        r2 = rate * E[-ln D], equation (68). Below it, every path falls to 0.
    reciprocal : float
        r3 = rate * (E[1/D] - 1), equation (69). Above it, E[1/N] stays bounded.
    distance : float
        r - r2, the paper's indicator I.
    persistent : bool
        Whether the population stays away from 0 in the long run: ``distance > 0``, except that
        Gompertz growth has no threshold.

    Examples
    --------
    >>> import pdmp
    >>> from scipy import stats
    >>> found = pdmp.Logistic(r=1.5, K=1500, rate=0.5, survival=stats.beta(3, 2)).thresholds()
    >>> round(found.almost_sure, 4), found.persistent
    (0.2917, True)
    """

    mean: float
    almost_sure: float
    reciprocal: float
    distance: float
    persistent: bool


@dataclass(frozen=True)
class Regime:
    """A cell of the paper's Table 1: what the size N_n after the n-th disturbance tends to.

    Attributes
    ----------
    interval : str
        Where r lies, such as ``"r2 < r < r3"``.
    size : str
        ``"zero"`` or ``"infinity"`` (almost surely), ``"invariant"`` (in distribution), or
        ``"critical"`` at r = r2, where the paper's theorems are silent.
    mean : str or None
        The limit of E[N_n] for exponential growth: ``"zero"``, ``"constant"`` or ``"infinity"``.
    reciprocal_mean : str or None
        The limit of E[1/N_n] for logistic and Richards growth: ``"finite"`` or ``"infinity"``.

    Examples
    --------
    >>> import pdmp
    >>> print(pdmp.Exponential(r=0.6, rate=1, survival=0.5).regime())
    r1 < r < r2: N_n → 0 almost surely; E[N_n] → ∞
    """

    interval: str
    size: str
    mean: str | None = None
    reciprocal_mean: str | None = None

    def __str__(self) -> str:
        return f"{self.interval}: {'; '.join(self._limits())}"

    def _limits(self) -> list[str]:
        limit = {"zero": "0", "infinity": "∞", "constant": "N_0", "finite": "c > 0"}
        sizes = {"invariant": "N_n → an invariant law", "critical": "N_n is at the threshold"}
        parts = [sizes.get(self.size) or f"N_n → {limit[self.size]} almost surely"]
        if self.mean:
            parts.append(f"E[N_n] → {limit[self.mean]}")
        if self.reciprocal_mean:
            parts.append(f"E[1/N_n] → {limit[self.reciprocal_mean]}")
        return parts


def compare(r: float, threshold: float) -> int:
    """Return the sign of r - threshold, or 0 where that is within the threshold's own rounding."""
    if abs(r - threshold) <= 1e-12 * min(abs(r), abs(threshold)):
        return 0
    return 1 if r > threshold else -1


def interval(r: float, found: Thresholds) -> str:
    """Return where r lies among r1 <= r2 <= r3, as in "r1 < r < r2"."""
    in_order = {"r1": found.mean, "r2": found.almost_sure, "r3": found.reciprocal}
    below = ""
    for name, threshold in in_order.items():
        side = compare(r, threshold)
        if side == 0:
            return f"r = {name}"
        if side < 0:
            return f"{below}r < {name}"
        below = f"{name} < "
    return f"{below}r"


def beta_shapes(law: Law) -> tuple[float, float] | None:
    """Return (a, b) if the law is Beta(a, b) on (0, 1), under any of SciPy's names for it."""
    if not isinstance(law, Continuous) or law.support() != (0.0, 1.0):
        return None
    if law.family in ("beta", "powerlaw", "uniform"):
        # The last two parameters are the location and the scale. A shape that is left out is 1.
        shapes = (*law.parameters[:-2], 1.0, 1.0)
        return shapes[0], shapes[1]
    return (1.0, 1.0) if type(law.source).__name__ == "Uniform" else None


def severity(survival: Law) -> float:
    """Return η = E[-ln D]. For a Beta law this is equation (66)."""
    if isinstance(survival, Mixture):
        return float(np.dot(survival.weights, [severity(part) for part in survival.parts]))
    if shapes := beta_shapes(survival):
        return float(special.digamma(sum(shapes)) - special.digamma(shapes[0]))
    return survival.expect(lambda d: -np.log(d)) + 0.0  # Never -0.0.


def power_mean(survival: Law, order: float) -> float:
    """Return E[D ** order], for an order of either sign."""
    if isinstance(survival, Mixture):
        return float(np.dot(survival.weights, [power_mean(part, order) for part in survival.parts]))
    if shapes := beta_shapes(survival):
        a, b = shapes
        if not a + order > 0:
            return np.inf
        return float(special.poch(a, order) / special.poch(a + b, order))
    return survival.moment(order)
