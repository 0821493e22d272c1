"""The impulse harvesting of Carkovs and Šadurskis (2017). Equation numbers are that paper's.

The loss ξ has mean h and variance b², and σ² = rate * (h² + b²).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from ... import checks
from ...characteristics import Channel
from ...checks import Array, show
from ...errors import MethodNotApplicable, NoInvariantLaw
from ...laws import Atoms, Law, as_law
from ..builtin import BuiltIn, DerivedHook
from ..diffusions.logistic_diffusion import LogisticDiffusion, read_sizes
from ..growth.saturating import logistic_flow
from ..growth.thresholds import compare

# The largest chance of a loss that makes no sense: below 0, or more than the whole population.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class HarvestThresholds:
    """The growth rate `a` that a harvested population needs in order to last, by three accounts.

    Attributes
    ----------
    averaged : float
        λh, by the averaged equation (9).
    diffusion : float
        λh + εσ²/2, by the diffusion limit. That `a` exceeds it is the paper's condition 2c > σ².
    almost_sure : float
        (λ/ε) E[-ln(1 - εξ)], which is exact, and the largest of the three.
    distance : float
        ``a - almost_sure``: the growth rate of ln x while x is small.
    persistent : bool
        Whether the population stays away from 0 in the long run.

    Examples
    --------
    >>> found = ImpulseHarvest(a=1.3, K=10, rate=1.0, loss=1.0, epsilon=0.5).thresholds()
    >>> found.averaged, found.diffusion, round(found.almost_sure, 4), found.persistent
    (1.0, 1.25, 1.3863, False)
    """

    averaged: float
    diffusion: float
    almost_sure: float
    distance: float
    persistent: bool


@dataclass(eq=False)
class ImpulseHarvest(BuiltIn):
    """Logistic growth with many small harvests: equations (2) to (4).

    Harvests come at the Poisson rate ``rate / epsilon``, and each takes x to
    ``x * (1 - epsilon * loss)``.

    Parameters
    ----------
    a, K : float
        The growth rate and the carrying capacity.
    rate : float
        The paper's λ. Harvests per unit time are ``rate / epsilon``.
    loss : law
        The paper's ξ. A law is refused if it is below 0, or above ``1 / epsilon``, with a
        probability over 1e-9. So rare a harvest of more than the whole population is skipped.
    epsilon : float
        The small parameter.

    Examples
    --------
    >>> from scipy import stats
    >>> model = ImpulseHarvest(a=3.0, K=10, rate=2.0, loss=stats.uniform(), epsilon=0.01)
    >>> model.gaussian_approximation()
    norm(6.66667, 0.272166)
    >>> round(float(model.simulate(1, 8.0, n_paths=2000, rng=1).x.std()), 2)
    0.27
    """

    a: float
    K: float
    rate: float
    loss: Any
    epsilon: float
    support = (0.0, np.inf)

    def __post_init__(self) -> None:
        self._characteristics()

    def validate(self) -> None:
        checks.number("a", self.a, above=0)
        checks.number("K", self.K, above=0)
        checks.number("rate", self.rate, at_least=0)
        epsilon = checks.number("epsilon", self.epsilon, above=0)
        law = self.marks
        low, high = law.support()
        negative = law.cdf(-5e-324) if low < 0 else 0.0
        if negative > _NEGLIGIBLE:
            raise ValueError(
                f"loss must be >= 0, got {law!r}, which is negative with probability {negative:.2g}"
            )
        too_large = law.sf(1 / epsilon) if epsilon * high > 1 else 0.0
        if too_large > _NEGLIGIBLE:
            raise ValueError(
                f"a harvest cannot take more than the whole population, but with loss = {law!r} "
                f"and epsilon = {epsilon:g}, 1 - epsilon * loss is negative with probability "
                f"{too_large:.2g}, and at most {_NEGLIGIBLE:g} is negligible. Take epsilon below "
                f"{1 / law.isf(_NEGLIGIBLE):.6g}, or a loss that stays below {1 / epsilon:g}"
            )

    def flow(self, t: Any, x: Any) -> Any:
        return logistic_flow(t, x, self.a, self.K)

    @DerivedHook
    def marks(self) -> Law:
        return as_law(self.loss, "loss")

    def jump(self, x: Any, mark: Any) -> Any:
        # Cut off at 0, the negligible tail would end every population in the long run, so it is
        # skipped.
        left = 1 - self.epsilon * mark
        return x * np.where(left < 0, 1.0, left)

    def channels(self) -> list[Channel]:
        return [Channel(self.jump, self.marks, rate=self.rate / self.epsilon, name="harvest")]

    def thresholds(self) -> HarvestThresholds:
        """Return the critical growth rate: averaged, in the diffusion limit, and exactly."""
        self._check_dynamics()
        exact = self.rate * self._severity() / self.epsilon if self.rate else 0.0
        mean_loss, sigma2 = self._moments()
        return HarvestThresholds(
            averaged=mean_loss,
            diffusion=mean_loss + self.epsilon * sigma2 / 2,
            almost_sure=exact,
            distance=self.a - exact,
            persistent=compare(self.a, exact) > 0,
        )

    def averaged(self, x0: ArrayLike, t: ArrayLike) -> Any:
        """Return the solution of the averaged equation (9), dx/dt = (a - λh) x - a x² / K.

        Arrays give an answer of shape ``(*x0.shape, *t.shape)``, and `t` may be ``np.inf``.
        """
        growth = self._growth()
        start = read_sizes(x0)
        times = checks.times("t", t, finite=False)
        start = start.reshape(start.shape + (1,) * times.ndim)
        # The logistic solution is written in exp(-|growth| t), which cannot overflow.
        with np.errstate(all="ignore"):
            if growth:
                decay = np.exp(-abs(growth) * times)
                integral_of_decay = -np.expm1(-abs(growth) * times) / abs(growth)
            else:
                decay = np.ones_like(times)
                integral_of_decay = times
            crowding = self.a / self.K * integral_of_decay * start
            size = start / (decay + crowding) if growth > 0 else start * decay / (1 + crowding)
        return np.where(start > 0, size, 0.0)[()]

    def gaussian_approximation(self, x0: float | None = None, t: float | None = None) -> Law:
        """Return the normal law of x for small epsilon: at equilibrium, or at time `t` from `x0`.

        Its mean is `averaged`. Its variance is epsilon times that of y, where y(0) = 0 and
        dy = (a - λh - 2a x̄/K) y dt + σ x̄ dW. At equilibrium that is εK²(a - λh)σ²/(2a²). These
        are (13) to (15), corrected.

        Raises
        ------
        NoInvariantLaw
            At equilibrium, if the population dies out.
        """
        growth = self._growth()
        _, sigma2 = self._moments()
        if (x0 is None) != (t is None):
            raise TypeError(
                "give both x0 and t, or neither for the equilibrium; "
                f"got x0 = {show(x0)}, t = {show(t)}"
            )
        start = self.K if x0 is None else checks.number("x0", x0, at_least=0)
        time = math.inf if t is None else checks.number("t", t, at_least=0, finite=False)
        mean = float(self.averaged(start, time))
        if time == math.inf:
            self._check_persistence()
        variance = _relative_variance(growth, self.a / self.K * start, time) if mean else 0.0
        std = mean * math.sqrt(self.epsilon * sigma2 * variance)
        return as_law(stats.norm(mean, std)) if std else Atoms(mean)

    def diffusion_limit(self, *, scaled: bool = False) -> LogisticDiffusion:
        """Return the diffusion (19), which this model is near when a - λh = εc is of the order ε.

        Parameters
        ----------
        scaled : bool
            By default the diffusion has this model's units of size and time, so the same `x0`,
            `level` and `t` serve both: dx = x (εc - λh x/K) dt + √ε σ x dW. With True it has the
            paper's, in which the size is X = x/(εK) and the time is εt:
            dX = X (c - λh X) dt + σ X dW.
        """
        growth = self._growth()
        mean_loss, sigma2 = self._moments()
        if not mean_loss > 0:
            raise MethodNotApplicable(
                f"the diffusion limit needs a harvest, but rate * E[loss] = {mean_loss:g}"
            )
        if scaled:
            return LogisticDiffusion(growth / self.epsilon, mean_loss, math.sqrt(sigma2))
        return LogisticDiffusion(growth, mean_loss / self.K, math.sqrt(self.epsilon * sigma2))

    def invariant_formula(self, at: str) -> None:
        self._check_persistence()

    def _check_persistence(self) -> None:
        found = self.thresholds()
        if not found.persistent:
            raise NoInvariantLaw(
                f"a = {self.a:g} does not exceed the threshold (rate / epsilon) "
                f"E[-ln(1 - epsilon * loss)] = {found.almost_sure:g}, so the population tends to "
                "0, and the point mass there is the only invariant law"
            )

    def _check_dynamics(self) -> None:
        self._characteristics()
        if not self._inherits_safely("_check_dynamics"):
            raise MethodNotApplicable(
                f"the paper's formulas do not hold for {type(self).__name__}, which changes the "
                "dynamics"
            )

    def _moments(self) -> tuple[float, float]:
        """Return λh and σ²."""
        if not self.rate:
            return 0.0, 0.0
        h = self.marks.mean()
        variance = self.marks.var()
        if not math.isfinite(variance):
            raise MethodNotApplicable(
                f"the paper's formulas need a loss of finite variance, got {self.marks!r}"
            )
        return self.rate * h, self.rate * (h * h + variance)

    def _growth(self) -> float:
        """Return a - λh, having checked that the approximations apply."""
        self._check_dynamics()
        return self.a - self._moments()[0]

    def _severity(self) -> float:
        """Return E[-ln(1 - εξ)]."""
        if (self.epsilon * self.marks.atoms()[0] == 1).any():
            return math.inf

        def log_loss(loss: Array) -> Array:
            # A continuous loss is 1 / epsilon only by rounding.
            taken = self.epsilon * loss
            return -np.log1p(-np.where(taken < 1, taken, 0.0))

        law: Law = self.marks
        return law.expect(log_loss)


def _relative_variance(growth: float, crowding: float, t: float) -> float:
    """Return Var y(t) / (σ x̄(t))², which is the integral of (D(s) / D(t))² up to t.

    D(s) = 1 + crowding (exp(growth s) - 1) / growth is the denominator of x̄(s), and
    crowding = a x0 / K.
    """
    if t == math.inf:
        return 1 / (2 * growth)
    speed = abs(growth)
    if speed * t <= 1:
        # Here the closed form cancels, and the Gauss-Legendre rule is exact to rounding.
        nodes, weights = special.roots_sh_legendre(12)
        s = t * np.append(nodes, 1.0)
        denominator = 1 + crowding * s * special.exprel(growth * s)
        return float(t * weights @ (denominator[:-1] / denominator[-1]) ** 2)

    # D(s) = (1 - c) + c exp(growth s). Divided by the exponential's largest value, and with u the
    # time from the end at which it has that value, D(s) / D(t) = p + q exp(-speed u).
    c = crowding / growth
    decay = math.exp(-speed * t)
    if growth > 0:
        constant = (1 - c) * decay
        at_t = constant + c
    else:
        constant = 1 - c
        at_t = constant + c * decay
    p = constant / at_t
    q = c / at_t
    return p * p * t + (2 * p * q * (1 - decay) + q * q * (1 - decay * decay) / 2) / speed
