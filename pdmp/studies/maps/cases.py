"""The models of Examples 8.1 to 8.3, and the laws that the figures and tables share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from ...laws import mixture
from ...models import Hassell, Ricker

STABLE, UNSTABLE = Hassell(2, stats.norm(3, 1)), Hassell(2, stats.norm(0, 1))
# The paper's N(3, 1/2) is read as having variance 1/2.
_FOLDED = stats.foldnorm(3 / np.sqrt(0.5), scale=np.sqrt(0.5))
SELDOM, OFTEN = (Ricker(2, mixture([(p0, 0.0), (1 - p0, _FOLDED)])) for p0 in (0.2, 0.8))
CONTEST, SCRAMBLE, SHARED_START = Hassell(22.23, 20, a=0.28), Ricker(20, 5), 0.599

STARTS, EARLY, LATER = (1.0, 0.5), (1, 2, 3, 4, 5), (3, 6, 9)


@dataclass(frozen=True)
class Laws:
    """The invariant laws of STABLE and SELDOM, and laws by time. `settling` has those for each start."""

    hassell: Any
    ricker: Any
    settling: dict[float, dict[int, Any]]
    spreading: dict[int, Any]
    travelling: dict[int, Any]


def solve(rtol: float) -> Laws:
    options: dict[str, Any] = {"method": "numeric", "rtol": rtol}
    return Laws(
        STABLE.invariant(method="numeric"),
        SELDOM.invariant(method="numeric", rtol=min(rtol, 1e-3)),
        {x0: {t: STABLE.distribution(x0, t, **options) for t in EARLY} for x0 in STARTS},
        {t: UNSTABLE.distribution(0.5, t, **options) for t in EARLY},
        {t: OFTEN.distribution(0.5, t, **options) for t in LATER},
    )
