"""Probability laws: the one adapter for those users give, and the type of those pdmp returns.

Start at `base.py`, the interface, and then `adapter.py`, which turns any accepted form into a law.

- Given laws: `atoms`, and `distributions/` for SciPy's. `cache` and `snapshot` keep one law for
  each distribution until it changes.
- Returned laws: `derived` from formulas, `piecewise` from the solver, `empirical` from simulation,
  and `mapped` for a change of variable.
- Comparisons: `mismatch` of a table with its law, and `distance` of two laws.
"""

from .adapter import as_law, is_distribution, mixture
from .atoms import Atoms, Mixture
from .base import Law
from .distributions.discrete import WideLattice
from .distributions.wrapped import Continuous

__all__ = [
    "Atoms",
    "Continuous",
    "Law",
    "Mixture",
    "WideLattice",
    "as_law",
    "is_distribution",
    "mixture",
]
