"""One question asked of many versions of a model."""

from .derivatives import Sensitivity, sensitivity
from .grid import Sweep, sweep

__all__ = ["Sensitivity", "Sweep", "sensitivity", "sweep"]
