"""Discrete SciPy distributions as laws: a list of atoms if they are few enough, and else a search of the cdf."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...checks import Array, Mask, floats
from ...errors import ignoring
from ...numerics import quadrature
from ..atoms import Atoms
from ..base import Integrand, Law
from . import series
from .lattice import MOST_ATOMS, TOLERANCE, Lattice, least_whole
from .lazy import lazy
from .segments import RUNGS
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
        """Return the probability of a value below those that `atoms` lists, and then the cdf at each of them."""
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
        return np.asarray(np.where(np.isnan(cdf := self._lattice.cdf(k)), k > self._lattice.k[0], cdf))

    def _sf(self, x: Array) -> Array:
        k = self._whole_part(x)
        return np.asarray(np.where(np.isnan(sf := self._lattice.sf(k)), k < self._lattice.k[0], sf))

    @lazy
    def _own_ppf_holds(self) -> bool:
        ppf = self._lattice.formulas.ppf
        if ppf is None:
            return False
        tails = RUNGS[RUNGS > 1e-15]
        q = np.append(tails, 1 - tails)
        k = ppf(q)
        # Where SciPy's own two functions differ by so little, it is as likely the cdf that is off.
        slack = TOLERANCE * np.append(tails, tails) + (1e-15 if self.is_users else 10 * TOLERANCE)
        return bool(((self._lattice.cdf(k - 1) <= q + slack) & (self._lattice.cdf(k) >= q - slack)).all())

    def _ppf(self, q: Array) -> Array:
        lattice = self._lattice
        if lattice.formulas.ppf and self._own_ppf_holds:
            return np.asarray(lattice.formulas.ppf(q) + lattice.formulas.loc)
        return self._search(lambda x: self._cdf(x) >= q.reshape(-1, 1), q.shape)

    def _isf(self, q: Array) -> Array:
        return self._search(lambda x: self._sf(x) <= q.reshape(-1, 1), q.shape)

    def _search(self, holds: Callable[[Array], Mask], shape: tuple[int, ...]) -> Array:
        """Return the least atom at which a condition holds. The bracket widens outwards, short of any overflow."""
        lattice = self._lattice
        loc = lattice.formulas.loc
        reach = np.full(int(np.prod(shape)), float(MOST_ATOMS))
        while True:
            ends = np.clip(lattice.k[0] + np.outer(reach, [-1, 1]), lattice.low, lattice.high)
            good = holds(ends + loc)
            outside = (good[:, 0] & (ends[:, 0] > lattice.low)) | (~good[:, 1] & (ends[:, 1] < lattice.high))
            outside &= reach < 1e300
            if not outside.any():
                return least_whole(lambda k: holds(k + loc), ends[:, 0], ends[:, 1]).reshape(shape) + loc
            reach[outside] = np.minimum(reach[outside] ** 1.3, 1e300)

    def _diverges(self, order: int) -> bool:
        with np.errstate(all="ignore"):
            return bool(np.isinf(series.expectation(self._lattice, lambda k: np.abs(k) ** order)[0]))

    def _expect(self, f: Integrand) -> float:
        loc = self._lattice.formulas.loc
        with ignoring(RuntimeWarning):
            value, doubt, size = series.expectation(self._lattice, lambda k: f(k + loc))
        quadrature.warn_of_doubt(doubt, size)
        return value
