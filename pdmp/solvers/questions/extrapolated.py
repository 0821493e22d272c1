"""Warn of an answer that hangs on a mark's tail beyond the reach of the law's own formulas."""

from __future__ import annotations

import numpy as np

from ...checks import Array
from ...errors import AccuracyWarning, warn
from ..domain.channels import JumpChannel
from ..domain.dynamics import Dynamics

# An exit that is this many times likelier than the unknown tail hardly depends on its shape.
_MARGIN = 30


def check_time(dynamics: Dynamics, states: Array, time: Array, both_ways: bool) -> None:
    """Warn if an exit takes so many jumps that an extrapolated mark could be what causes it."""
    longest = np.max(time, where=np.isfinite(time), initial=0.0) / (dynamics.period or 1.0)
    for channel in _with_unknown_tails(dynamics):
        n_jumps = longest * np.max(channel.rate(states), initial=0.0)
        _check(channel, states, n_jumps, both_ways)


def check_risk(dynamics: Dynamics, states: Array, risk: Array) -> None:
    """Warn if a risk is so small that an extrapolated mark could account for it."""
    least = np.min(risk, where=risk > 0, initial=1.0)
    for channel in _with_unknown_tails(dynamics):
        _check(channel, states, 1 / max(least, 1e-300), both_ways=False)


def _with_unknown_tails(dynamics: Dynamics) -> list[JumpChannel]:
    return [
        channel
        for channel in dynamics.channels
        if any(any(law._known_tails()) for law in channel.laws)
    ]


def _check(channel: JumpChannel, states: Array, odds: float, both_ways: bool) -> None:
    """Warn if a tail that leads towards an exit is unknown from about the chance 1 / `odds` on."""
    for k, law in enumerate(channel.laws):
        for known, quantile in zip(law._known_tails(), (law.ppf, law.isf), strict=True):
            if _MARGIN * known * odds < 1:
                continue
            typical = [each._typical((0.5,)) for each in channel.laws]
            extreme = list(typical)
            extreme[k] = np.atleast_1d(quantile(known))
            shift = channel.jump(states, *extreme) - channel.jump(states, *typical)
            if (shift < 0).any() or (both_ways and (shift > 0).any()):
                warn(
                    f"this answer hangs on a mark's tail beyond the probability {known:.1g}, which "
                    "is extrapolated, so its error may be larger than stated. Give the law a _sf "
                    "or a _pdf that holds there",
                    AccuracyWarning,
                )
                return
