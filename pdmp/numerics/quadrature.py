"""Many integrals at once, by adaptive Clenshaw-Curtis quadrature over given panels.

SciPy's `cubature` makes all its integrals share one subdivision, and its `tanhsinh` does not
subdivide. Here each integral has kinks of its own, on which both are far slower and less accurate.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..checks import Array, Index
from . import chebyshev

_RULE = chebyshev.ClenshawCurtis(17, shrink=chebyshev.JUST_INSIDE)
_TOLERANCE = 1e-12
_MOST_HALVINGS = 44


def over_panels(
    f: Callable[[Index, Array], Array], rows: Index, low: Array, high: Array, n_rows: int
) -> tuple[Array, Array]:
    """Integrate f(row, position) over the panels of each row, halving those that need it.

    Return the integrals, and their errors relative to the integrals of |f|. Between passes, `total`
    holds the panels that were accepted, and `rows`, `low` and `high` describe all the others.
    """
    total, error, size = np.zeros((3, n_rows))
    # A noisy integrand would double the number of panels in every pass.
    most_panels = 16 * rows.size + 2000
    for halvings in range(_MOST_HALVINGS + 1):
        width = (high - low)[:, None]
        values = f(rows[:, None], low[:, None] + width * _RULE.nodes) * width
        integrals = _RULE.fine(values)
        errors = np.abs(integrals - _RULE.coarse(values))
        sizes = _RULE.fine(np.abs(values))
        size = np.maximum(size, np.bincount(rows, sizes, n_rows))

        split = errors > _TOLERANCE * size[rows]
        if halvings == _MOST_HALVINGS or 2 * split.sum() >= most_panels:
            split[:] = False
        accepted = ~split
        total += np.bincount(rows[accepted], integrals[accepted], n_rows)
        error += np.bincount(rows[accepted], errors[accepted], n_rows)
        if not split.any():
            break

        middle = (low + high)[split] / 2
        rows = np.tile(rows[split], 2)
        low = np.append(low[split], middle)
        high = np.append(middle, high[split])
    return total, error / np.maximum(size, 1e-300)
