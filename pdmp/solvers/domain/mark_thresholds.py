"""Cut a continuous mark at the thresholds that a jump applies, as in ``x - 1 if u < 0.3 else x``.

A stretch of the mark on which the jump does not depend on it becomes one atom. The solver then sees
the steps of a count for what they are, with their exact probabilities, however narrow the stretch.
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
_TRIAL_SIZES = np.geomspace(1.3e-9, 1.3e12, 64)
# Where a stretch is tried, as shares of its width. The first stands for it if it is flat.
_TRIAL_PLACES = np.array([0.47, 1e-3, 0.999])


def cut_at_thresholds(jump: Expression, laws: Sequence[Law]) -> list[Law]:
    """Return laws for the marks, the jump's last inputs, that give the landing the same law."""
    if branches(jump) is None:
        return list(laws)
    first_mark = len(jump.inputs) - len(laws)
    return [_cut(jump, first_mark + k, law, laws) for k, law in enumerate(laws)]


def _cut(jump: Expression, position: int, law: Law, laws: Sequence[Law]) -> Law:
    """Return the law of input number `position`, cut at the tests that read nothing else."""
    mark = jump.inputs[position]
    other_inputs = [node for node in jump.inputs if node is not mark]
    of_mark_alone = dependents(jump.nodes, [mark]) - dependents(jump.nodes, other_inputs)
    own_nodes = [node for node in jump.nodes if node in of_mark_alone]
    label = branches(Expression(jump.inputs, own_nodes))
    if label is None:
        return law
    pieces: list[tuple[float, Law]] = []
    for share, part in parts(law):
        found = None if isinstance(part, Atoms) else _pieces(jump, label, position, part, laws)
        for weight, piece in found or [(1.0, part)]:
            pieces.append((share * weight, piece))
    return Mixture(*zip(*pieces, strict=True))


def _pieces(
    jump: Expression, label: Expression, position: int, law: Law, laws: Sequence[Law]
) -> list[tuple[float, Law]] | None:
    """Return the weight and law of each stretch between thresholds. None if there are too many."""
    table = quantiles(law)
    grid = np.unique(table(table.knots_within(_DEPTH)))
    unread = [0.0] * (len(jump.inputs) - 1)  # The label reads this mark alone.
    grid = np.union1d(grid, around_peaks(label, position, unread, grid))

    def label_at(rows: object, mark: Array) -> Array:
        return label.evaluate(*unread[:position], mark, *unread[position:])[0]

    _, before, after = breaks.changes(label_at, breaks.spread(grid, 1), _MOST_ATOMS)
    if not 0 < after.size < _MOST_ATOMS:
        return None
    low, high, mass = _stretches(law, before, after)

    start, stop = np.clip([low, high], grid[0], grid[-1])
    trials = start[:, None] + (stop - start)[:, None] * _TRIAL_PLACES
    flat = _is_flat(jump, position, trials, laws)
    continuous = np.flatnonzero(~flat)
    if continuous.size > _MOST_STRETCHES:
        return None
    pieces: list[tuple[float, Law]] = [(mass[k], Stretch(law, low[k], high[k])) for k in continuous]
    if flat.any():
        pieces.append((mass[flat].sum(), Atoms(trials[flat, 0], mass[flat])))
    return pieces


def _stretches(law: Law, before: Array, after: Array) -> tuple[Array, Array, Array]:
    """Return the ends and the probabilities of the stretches, given each threshold's two sides."""
    low = np.append(law.support()[0], after)
    high = np.append(before, law.support()[1])
    # Each tail takes its probabilities from its own side, where they keep their digits.
    from_below = law.cdf(high) - law.cdf(low)
    from_above = law.sf(low) - law.sf(high)
    mass = np.where(low < law.median(), from_below, from_above)
    kept = (high > low) & (mass > 0)
    return low[kept], high[kept], mass[kept] / mass[kept].sum()


def _is_flat(jump: Expression, position: int, trials: Array, laws: Sequence[Law]) -> Mask:
    """Tell whether the marks in each row give one landing, from states of every size and sign."""
    rng = np.random.default_rng(0)
    sizes = np.concatenate([_TRIAL_SIZES, -_TRIAL_SIZES, _TRIAL_SIZES.round()])
    n_components = len(jump.inputs) - len(laws)
    states = [rng.permutation(sizes) for _ in range(n_components)]
    marks = [rng.choice(law._typical((0.01, 0.2, 0.5, 0.8, 0.99)), sizes.size) for law in laws]
    arguments = [*states, *marks]
    arguments[position] = trials[:, :, None]
    # The axes are the stretch, the trial, the state, and the component.
    landings = np.stack(jump.evaluate(*arguments), axis=-1)
    is_same = (landings == landings[:, :1]) | np.isnan(landings)
    return np.asarray(is_same.all(axis=(1, 2, 3)))


class Stretch(Law):
    """A continuous law, given that it lies between `low` and `high`."""

    def __init__(self, law: Law, low: float, high: float) -> None:
        self._law = law
        self._low = float(low)
        self._high = float(high)
        self._below = float(law.cdf(low))
        self._above = float(law.sf(high))
        # Here and below, probabilities come from the nearer tail, where they keep their digits.
        if self._below < 0.5:
            self._mass = float(law.cdf(high) - self._below)
        else:
            self._mass = float(law.sf(low) - self._above)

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
        below = self._below + left * self._mass
        above = self._above + right * self._mass
        from_below = self._law.ppf(np.minimum(below, 0.5))
        from_above = self._law.isf(np.minimum(above, 0.5))
        x = np.where(below < above, from_below, from_above)
        return np.asarray(np.clip(x, self._low, self._high))

    def _ppf(self, q: Array) -> Array:
        return self._quantile(q, 1 - q)

    def _isf(self, q: Array) -> Array:
        return self._quantile(1 - q, q)
