"""Several fits to one census, ranked by AICc."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .aicc import CLEAR_LEAD
from .fitted import Fit
from .uncertain import Uncertain, spanning

CANNOT_TELL = "These counts cannot tell catastrophes from ordinary noise"


class Comparison:
    """Fits in order of AICc, the best first.

    Index it by rank or by name, iterate over it, or print it.

    Attributes
    ----------
    best : Fit
    plausible : list of Fit
        The best, and those within 2 of it in AICc.
    delta, weights : dict
        By name, the AICc above the best one's, and the Akaike weight.
    skipped : dict
        By name, why a model could not be fitted.
    catastrophes_evident : bool
        Whether the best model with catastrophes leads the best without by over 2 in AICc.
    verdict : str
        The same in words.

    Examples
    --------
    >>> import pdmp
    >>> counts = [52, 55, 51, 56, 53, 9, 14, 21, 30, 37, 45, 47, 54, 50, 55, 52]
    >>> ranked = pdmp.compare(pdmp.Census(range(2000, 2016), counts))
    >>> ranked.best.name, ranked.catastrophes_evident
    ('ricker+catastrophes', True)
    """

    def __init__(self, fits: Sequence[Fit], skipped: dict[str, str]) -> None:
        self._fits = sorted(fits, key=lambda each: each.aicc)
        self.skipped = skipped
        self.best = self._fits[0]
        self.delta = {each.name: each.aicc - self.best.aicc for each in self}
        self.plausible = [each for each in self if self.delta[each.name] <= CLEAR_LEAD]
        self.weights = _akaike_weights(self.delta)
        self.catastrophes_evident, self.verdict = _judge_catastrophes(self._fits)

    def risk(self, level: ArrayLike, t: ArrayLike, confidence: float = 0.95) -> Uncertain:
        """Return the best fit's risk, with an interval that spans those of all plausible fits."""
        return spanning([each.risk(level, t, confidence) for each in self.plausible])

    def __len__(self) -> int:
        return len(self._fits)

    def __iter__(self) -> Iterator[Fit]:
        return iter(self._fits)

    def __getitem__(self, key: int | str) -> Fit:
        if not isinstance(key, str):
            return self._fits[key]
        if key not in self.delta:
            raise KeyError(self.skipped.get(key, f"{key!r} is not among {', '.join(self.delta)}"))
        return self._fits[list(self.delta).index(key)]

    def __repr__(self) -> str:
        lines = [f"{'model':28}{'k':>2}{'loglik':>10}{'AICc':>10}{'delta':>9}{'weight':>8}"]
        for each in self:
            scores = f"{each.k:2}{each.loglik:10.2f}{each.aicc:10.2f}"
            standing = f"{self.delta[each.name]:9.2f}{self.weights[each.name]:8.2f}"
            lines.append(f"{each.name:28}{scores}{standing}")
        lines += [f"Left out: {reason}." for reason in self.skipped.values()]
        lines.append(self.verdict)
        return "\n".join(lines)


def _akaike_weights(delta: dict[str, float]) -> dict[str, float]:
    relative_likelihoods = np.exp(-np.array(list(delta.values())) / 2)
    weights = relative_likelihoods / relative_likelihoods.sum()
    return dict(zip(delta, weights.tolist(), strict=True))


def _judge_catastrophes(ranked: Sequence[Fit]) -> tuple[bool, str]:
    """Return whether catastrophes are evident, and the same in words."""
    mixed = [each for each in ranked if "rate" in each.params]
    plain = [each for each in ranked if "rate" not in each.params]
    if not (mixed and plain):
        return False, f"{CANNOT_TELL}: models with and without them were not both fitted."
    if plain[0].aicc - mixed[0].aicc > CLEAR_LEAD:
        return True, "The counts show catastrophes: some falls are too steep for ordinary noise."
    caution = "That does not rule them out: a rare event can miss a short record."
    return False, f"{CANNOT_TELL}. {caution}"
