"""Linear algebra on generators that keeps tiny rates of escape.

A plain solve or matrix exponential rounds each diagonal entry, which adds a false leak of 1e-16 times
the rate. Here the diagonal is never stored: it is always minus the sum of the rest of its row.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ...checks import Array, Mask
from ...errors import MethodNotApplicable

_PANEL = 48
_FEW, _MOST_DENSE = 120, 3200  # States.
_NEGLIGIBLE = 1e-150  # Below this, products would be subnormal and slow.


class Elimination:
    """The LU factors of -G, where G has these off-diagonal `rates` and loses mass at `exits`.

    The pivots are those of Grassmann, Taksar and Heyman (1985), taken a panel at a time.
    """

    def __init__(self, rates: Array, exits: Array) -> None:
        n = len(exits)
        a = -np.column_stack([rates, exits])
        for first in range(0, n, _PANEL):
            last = min(first + _PANEL, n)
            here, size = slice(first, last), last - first
            panel = np.column_stack([a[here, here], a[here, last:].sum(axis=1)])
            for k in range(size):
                row, column = panel[k, k + 1 :], panel[k + 1 :, k]
                panel[k, k] = pivot = -row.sum()
                column /= pivot
                panel[k + 1 :, k + 1 :] -= column[:, None] * row
            a[here, here] = panel = panel[:, :size]
            if last < n:
                a[here, last:] = self._lower(panel, a[here, last:], 0)
                a[last:, here] = self._upper(panel, a[last:, here].T, 1).T
                a[last:, last:] -= a[last:, here] @ a[here, last:]
        self._factors = np.asfortranarray(a[:, :n])

    @staticmethod
    def _lower(factors: Array, b: Array, transposed: int) -> Array:
        return np.asarray(linalg.blas.dtrsm(1.0, factors, b, lower=1, diag=1, trans_a=transposed))

    @staticmethod
    def _upper(factors: Array, b: Array, transposed: int) -> Array:
        return np.asarray(linalg.blas.dtrsm(1.0, factors, b, trans_a=transposed))

    def backward(self, b: Array) -> Array:
        """Return the function u with -G u = b."""
        return self._upper(self._factors, self._lower(self._factors, b[:, None], 0), 0)[:, 0] if b.size else b

    def forward(self, b: Array) -> Array:
        """Return the measure z with -z G = b."""
        return self._lower(self._factors, self._upper(self._factors, b[:, None], 1), 1)[:, 0] if b.size else b


@dataclass(frozen=True)
class _Round:
    """The states that are `gone`, their total rates, and the rates out of them to the rest and into them."""

    gone: Mask
    pivots: Array
    out: sparse.csr_array
    into: sparse.csr_array

    @cached_property
    def reversed(self) -> _Round:
        """The same round of the transposed equations."""
        return _Round(self.gone, self.pivots, self.into.T, self.out.T)


class Censoring:
    """`Elimination` for a sparse chain with no diagonal.

    Each round removes states of which no two are linked, and gives their traffic to the rest. That only adds and
    divides, as the dense method does, and it shrinks a chain of counts by a third at a time.
    """

    def __init__(self, rates: sparse.csr_array, exits: Array) -> None:
        self._rounds: list[_Round] = []
        while (n := exits.size) > _FEW:
            gone = _unlinked(rates)
            if n <= _MOST_DENSE and gone.sum() < n / 25:
                break
            if gone.sum() < n / 100:
                raise MethodNotApplicable("the model's jumps link too many states for the solver")
            rest = rates[~gone]
            out, into = rates[gone][:, ~gone], rest[:, gone]
            pivots = out.sum(axis=1) + exits[gone]
            self._rounds.append(_Round(gone, pivots, out, into))
            exits = exits[~gone] + into @ (exits[gone] / pivots)
            rates = rest[:, ~gone] + into @ (sparse.diags_array(1 / pivots) @ out)
            rates = rates - sparse.diags_array(rates.diagonal())
        self._dense = Elimination(rates.toarray(), exits)

    def _solve(self, b: Array, forward: bool) -> Array:
        rounds = [step.reversed for step in self._rounds] if forward else self._rounds
        kept = []
        for step in rounds:
            kept.append(b[step.gone])
            b = b[~step.gone] + step.into @ (kept[-1] / step.pivots)
        x = self._dense.forward(b) if forward else self._dense.backward(b)
        for step, own in zip(rounds[::-1], kept[::-1], strict=True):
            whole = np.empty(step.gone.size)
            whole[step.gone] = (own + step.out @ x) / step.pivots
            whole[~step.gone] = x
            x = whole
        return x

    def backward(self, b: Array) -> Array:
        return self._solve(b, forward=False)

    def forward(self, b: Array) -> Array:
        return self._solve(b, forward=True)


Factors = Elimination | Censoring


def _unlinked(rates: sparse.csr_array) -> Mask:
    """Return states of which no two are linked, preferring those with few links (Luby 1986)."""
    source, target = rates.nonzero()
    n = rates.shape[0]
    # The fractional parts of multiples of the golden ratio break ties evenly.
    rank = np.bincount(np.append(source, target), minlength=n) + np.arange(n) * 0.6180339887498949 % 1
    chosen = np.ones(n, bool)
    chosen[np.where(rank[source] > rank[target], source, target)] = False
    return chosen


def _conserve(matrix: Array) -> Array:
    matrix[np.abs(matrix) < _NEGLIGIBLE] = 0
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, -matrix.sum(axis=1))
    return matrix


def evolve(
    rates: Array, discrete: bool, measures: tuple[Array, Array], functions: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Carry measures forward and functions backward. Each is given as (rows, a time for each row).

    The transition matrix is exp(tG), or (I + G) ** t if `discrete`. Its difference from I is squared
    again and again, and each row takes the steps that are the binary digits of its time.
    """
    generator = _conserve(rates.copy())
    sides = [np.array(measures[0]), np.array(functions[0])]
    if discrete:
        step, change = 1.0, generator
    else:
        step = 2.0 ** np.floor(np.log2(1 / 32 / max(np.abs(generator).sum(axis=1).max(), 1e-300)))
        step = min(step, 2.0 ** np.ceil(np.log2(max(*measures[1], *functions[1], 1e-300))))
        change = generator * (step / 7)
        for k in range(6, 0, -1):
            change = (generator + generator @ change) * (step / k)
        for rows, times, matrix in zip(sides, (measures[1], functions[1]), (generator, generator.T), strict=True):
            term, rest = rows, np.fmod(times, step)[:, None]
            for k in range(1, 8):
                term = (term @ matrix) * (rest / k)
                rows += term
    left = [np.floor(times / step) for times in (measures[1], functions[1])]
    while any(steps.any() for steps in left):
        change = _conserve(change)
        for rows, steps, matrix in zip(sides, left, (change, change.T), strict=True):
            odd = np.fmod(steps, 2) == 1
            rows[odd] += rows[odd] @ matrix
            steps[:] = np.floor(steps / 2)
        if any(steps.any() for steps in left):
            change = 2 * change + change @ change
    return sides[0], sides[1]
