"""The density-dependent maps of Vellekoop and Högnäs (1997). Equation numbers are that paper's."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...characteristics import Channel
from ...checks import Array, show
from ...errors import MethodNotApplicable
from ...estimate import Estimate
from ...laws import Law, as_law
from ...laws.distance import total_variation
from ...laws.mapped import to_log
from ...simulation import AnswerOptions
from ...simulation.job import read_rng
from ..builtin import BuiltIn
from . import chaos
from .chaos import Bifurcation, ChaosBounds, Equilibrium
from .density import Density
from .stability import Stability, decide

# An orbit is cut into batches for its Lyapunov exponent, and the first few are left out.
_BATCHES = 20
_BURN_IN_BATCHES = 2


@dataclass(eq=False)
class DensityDependentMap(BuiltIn):
    """The map N → r N / f(N)^b, once in each unit of time: equations (3.2) and (5.1).

    A subclass defines ``density(x)``, which is f. It must be smooth and positive (A1), have
    f(0) = 1 (A2), and have an increasing L(x) = x f'(x) / f(x) (A3). The state is carried as ln N.

    Parameters
    ----------
    r, b : float or law
        The growth factor of a small population, and the strength of the feedback. A law is drawn
        anew at each step.

    Examples
    --------
    >>> class Smith(DensityDependentMap):
    ...     def density(self, x):
    ...         return 1 + x**2
    >>> model = Smith(r=5, b=1)
    >>> model.kind, model.L_limit, round(model.equilibrium(), 9)
    ('contest', 2.0, 2.0)
    """

    r: Any
    b: Any
    logarithmic = True

    def __post_init__(self) -> None:
        self._characteristics()

    @abstractmethod
    def density(self, x: Any) -> Any:
        """Return f(x)."""

    def validate(self) -> None:
        r = as_law(self.r, "r")
        if r.support()[0] < 0 or r.cdf(0) > 0:
            raise ValueError(f"r is a growth factor, so it must be above 0; got {r!r}")
        as_law(self.b, "b")
        if checks.is_number(self.b):
            checks.number("b", self.b, at_least=0)

    def _density(self) -> Density:
        self.validate()
        with np.errstate(all="ignore"):
            found = Density(self.density)
            found.check()
        return found

    def _papers_density(self) -> Density:
        """Return f, having checked that the step is still the paper's."""
        self._refuse_ignored(self._overrides())
        if not self._inherits_safely("_papers_density"):
            raise MethodNotApplicable(
                f"the paper's results do not hold for {type(self).__name__}, which changes the "
                "step. They do for a subclass that only defines density(x)"
            )
        return self._density()

    def channels(self) -> list[Channel]:
        density = self._density()
        r = as_law(self.r)
        b = as_law(self.b)
        may_vanish = b.pmf(0.0) > 0

        def step(y: Any, mark: Any) -> Any:
            # ln N' = ln N + ln r - b ln f(N). The marks are b and, if it is random, r.
            feedback = mark[0] * density.log(y)
            # In a scramble model ln f can overflow, and 0 times that is still 0.
            if may_vanish:
                feedback = np.where(mark[0] == 0, 0.0, feedback)
            return y + np.log(self.r if checks.is_number(self.r) else mark[1]) - feedback

        marks = (b,) if checks.is_number(self.r) else (b, r)
        return [Channel(step, marks, every=1.0)]

    def L(self, x: ArrayLike) -> Any:
        """Return L(x) = x f'(x) / f(x).

        The slope of the mortality ln(N / N') against ln N is b L(N).
        """
        sizes = _sizes("x", x)
        y = np.log(np.where(sizes > 0, sizes, 1))
        return np.where(sizes > 0, self._density().feedback(y), 0.0)[()]

    @property
    def L_limit(self) -> float:
        """The limit of L(x) at infinity, which is inf for a scramble model."""
        return self._density().limit

    @property
    def kind(self) -> str:
        """Either "contest", if L(x) is bounded, or "scramble"."""
        return "contest" if np.isfinite(self.L_limit) else "scramble"

    def _fixed(self, what: str, *names: str) -> list[float]:
        """Return the values of these parameters, which `what` needs not to be random."""
        ranges = [as_law(getattr(self, name), name).support() for name in names]
        for name, (low, high) in zip(names, ranges, strict=True):
            if low != high:
                raise MethodNotApplicable(
                    f"{what} needs one number for {name}; use replace({name}=...) to give it one"
                )
        return [low for low, _ in ranges]

    def equilibrium(self) -> Equilibrium:
        """Return the size that the map leaves unchanged, with its `multiplier` and `stable`."""
        r, b = self._fixed("an equilibrium", "r", "b")
        if b == 0:
            raise ValueError("with b = 0 growth is exponential, and there is no equilibrium")
        return chaos.equilibrium(self._papers_density(), r, b)

    def chaos_certificate(self) -> float | None:
        """Return a size q with F³(q) < q < F(q) < F²(q), or None if there is none.

        Such a size proves chaos, by (4.1).
        """
        density = self._papers_density()
        r, b = self._fixed("a certificate of chaos", "r", "b")
        return chaos.certificate(density, r, b)

    def chaos_bounds(self) -> ChaosBounds:
        """Return the `b` and the `r` beyond which Theorem 4.1 guarantees chaos."""
        return chaos.bounds(self._papers_density(), *self._fixed("Theorem 4.1", "b"))

    def lyapunov_exponent(
        self, x0: float, n_steps: int = 2_000_000, *, rng: Any = None
    ) -> Estimate:
        """Return the mean of ln|F'(N)| along the orbit from `x0`. Above 0, nearby orbits part.

        The first tenth of the steps is left out. The error comes from the means of 20 stretches of
        the rest, which is the method of batch means.
        """
        start = checks.number("x0", x0, at_least=0)
        n = checks.whole("n_steps", n_steps, at_least=100)
        generator = read_rng(rng)
        density = self._papers_density()
        batch_size = n // (_BATCHES + _BURN_IN_BATCHES)
        kept_steps = np.arange(n - batch_size * _BATCHES, n)
        y = self.simulate(start, kept_steps, rng=generator).log_x[0]
        with np.errstate(all="ignore"):
            feedback = np.where(y > -np.inf, density.feedback(np.minimum(y, 1e4)), 0.0)
            # A step's b is independent of the size that it acts on, so fresh draws serve as well
            # as the path's own.
            b = as_law(self.b).rvs(y.size, rng=generator)
            log_slopes = np.log(np.abs(1 - b * feedback))
            # In ln N the slope lacks the factor F(N) / N, whose logarithm averages to 0 unless the
            # orbit runs off.
            growth = (y[-1] - y[0]) / (y.size - 1) if start else as_law(self.r).expect(np.log)
            means = log_slopes.reshape(_BATCHES, -1).mean(axis=1)
            error = np.nan_to_num(means.std(ddof=1) / np.sqrt(_BATCHES))
            return Estimate(means.mean() + growth, error, "simulation")

    def bifurcation(
        self,
        r: Any = None,
        b: Any = None,
        *,
        x0: float = 0.37,
        burn_in: int = 1000,
        keep: int = 200,
    ) -> Bifurcation:
        """Return the last `keep` sizes of a long orbit, for each of an array of `r`, or of `b`."""
        if (r is None) == (b is None):
            raise TypeError(
                "bifurcation takes the values of one parameter, such as r=np.linspace(2, 30, 500)"
            )
        name, other = ("r", "b") if b is None else ("b", "r")
        values = _sizes(name, b if r is None else r)
        if values.ndim != 1 or not (values > 0).all():
            raise ValueError(f"{name} must be a flat array of values above 0, got {show(values)}")
        fixed = np.array(self._fixed("a bifurcation diagram", other))
        burn_in = checks.whole("burn_in", burn_in, at_least=0)
        keep = checks.whole("keep", keep)
        y0 = float(to_log(checks.number("x0", x0, above=0)))
        both = {name: values, other: fixed}
        sizes = chaos.orbits(self._papers_density(), both["r"], both["b"], y0, burn_in, keep)
        return Bifurcation(name, values, sizes)

    def stability(self) -> Stability:
        """Return what Theorems 6.1, 6.2, 7.1 and 7.2 say of this map."""
        return decide(self._papers_density(), as_law(self.r), as_law(self.b))

    def distribution(
        self, x0: Any, t: float, *, method: str = "auto", **options: Unpack[AnswerOptions]
    ) -> Any:
        """Return the law of N after a whole number of steps. Its `log` is the law of ln N."""
        _whole_times(t)
        return super().distribution(x0, t, method=method, **options)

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
        """Return the probability that N <= level within a whole number of steps, or ever."""
        steps = _whole_times(t)
        return super().extinction_probability(
            x0, level, steps, method=method, score=score, **options
        )

    def total_variation(
        self, x0: Any, t: ArrayLike, *, method: str = "auto", **options: Unpack[AnswerOptions]
    ) -> Estimate:
        """Return the total variation distance between the law at `t` and the invariant law.

        It is the largest difference in the probability of any event, and lies in [0, 1]. The norm
        of Definition 7.1 is twice this.
        """
        steps = _whole_times(checks.times("t", t))
        options["rng"] = read_rng(options.get("rng"))
        settled: Law = self.invariant(x0=x0, method=method, **options).log
        laws = [self.distribution(x0, step, method=method, **options).log for step in steps.ravel()]
        value, error = np.reshape([total_variation(law, settled) for law in laws], (-1, 2)).T
        simulated = any(law.method == "simulation" for law in [settled, *laws])
        route = "simulation" if simulated else "numeric"
        return Estimate(value, error, route).reshape(steps.shape)


