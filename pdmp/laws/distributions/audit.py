"""Find which formulas of a continuous distribution can be believed, and refuse what is no law."""

from __future__ import annotations

import dataclasses

import numpy as np

from ...checks import Array
from ...numerics.antiderivative import Integral, landmarks
from ...numerics.roots import first_where
from .formulas import Formulas, Function
from .segments import LEVELS, SUBTRACTION_FLOOR, OwnQuantiles, mismatch
from .tails import MOST_UNREACHED, Tail, TwoTails

#: Formulas that differ by more than this in probability are a mistake, and not an approximation.
MOST_MISMATCH = 1e-3
# The levels that lie in the body of a law.
_BODY = LEVELS[LEVELS > 1e-3]
# Closer levels for a user's quantile function, which may be wrong on a short interval only.
_DENSE = (np.arange(4, 512) + 0.37) / 1024
# A tail is written in y = sign * x.
_LOWER = 1
_UPPER = -1


class Audit:
    """The `law` that a distribution's formulas describe, and a `caveat` about it if there is one.

    If the formulas are a user's, a support that is too wide is cut down, and a plain contradiction
    between them earns a caveat. Wherever formulas differ, the cdf is taken to be right.
    """

    def __init__(self, formulas: Formulas, name: str, is_users: bool) -> None:
        self._formulas = formulas
        self._name = name
        self._is_users = is_users
        self.caveat: str | None = None
        with np.errstate(all="ignore"):
            lower, upper = self._tails()
            if is_users:
                lower = self._with_true_end(lower)
                upper = self._with_true_end(upper)
        self.law = TwoTails(lower, upper, formulas.loc, formulas.scale)

    def _refusal(self, fault: str) -> ValueError:
        return ValueError(f"the law {self._name} {fault}{self._formulas.excuse()}")

    def _tails(self) -> tuple[Tail, Tail]:
        low, high = self._formulas.ends
        density = self._formulas.density
        (cdf, cdf_floor), (sf, sf_floor) = self._probabilities()
        mirrored_sf = _mirrored(sf)
        lower_own = self._own_quantiles(_LOWER, cdf, low)
        upper_own = self._own_quantiles(_UPPER, mirrored_sf, -high)
        if lower_own and upper_own:
            median = float(lower_own.values[0])
        elif cdf:
            median = self._median(cdf)
        else:
            raise self._refusal(
                "needs one of the methods _cdf, _sf, _pdf and _ppf, "
                "and a _ppf must be finite and rise"
            )
        lower = Tail(
            self._name,
            mirrored=False,
            median=median,
            end=low,
            own=lower_own,
            formula=cdf,
            least=cdf_floor,
            density=density,
        )
        upper = Tail(
            self._name,
            mirrored=True,
            median=-median,
            end=-high,
            own=upper_own,
            formula=mirrored_sf,
            least=sf_floor,
            density=_mirrored(density),
        )
        return lower, upper

    def _probabilities(self) -> list[tuple[Function | None, float]]:
        """Return the cdf and the survival function, each with its least value that has digits."""
        cdf = self._formulas.cdf
        sf = self._formulas.sf
        may_disagree = self._is_users and self._formulas.is_frozen
        if cdf and sf and (not may_disagree or self._agree(cdf, sf)):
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
        ppf = self._formulas.ppf
        hints = ppf(np.append(_BODY, 1 - _BODY)) if ppf else np.empty(0)
        hints = hints[(low < hints) & (hints < high)]
        for per_octave in (1, 16, 256):
            edges = np.union1d(landmarks(low, high, per_octave=per_octave), hints)
            integral = Integral(density, edges)
            if integral.total > 1 - 1e-9:
                break

        error = abs(integral.total - 1) + integral.error
        found = (
            f"has a density that integrates to {integral.total:.7g} "
            f"over its support ({low:g}, {high:g})"
        )
        if not error <= MOST_MISMATCH:
            raise self._refusal(
                f"{found}, and not to 1. Normalise it, and give the ends of its support "
                "as a= and b=; if it has a very narrow peak, give it a _cdf"
            )
        if error > MOST_UNREACHED:
            self.caveat = (
                f"the law {self._name} {found}, "
                f"so its probabilities are only accurate to about {error:.1g}"
            )
        return integral

    def _own_quantiles(
        self, sign: int, probability: Function | None, end: float
    ) -> OwnQuantiles | None:
        """Return the law's own quantile function for one tail, if it holds at least in the body."""
        formula = self._quantile_formula(sign)
        if formula is None:
            return None
        own = OwnQuantiles(lambda v: np.maximum(sign * formula(v), end), probability)
        if self._is_users:
            if probability and not self._inverts(own.quantile, probability):
                return None
            y = sign * formula(_BODY)
            slack = 1e-6 * (abs(end) + np.ptp(y))
            if y[-1] < end - slack:
                self._note(
                    f"quantiles out to {sign * y[-1]:g}, "
                    f"beyond the end of its support at {sign * end:g}"
                )
        return own if own.passed >= _BODY.size else None

    def _quantile_formula(self, sign: int) -> Function | None:
        """Return x as a function of the probability in one tail, from the other's if need be."""
        ppf = self._formulas.ppf
        isf = self._formulas.isf
        direct = ppf if sign == _LOWER else isf
        opposite = isf if sign == _LOWER else ppf
        if direct is None and opposite is not None:
            return lambda v: opposite(1 - v)
        return direct

    def _inverts(self, quantile: Function, probability: Function) -> bool:
        """Tell whether a user's quantile function inverts the cdf all through the body."""
        misses = mismatch(probability, quantile(_DENSE), _DENSE)
        # NaN rules the formula out, but is no contradiction.
        misses = np.nan_to_num(misses, nan=1e-4)
        # A formula that fails only in a tail is common, and is mended without a word.
        worst = misses[_DENSE > 0.1].max()
        if worst > MOST_MISMATCH:
            self._note(f"a quantile function that misses its cdf by a probability of {worst:.2g}")
        return not (misses > 1e-8).any()

    def _note(self, fault: str) -> None:
        # In a new-style law such a fault comes from SciPy's own transforms, and there is nothing
        # for the user to mend.
        if self._formulas.is_frozen:
            self.caveat = (
                f"the law {self._name} has {fault}. "
                "Its cdf is used, within its support and between 0 and 1"
            )

    def _agree(self, cdf: Function, sf: Function) -> bool:
        """Tell whether a user's cdf and sf sum to 1, wherever the cdf is a probability."""
        x = landmarks(*self._formulas.ends, centre=self._median(cdf))
        p = cdf(x)
        inside = (p > 1e-6) & (p < 1 - 1e-6) & (np.abs(x) < 1e100)
        misses = np.abs(p[inside] + sf(x[inside]) - 1)
        worst = np.nan_to_num(misses).max(initial=0.0)
        if worst > MOST_MISMATCH:
            self._note(f"a cdf and a survival function whose sum is {worst:.2g} away from 1")
        return bool(worst <= 1e-7)

    def _check_limit(self, tail: Tail) -> None:
        """Note a cdf that levels off beyond 0 or 1, as one does that has not been normalised."""
        if tail.formula is None:
            return
        shares = np.array([1e-6, 1e-9])
        if np.isfinite(tail.end):
            near_end = tail.end + (tail.median - tail.end) * shares
        else:
            near_end = -(abs(tail.median) + 1) / shares
        before, limit = tail.formula(near_end)
        if -np.inf < limit < -MOST_MISMATCH and abs(limit - before) < -0.01 * limit:
            self._note(f"a cdf that runs on to {1 - limit if tail.mirrored else limit:.4g}")

    def _median(self, cdf: Function) -> float:
        """Return the median on the longest rise of the cdf, outside which it may be nonsense."""
        x, p = _sample_cdf(cdf, *self._formulas.ends)
        if not p.size:
            raise self._refusal("has a cdf that is NaN everywhere")
        rise = _longest_rise(p)
        x = x[rise]
        p = p[rise]
        if p[-1] - p[0] < 0.9:
            raise self._refusal(
                "has a cdf that does not rise steadily from 0 to 1: its longest rise is from "
                f"{p[0]:.3g} at {x[0]:g} to {p[-1]:.3g} at {x[-1]:g}. "
                "Check it, and give the ends of its support as a= and b="
            )
        above = int(np.argmax(p >= 0.5))
        bracket = x[above - 1], x[above]
        return float(first_where(lambda x: cdf(x) >= 0.5, bracket, (1,))[0])

    def _with_true_end(self, tail: Tail) -> Tail:
        end = tail.true_end()
        if end == tail.end:
            return tail
        self._check_limit(tail)
        return dataclasses.replace(tail, end=end)


