"""The built-in models, each written on the public hooks, with a folder for each family.

Start at `growth/saturating.py`, where `Logistic` shows how a model's hooks and formulas fit
together. `builtin.py` is their base class, which decides what a user's override does.
"""

from .diffusions.logistic_diffusion import LogisticDiffusion
from .diffusions.noisy_growth import NoisyExponential, NoisyLogistic
from .disasters.hanson_tuckwell import (
    AdditiveDisasters,
    HansonTuckwellA,
    HansonTuckwellB,
    HansonTuckwellC,
)
from .growth.exponential import Exponential
from .growth.saturating import Gompertz, Logistic, Richards
from .growth.thresholds import Regime, Thresholds
from .harvest.impulse import HarvestThresholds, ImpulseHarvest
from .maps.chaos import Bifurcation, Equilibrium
from .maps.density_dependent import DensityDependentMap, Hassell, Ricker
from .maps.stability import Stability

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