def _sizes(name: str, value: ArrayLike) -> Array:
    array = checks.floats(name, value)
    if not ((array >= 0) & np.isfinite(array)).all():
        raise ValueError(f"{name} must be finite and >= 0, got {show(value)}")
    return array


def _whole_times(t: ArrayLike) -> Array:
    times = checks.times("t", t, finite=False)
    if (times != np.floor(times)).any():
        raise ValueError(
            f"t counts the steps of a map, so it must be a whole number, got {show(t)}"
        )
    return times


@dataclass(eq=False)
class Ricker(DensityDependentMap):
    """The scramble model N → r N exp(-b N).

    Examples
    --------
    >>> print(f"{Ricker(r=20, b=5).lyapunov_exponent(0.3):.2f}")
    0.38
    """

    def density(self, x: Any) -> Any:
        return np.exp(x)


@dataclass(eq=False)
class Hassell(DensityDependentMap):
    """The contest model N → r N / (1 + a N)^b.

    Examples
    --------
    >>> from scipy import stats
    >>> law = Hassell(r=2, b=stats.norm(3, 1)).invariant()
    >>> print(f"{3 * law.expect(np.log1p):.5f} {np.log(2):.5f}")
    0.69315 0.69315
    """

    a: float = 1.0

    def validate(self) -> None:
        super().validate()
        checks.number("a", self.a, above=0)

    def density(self, x: Any) -> Any:
        return 1 + self.a * x