def _sample_cdf(cdf: Function, low: float, high: float) -> tuple[Array, Array]:
    """Return sorted points where the cdf is not NaN, closer where it is steep, and its values."""
    x = landmarks(low, high)
    p = cdf(x)
    for _ in range(4):
        is_gentle = np.abs(np.diff(np.clip(p, 0, 1))) < 0.1
        has_finite_end = np.isfinite(p[:-1]) | np.isfinite(p[1:])
        steep = ~is_gentle & has_finite_end
        eighths = np.linspace(x[:-1][steep], x[1:][steep], 9)[1:-1]
        # A cdf that oscillates is steep everywhere, hence the limit.
        between = eighths.ravel()[:2000]
        x, kept = np.unique(np.append(x, between), return_index=True)
        p = np.append(p, cdf(between))[kept]
    known = ~np.isnan(p)
    return x[known], np.clip(p[known], 0, 1)


def _longest_rise(p: Array) -> slice:
    """Return the run of probabilities that gains most without falling by more than rounding."""
    # Coming from 2, the first probability is a fall too, and so starts a run.
    firsts = np.flatnonzero(np.diff(p, prepend=2.0) < -1e-7)
    lasts = np.append(firsts[1:], p.size) - 1
    longest = np.argmax(p[lasts] - p[firsts])
    return slice(firsts[longest], lasts[longest] + 1)


def _mirrored(f: Function | None) -> Function | None:
    if f is None:
        return None
    return lambda y: f(-y)
