"""The built-in models, each written on the public hooks."""

from .growth import Exponential, Gompertz, Logistic, Richards
from .thresholds import Regime, Thresholds

__all__ = ["Exponential", "Gompertz", "Logistic", "Regime", "Richards", "Thresholds"]
