"""Probability laws: the one adapter for those users give, and the type of those pdmp returns."""

from .adapter import as_law, is_distribution, mixture
from .atoms import Atoms, Mixture
from .base import Law
from .distributions.discrete import WideLattice
from .distributions.wrapped import Continuous

__all__ = ["Atoms", "Continuous", "Law", "Mixture", "WideLattice", "as_law", "is_distribution", "mixture"]
