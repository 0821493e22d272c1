"""Piecewise-deterministic Markov processes: write a model in NumPy, run it at compiled speed.

The names in `__all__` and the functions of `pdmp.plot` are public. Every other module is private.
"""

import importlib
import os
from typing import TYPE_CHECKING

try:
    importlib.import_module("._core", __name__)
except ModuleNotFoundError as error:
    if not (error.name or "").startswith(__name__):
        raise
    raise ImportError(
        f"the compiled part of pdmp is missing from {os.path.dirname(__file__)}. If that is a "
        "source checkout, build it with `make build`, or start Python in another folder so that it "
        "does not shadow the installed pdmp"
    ) from error

from . import plot
from ._version import __version__
from .characteristics import Channel
from .errors import (
    AccuracyWarning,
    MethodNotApplicable,
    NoInvariantLaw,
    RangeWarning,
    ResultTooLarge,
    SimulationError,
    SlowModelWarning,
    SweepWarning,
)
from .estimate import Estimate
from .laws import Law, mixture
from .laws.empirical import JointLaw
from .models import (
    AdditiveDisasters,
    Bifurcation,
    DensityDependentMap,
    Equilibrium,
    Exponential,
    Gompertz,
    HansonTuckwellA,
    HansonTuckwellB,
    HansonTuckwellC,
    HarvestThresholds,
    Hassell,
    ImpulseHarvest,
    Logistic,
    LogisticDiffusion,
    NoisyExponential,
    NoisyLogistic,
    Regime,
    Richards,
    Ricker,
    Stability,
    Thresholds,
)
from .process import PDMP
from .results import Jumps, Paths, Summary
from .routes.crosscheck import CrossCheck
from .sweeps import Sensitivity, Sweep, sensitivity, sweep
from .sweeps.impacts import impact
from .vm._vm import instruction_set

if TYPE_CHECKING:
    from .census import (
        Assessment,
        Census,
        Comparison,
        DisturbanceFit,
        Fit,
        Uncertain,
        YearlyGompertz,
        YearlyLogistic,
        assess,
        compare,
        fit,
        fit_disturbances,
        read_census,
    )
else:

    def __getattr__(name: str) -> object:
        """Import the census tools on first use, since most programs need none of them."""
        if name in __all__:
            return getattr(importlib.import_module(".census", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "PDMP",
    "AccuracyWarning",
    "AdditiveDisasters",
    "Assessment",
    "Bifurcation",
    "Census",
    "Channel",
    "Comparison",
    "CrossCheck",
    "DensityDependentMap",
    "DisturbanceFit",
    "Equilibrium",
    "Estimate",
    "Exponential",
    "Fit",
    "Gompertz",
    "HansonTuckwellA",
    "HansonTuckwellB",
    "HansonTuckwellC",
    "HarvestThresholds",
    "Hassell",
    "ImpulseHarvest",
    "JointLaw",
    "Jumps",
    "Law",
    "Logistic",
    "LogisticDiffusion",
    "MethodNotApplicable",
    "NoInvariantLaw",
    "NoisyExponential",
    "NoisyLogistic",
    "Paths",
    "RangeWarning",
    "Regime",
    "ResultTooLarge",
    "Richards",
    "Ricker",
    "Sensitivity",
    "SimulationError",
    "SlowModelWarning",
    "Stability",
    "Summary",
    "Sweep",
    "SweepWarning",
    "Thresholds",
    "Uncertain",
    "YearlyGompertz",
    "YearlyLogistic",
    "__version__",
    "assess",
    "compare",
    "fit",
    "fit_disturbances",
    "impact",
    "instruction_set",
    "mixture",
    "plot",
    "read_census",
    "sensitivity",
    "sweep",
]
