"""The laws that simulation returns: a sample that reads like a distribution."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import Array, show
from .atoms import Atoms
from .base import Law


class Empirical(Atoms):
    """The law of a sample. A value that recurs is an atom, and `pdf` is a histogram of the rest."""

    method = "simulation"

    def __init__(self, sample: Array, error: float | None = None) -> None:
        super().__init__(sample)
        self.sample = sample
        self.error = _largest_standard_error(sample.size) if error is None else error
        # In a large sample a few values may be equal by chance.
        counts = self._probabilities * sample.size
        self._recurs = counts > max(1.5, 1e-4 * sample.size)
        # In a law on the whole numbers, the rare values of the tails are atoms too.
        mostly_atoms = self._probabilities[~self._recurs].sum() < 0.01
        if mostly_atoms and (self._values == self._values.round()).all():
            self._recurs[:] = True

    def atoms(self) -> tuple[Array, Array]:
        return self._values[self._recurs], self._probabilities[self._recurs]

    def _as_drawn(self) -> Law:
        return self._all_atoms

    @cached_property
    def _all_atoms(self) -> Law:
        return Atoms(self.sample)

    def _pdf(self, x: Array) -> Array:
        rest = ~self._recurs & np.isfinite(self._values)
        values = self._values[rest]
        masses = self._probabilities[rest]
        if values.size < 2:
            return np.zeros_like(x)
        n_bins = 1 + int(values.size ** (1 / 3))
        edges = np.quantile(values, np.linspace(0, 1, n_bins + 1))
        heights = np.histogram(values, edges, weights=masses)[0] / np.diff(edges)
        k = np.minimum(np.searchsorted(edges, x, side="right") - 1, heights.size - 1)
        return np.where((edges[0] <= x) & (x <= edges[-1]), heights[k], 0.0)

    def __repr__(self) -> str:
        low, high = self.support()
        return (
            f"<law of {self.sample.size:,} simulated states on [{low:.6g}, {high:.6g}], "
            f"cdf ± {self.error:.1g}>"
        )


class JointLaw:
    """The simulated law of a state with several components.

    Index it by a component's name or number for the `Law` of that component.

    Attributes
    ----------
    sample : ndarray
        One state in each row.
    error : float
        The largest standard error of a probability.

    Examples
    --------
    >>> import pdmp
    >>> pair = pdmp.PDMP(
    ...     components=("n", "twice"), rate=3.0, jump=lambda x, mark: (x[0] + 1, x[1] + 2)
    ... )
    >>> law = pair.distribution((0, 0), t=1.0, rng=1)
    >>> law.mean().round(1), round(law["n"].var(), 1)
    (array([3., 6.]), 3.0)
    """

    method = "simulation"
    decay_rate: float
    decay_rate_error: float

    def __init__(
        self, sample: Array, components: tuple[str, ...], error: float | None = None
    ) -> None:
        self.sample = sample
        self.components = components
        self.error = _largest_standard_error(len(sample)) if error is None else error

    def __getitem__(self, component: str | int) -> Law:
        if isinstance(component, str):
            if component not in self.components:
                names = ", ".join(self.components)
                raise KeyError(f"there is no component {component!r}; they are {names}")
            component = self.components.index(component)
        return Empirical(self.sample[:, component], self.error)

    def mean(self) -> Array:
        """Return the mean of each component."""
        return np.asarray(self.sample.mean(axis=0))

    def var(self) -> Array:
        """Return the variance of each component."""
        return np.asarray(self.sample.var(axis=0))

    def std(self) -> Array:
        """Return the standard deviation of each component."""
        return np.sqrt(self.var())

    def cov(self) -> Array:
        """Return the covariance matrix."""
        return np.cov(self.sample.T, bias=True)

    def cdf(self, x: Any) -> Any:
        """Return the probability that every component is at or below that of x."""
        states = np.asarray(x, dtype=float)
        n_components = len(self.components)
        if states.shape[-1:] != (n_components,):
            raise ValueError(
                f"x must have the {n_components} components along its last axis, got {show(x)}"
            )

        def share_below(state: Array) -> Any:
            return (self.sample <= state).all(axis=1).mean()

        return np.apply_along_axis(share_below, -1, states)[()]

    def ppf(self, q: Any) -> Array:
        """Return the quantiles of each component, along the last axis."""
        return np.asarray(np.quantile(self.sample, q, axis=0, method="inverted_cdf"))

    def expect(self, func: Callable[[Any], Any]) -> float:
        """Return E[func(X)], where `func` reads ``x[0]``, ``x[1]``, ... as a hook does."""
        try:
            values = np.asarray(func(self.sample.T), dtype=float)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.shape == (len(self.sample),):
            return float(np.mean(values))
        # The function was written for one state at a time.
        return float(np.mean([func(x) for x in self.sample]))

    def rvs(self, size: Any = None, random_state: Any = None, *, rng: Any = None) -> Array:
        """Draw states, with the components along the last axis."""
        generator = np.random.default_rng(random_state if rng is None else rng)
        return np.asarray(generator.choice(self.sample, size))

    def __repr__(self) -> str:
        names = ", ".join(self.components)
        return f"<joint law of {len(self.sample):,} simulated states of ({names})>"


def _largest_standard_error(n: int) -> float:
    """Return the standard error of a probability of 1/2 that is estimated from n draws."""
    error: float = 0.5 / np.sqrt(n)
    return error


def of_sample(
    sample: Array, components: tuple[str, ...] | None, error: float | None = None
) -> Law | JointLaw:
    """Return the law of states that are given one in each row."""
    if components and len(components) > 1:
        return JointLaw(sample, components, error)
    return Empirical(sample[:, 0], error)
