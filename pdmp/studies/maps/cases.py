"""The models of Examples 8.1 to 8.3, and the laws that the figures and tables share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from ...laws import mixture
from ...models import Hassell, Ricker

# Example 8.1.
STABLE = Hassell(2, stats.norm(3, 1))
UNSTABLE = Hassell(2, stats.norm(0, 1))

# Example 8.2, where b is seldom or often 0. The paper's N(3, 1/2) is read as having variance 1/2.
_FOLDED = stats.foldnorm(3 / np.sqrt(0.5), scale=np.sqrt(0.5))
SELDOM, OFTEN = (Ricker(2, mixture([(p0, 0.0), (1 - p0, _FOLDED)])) for p0 in (0.2, 0.8))

# Example 8.3.
CONTEST = Hassell(22.23, 20, a=0.28)
SCRAMBLE = Ricker(20, 5)
SHARED_START = 0.599

# The starts and the generations at which the figures show a law.
STARTS = (1.0, 0.5)
EARLY = (1, 2, 3, 4, 5)
LATER = (3, 6, 9)


@dataclass(frozen=True)
class Laws:
    """The invariant laws of STABLE and SELDOM, and laws by generation.

    `settling` has those of STABLE for each start, `spreading` those of UNSTABLE, and `travelling`
    those of OFTEN.
    """

    hassell: Any
    ricker: Any
    settling: dict[float, dict[int, Any]]
    spreading: dict[int, Any]
    travelling: dict[int, Any]


def solve(rtol: float) -> Laws:
    def by_generation(model: Hassell | Ricker, x0: float, times: tuple[int, ...]) -> dict[int, Any]:
        return {t: model.distribution(x0, t, method="numeric", rtol=rtol) for t in times}

    return Laws(
        hassell=STABLE.invariant(method="numeric"),
        ricker=SELDOM.invariant(method="numeric", rtol=min(rtol, 1e-3)),
        settling={x0: by_generation(STABLE, x0, EARLY) for x0 in STARTS},
        spreading=by_generation(UNSTABLE, 0.5, EARLY),
        travelling=by_generation(OFTEN, 0.5, LATER),
    )
