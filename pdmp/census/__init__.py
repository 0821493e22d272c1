"""From a file of counts to a fitted model and a report on its risk."""

from .assessment.assessment import Assessment, assess
from .fitting.disturbances import DisturbanceFit, fit_disturbances
from .fitting.estimation import Comparison, Fit, compare, fit
from .fitting.fitted import Uncertain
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
