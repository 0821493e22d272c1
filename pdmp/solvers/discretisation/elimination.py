"""Gaussian elimination on a generator, in the form that keeps tiny rates of escape.

A plain solve rounds each diagonal entry, which adds a false leak of 1e-16 times the rate. The GTH
algorithm (Grassmann, Taksar and Heyman 1985) never reads the diagonal. Eliminating a state leaves
the generator of the chain watched on the other states, whose rows again sum to 0, so each pivot is
the sum of the rest of its row. With rates that are all positive, nothing is ever subtracted.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ...checks import Array, Mask
from ...errors import MethodNotApplicable

_BLOCK = 48  # Columns that are eliminated between two matrix products.
_FEW_STATES = 120  # Dense elimination is quicker for these.
_MOST_DENSE_STATES = 3200
_GOLDEN_RATIO = 0.6180339887498949


class DenseFactors:
    """The LU factors of -G, where G has these off-diagonal `rates` and loses mass at `exits`.

    This is the right-looking blocked LU, with the GTH pivots and no exchange of rows.
    """

    def __init__(self, rates: Array, exits: Array) -> None:
        n = len(exits)
        # With the exits as a last column, each row would sum to 0 if it had its diagonal.
        a = -np.column_stack([rates, exits])
        for first in range(0, n, _BLOCK):
            last = min(first + _BLOCK, n)
            block = slice(first, last)
            # To this block, every later column is an exit.
            lu = _gth(a[block, block], a[block, last:].sum(axis=1))
            a[block, block] = lu
            if last < n:
                a[block, last:] = _solve_lower(lu, a[block, last:])
                a[last:, block] = _solve_upper(lu, a[last:, block].T, transposed=True).T
                # What is left is the Schur complement.
                a[last:, last:] -= _product(a[last:, block], a[block, last:])
        self._lu = np.asfortranarray(a[:, :n])

    def backward(self, b: Array) -> Array:
        """Return the function u with -G u = b."""
        if not b.size:
            return b
        y = _solve_lower(self._lu, b[:, None])
        return _solve_upper(self._lu, y)[:, 0]

    def forward(self, b: Array) -> Array:
        """Return the measure z with -z G = b."""
        if not b.size:
            return b
        y = _solve_upper(self._lu, b[:, None], transposed=True)
        return _solve_lower(self._lu, y, transposed=True)[:, 0]


def _gth(block: Array, rest_of_rows: Array) -> Array:
    """Return L and U of a diagonal block in one matrix, given each row's sum to the right of it."""
    size = len(block)
    a = np.column_stack([block, rest_of_rows])
    for k in range(size):
        row = a[k, k + 1 :]
        column = a[k + 1 :, k]
        pivot = -row.sum()
        a[k, k] = pivot
        column /= pivot
        a[k + 1 :, k + 1 :] -= column[:, None] * row
    return a[:, :size]


def _product(left: Array, right: Array) -> Array:
    """Return `left @ right` by the same BLAS that does the triangular solves.

    The wheels of NumPy and SciPy each bring a BLAS whose idle threads spin, so calls that alternate
    between the two wait for a core. The transposes give the result the rows of a C array.
    """
    return np.asarray(linalg.blas.dgemm(1.0, right.T, left.T).T)


# BLAS is called directly, because `solve_triangular` would raise at a pivot of 0.
def _solve_lower(lu: Array, b: Array, transposed: bool = False) -> Array:
    return np.asarray(linalg.blas.dtrsm(1.0, lu, b, lower=1, diag=1, trans_a=transposed))


def _solve_upper(lu: Array, b: Array, transposed: bool = False) -> Array:
    return np.asarray(linalg.blas.dtrsm(1.0, lu, b, trans_a=transposed))


@dataclass(frozen=True)
class _Round:
    """The states `removed` at once, their total rates, and their rates to and from the rest."""

    removed: Mask
    pivots: Array
    to_rest: sparse.csr_array
    from_rest: sparse.csr_array

    @cached_property
    def transposed(self) -> _Round:
        return _Round(self.removed, self.pivots, self.from_rest.T, self.to_rest.T)


class SparseFactors:
    """`DenseFactors` for sparse `rates`, by censoring an independent set of states at a time.

    No two states of a round are linked, so their block is diagonal, and its Schur complement only
    adds and divides. A round shrinks a chain of counts by a third, much as cyclic reduction does.
    """

    def __init__(self, rates: sparse.csr_array, exits: Array) -> None:
        self._rounds: list[_Round] = []
        while exits.size > _FEW_STATES:
            n = exits.size
            removed = _independent_set(rates)
            # Fill-in makes the rounds ever smaller.
            if n <= _MOST_DENSE_STATES and removed.sum() < n / 25:
                break
            if removed.sum() < n / 100:
                raise MethodNotApplicable("the model's jumps link too many states for the solver")
            rest = ~removed
            rows_of_rest = rates[rest]
            from_rest = rows_of_rest[:, removed]
            to_rest = rates[removed][:, rest]
            pivots = to_rest.sum(axis=1) + exits[removed]
            self._rounds.append(_Round(removed, pivots, to_rest, from_rest))

            # A path into a removed state goes straight on to where it would go next.
            exits = exits[rest] + from_rest @ (exits[removed] / pivots)
            onward = sparse.diags_array(1 / pivots) @ to_rest
            rates = rows_of_rest[:, rest] + from_rest @ onward
            rates = rates - sparse.diags_array(rates.diagonal())
        self._dense = DenseFactors(rates.toarray(), exits)

    def backward(self, b: Array) -> Array:
        """Return the function u with -G u = b."""
        return self._solve(b, forward=False)

    def forward(self, b: Array) -> Array:
        """Return the measure z with -z G = b."""
        return self._solve(b, forward=True)

    def _solve(self, b: Array, forward: bool) -> Array:
        rounds = [each.transposed for each in self._rounds] if forward else self._rounds
        # Reduce the right-hand side to the states that are left after the last round.
        removed_parts = []
        for each in rounds:
            part = b[each.removed]
            removed_parts.append(part)
            b = b[~each.removed] + each.from_rest @ (part / each.pivots)

        x = self._dense.forward(b) if forward else self._dense.backward(b)

        # Substitute back.
        for each, part in zip(rounds[::-1], removed_parts[::-1], strict=True):
            longer = np.empty(each.removed.size)
            longer[each.removed] = (part + each.to_rest @ x) / each.pivots
            longer[~each.removed] = x
            x = longer
        return x


Factors = DenseFactors | SparseFactors


def _independent_set(rates: sparse.csr_array) -> Mask:
    """Return the states that rank below all their neighbours, as in a round of Luby's (1986).

    Those with few links rank lowest, since they cause the least fill-in.
    """
    source, target = rates.nonzero()
    n = rates.shape[0]
    degree = np.bincount(np.append(source, target), minlength=n)
    # The fractional parts of multiples of the golden ratio break ties evenly.
    rank = degree + np.arange(n) * _GOLDEN_RATIO % 1
    chosen = np.ones(n, bool)
    chosen[np.where(rank[source] > rank[target], source, target)] = False
    return chosen
