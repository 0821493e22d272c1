"""One question asked of many versions of a model."""

from .grid import Sweep, sweep
from .sensitivities import Sensitivity, sensitivity

__all__ = ["Sensitivity", "Sweep", "sensitivity", "sweep"]
