"""The models of the study, and the samples that its figures and its checks share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import stats

from ...checks import Array
from ...models import Logistic
from ...process import PDMP

# Figures 3 to 5. Their captions give b = r / K = 0.001 in place of K.
START = 10.0
PAPER = Logistic(r=1.5, K=1500, rate=0.5, survival=stats.beta(3, 2))
# Each rate of those captions, with its figure and the distance printed for it.
CAPTIONS = {0.5: ("Fig. 3, left", 1.0), 1.5: ("Fig. 4", 0.0), 2.5: ("Fig. 3, right", -1.0)}
# At unit rate the three thresholds are 1 - E[D], E[-ln D] and E[1/D] - 1.
UNIT_THRESHOLDS = PAPER.replace(rate=1.0).thresholds()
CRITICAL_RATE = PAPER.r / UNIT_THRESHOLDS.almost_sure
FATAL_RATE = 3.0

# Examples 5.1 and 6.1, with p = 1/2.
UNIFORM = Logistic(r=1.0, K=1.0, rate=0.5, survival=stats.uniform())

# UNIFORM is the slowest here to forget its start, at about 0.086 per unit time and 0.12 per jump.
_SETTLING_TIME = 130.0
_SETTLING_JUMPS = 90
_JUMPS_PER_CALL = 5


@dataclass(frozen=True)
class Settled:
    """Independent long-run states: at a fixed time, and on both sides of one late disturbance."""

    time: Array
    before: Array
    after: Array


def settle(model: PDMP, n_paths: int, rng: np.random.Generator) -> Settled:
    """Sample both invariant laws by running the model, with no help from a formula."""
    time = at_late_time(model, n_paths, rng)
    before, after = at_late_jump(model, n_paths, rng)
    return Settled(time, before, after)


def at_late_time(model: PDMP, n_paths: int, rng: np.random.Generator) -> Array:
    return model.simulate(0.5, _SETTLING_TIME, n_paths=n_paths, rng=rng).x


def at_late_jump(
    model: PDMP, n_paths: int, rng: np.random.Generator, n_jumps: int = _SETTLING_JUMPS
) -> tuple[Array, Array]:
    """Return the states just before and just after the last of `n_jumps` disturbances."""
    # The chain is continued in short pieces, because a call keeps every jump that it makes.
    before = after = np.full(n_paths, 0.5)
    for _ in range(n_jumps // _JUMPS_PER_CALL):
        chain = model.jump_chain(after, _JUMPS_PER_CALL, rng=rng)
        before = chain.before[:, -1].copy()
        after = chain.after[:, -1].copy()
    return before, after


def surviving_fractions(n_paths: int, rng: np.random.Generator) -> Array:
    """Return the fraction that survives the first disturbance on each path of `PAPER`."""
    chain = PAPER.jump_chain(START, 1, n_paths=n_paths, rng=rng)
    return (chain.after / chain.before).ravel()
