"""Cut a continuous mark at the thresholds that a jump applies to it, as in ``x - 1 if u < 0.3 else x``.

A stretch of the mark on which the jump does not depend on it becomes one atom. The solver then sees the steps of a
count for what they are, with their exact probabilities, however narrow the stretch is.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...checks import Array, Mask
from ...laws import Atoms, Law, Mixture
from ...numerics import breaks
from ...tracing.graphs.derivatives import branches
from ...tracing.graphs.expressions import Expression
from ...tracing.graphs.graph import dependents
from .marks import parts, quantiles
from .peaks import around_peaks

_MOST_ATOMS = 2000
_MOST_STRETCHES = 4  # That stay continuous.
_DEPTH = 70.0  # Thresholds are sought down to tails of exp(-70).
_SIZES = np.geomspace(1.3e-9, 1.3e12, 64)


def cut_at_thresholds(jump: Expression, laws: Sequence[Law]) -> list[Law]:
    """Return laws under which the jump, whose last inputs are the marks, has the same law as under these."""
    first = len(jump.inputs) - len(laws)
    if branches(jump) is None:
        return list(laws)
    return [_cut(jump, first + k, law, laws) for k, law in enumerate(laws)]


def _cut(jump: Expression, position: int, law: Law, laws: Sequence[Law]) -> Law:
    mark = jump.inputs[position]
    shared = dependents(jump.nodes, [node for node in jump.inputs if node is not mark])
    own = dependents(jump.nodes, [mark]) - shared
    label = branches(Expression(jump.inputs, [node for node in jump.nodes if node in own]))
    if label is None:
        return law
    pieces: list[tuple[float, Law]] = []
    for share, part in parts(law):
        found = None if isinstance(part, Atoms) else _pieces(jump, label, position, part, laws)
        pieces += [(share * weight, piece) for weight, piece in found or [(1.0, part)]]
    return Mixture(*zip(*pieces, strict=True))


def _pieces(
    jump: Expression, label: Expression, position: int, law: Law, laws: Sequence[Law]
) -> list[tuple[float, Law]] | None:
    """Return the weights and laws of the stretches between thresholds, or None if there are too many."""
    table = quantiles(law)
    grid = np.unique(table(table.knots[np.abs(table.knots) <= _DEPTH]))
    zeros = [0.0] * (len(jump.inputs) - 1)
    grid = np.union1d(grid, around_peaks(label, position, zeros, grid))

    def label_at(rows: object, mark: Array) -> Array:
        return label.evaluate(*zeros[:position], mark, *zeros[position:])[0]

    _, before, after = breaks.changes(label_at, breaks.spread(grid, 1), _MOST_ATOMS)
    if not 0 < after.size < _MOST_ATOMS:
        return None
    low, high = np.append(law.support()[0], after), np.append(before, law.support()[1])
    # Each tail takes its probabilities from its own side, where they keep their digits.
    mass = np.where(low < law.median(), law.cdf(high) - law.cdf(low), law.sf(low) - law.sf(high))
    kept = (high > low) & (mass > 0)
    low, high, mass = low[kept], high[kept], mass[kept] / mass[kept].sum()

    start, stop = np.clip([low, high], grid[0], grid[-1])
    trials = start[:, None] + (stop - start)[:, None] * np.array([0.47, 1e-3, 0.999])
    flat = _is_flat(jump, position, trials, laws)
    if np.count_nonzero(~flat) > _MOST_STRETCHES:
        return None
    pieces: list[tuple[float, Law]] = [(mass[k], Stretch(law, low[k], high[k])) for k in np.flatnonzero(~flat)]
    if flat.any():
        pieces.append((mass[flat].sum(), Atoms(trials[flat, 0], mass[flat])))
    return pieces


def _is_flat(jump: Expression, position: int, trials: Array, laws: Sequence[Law]) -> Mask:
    """Tell whether the marks in each row all give one landing, from states of every size and sign."""
    rng = np.random.default_rng(0)
    n_components = len(jump.inputs) - len(laws)
    states = [rng.permutation(np.concatenate([_SIZES, -_SIZES, _SIZES.round()])) for _ in range(n_components)]
    marks = [rng.choice(law._typical((0.01, 0.2, 0.5, 0.8, 0.99)), 3 * _SIZES.size) for law in laws]
    arguments = [*states, *marks]
    arguments[position] = trials[:, :, None]
    landings = np.stack(jump.evaluate(*arguments), axis=-1)
    return np.asarray(((landings == landings[:, :1]) | np.isnan(landings)).all(axis=(1, 2, 3)))


class Stretch(Law):
    """A continuous law, given that it lies between `low` and `high`."""

    def __init__(self, law: Law, low: float, high: float) -> None:
        self._law, self._low, self._high = law, float(low), float(high)
        self._below, self._above = float(law.cdf(low)), float(law.sf(high))
        self._mass = float(law.cdf(high) - self._below if self._below < 0.5 else law.sf(low) - self._above)

    def support(self) -> tuple[float, float]:
        return self._low, self._high

    def _cdf(self, x: Array) -> Array:
        if self._below >= 0.5:
            return np.asarray(1 - (self._law.sf(x) - self._above) / self._mass)
        return np.asarray((self._law.cdf(x) - self._below) / self._mass)

    def _pdf(self, x: Array) -> Array:
        return np.asarray(self._law.pdf(x) / self._mass)

    def _known_tails(self) -> tuple[float, float]:
        lower, upper = self._law._known_tails()
        return lower * (self._below <= lower), upper * (self._above <= upper)

    def _quantile(self, left: Array, right: Array) -> Array:
        """Return the point with these shares of the stretch on its two sides."""
        below, above = self._below + left * self._mass, self._above + right * self._mass
        x = np.where(below < above, self._law.ppf(np.minimum(below, 0.5)), self._law.isf(np.minimum(above, 0.5)))
        return np.asarray(np.clip(x, self._low, self._high))

    def _ppf(self, q: Array) -> Array:
        return self._quantile(q, 1 - q)

    def _isf(self, q: Array) -> Array:
        return self._quantile(1 - q, q)
