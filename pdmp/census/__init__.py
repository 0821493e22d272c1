"""From a file of counts to a fitted model and a report on its risk.

`reading` turns a file into a `Census`, `fitting` fits models to it, and `assessment` reports on
them. Start at `assessment/assessment.py`, whose `assess` calls all three.
"""

from .assessment.assessment import Assessment, assess
from .fitting.comparison import Comparison
from .fitting.disturbances import DisturbanceFit, fit_disturbances
from .fitting.estimation import compare, fit
from .fitting.fitted import Fit
from .fitting.uncertain import Uncertain
from .fitting.yearly import YearlyGompertz, YearlyLogistic
from .reading.census import Census, read_census

__all__ = [
    "Assessment",
    "Census",
    "Comparison",
    "DisturbanceFit",
    "Fit",
    "Uncertain",
    "YearlyGompertz",
    "YearlyLogistic",
    "assess",
    "compare",
    "fit",
    "fit_disturbances",
    "read_census",
]
