"""The built-in models, each written on the public hooks."""

from .chaos import Bifurcation, Equilibrium
from .diffusions import NoisyExponential, NoisyLogistic
from .disasters import AdditiveDisasters, HansonTuckwellA, HansonTuckwellB, HansonTuckwellC
from .exponential import Exponential
from .growth import Gompertz, Logistic, Richards
from .harvest import HarvestThresholds, ImpulseHarvest
from .logistic_diffusion import LogisticDiffusion
from .maps import DensityDependentMap, Hassell, Ricker
from .stability import Stability
from .thresholds import Regime, Thresholds

__all__ = [
    "AdditiveDisasters",
    "Bifurcation",
    "DensityDependentMap",
    "Equilibrium",
    "Exponential",
    "Gompertz",
    "HansonTuckwellA",
    "HansonTuckwellB",
    "HansonTuckwellC",
    "HarvestThresholds",
    "Hassell",
    "ImpulseHarvest",
    "Logistic",
    "LogisticDiffusion",
    "NoisyExponential",
    "NoisyLogistic",
    "Regime",
    "Richards",
    "Ricker",
    "Stability",
    "Thresholds",
]
