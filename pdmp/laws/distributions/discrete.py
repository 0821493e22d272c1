"""Discrete SciPy distributions: a list of atoms if they are few, and else a search of the cdf."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...checks import Array, Mask, floats
from ...errors import ignoring
from ...numerics.expectations import warn_if_inaccurate
from ...numerics.roots import least_whole
from ..atoms import Atoms
from ..base import Integrand, Law
from . import series
from .lattice import MOST_ATOMS, TOLERANCE, Lattice
from .lazy import lazy
from .segments import LEVELS
from .wrapped import SciPyLaw


class NarrowLattice(Atoms):
    """A discrete distribution whose atoms are listed, bar those with a probability under 1e-30."""

    def __init__(self, whole: WideLattice) -> None:
        values, masses = whole.atoms()
        super().__init__(values, masses, repr(whole))
        self._whole = whole

    def _expect(self, f: Integrand) -> float:
        # Under a heavy tail the atoms that are left out can still make a moment infinite.
        return self._whole._expect(f)


class WideLattice(SciPyLaw):
    """A discrete SciPy distribution with too many atoms to list. `atoms` gives the central ones."""

    @lazy
    def _lattice(self) -> Lattice:
        return Lattice(self.source, repr(self), self.is_users)

    def listed(self) -> Law:
        """Return the law as a list of atoms if they are few enough, and else itself."""
        return NarrowLattice(self) if self._lattice.complete else self

    def atoms(self) -> tuple[Array, Array]:
        return self._lattice.k + self._lattice.formulas.loc, self._lattice.masses

    def cumulative(self) -> Array:
        """Return the probability below the values that `atoms` lists, and then the cdf at each."""
        return self._lattice.cumulative()

    def _whole_part(self, x: Array) -> Array:
        """Return the greatest k with k + loc <= x."""
        loc = self._lattice.formulas.loc
        k = np.round(x - loc)
        return np.asarray(k - (k + loc > x))

    def pmf(self, x: ArrayLike) -> Any:
        at = floats("x", x)
        with np.errstate(invalid="ignore"):
            k = self._whole_part(at)
            return np.where(k + self._lattice.formulas.loc == at, self._lattice.pmf(k), 0.0)[()]

    def _pdf(self, x: Array) -> Array:
        return np.zeros_like(x)

    def _cdf(self, x: Array) -> Array:
        k = self._whole_part(x)
        cdf = self._lattice.cdf(k)
        # A formula fails only far out, where the cdf is 0 or 1.
        return np.asarray(np.where(np.isnan(cdf), k > self._lattice.k[0], cdf))

    def _sf(self, x: Array) -> Array:
        k = self._whole_part(x)
        sf = self._lattice.sf(k)
        return np.asarray(np.where(np.isnan(sf), k < self._lattice.k[0], sf))

    @lazy
    def _own_ppf_holds(self) -> bool:
        ppf = self._lattice.formulas.ppf
        if ppf is None:
            return False
        tails = LEVELS[LEVELS > 1e-15]
        q = np.append(tails, 1 - tails)
        k = ppf(q)
        # Where SciPy's own two functions differ by so little, it is as likely the cdf that is off.
        slack = TOLERANCE * np.append(tails, tails) + (1e-15 if self.is_users else 10 * TOLERANCE)
        not_too_high = self._lattice.cdf(k - 1) <= q + slack
        not_too_low = self._lattice.cdf(k) >= q - slack
        return bool((not_too_high & not_too_low).all())

    def _ppf(self, q: Array) -> Array:
        lattice = self._lattice
        if lattice.formulas.ppf and self._own_ppf_holds:
            return np.asarray(lattice.formulas.ppf(q) + lattice.formulas.loc)
        return self._search(lambda x: self._cdf(x) >= q.reshape(-1, 1), q.shape)

    def _isf(self, q: Array) -> Array:
        return self._search(lambda x: self._sf(x) <= q.reshape(-1, 1), q.shape)

    def _search(self, holds: Callable[[Array], Mask], shape: tuple[int, ...]) -> Array:
        """Return the least atom at which a monotone condition holds.

        Each bracket widens only as far as it must, since a formula may overflow further out.
        """
        lattice = self._lattice
        loc = lattice.formulas.loc
        reach = np.full(int(np.prod(shape)), float(MOST_ATOMS))
        while True:
            ends = np.clip(lattice.k[0] + np.outer(reach, [-1, 1]), lattice.low, lattice.high)
            low, high = ends.T
            holds_at_low, holds_at_high = holds(ends + loc).T
            lies_below = holds_at_low & (low > lattice.low)
            lies_above = ~holds_at_high & (high < lattice.high)
            widen = (lies_below | lies_above) & (reach < 1e300)
            if not widen.any():
                return least_whole(lambda k: holds(k + loc), low, high).reshape(shape) + loc
            # A power, unlike a factor, crosses the range of doubles in a few steps.
            reach[widen] = np.minimum(reach[widen] ** 1.3, 1e300)

    def _diverges(self, order: int) -> bool:
        with np.errstate(all="ignore"):
            moment = series.expectation(self._lattice, lambda k: np.abs(k) ** order)
        return bool(np.isinf(moment.value))

    def _expect(self, f: Integrand) -> float:
        loc = self._lattice.formulas.loc
        with ignoring(RuntimeWarning):
            total = series.expectation(self._lattice, lambda k: f(k + loc))
        warn_if_inaccurate(total.error, total.size)
        return total.value
