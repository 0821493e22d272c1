"""The built-in models, each written on the public hooks."""

from .disasters import AdditiveDisasters, HansonTuckwellA, HansonTuckwellB, HansonTuckwellC
from .exponential import Exponential
from .growth import Gompertz, Logistic, Richards
from .thresholds import Regime, Thresholds

__all__ = [
    "AdditiveDisasters",
    "Exponential",
    "Gompertz",
    "HansonTuckwellA",
    "HansonTuckwellB",
    "HansonTuckwellC",
    "Logistic",
    "Regime",
    "Richards",
    "Thresholds",
]
