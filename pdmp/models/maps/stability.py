"""Whether a map with a random b settles to a law, and how fast.

These are Sections 6 and 7 of Vellekoop and Högnäs (1997).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...laws import Atoms, Law, Mixture
from .density import Density


@dataclass(frozen=True)
class Stability:
    """What the theorems say of a stochastic map. Print it for the theorems and the reasons.

    Attributes
    ----------
    criterion : float
        The quantity that must be below 1. For a contest model it is E[max(1 - L b, 0)], from (6.2),
        where L is the limit of L(x). For a scramble model it is P(b = 0) lim L(rx) / L(x), from
        (6.9).
    stationary : bool or None
        Whether there is one invariant law, to which every start converges. None if no theorem
        decides.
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
    """Return the parts of a law that have a density."""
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
    """Tell whether the square of the density has a finite integral.

    That is the integral of pdf(ppf(q)) over q, so q pdf(ppf(q)) must vanish in both tails.
    """
    q = np.array([1e-2, 1e-4])
    for part in _continuous(law):
        for quantile in (part.ppf, part.isf):
            shallow, deep = q * part.pdf(quantile(q))
            if not deep < 0.9 * shallow:
                return False
    return True


class _Verdict(NamedTuple):
    """The attributes of `Stability` that one theorem gives."""

    stationary: bool | None
    geometric: bool | None
    reason: str


_SETTLES = "there is one invariant law, and by Corollary 7.1 every start converges to it."
_TOO_LARGE = (
    "That is not below 1, so Theorem {} does not apply. Its condition is only sufficient: "
    "not decided."
)


def decide(density: Density, r: Law, b: Law) -> Stability:
    """Compute the criterion for this kind of model, and apply the theorem whose premises hold."""
    limit = density.limit
    is_contest = np.isfinite(limit)
    least_r, most_r = r.support()
    if is_contest:
        criterion = b.expect(lambda z: np.maximum(1 - limit * z, 0))
        kind = (
            f"A contest model, in which L(x) tends to L = {limit:.6g}. "
            f"E[max(1 - L b, 0)] = {criterion:.6g}."
        )
    else:
        criterion = _scramble_criterion(density, most_r, b) if least_r == most_r else np.nan
        kind = (
            "A scramble model, in which L(x) grows without bound. "
            f"P(b = 0) lim L(rx) / L(x) = {criterion:.6g}."
        )

    unmet = _unmet_premises(r, b)
    if unmet:
        verdict = _undecided(f"for Theorems 6.1 to 7.2, {' and '.join(unmet)}")
    elif is_contest:
        verdict = _contest(criterion, limit, least_r, b)
    else:
        verdict = _scramble(criterion, b)
    return Stability(criterion, verdict.stationary, verdict.geometric, f"{kind} {verdict.reason}")


def _undecided(why: str) -> _Verdict:
    return _Verdict(None, None, f"Not decided: {why}.")


def _scramble_criterion(density: Density, r: float, b: Law) -> float:
    """Equation (6.9). Without an atom of b at 0 it is 0, even if the limit is infinite."""
    at_zero = float(b.pmf(0.0))
    return at_zero * density.steepening(r) if at_zero else 0.0


def _unmet_premises(r: Law, b: Law) -> list[str]:
    """Return which of the premises that all the theorems share do not hold."""
    least_r, most_r = r.support()
    unmet = []
    if least_r != most_r:
        unmet.append("r must be one number")
    elif least_r <= 1:
        unmet.append("(B1) needs r > 1")
    if not np.isfinite(b.var()):
        unmet.append("(B2) needs b to have a finite variance")
    if isinstance(b, Atoms) and b.atoms()[0].size == 1:
        unmet.append("(B3) needs b to be random")
    return unmet


def _contest(criterion: float, limit: float, r: float, b: Law) -> _Verdict:
    reach = _reach(b)
    if reach == np.inf and not b.atoms()[0].size:
        return _contest_unbounded(criterion, b)
    return _contest_bounded(limit, r, b, reach)


def _contest_unbounded(criterion: float, b: Law) -> _Verdict:
    """Theorems 6.1 and 7.1, for a b with no atom and a density that is positive for all b > 0."""
    if criterion < 1:
        stationary = True
        text = f"That is below 1, so by Theorem 6.1 {_SETTLES}"
    else:
        stationary = None
        text = _TOO_LARGE.format(6.1)
    if b.cdf(0) > 0 or b.support()[0] < 0:
        speed = "As P(b <= 0) > 0, by Theorem 7.1 no convergence is geometric."
        return _Verdict(stationary, False, f"{text} {speed}")
    speed = "The speed is not decided: Theorem 7.2 needs b to be bounded."
    return _Verdict(stationary, None, f"{text} {speed}")


def _contest_bounded(limit: float, r: float, b: Law, reach: float) -> _Verdict:
    """Theorem 7.2. The density of b is positive on (0, reach)."""
    low, high = b.support()
    needs = []
    if low < 0 or high == np.inf:
        needs.append("b to be bounded and not negative")
    if reach < high:
        needs.append("a density that is positive from 0 to the largest b")
    if high * limit <= 1:
        needs.append("that to exceed 1 / L")
    if b.atoms()[0].any() or b.pmf(0.0) * r >= 1:
        needs.append("no atom but at 0, with P(b = 0) < 1 / r")
    if not _has_square_integrable_density(b):
        needs.append("a square-integrable density")
    if needs:
        return _undecided(
            "Theorem 6.1 needs (B3), a density that is positive for all b > 0 and no atom; "
            f"Theorem 7.2 needs {', and '.join(needs)}"
        )
    reason = (
        f"As b is bounded by {high:g} > 1 / L, by Theorem 7.2 every start converges geometrically."
    )
    return _Verdict(True, True, reason)


def _scramble(criterion: float, b: Law) -> _Verdict:
    """Theorem 6.2."""
    if b.support()[0] < 0 or _reach(b) < np.inf or b.atoms()[0].any():
        return _undecided(
            "Theorem 6.2 needs b >= 0, with a positive density for all b > 0 and no atom there"
        )
    if criterion < 1 - 1e-12:
        reason = f"That is below 1, so by Theorem 6.2 {_SETTLES} No theorem gives the speed."
        return _Verdict(True, None, reason)
    return _Verdict(None, None, _TOO_LARGE.format(6.2))
