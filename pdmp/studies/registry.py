"""The list of studies."""

from __future__ import annotations

import importlib
from dataclasses import dataclass, replace

import numpy as np

from .._version import __version__
from ..reporting import style
from ..reporting.report import Report


@dataclass(frozen=True)
class Study:
    """A study. Its package, named with underscores, defines ``run(rng, quick) -> Report``."""

    name: str
    summary: str

    def run(self, seed: int, quick: bool) -> Report:
        """Compute the study's tables and figures. Nothing is written."""
        module = importlib.import_module(f".{self.name.replace('-', '_')}", __package__)
        with style.applied():
            report: Report = module.run(np.random.default_rng(seed), quick)
        return replace(report, origin=origin(self.name, seed, quick))


def origin(name: str, seed: int, quick: bool) -> str:
    """Return the version and the command that repeat a run."""
    flag = " --quick" if quick else ""
    return f"pdmp {__version__}: pdmp study {name} --seed {seed}{flag}"


STUDIES = {
    study.name: study
    for study in [
        Study(
            "thresholds",
            "When disturbances drive a population extinct (Peckham, Waymire and De Leenheer 2016)",
        ),
        Study(
            "extinction-times",
            "How long a population lasts under disasters and bonanzas (Hanson and Tuckwell 1997)",
        ),
        Study(
            "maps",
            "Chaos and stochastic stability in Ricker and Hassell maps (Vellekoop and Högnäs 1997)",
        ),
        Study(
            "quasi-extinction",
            "The risk of falling to a low level, and the impact on it (Ginzburg et al. 1982)",
        ),
        Study(
            "harvest",
            "A logistic population under many small harvests (Carkovs and Šadurskis 2017)",
        ),
    ]
}
