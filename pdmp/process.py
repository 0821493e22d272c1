"""`PDMP`: the hooks that define a model, and thin methods that pick a route to each answer."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self, Unpack

from numpy.typing import ArrayLike

from . import characteristics, parameters, simulation, solvers
from .characteristics import HOOKS, Characteristics
from .checks import Array
from .errors import MethodNotApplicable
from .estimate import Estimate
from .results import Jumps, Paths, Summary
from .routes import choice, crosscheck, inheritance
from .routes.crosscheck import CrossCheck
from .routes.questions import Distribution, Invariant, QuasiStationary, Risk, TimeMoment
from .simulation import AnswerOptions, Options, read_budget


class PDMP(metaclass=parameters.RemembersArguments):
    """A piecewise-deterministic Markov process: a state follows a flow and jumps at random times.

    Define a model by subclassing, or by passing the same hooks as keyword arguments. A subclass may
    be a dataclass or have its own ``__init__``, which need not call this one. Its attributes are
    read afresh at each call.

    Parameters
    ----------
    flow : callable, optional
        ``flow(t, x)``, the state after a further time `t` without a jump.
    drift : callable, optional
        Or ``drift(t, x)``, which is dx/dt at clock time `t`. With neither, the state is
        constant between jumps.
    rate : float or callable
        Jumps per unit time: a number, or ``rate(t, x)`` at clock time `t`.
    jump : callable
        ``jump(x, mark)``, the state after a jump.
    marks : law or tuple of laws, optional
        The law of ``mark``: a SciPy distribution, a number, a list of observed values or a
        `pdmp.mixture`. A tuple gives a tuple of independent marks. Left out, ``mark`` is None.
    channels : list of Channel, or a callable that returns one, optional
        Instead of `rate`, `jump` and `marks`.
    components : tuple of str, optional
        Names, for a state of several dimensions. Hooks then read ``x[0]``, ``x[1]``, ... and return
        a sequence.
    support : (float, float), optional
        The range of a scalar state.
    logarithmic : bool, optional
        If True, `flow`, `drift`, `rate`, `jump` and `when` take and give ln x, which cannot
        overflow. Every call, and `support`, still speak of x.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> import pdmp
    >>> class Reservoir(pdmp.PDMP):
    ...     rate = 2.0
    ...     marks = stats.expon(scale=0.3)
    ...
    ...     def flow(self, t, x):
    ...         return x * np.exp(-t)
    ...
    ...     def jump(self, x, mark):
    ...         return x + mark
    >>> paths = Reservoir().simulate(0.0, 20.0, n_paths=100_000, rng=1)
    >>> round(float(paths.x.mean()), 2)
    0.6
    """

    # The hooks have no defaults here: a dataclass would take them for the defaults of its fields.

    def __init__(self, **hooks: Any) -> None:
        for name, value in hooks.items():
            if name not in HOOKS:
                _check_parameter(type(self), name)
            setattr(self, name, value)
        # A subclass may not have set its own attributes yet, so it is checked at its first call.
        if type(self) is PDMP:
            self._characteristics()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # A dataclass would otherwise write its own repr, which shows a law as an address.
        if "__repr__" not in vars(cls):
            cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        return parameters.describe(self)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with these parameters changed.

        The constructor runs again, with its checks.
        """
        return parameters.replace(self, changes)

    def validate(self) -> None:
        """Raise if a parameter is out of range. An optional hook, which every call runs first."""

    def _characteristics(self) -> Characteristics:
        self.validate()
        return characteristics.read(self, self._characteristics)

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
        """Simulate paths from time 0, and return their states at the times `t`.

        Parameters
        ----------
        x0 : state, array of states, or law
            One state, one for each path, or a law to draw it from. With `components`, each entry
            of one state may be a law.
        t : float or array
            The output times, in increasing order.
        n_paths : int, optional
            By default 1, or the number of states in `x0`.
        record_jumps : bool
            Keep every jump, for `Paths.jumps`.
        rng : seed or numpy.random.Generator, optional
            A seed fixes path i, whatever `n_paths`, `workers` and `t` are.

        Other Parameters
        ----------------
        workers : int, optional
            The number of threads. By default all usable cores, once the job proves long enough.
        executor : concurrent.futures.Executor or dask.distributed.Client, optional
            Run the paths there. The result is the same.
        progress : bool, optional
            By default a bar shows on long work at a terminal or in a notebook.
        max_jumps : float, default 1e8
            The most jumps that one path may make.
        rtol, atol : float, default 1e-8 and 1e-12
            The error allowed in each step, where the model needs steps: with a `drift`, a `when`,
            or a rate that changes between jumps.
        max_step : float, optional
            The longest step.
        max_steps : int, default 1e6
            The most steps between two jumps.
        """
        model = self._characteristics()
        return simulation.simulate(model, x0, t, n_paths, bool(record_jumps), rng, options)

    def jump_chain(
        self,
        x0: Any,
        n_jumps: int,
        *,
        n_paths: int | None = None,
        rng: Any = None,
        **options: Unpack[Options],
    ) -> Jumps:
        """Return the first `n_jumps` jumps of each path: the discrete-time model.

        The arrays have shape ``(n_paths, n_jumps)``. The other arguments are those of `simulate`.
        """
        model = self._characteristics()
        return simulation.jump_chain(model, x0, n_jumps, n_paths, rng, options)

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
        """Return the mean, variance and quantiles over time, without keeping the paths.

        The memory does not grow with `n_paths`. The paths are those that `simulate` gives for the
        same arguments.
        """
        model = self._characteristics()
        return simulation.summarize(model, x0, t, n_paths, quantiles, rng, options)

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
        """Return the first time at which each path has ``x <= level``.

        It is ``inf`` if that is after `t_max`. A crossing by the flow is located exactly. `level`
        may be a function of the state, which is extinct where it is ``<= 0``. The other arguments
        are those of `simulate`.
        """
        model = self._characteristics()
        return simulation.extinction_times(model, x0, level, t_max, n_paths, rng, options)

    def generator(self, f: Callable[[Any], Any]) -> Callable[..., Any]:
        """Return the function Lf, the rate at which the mean of f(X) changes.

        For a map it is Pf - f. `f` reads the state as a hook does. The result is called as
        ``Lf(x)``, on one state or an array of them, or as ``Lf(x, t)`` if a hook depends on the
        clock.
        """
        return solvers.generator(self._characteristics(), f)

    def mean_extinction_time(
        self,
        x0: Any,
        level: Any,
        *,
        upper: float | None = None,
        method: str = "auto",
        **options: Unpack[AnswerOptions],
    ) -> Estimate:
        """Return the mean of the first time with ``x <= level``.

        It is ``inf`` if some paths never get there.

        Parameters
        ----------
        x0 : state, array of states, or law
            An array gives an answer for each state.
        level : float or callable
            Or a function of the state, which is extinct where it is ``<= 0``. That takes
            simulation.
        upper : float, optional
            Stop at ``x >= upper`` too.
        method : {"auto", "formula", "numeric", "simulation", "asymptotic"}
            "auto" takes the first of the next three that applies. A named one raises
            `MethodNotApplicable` if it does not.

        Other Parameters
        ----------------
        rtol : float, optional
            The relative error to aim for, with an `AccuracyWarning` if it is missed. The solver has
            a default. A simulation adds paths until its standard error is this small.
        n_paths : int, optional
            The number of paths for each start, by default 100,000.
        max_paths : int, default 1e8
            The most paths that `rtol` may call for.
        rng, workers, executor, progress, max_jumps, atol, max_step, max_steps
            As for `simulate`, whose `rtol` is here called `step_rtol`.
        """
        model = self._characteristics()
        question = TimeMoment.read(model, read_budget(options), x0, level, upper, variance=False)
        return choice.time_moment(question, method, self._formula)

    def extinction_time_variance(
        self,
        x0: Any,
        level: Any,
        *,
        upper: float | None = None,
        method: str = "auto",
        **options: Unpack[AnswerOptions],
    ) -> Estimate:
        """Return the variance of the time to extinction.

        The arguments are those of `mean_extinction_time`.
        """
        model = self._characteristics()
        question = TimeMoment.read(model, read_budget(options), x0, level, upper, variance=True)
        return choice.time_moment(question, method, self._formula)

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
        """Return the probability that ``x <= level`` at some time up to `t`.

        `t` may be ``np.inf``. Arrays give an answer of shape ``(*x0.shape, *t.shape)``. The other
        arguments are those of `mean_extinction_time`. ``method="splitting"`` simulates risks too
        small for plain simulation. Its optional ``score(x)`` measures how far a state is from
        extinction.
        """
        model = self._characteristics()
        question = Risk.read(model, read_budget(options), x0, level, t, score)
        return choice.risk(question, method, self._formula)

    def distribution(
        self, x0: Any, t: float, *, method: str = "auto", **options: Unpack[AnswerOptions]
    ) -> Any:
        """Return the `Law` of the state at time `t`, or the `JointLaw` of several components.

        `x0` is one state or a law. The options are those of `mean_extinction_time`, with `rtol` for
        the largest error of the cdf.
        """
        model = self._characteristics()
        question = Distribution.read(model, read_budget(options), x0, t)
        return choice.distribution(question, method, self._formula)

    def invariant(
        self,
        at: str = "time",
        *,
        x0: Any = None,
        method: str = "auto",
        **options: Unpack[AnswerOptions],
    ) -> Any:
        """Return the stationary law: over time, or ``at="after_jump"``, or ``at="before_jump"``.

        `x0` picks one law if there are several, or their mixture if paths from it can end in
        several. It is by default 1. The rest is as for `distribution`.

        Raises
        ------
        NoInvariantLaw
            If there is none but the point mass at 0.
        """
        model = self._characteristics()
        question = Invariant.read(model, read_budget(options), x0, at)
        return choice.invariant(question, method, self._formula)

    def quasi_stationary(
        self, level: Any, *, x0: Any = None, method: str = "auto", **options: Unpack[AnswerOptions]
    ) -> Any:
        """Return the long-run law of the paths that have not yet reached `level`.

        It has their `decay_rate`. The other arguments are those of `invariant`.
        """
        model = self._characteristics()
        question = QuasiStationary.read(model, read_budget(options), x0, level)
        return choice.quasi_stationary(question, method)

    def cross_check(
        self, x0: Any, level: Any, t: ArrayLike, **options: Unpack[AnswerOptions]
    ) -> CrossCheck:
        """Return a table of answers by every route.

        It has the risk, the mean time, the law at `t` and the invariant law.
        """
        return crosscheck.cross_check(self, x0, level, t, dict(options))

    # The optional formulas. Each returns None, or raises MethodNotApplicable with a reason, where
    # it has none.

    def invariant_formula(self, at: str) -> Any:
        """Return the stationary law, or raise `NoInvariantLaw`. An optional hook."""

    def distribution_formula(self, x0: float, t: float) -> Any:
        """Return the law at time `t`. An optional hook."""

    def mean_extinction_time_formula(self, x0: Array, level: float, upper: float) -> Any:
        """Return the mean time for each x0. An optional hook.

        Each x0 lies between `level` and `upper`, which may be inf.
        """

    def mean_extinction_time_asymptotic(self, x0: Array, level: float, upper: float) -> Any:
        """Return an approximate mean time, for ``method="asymptotic"``. An optional hook."""

    def extinction_time_variance_formula(self, x0: Array, level: float, upper: float) -> Any:
        """Return the variance of the time for each x0. An optional hook."""

    def extinction_probability_formula(self, x0: Array, level: float, t: Array) -> Any:
        """Return the risks for a column of x0 above `level`, and a row of t. An optional hook."""

    def _formula(self, name: str, *arguments: Any) -> Any:
        """Call the formula `name`, or raise `MethodNotApplicable` if it does not answer."""
        title = type(self).__name__
        if not self._inherits_safely(name):
            raise MethodNotApplicable(
                f"{title} changes the dynamics that its {name} was written for"
            )
        found = getattr(self, name)(*arguments)
        if found is None:
            question, kind = name.rsplit("_", 1)
            raise MethodNotApplicable(f"{title} has no {kind} for {question} here")
        return found

    def _inherits_safely(self, name: str) -> bool:
        """Tell whether the formula `name` was written for the dynamics that this model has."""
        return inheritance.is_safe(self, name, base=PDMP)


def _check_parameter(cls: type, name: str) -> None:
    own = parameters.class_parameters(cls)
    if name not in own:
        known = ", ".join(dict.fromkeys([*HOOKS, *own]))
        raise TypeError(f"{cls.__name__} has no hook or parameter {name!r}; it takes {known}")
