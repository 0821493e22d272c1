"""From a file of counts to a fitted model and a report on its risk."""

from .assessment import Assessment, assess
from .disturbances import DisturbanceFit, fit_disturbances
from .fitting import Fit, compare, fit
from .reading import Census, read_census

__all__ = ["Assessment", "Census", "DisturbanceFit", "Fit", "assess", "compare", "fit", "fit_disturbances", "read_census"]
