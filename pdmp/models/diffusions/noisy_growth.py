"""Growth with white noise in the growth rate, after Ginzburg et al. (1982)."""

from __future__ import annotations

import math

from ... import checks
from ..builtin import refuse_hooks
from .brownian import Diffusion
from .brownian.motion import Motion


class NoisyExponential(Diffusion):
    """Exponential growth in a random environment: dN/dt = (r + σ ε(t)) N, for white noise ε.

    These are equations (2.2) and (2.3) of Ginzburg, Slobodkin, Johnson and Bindman (1982). The
    noise is read as Stratonovich's, so ln N is a Brownian motion with drift r, and the mean of N
    grows at the rate r + σ²/2. It is not a `PDMP`, but answers the same calls.

    Parameters
    ----------
    r : float
        The mean growth rate, of either sign.
    sigma : float
        The standard deviation of the change in ln N over a unit of time, above 0.

    Examples
    --------
    >>> import numpy as np
    >>> model = NoisyExponential(r=0.02, sigma=0.2)
    >>> model.extinction_probability(100, level=10, t=[50, np.inf]).value.round(4)
    array([0.0276, 0.1   ])
    """

    def __init__(self, r: float, sigma: float) -> None:
        self.r = r
        self.sigma = sigma
        self.validate()

    def _motion(self) -> Motion:
        refuse_hooks(self)
        r = checks.number("r", self.r)
        sigma = checks.number("sigma", self.sigma, above=0)
        return Motion(r, sigma, math.inf)


class NoisyLogistic(Diffusion):
    """Logistic growth in a random environment: dN/dt = (r + σ ε(t)) N (1 - N/K), for white noise ε.

    This is equation (4.1) of Ginzburg et al. (1982). The noise is read as Stratonovich's, so
    ln(N / (1 - N/K)) is a Brownian motion with drift r. A level must be below K. A start must not
    be above K, from where a spell of negative growth rates takes N to infinity in finite time.

    Parameters
    ----------
    r : float
        The mean growth rate, of either sign.
    K : float
        The carrying capacity, which is constant.
    sigma : float
        The amplitude of the noise, above 0.

    Examples
    --------
    >>> model = NoisyLogistic(r=0.0, K=1000, sigma=0.2)
    >>> print(f"{model.extinction_probability(500, level=100, t=50):.8f}")
    0.12026258
    >>> [round(float(time)) for time in model.transient_times(500, level=100)]
    [18, 768327]
    """

    def __init__(self, r: float, K: float, sigma: float) -> None:
        self.r = r
        self.K = K
        self.sigma = sigma
        self.validate()

    def _motion(self) -> Motion:
        refuse_hooks(self)
        r = checks.number("r", self.r)
        sigma = checks.number("sigma", self.sigma, above=0)
        return Motion(r, sigma, checks.number("K", self.K, above=0))
