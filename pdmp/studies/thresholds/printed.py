"""The paper's longer formulas exactly as it prints them, right or wrong. Here p = rate / r."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from scipy import integrate, special, stats

from ...laws import Law


def law_over_time(p: float) -> Any:
    """Equations (49) and (57)."""
    return stats.beta(1 - p, 1)


def cdf_over_time(after_jump: Law, x: float, p: float, alpha: float) -> float:
    """Equation (55)."""

    def integrand(y: float) -> float:
        base = (y**-alpha - x**-alpha) / (y**-alpha - 1)
        return float(base ** (p / alpha) * after_jump.pdf(y))

    return float(integrate.quad(integrand, 0, x, epsrel=1e-6)[0])


def bessel_density(z: float, n: int, p: float, a: float) -> float:
    """Equation (19)."""
    factor = (p * a) ** n * math.exp((a - p) * z / 2) * ((p + a) / abs(z)) ** (0.5 - n)
    bessel = special.kv(n - 0.5, (p + a) * abs(z) / 2)
    return float(factor * bessel / (math.sqrt(math.pi) * math.factorial(n - 1)))


def elementary_density(z: float, n: int, p: float, a: float) -> float:
    """Equation (23), with Q_n from (21)."""
    q = sum(math.comb(n - 1, k) * special.poch(n, k) / ((p + a) * abs(z)) ** k for k in range(n))
    tail = math.exp(a * z if z < 0 else -p * z)
    return float((p * a / (p + a)) ** n * abs(z) ** (n - 1) * tail * q / math.factorial(n - 1))


def mass(
    density: Callable[[float, int, float, float], float],
    low: float,
    high: float,
    *parameters: float,
) -> float:
    """Integrate one of the two densities above."""
    return float(integrate.quad(density, low, high, args=parameters)[0])
