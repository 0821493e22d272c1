"""Whether a map with a random b settles to a law, and how fast: Sections 6 and 7 of Vellekoop and Högnäs (1997)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...laws import Atoms, Law, Mixture
from .density import Density


@dataclass(frozen=True)
class Stability:
    """What the theorems say of a stochastic map. Print it for the theorems and the reasons.

    Attributes
    ----------
    criterion : float
        The quantity that must be below 1. For a contest model it is E[max(1 - L b, 0)], from (6.2), where L is
        the limit of L(x). For a scramble model it is P(b = 0) lim L(rx) / L(x), from (6.9).
    stationary : bool or None
        Whether there is one invariant law, to which every start converges. None if no theorem decides.
    geometric : bool or None
        Whether that convergence is geometric. None if no theorem decides.
    reason : str

    Examples
    --------
    >>> import pdmp
    >>> from scipy import stats
    >>> found = pdmp.Hassell(r=2, b=stats.norm(3, 1)).stability()
    >>> round(found.criterion, 6), found.stationary, found.geometric
    (0.008491, True, False)
    """

    criterion: float
    stationary: bool | None
    geometric: bool | None
    reason: str

    def __str__(self) -> str:
        return self.reason


def _continuous(law: Law) -> list[Law]:
    if isinstance(law, Mixture):
        return [piece for part in law.parts for piece in _continuous(part)]
    return [] if law.atoms()[0].size else [law]


def _reach(law: Law) -> float:
    """Return the largest z such that the density is positive on (0, z)."""
    reach = 0.0
    for part in sorted(_continuous(law), key=lambda part: part.support()):
        x = np.linspace(part.ppf(1e-6), part.isf(1e-6), 500)
        gaps = x[(x > reach) & (law.pdf(x) <= 0)]
        if part.support()[0] <= reach:
            reach = max(reach, gaps.min(initial=part.support()[1]))
    return reach


def _has_square_integrable_density(law: Law) -> bool:
    """The integral of the square is that of pdf(ppf(q)) over q, so q times that must vanish in both tails."""
    q = np.array([1e-2, 1e-4])
    tails = [q * part.pdf(quantile(q)) for part in _continuous(law) for quantile in (part.ppf, part.isf)]
    return all(deep < 0.9 * shallow for shallow, deep in tails)


def decide(density: Density, r: Law, b: Law) -> Stability:
    limit, at_zero, fixed = density.limit, float(b.pmf(0.0)), r.support()[0] == r.support()[1]
    if np.isfinite(limit):
        criterion = b.expect(lambda z: np.maximum(1 - limit * z, 0))
        kind = f"A contest model, in which L(x) tends to L = {limit:.6g}. E[max(1 - L b, 0)] = {criterion:.6g}."
    else:
        criterion = at_zero and at_zero * density.steepening(r.support()[1]) if fixed else np.nan
        kind = f"A scramble model, in which L(x) grows without bound. P(b = 0) lim L(rx) / L(x) = {criterion:.6g}."
    unmet = [
        why
        for why, fails in [
            ("r must be one number", not fixed),
            ("(B1) needs r > 1", fixed and r.support()[0] <= 1),
            ("(B2) needs b to have a finite variance", not np.isfinite(b.var())),
            ("(B3) needs b to be random", isinstance(b, Atoms) and b.atoms()[0].size == 1),
        ]
        if fails
    ]
    if unmet:
        return Stability(criterion, None, None, f"{kind} Not decided: for Theorems 6.1 to 7.2, {' and '.join(unmet)}.")
    by_kind = _contest if np.isfinite(limit) else _scramble
    stationary, geometric, reason = by_kind(criterion, limit, r.support()[0], b)
    return Stability(criterion, stationary, geometric, f"{kind} {reason}")


_Verdict = tuple[bool | None, bool | None, str]
_SETTLES = "there is one invariant law, and by Corollary 7.1 every start converges to it."
_TOO_LARGE = "That is not below 1, so Theorem {} does not apply. Its condition is only sufficient: not decided."


def _contest(criterion: float, limit: float, r: float, b: Law) -> _Verdict:
    (low, high), atoms, reach = b.support(), b.atoms()[0], _reach(b)
    if reach == np.inf and not atoms.size:
        text = f"That is below 1, so by Theorem 6.1 {_SETTLES}" if criterion < 1 else _TOO_LARGE.format(6.1)
        if b.cdf(0) > 0 or low < 0:
            return criterion < 1 or None, False, f"{text} As P(b <= 0) > 0, by Theorem 7.1 no convergence is geometric."
        return criterion < 1 or None, None, f"{text} The speed is not decided: Theorem 7.2 needs b to be bounded."
    needs = [
        why
        for why, fails in [
            ("b to be bounded and not negative", low < 0 or high == np.inf),
            ("a density that is positive from 0 to the largest b", reach < high),
            ("that to exceed 1 / L", high * limit <= 1),
            ("no atom but at 0, with P(b = 0) < 1 / r", atoms.any() or b.pmf(0.0) * r >= 1),
            ("a square-integrable density", not _has_square_integrable_density(b)),
        ]
        if fails
    ]
    if needs:
        why = "Theorem 6.1 needs (B3), a density that is positive for all b > 0 and no atom; Theorem 7.2 needs"
        return None, None, f"Not decided: {why} {', and '.join(needs)}."
    return True, True, f"As b is bounded by {high:g} > 1 / L, by Theorem 7.2 every start converges geometrically."


def _scramble(criterion: float, limit: float, r: float, b: Law) -> _Verdict:
    if b.support()[0] < 0 or _reach(b) < np.inf or b.atoms()[0].any():
        return (
            None,
            None,
            "Not decided: Theorem 6.2 needs b >= 0, with a positive density for all b > 0 and no atom there.",
        )
    if criterion < 1 - 1e-12:
        return True, None, f"That is below 1, so by Theorem 6.2 {_SETTLES} No theorem gives the speed."
    return None, None, _TOO_LARGE.format(6.2)
