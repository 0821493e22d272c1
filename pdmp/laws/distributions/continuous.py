"""Continuous SciPy distributions, whose formulas are checked against one another before use."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...checks import Array
from ...errors import ignoring
from ...numerics import expectations
from ...numerics.roots import first_where
from ..base import Integrand
from .audit import MOST_MISMATCH, Audit
from .formulas import FAILURES, Formulas, defines
from .lazy import lazy
from .tails import TwoTails
from .wrapped import Continuous

#: Common families whose functions hold at any depth, and so need no audit. Their tables are checked
#: all the same.
EXACT_FAMILIES = frozenset(
    {
        "uniform",
        "expon",
        "norm",
        "lognorm",
        "gamma",
        "weibull_min",
        "pareto",
        "laplace",
        "logistic",
        "gumbel_r",
    }
)
# SciPy finds the cdf of these one point at a time, by a quadrature or a series. One integral of the
# density is faster.
_BY_DENSITY = frozenset(
    {"genhyperbolic", "geninvgauss", "ksone", "norminvgauss", "skewnorm", "vonmises"}
)
# Even the density of these takes a quadrature for each point, and fails in the tails.
_TOO_SLOW = frozenset({"levy_stable", "studentized_range"})


class Audited(Continuous):
    """A continuous distribution that is used through the law that its `Audit` finds."""

    @lazy
    def _formulas(self) -> Formulas:
        formulas = Formulas(self.source)
        name = type(getattr(self.source, "dist", None)).__name__.removesuffix("_gen")
        if name in _TOO_SLOW:
            raise ValueError(
                f"SciPy's functions for the law {self!r} are too slow, and too rough in the tails, "
                "to be tabulated. Give a large sample of it instead, such as law.rvs(1_000_000)"
            )
        if name in _BY_DENSITY:
            formulas.cdf = formulas.sf = formulas.ppf = formulas.isf = None
        if name == "kstwo":
            formulas.ppf = formulas.isf = None  # They are root searches for one point at a time.
        if name == "vonmises":
            formulas.ends = -np.pi, np.pi  # SciPy repeats this law along the whole line.
        return formulas

    @lazy
    def _audit(self) -> Audit:
        return Audit(self._formulas, repr(self), self.is_users)

    def _as_drawn(self) -> TwoTails:
        return self._audit.law

    def _caveat(self) -> str | None:
        return self._audit.caveat if self.is_users else None

    def support(self) -> tuple[float, float]:
        return self._as_drawn().support() if self.is_users else super().support()

    def _cdf(self, x: Array) -> Array:
        law = self._as_drawn()
        lower = law.lower.own
        upper = law.upper.own
        if self.family and lower and upper and self._formulas.cdf:
            # One call of SciPy's costs less than one for each tail. It is right wherever the
            # quantiles were, and beyond them if it has reached 0 or 1 to within rounding.
            z = (x - law.loc) / law.scale
            p = self._formulas.cdf(z)
            is_zero = (p >= 0) & (p <= lower.floor) & (lower.floor < 1e-50)
            is_one = (p == 1) & (upper.floor < 1e-16)
            holds_below = (z >= lower.edge) | is_zero
            holds_above = (-z >= upper.edge) | is_one
            if (holds_below & holds_above & ~np.isnan(p)).all():
                return p
        return law._cdf(x)

    def _sf(self, x: Array) -> Array:
        return self._as_drawn()._sf(x)

    def _pdf(self, x: Array) -> Array:
        return super()._pdf(x) if self.family else self._as_drawn()._pdf(x)

    def _isf(self, q: Array) -> Array:
        return self._as_drawn()._isf(q)

    def _typical(self, q: tuple[float, ...]) -> Array:
        return self._as_drawn()._typical(q)

    def _known_tails(self) -> tuple[float, float]:
        return self._as_drawn()._known_tails()

    def _diverges(self, order: int) -> bool:
        if np.isfinite(self._support).all():
            return False
        law = self._as_drawn()
        sides = zip((law.ppf, law.isf), self._support, law.tails, strict=True)
        for quantile, end, tail in sides:
            if np.isinf(end) and expectations.diverges(order, quantile, tail.known):
                return True
        return False

    def _expect(self, f: Integrand) -> float:
        return self._as_drawn()._expect(f)

    def _integrate(self, f: Integrand, lower: Array, upper: Array, *args: Array) -> Array:
        return self._as_drawn()._integrate(f, lower, upper, *args)

    def _rvs(self, size: Any, rng: np.random.Generator) -> Array:
        return self._as_drawn()._rvs(size, rng)

    def _ppf(self, q: Array) -> Array:
        """Return the plain quantiles where the cdf confirms them, and the audited ones elsewhere.

        The two agree to within rounding, but checkpoints hold digests of the plain ones, which must
        not change.
        """
        law = self._as_drawn()
        v = np.minimum(q, 1 - q)
        has_own = self._formulas.ppf is not None
        if self.family and has_own and all(tail.own_covers(v) for tail in law.tails):
            return super()._ppf(q)
        x = np.full_like(q, np.nan)
        # The digests reach no further into a tail than 1e-6.
        central = v > 1e-7
        if central.any():
            x[central] = self._plain_ppf(q[central])
        miss = np.abs(np.where(q < 0.5, law.cdf(x), law.sf(x)) - v)
        tolerance = MOST_MISMATCH if has_own and self.is_users else 1e-5
        wrong = ~(miss <= tolerance * v)
        x[wrong] = law._ppf(q[wrong])
        return x

    def _plain_ppf(self, q: Array) -> Any:
        """Return quantiles from the most direct formula that there is, unchecked, or else NaN."""
        try:
            with ignoring(Warning):
                if self._new_style or defines(self.source, "ppf"):
                    return super()._ppf(q)
                if defines(self.source, "cdf"):
                    return first_where(lambda x: self.source.cdf(x) >= q, self._support, q.shape)
                inverse = self._inverted_density if defines(self.source, "pdf") else None
                return inverse.ppf(q) if inverse else np.nan
        except FAILURES:
            return np.nan

    @lazy
    def _inverted_density(self) -> Any:
        """SciPy's inverse of the integral of the density, or None if it cannot find one."""
        from scipy.stats.sampling import NumericalInversePolynomial, UNURANError

        ends = np.array(self._support)
        inwards = 1e-12 * np.abs(np.where(np.isfinite(ends), ends, 0.0))
        if max(self.cdf(ends[0] + inwards[0]), self.sf(ends[1] - inwards[1])) > 1e-5:
            return None  # UNU.RAN does not finish when so much mass lies within rounding of an end.
        try:
            centre = float(self.source.median())
            return NumericalInversePolynomial(
                self.source, center=centre, domain=self._support, u_resolution=1e-13
            )
        except UNURANError:
            return None
