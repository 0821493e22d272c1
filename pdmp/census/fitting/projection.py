"""The lowest counts to come, by simulation under many sets of parameters at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from ...checks import Array
from .likelihood import Dynamics, GrowthLikelihood

_BLOCK = 20  # sets of parameters that share their normal noise, and fit in the cache together

# From the least ln N so far, with a row for each point and a column for each path, to an array
# that has a row for each point.
Statistic = Callable[[Array], Array]


class Projection:
    """Simulated paths of ln N from the last count, for each of several points of a likelihood.

    A path does not depend on the question, so the answers to different questions agree with each
    other.
    """

    def __init__(
        self, likelihood: GrowthLikelihood, points: Array, n_paths: int, seed: int
    ) -> None:
        self._likelihood = likelihood
        self._points = points
        self._n_paths = n_paths
        self._seed = seed
        # The last year of the latest run, and the minima then: the next question is often about it.
        self._latest: tuple[int, Array] | None = None

    def of_minima(self, t: Array, statistic: Statistic) -> Array:
        """Return a statistic of the paths' minima up to each time, with `t` on a last axis."""
        years, index_of_t = np.unique(np.floor(t).astype(int), return_inverse=True)
        wanted = set(years.tolist())
        latest = self._latest
        if latest and wanted == {latest[0]}:
            by_year = statistic(latest[1])[..., None]
        else:
            by_year = self._simulate(wanted, statistic)
        return np.asarray(by_year[..., index_of_t])

    def _simulate(self, years: set[int], statistic: Statistic) -> Array:
        """Return the statistic in each of the years, in their order on a last axis."""
        last_year = max(years)
        by_block = []
        last_minima = []
        for first in range(0, len(self._points), _BLOCK):
            dynamics = self._likelihood.dynamics(self._points[first : first + _BLOCK])
            rng = np.random.default_rng([self._seed, first])
            yearly_minima = _running_minima(self._likelihood, dynamics, self._n_paths, rng)
            by_year = []
            for year, minima in enumerate(islice(yearly_minima, last_year + 1)):
                if year in years:
                    by_year.append(statistic(minima))
            by_block.append(np.stack(by_year, axis=-1))
            last_minima.append(minima)
        self._latest = (last_year, np.concatenate(last_minima))
        return np.concatenate(by_block)


def _running_minima(
    likelihood: GrowthLikelihood, dynamics: Dynamics, n_paths: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield the least ln N of each path after 0, 1, 2, ... years, always in the same array."""
    r, b, theta, sigma, rate, a = dynamics
    y = np.full((len(r), n_paths), likelihood.steps.y[-1])
    minima = y.copy()
    all_rows = np.arange(len(y))
    work = np.empty_like(y)  # spares the loop its temporary arrays
    while True:
        yield minima
        with np.errstate(all="ignore"):
            if likelihood.shape != "diffusion":
                y -= np.multiply(b, likelihood.crowding(y, theta, out=work), out=work)
            y += np.multiply(sigma, rng.standard_normal(n_paths), out=work)
            y += r
            if likelihood.catastrophes:
                # Poisson numbers for every path are one Poisson number for the row, dealt out at
                # random.
                n_catastrophes = rng.poisson(rate[:, 0] * n_paths)
                rows = np.repeat(all_rows, n_catastrophes)
                paths = rng.integers(n_paths, size=rows.size)
                losses = rng.exponential(size=rows.size) / a[rows, 0]
                np.subtract.at(y.reshape(-1), rows * n_paths + paths, losses)
            np.fmin(minima, y, out=minima)
