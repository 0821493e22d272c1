"""Warn of an answer that hangs on a part of a mark's tail that the law's own formulas do not reach."""

from __future__ import annotations

import numpy as np

from ...checks import Array
from ...errors import AccuracyWarning, warn
from ..domain.dynamics import Dynamics, Mover

# An exit that is this many times likelier than the unknown tail hardly depends on the shape of that tail.
_MARGIN = 30


def check_time(dynamics: Dynamics, states: Array, time: Array, both_ways: bool) -> None:
    """Warn if an exit takes so many jumps from these states that an extrapolated mark could be what causes it."""
    longest = np.max(time, where=np.isfinite(time), initial=0.0) / (dynamics.period or 1.0)
    for mover in _with_unknown_tails(dynamics):
        _check(mover, states, longest * np.max(mover.rate(states), initial=0.0), both_ways)


def check_risk(dynamics: Dynamics, states: Array, risk: Array) -> None:
    """Warn if a risk is so small that an extrapolated mark could account for it."""
    least = np.min(risk, where=risk > 0, initial=1.0)
    for mover in _with_unknown_tails(dynamics):
        _check(mover, states, 1 / max(least, 1e-300), both_ways=False)


def _with_unknown_tails(dynamics: Dynamics) -> list[Mover]:
    return [mover for mover in dynamics.movers if any(any(law._known_tails()) for law in mover.laws)]


def _check(mover: Mover, states: Array, odds: float, both_ways: bool) -> None:
    """Warn if a tail that leads towards the exit is unknown from about the probability 1 / `odds` on."""
    for k, law in enumerate(mover.laws):
        for known, quantile in zip(law._known_tails(), (law.ppf, law.isf), strict=True):
            if _MARGIN * known * odds < 1:
                continue
            typical = [each._typical((0.5,)) for each in mover.laws]
            extreme = [*typical[:k], np.atleast_1d(quantile(known)), *typical[k + 1 :]]
            further = mover.jump(states, *extreme) - mover.jump(states, *typical)
            if (further < 0).any() or (both_ways and (further > 0).any()):
                warn(
                    f"this answer hangs on a mark's tail beyond the probability {known:.1g}, which is extrapolated, "
                    "so its error may be larger than stated. Give the law a _sf or a _pdf that holds there",
                    AccuracyWarning,
                )
                return
