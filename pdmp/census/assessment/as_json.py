"""An assessment in JSON's own types, as `pdmp assess --json` prints it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..fitting.fitted import Fit
from ..fitting.uncertain import Uncertain
from .findings import Criterion, Findings

FORMAT_VERSION = 1


def to_dict(findings: Findings) -> dict[str, Any]:
    """Return every number of an assessment. One that is not finite is None."""
    fit = findings.fit
    record = {
        "format_version": FORMAT_VERSION,
        "census": vars(findings.census),
        "level": findings.level,
        "years": findings.years,
        "generation_time": findings.generation_time,
        "confidence": 0.95,
        "model": fit.name,
        "params": fit.params,
        "intervals": fit.intervals,
        "notes": fit.notes,
        "interval_models": [each.name for each in findings.basis],
        "risk": findings.risk,
        "risk_by_time": {"t": findings.times, **vars(findings.by_time)},
        "risk_by_level": {"level": findings.levels, **vars(findings.by_level)},
        "expected_minimum": findings.minimum,
        "distance": {"model": findings.distance_fit.name, **vars(findings.distance)},
        "catastrophes": _catastrophes(findings),
        "comparison": [_ranked_model(findings, each) for each in findings.comparison],
        "skipped": findings.comparison.skipped,
        "iucn_criterion_e": [_criterion(each) for each in findings.criteria],
    }
    return {key: _plain(value) for key, value in record.items()}


def _catastrophes(findings: Findings) -> dict[str, Any]:
    fit = findings.catastrophe_fit
    return {
        "evident": findings.comparison.catastrophes_evident,
        "verdict": findings.comparison.verdict,
        "model": fit.name if fit else None,
        "t": findings.census.t[1:],
        "probability": fit.catastrophe_probability if fit else None,
    }


def _ranked_model(findings: Findings, fit: Fit) -> dict[str, Any]:
    return {
        "model": fit.name,
        "k": fit.k,
        "loglik": fit.loglik,
        "aicc": fit.aicc,
        "weight": findings.comparison.weights[fit.name],
        "params": fit.params,
        "risk": findings.by_model[fit.name],
    }


def _criterion(criterion: Criterion) -> dict[str, Any]:
    return {**vars(criterion), "met": criterion.met, "settled": criterion.settled}


def _plain(value: Any) -> Any:
    """Return a value in JSON's own types, with None for a number that is not finite."""
    if isinstance(value, Uncertain):
        value = vars(value)
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
