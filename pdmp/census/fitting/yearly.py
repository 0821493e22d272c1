"""The fitted models: maps that take one year's count to the next."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import checks
from ...characteristics import Channel
from ...models.builtin import BuiltIn
from . import shocks

# Above this rate the upper tail of the shock is a small difference of large numbers.
_HIGHEST_RATE = 10.0
# No path comes back from a fall of exp(this) in ln N, and stopping there keeps the state finite.
STEEPEST = 200.0


class _Yearly(BuiltIn):
    """A model with no flow, whose ln N jumps once a year by its growth and a random shock."""

    sigma2: float
    rate: float
    a: float
    logarithmic = True

    def __post_init__(self) -> None:
        self.validate()

    @abstractmethod
    def growth(self, y: Any) -> Any:
        """Return the mean change of ln N in a year without catastrophes, from y = ln N."""

    def validate(self) -> None:
        checks.number("sigma2", self.sigma2, above=0)
        checks.number("a", self.a, above=0)
        if checks.number("rate", self.rate, at_least=0) > _HIGHEST_RATE:
            raise ValueError(
                f"rate must be at most {_HIGHEST_RATE:g} catastrophes a year, got {self.rate:g}"
            )

    def channels(self) -> list[Channel]:
        shock = shocks.law(math.sqrt(self.sigma2), self.rate, self.a)
        return [Channel(lambda y, mark: y + self.growth(y) + mark, shock, every=1.0)]


@dataclass(eq=False)
class YearlyLogistic(_Yearly):
    """Once a year, ln N gains r - |r| (N/K)^theta and normal noise, less any catastrophes.

    Parameters
    ----------
    r : float
        The growth of ln N in a small population, in a year without catastrophes.
    sigma2 : float
        The variance of the noise.
    K : float
        The size at which growth stops or, if r < 0, at which decline is twice as fast. With inf,
        there is no crowding.
    theta : float
        The shape of the crowding. With 1, this is Ricker's model.
    rate, a : float
        Catastrophes come `rate` times a year on average, and each leaves a Beta(a, 1) fraction.

    Examples
    --------
    >>> model = YearlyLogistic(r=0.5, K=200, sigma2=0.04, rate=0.1, a=1.0)
    >>> print(f"{model.extinction_probability(150, level=20, t=50):.2f}")
    0.48
    """

    r: float
    sigma2: float
    K: float = math.inf
    theta: float = 1.0
    rate: float = 0.0
    a: float = 1.0

    def validate(self) -> None:
        super().validate()
        checks.number("r", self.r)
        checks.number("K", self.K, above=0, finite=False)
        checks.number("theta", self.theta, above=0)

    def growth(self, y: Any) -> Any:
        if math.inf == self.K:
            return self.r
        log_crowding = np.minimum(self.theta * (y - math.log(self.K)), STEEPEST)
        return self.r - abs(self.r) * np.exp(log_crowding)


@dataclass(eq=False)
class YearlyGompertz(_Yearly):
    """Once a year, ln N gains r - b ln N and normal noise, and loses what catastrophes take.

    Parameters
    ----------
    r, b : float
        The growth of ln N at N = 1, and the strength of the crowding. Growth stops at K = exp(r/b).
    sigma2, rate, a : float
        As in `YearlyLogistic`.

    Examples
    --------
    >>> model = YearlyGompertz(r=2.0, b=0.5, sigma2=0.04)
    >>> print(f"{model.invariant().log.mean():.3f}")
    4.000
    """

    r: float
    b: float
    sigma2: float
    rate: float = 0.0
    a: float = 1.0

    def validate(self) -> None:
        super().validate()
        checks.number("r", self.r)
        checks.number("b", self.b, at_least=0)

    def growth(self, y: Any) -> Any:
        return self.r - self.b * y if self.b else self.r
