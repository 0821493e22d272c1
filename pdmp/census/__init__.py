"""From a file of counts to a fitted model and a report on its risk."""

from .assessment import Assessment, assess
from .disturbances import DisturbanceFit, fit_disturbances
from .fitted import Uncertain
from .fitting import Comparison, Fit, compare, fit
from .reading import Census, read_census
from .yearly import YearlyGompertz, YearlyLogistic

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
