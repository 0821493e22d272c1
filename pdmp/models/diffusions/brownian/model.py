"""`Diffusion`: the calls of a `PDMP`, for a population that is a Brownian motion on some scale."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .... import checks, parameters
from ....characteristics import HOOKS
from ....checks import Array
from ....estimate import Estimate
from ....results import Jumps, Paths, Summary
from ....routes import crosscheck
from ....routes.crosscheck import CrossCheck
from ....simulation import AnswerOptions, Options, holds_laws, read_budget, read_starts
from . import bridge, passage, paths
from .generator import generator
from .motion import Motion
from .noise import Noise
from .questions import Questions


class Diffusion(metaclass=parameters.RemembersArguments):
    """The base of `NoisyExponential` and `NoisyLogistic`. A call takes the arguments of its namesake in `PDMP`."""

    @abstractmethod
    def _motion(self) -> Motion:
        """Read the parameters as they are now, and check them."""

    def __repr__(self) -> str:
        return parameters.describe(self)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with these parameters changed. The constructor runs again, with its checks."""
        if hooks := [name for name in changes if name in HOOKS and not hasattr(self, name)]:
            raise TypeError(f"{type(self).__name__} has no parameter {hooks[0]!r}; a diffusion has no hooks")
        return parameters.replace(self, changes)

    def validate(self) -> None:
        """Raise if a parameter is out of range."""
        self._motion()

    def simulate(
        self,
        x0: Any,
        t: ArrayLike,
        *,
        n_paths: int | None = None,
        record_jumps: bool = False,
        rng: Any = None,
        **options: Unpack[Options],
    ) -> Paths:
        """Simulate paths from time 0, and return their states at the times `t`, exactly.

        A seed fixes path i whatever `n_paths` and `workers` are, but not whatever `t` is. A path can dip below
        a level between two output times: `extinction_times` counts those crossings too.
        """
        walk, times = self._walk(x0, t, n_paths, rng, options)
        x = walk.states()
        found = Paths(times[()], x.reshape(len(x), *times.shape), np.zeros(len(x), np.int64), True, None)
        if not record_jumps:
            return found
        none = Jumps(np.empty(0), np.empty(0), np.empty(0), np.empty(0, np.int32), ())
        return replace(found, _jumps=none, _offsets=np.zeros(len(x) + 1, np.int64))

    def summarize(
        self,
        x0: Any,
        t: ArrayLike,
        *,
        n_paths: int | None = None,
        quantiles: ArrayLike | None = (0.05, 0.25, 0.5, 0.75, 0.95),
        rng: Any = None,
        **options: Unpack[Options],
    ) -> Summary:
        """Return the mean, variance and quantiles of the paths of `simulate`, without keeping them."""
        walk, times = self._walk(x0, t, n_paths, rng, options)
        if n_paths is None and walk.n_paths == 1:
            raise TypeError("summarize needs n_paths=, the number of paths to average over")
        return paths.summarize(walk, times, quantiles)

    def extinction_times(
        self,
        x0: Any,
        level: Any,
        *,
        t_max: float,
        n_paths: int | None = None,
        rng: Any = None,
        **options: Unpack[Options],
    ) -> Array:
        """Return the first time at which each path has ``x <= level``, or ``inf`` if that is after `t_max`.

        The times are exact: a Brownian bridge finds the crossings inside each step. `t_max` may be ``np.inf``.
        A seed fixes time i whatever `n_paths` and `t_max` are. These paths are not those of `simulate`.
        """
        motion, horizon = self._motion(), checks.number("t_max", t_max, at_least=0, finite=False)
        starts, limit = read_starts(motion.space, x0, n_paths), motion.level(level)
        checks.fits_in_memory(f"{starts.n_paths:,} extinction times", 2.0 * starts.n_paths, "Ask for fewer")
        noise = Noise(starts, rng, options)
        return np.concatenate(list(bridge.hit_times(motion, noise, limit, horizon, 0, starts.n_paths)))

    def generator(self, f: Callable[[Any], Any]) -> Callable[..., Any]:
        """Return the function Lf, the rate at which the mean of f(X) changes. `f` must have two derivatives."""
        return generator(self._motion(), f)

    def mean_extinction_time(
        self, x0: Any, level: Any, *, upper: float | None = None, method: str = "auto", **options: Unpack[AnswerOptions]
    ) -> Estimate:
        """Return the mean of the first time with ``x <= level``, or ``x >= upper``.

        Without `upper` it is ``inf`` unless r < 0.
        """
        return self._ask(method, options).time_moment(x0, level, upper, variance=False)

    def extinction_time_variance(
        self, x0: Any, level: Any, *, upper: float | None = None, method: str = "auto", **options: Unpack[AnswerOptions]
    ) -> Estimate:
        """Return the variance of the time to extinction. The arguments are those of `mean_extinction_time`."""
        return self._ask(method, options).time_moment(x0, level, upper, variance=True)

    def extinction_probability(
        self,
        x0: Any,
        level: Any,
        t: ArrayLike,
        *,
        method: str = "auto",
        score: Any = None,
        **options: Unpack[AnswerOptions],
    ) -> Estimate:
        """Return the probability that ``x <= level`` at some time up to `t`, which may be ``np.inf``.

        These are equations (B.10) and (B.11) of Ginzburg et al. (1982). Arrays give an answer of shape
        ``(*x0.shape, *t.shape)``.
        """
        return self._ask(method, options).probability(x0, level, t, score)

    def extinction_time_density(self, x0: ArrayLike, level: float, t: ArrayLike) -> Estimate:
        """Return the density of the time to extinction, of shape ``(*x0.shape, *t.shape)``.

        This is equation (2.7) of Ginzburg et al. (1982). Its integral is the risk ever, which is below 1 for
        r > 0. From a start at or below `level` the time is 0, and the density is 0.
        """
        motion, times = self._motion(), checks.times("t", t, finite=False)
        a = _distances(motion, x0, level)
        found = passage.log_density(a.reshape(-1, 1), motion.r, motion.sigma, times.ravel())
        return Estimate.from_log(found).reshape(a.shape + times.shape)

    def transient_times(self, x0: ArrayLike, level: float, tolerance: float = 0.01) -> tuple[Estimate, Estimate]:
        """Return the times T_L and T_U of Table I of Ginzburg et al. (1982).

        Before T_L the risk is within `tolerance` of its value at t = 0, and after T_U it is within `tolerance`
        of the risk ever. If those two are themselves so close, T_L is ``inf`` and T_U is 0.
        """
        motion, gap = self._motion(), checks.number("tolerance", tolerance, at_least=1e-9)
        if gap >= 1:
            raise ValueError(f"tolerance must be below 1, got {gap}")
        a = _distances(motion, x0, level)
        ever = np.exp(passage.log_risk_ever(a, motion.r, motion.sigma))
        changes, lower, upper = (a > 0) & (ever > gap), np.full(a.shape, np.inf), np.zeros(a.shape)
        if changes.any():
            for found, risk in ((lower, np.full(a.shape, gap)), (upper, ever - gap)):
                found[changes] = passage.time_of_risk(a[changes], motion.r, motion.sigma, risk[changes])
        return Estimate(lower), Estimate(upper)

    def distribution(self, x0: Any, t: float, *, method: str = "auto", **options: Unpack[AnswerOptions]) -> Any:
        """Return the `Law` of the state at time `t`: equation (A.10) of Ginzburg et al. (1982)."""
        return self._ask(method, options).distribution(x0, t)

    def invariant(
        self, at: str = "time", *, x0: Any = None, method: str = "auto", **options: Unpack[AnswerOptions]
    ) -> Any:
        """Raise `NoInvariantLaw`, with the reason: a Brownian motion never settles."""
        return self._ask(method, options).invariant(at, x0)

    def quasi_stationary(
        self, level: Any, *, x0: Any = None, method: str = "auto", **options: Unpack[AnswerOptions]
    ) -> Any:
        """Return the long-run law of the survivors from any one start, with their `decay_rate`. It needs r < 0."""
        return self._ask(method, options).quasi_stationary(level, x0)

    def cross_check(self, x0: Any, level: Any, t: ArrayLike, **options: Unpack[AnswerOptions]) -> CrossCheck:
        """Return a table of the risk, the mean time and the law at `t`, by formula and by simulation."""
        return crosscheck.cross_check(self, x0, level, t, dict(options))

    def _ask(self, method: str, options: AnswerOptions) -> Questions:
        return Questions(self._motion(), method, read_budget(options))

    def _walk(self, x0: Any, t: ArrayLike, n_paths: int | None, rng: Any, options: Options) -> tuple[paths.Walk, Array]:
        motion, times = self._motion(), checks.times("t", t)
        return paths.Walk(motion, Noise(read_starts(motion.space, x0, n_paths), rng, options), times), times


def _distances(motion: Motion, x0: Any, level: Any) -> Array:
    """Return how far each start is above the level on the Brownian scale, or 0 if it is not above it."""
    if holds_laws(x0):
        raise TypeError("x0 must be a number or an array of numbers here, got a law")
    x = checks.floats("x0", x0)
    read_starts(motion.space, x.ravel(), None)
    return np.asarray(np.maximum(motion.rise(motion.level(level).low, x), 0.0))
