"""The check of a table of quantiles against the cdf of the law that it stands for."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..checks import Array, Mask
from .base import Law
from .distributions import segments

Table = TypeVar("Table")

# A table may miss by this share of the probability in the nearer tail, plus the rounding of a cdf
# in single precision.
_RELATIVE = 1e-5
_ABSOLUTE = 5e-7


class _Inverted(Law):
    """A law whose quantiles are found by bisection of its cdf, whatever formula it has."""

    def __init__(self, law: Law) -> None:
        self._law = law

    def support(self) -> tuple[float, float]:
        return self._law.support()

    def _cdf(self, x: Array) -> Array:
        return self._law._cdf(x)

    def _sf(self, x: Array) -> Array:
        return self._law._sf(x)

    def _pdf(self, x: Array) -> Array:
        return self._law._pdf(x)

    def __repr__(self) -> str:
        return repr(self._law)


def checked_table(
    law: Law, tabulate: Callable[[Law], tuple[Table, Array, Array, Mask]], rounding: float
) -> Table:
    """Return a table that the law's cdf confirms: from its quantile function, or else from the cdf.

    `tabulate` gives the table and some of its entries: x, the probability v beyond x, and whether
    that is the probability above x. The entries may be off by the share `rounding` of x.
    """
    for route in (law, _Inverted(law)):
        table, x, v, upper = tabulate(route)
        misses = np.empty_like(v)
        misses[upper] = segments.mismatch(lambda y: law.sf(-y), -x[upper], v[upper], rounding)
        misses[~upper] = segments.mismatch(law.cdf, x[~upper], v[~upper], rounding)
        allowed = _RELATIVE * v + _ABSOLUTE + 2 * law.error
        wrong = ~(misses <= allowed)  # NaN is wrong too.
        if not wrong.any():
            return table
    worst = np.argmax(np.where(wrong, np.nan_to_num(misses, nan=1.0), 0.0))
    raise ValueError(
        f"the law {law!r} cannot be tabulated: near {x[worst]:.6g} its cdf is not finite, "
        "or does not rise steadily"
    )
