"""The lowest counts to come, under many sets of parameters at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from ...checks import Array
from .likelihood import Dynamics, Growth

_BLOCK = 20  # sets of parameters that share their normal noise, and fit in the cache together


class Futures:
    """Simulated paths of ln N from the last count, for each of several points of a likelihood.

    A path does not depend on the question, so the answers to different questions agree with each other.
    """

    def __init__(self, likelihood: Growth, points: Array, n_paths: int, seed: int) -> None:
        self._likelihood, self._points, self.n_paths, self._seed = likelihood, points, n_paths, seed
        self._kept: tuple[int, Array] | None = None

    def lowest(self, t: Array, read: Callable[[Array], Array]) -> Array:
        """Return ``read(least ln N of each path so far)`` for each point, with the times `t` on a last axis."""
        years, order = np.unique(np.floor(t).astype(int), return_inverse=True)
        wanted, last, found, ends = set(years.tolist()), int(years[-1]), [], []
        if (kept := self._kept) and wanted == {kept[0]}:
            return np.asarray(read(kept[1])[..., None][..., order])
        for first in range(0, len(self._points), _BLOCK):
            dynamics = self._likelihood.dynamics(self._points[first : first + _BLOCK])
            walk = _walk(self._likelihood, dynamics, self.n_paths, np.random.default_rng([self._seed, first]))
            readings = []
            for year, least in enumerate(islice(walk, last + 1)):
                if year in wanted:
                    readings.append(read(least))
            found.append(np.stack(readings, axis=-1))
            ends.append(least)
        self._kept = last, np.concatenate(ends)
        return np.asarray(np.concatenate(found)[..., order])


def _walk(likelihood: Growth, d: Dynamics, n_paths: int, rng: np.random.Generator) -> Iterator[Array]:
    y = np.full((len(d.r), n_paths), likelihood.steps.y[-1])
    least, rows, work = y.copy(), np.arange(len(y)), np.empty_like(y)
    while True:
        yield least
        with np.errstate(all="ignore"):
            if likelihood.shape != "diffusion":
                y -= np.multiply(d.b, likelihood.crowding(y, d.theta, out=work), out=work)
            y += np.multiply(d.sigma, rng.standard_normal(n_paths), out=work)
            y += d.r
            if likelihood.catastrophes:
                # Poisson numbers for every path are one Poisson number for the row, dealt out at random.
                row = np.repeat(rows, rng.poisson(d.rate[:, 0] * n_paths))
                struck = row * n_paths + rng.integers(n_paths, size=row.size)
                np.subtract.at(y.reshape(-1), struck, rng.exponential(size=row.size) / d.a[row, 0])
            np.fmin(least, y, out=least)
