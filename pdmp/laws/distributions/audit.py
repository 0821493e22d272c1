"""Find out which of a continuous distribution's formulas can be believed, and refuse one that is no law."""

from __future__ import annotations

import dataclasses

import numpy as np

from ...checks import Array
from ...numerics import quadrature
from ...numerics.antiderivative import Integral, landmarks
from .formulas import Formulas, Function
from .segments import RUNGS, SUBTRACTION_FLOOR, OwnQuantiles, mismatch
from .tails import MOST_UNREACHED, Tail, TwoTails

#: Formulas that differ by more than this in probability are a mistake, and not an approximation.
MOST_MISMATCH = 1e-3
_BODY = np.count_nonzero(RUNGS > 1e-3)
_DENSE = (np.arange(4, 512) + 0.37) / 1024
_SIGNS = (1, -1)


class Audit:
    """The `law` that a distribution's formulas describe, and a `caveat` about it if there is one.

    If the formulas are a user's, a support that is too wide is cut down, and a plain contradiction between them
    earns a caveat. Wherever formulas differ, the cdf is taken to be right.
    """

    def __init__(self, formulas: Formulas, name: str, is_users: bool) -> None:
        self._formulas = formulas
        self._name = name
        self._is_users = is_users
        self.caveat: str | None = None
        with np.errstate(all="ignore"):
            tails = self._tails()
            if is_users:
                tails = [self._with_true_end(tail) for tail in tails]
        self.law = TwoTails(tails[0], tails[1], formulas.loc, formulas.scale)

    def _refusal(self, fault: str) -> ValueError:
        return ValueError(f"the law {self._name} {fault}{self._formulas.excuse()}")

    def _tails(self) -> list[Tail]:
        formulas = self._formulas
        (cdf, cdf_floor), (sf, sf_floor) = self._probabilities()
        probabilities = cdf, sf and _mirrored(sf)
        ends = formulas.ends[0], -formulas.ends[1]
        owns = [self._own_quantiles(*each) for each in zip(_SIGNS, probabilities, ends, strict=True)]
        if owns[0] and owns[1]:
            median = float(owns[0].values[0])
        elif cdf:
            median = self._median(cdf)
        else:
            raise self._refusal("needs one of the methods _cdf, _sf, _pdf and _ppf, and a _ppf must be finite and rise")
        densities = formulas.density, formulas.density and _mirrored(formulas.density)
        floors = cdf_floor, sf_floor
        return [
            Tail(self._name, sign < 0, sign * median, ends[k], owns[k], probabilities[k], floors[k], densities[k])
            for k, sign in enumerate(_SIGNS)
        ]

    def _probabilities(self) -> list[tuple[Function | None, float]]:
        """Return the cdf and the survival function, each with the least value at which it has digits left."""
        cdf = self._formulas.cdf
        sf = self._formulas.sf
        if cdf and sf and (not (self._is_users and self._formulas.is_frozen) or self._agree(cdf, sf)):
            return [(cdf, 0.0), (sf, 0.0)]
        if cdf:
            return [(cdf, 0.0), (lambda x: 1 - cdf(x), SUBTRACTION_FLOOR)]
        if sf:
            return [(lambda x: 1 - sf(x), SUBTRACTION_FLOOR), (sf, 0.0)]
        if self._formulas.density is None:
            return [(None, 0.0), (None, 0.0)]
        integral = self._integral(self._formulas.density)
        return [
            (lambda x: integral.below(x) / integral.total, integral.floor(1)),
            (lambda x: integral.above(x) / integral.total, integral.floor(-1)),
        ]

    def _integral(self, density: Function) -> Integral:
        """Integrate the density. If mass is missing, search on finer panels for a narrow peak."""
        low, high = self._formulas.ends
        hints = self._formulas.ppf(np.append(RUNGS[:_BODY], 1 - RUNGS[:_BODY])) if self._formulas.ppf else np.empty(0)
        hints = hints[(low < hints) & (hints < high)]
        for per_octave in (1, 16, 256):
            edges = np.union1d(landmarks(low, high, per_octave=per_octave), hints)
            integral = Integral(density, edges)
            if integral.total > 1 - 1e-9:
                break
        doubt = abs(integral.total - 1) + integral.error
        found = f"has a density that integrates to {integral.total:.7g} over its support ({low:g}, {high:g})"
        if not doubt <= MOST_MISMATCH:
            raise self._refusal(
                f"{found}, and not to 1. Normalise it, and give the ends of its support as a= and b=; "
                "if it has a very narrow peak, give it a _cdf"
            )
        if doubt > MOST_UNREACHED:
            self.caveat = f"the law {self._name} {found}, so its probabilities are only accurate to about {doubt:.1g}"
        return integral

    def _own_quantiles(self, sign: int, probability: Function | None, end: float) -> OwnQuantiles | None:
        """Return the law's own quantile function for one tail, if it holds at least in the body of the law."""
        near, far = (self._formulas.ppf, self._formulas.isf)[::sign]
        formula = near or (far and (lambda v: far(1 - v)))
        if not formula:
            return None
        own = OwnQuantiles(lambda v: np.maximum(sign * formula(v), end), probability)
        if self._is_users and probability:
            misses = np.nan_to_num(mismatch(probability, own.quantile(_DENSE), _DENSE), nan=1e-4)
            # A formula that fails only in a tail is common, and is mended without a word.
            if (worst := misses[_DENSE > 0.1].max()) > MOST_MISMATCH:
                self._note(f"a quantile function that misses its cdf by a probability of {worst:.2g}")
            if (misses > 1e-8).any():
                return None
        if self._is_users:
            y = sign * formula(RUNGS[:_BODY])
            if y[-1] < end - 1e-6 * (abs(end) + np.ptp(y)):
                self._note(f"quantiles out to {sign * y[-1]:g}, beyond the end of its support at {sign * end:g}")
        return own if own.passed >= _BODY else None

    def _note(self, fault: str) -> None:
        # In a new-style law such a fault comes from SciPy's own transforms, and there is nothing for the user to mend.
        if self._formulas.is_frozen:
            self.caveat = f"the law {self._name} has {fault}. Its cdf is used, within its support and between 0 and 1"

    def _agree(self, cdf: Function, sf: Function) -> bool:
        """Tell whether a user's cdf and survival function sum to 1, wherever the cdf is a probability."""
        x = landmarks(*self._formulas.ends, centre=self._median(cdf))
        p = cdf(x)
        inside = (p > 1e-6) & (p < 1 - 1e-6) & (np.abs(x) < 1e100)
        worst = np.nan_to_num(np.abs(p[inside] + sf(x[inside]) - 1)).max(initial=0.0)
        if worst > MOST_MISMATCH:
            self._note(f"a cdf and a survival function whose sum is {worst:.2g} away from 1")
        return bool(worst <= 1e-7)

    def _check_limit(self, tail: Tail) -> None:
        """Note a cdf that levels off beyond 0 or 1, as one does that has not been normalised."""
        if tail.formula is None:
            return
        spread = abs(tail.median) + 1
        shares = np.array([1e-6, 1e-9])
        near_end = tail.end + (tail.median - tail.end) * shares if np.isfinite(tail.end) else -spread / shares
        before, limit = tail.formula(near_end)
        if -np.inf < limit < -MOST_MISMATCH and abs(limit - before) < -0.01 * limit:
            self._note(f"a cdf that runs on to {1 - limit if tail.mirrored else limit:.4g}")

    def _median(self, cdf: Function) -> float:
        """Return the median on the longest rise of the cdf. Outside that a formula may overflow, or turn back."""
        x = landmarks(*self._formulas.ends)
        p = cdf(x)
        for _ in range(4):
            steep = ~(np.abs(np.diff(np.clip(p, 0, 1))) < 0.1) & (np.isfinite(p[:-1]) | np.isfinite(p[1:]))
            between = np.linspace(x[:-1][steep], x[1:][steep], 9)[1:-1].ravel()[:2000]
            x, kept = np.unique(np.append(x, between), return_index=True)
            p = np.append(p, cdf(between))[kept]
        x = x[~np.isnan(p)]
        p = np.clip(p[~np.isnan(p)], 0, 1)
        firsts = np.flatnonzero(np.diff(p, prepend=2.0) < -1e-7)
        lasts = np.append(firsts[1:], p.size)[: firsts.size] - 1
        if not p.size:
            raise self._refusal("has a cdf that is NaN everywhere")
        longest = np.argmax(p[lasts] - p[firsts])
        rise = slice(firsts[longest], lasts[longest] + 1)
        x = x[rise]
        p = p[rise]
        if p[-1] - p[0] < 0.9:
            raise self._refusal(
                f"has a cdf that does not rise steadily from 0 to 1: its longest rise is from {p[0]:.3g} at "
                f"{x[0]:g} to {p[-1]:.3g} at {x[-1]:g}. Check it, and give the ends of its support as a= and b="
            )
        above = int(np.argmax(p >= 0.5))
        return float(quadrature.first_where(lambda x: cdf(x) >= 0.5, (x[above - 1], x[above]), (1,))[0])

    def _with_true_end(self, tail: Tail) -> Tail:
        end = tail.true_end()
        if end == tail.end:
            return tail
        self._check_limit(tail)
        return dataclasses.replace(tail, end=end)


def _mirrored(f: Function) -> Function:
    def mirrored(y: Array) -> Array:
        return f(-y)

    return mirrored
