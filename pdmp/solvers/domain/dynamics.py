"""A scalar model as functions on arrays: its speed, its rates and its jumps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...algorithms.events import SAME_INSTANT
from ...checks import Array
from ...errors import MethodNotApplicable
from ...laws import Law
from ...tracing.graphs.derivatives import branches, derivative, slope_by_differences
from ...tracing.graphs.expressions import Expression
from ...tracing.hooks import Hook
from ...tracing.system import System, TracedChannel
from .folds import FINE_KNOTS, direction, folded_marks
from .mark_thresholds import cut_at_thresholds
from .marks import Cases, enumerate_marks
from .peaks import around_peaks

OnArrays = Callable[..., Array]

# Not 0, so that a flow's tests of t come out as they do a moment after the start.
_INSTANT = 1e-300


def exact_velocity(system: System) -> Expression | None:
    """Return dx/dt as a graph, if the model has one: its drift, or the derivative of its flow at t = 0."""
    flow = system.flow
    if flow is None:
        return system.drift
    slope = derivative(flow, 0)
    if slope is None:
        return None
    # Where rounding decides between two branches at t = 0, the graph's derivative may be the wrong one's.
    probes = system.probes.T
    claimed = np.stack(slope.evaluate(_INSTANT, *probes))
    differences = _velocity_by_differences(flow, 0.0, *probes)
    agrees = np.isclose(claimed, differences, rtol=1e-4, atol=1e-7 * np.abs(probes).max())
    if not agrees.all():
        agrees |= _is_a_secant(claimed, flow, probes)
    return slope if agrees.all() else None


def _is_a_secant(claimed: Array, flow: Hook, x: Array) -> Array:
    """Tell where some very short step shows this speed: a fast flow may reach a kink within any usual step."""
    start = np.stack(flow.evaluate(0.0, *x))
    secants = [(np.stack(flow.evaluate(h, *x)) - start) / h for h in np.geomspace(1e-10, 1e-40, 31)]
    # Every secant is 0 once its step is lost in rounding, so that proves nothing.
    return np.asarray(np.isclose(secants, claimed, rtol=1e-4, atol=0.0).any(axis=0) & (claimed != 0))


def _velocity_by_differences(flow: Hook, t: Array | float, *x: Array) -> list[Array]:
    return list(slope_by_differences(lambda h: np.stack(flow.evaluate(h, *x))))


def velocity(system: System, exact: Expression | None) -> Callable[..., list[Array]]:
    """Return dx/dt as a function of the clock time and the components. `exact` is from `exact_velocity`."""
    if system.drift is not None:
        return system.drift.evaluate
    if system.flow is None:
        return lambda t, *x: [np.zeros(np.shape(each)) for each in x]
    if exact is None:
        return partial(_velocity_by_differences, system.flow)
    return lambda t, *x: exact.evaluate(_INSTANT, *x)


@dataclass(frozen=True)
class Mover:
    """One channel. `branch` labels the smooth pieces of `jump`, and is None if there is only one.

    Of several marks, number `widest` is the one to integrate over most carefully. A jump `hides_steps` if it runs
    in Python, which shows no branches, and is constant on some stretches of a continuous mark. It `folds` if it is
    not monotone in that mark.
    """

    rate: OnArrays
    jump: OnArrays
    branch: OnArrays | None
    laws: Sequence[Law]
    widest: int = 0
    hides_steps: bool = False
    folds: bool = False

    def enumerate(self, order: int) -> list[Cases]:
        found = enumerate_marks(self.laws, order, self.widest)
        if not self.folds:
            return found
        return [replace(cases, free=cases.free and cases.free.with_knots(FINE_KNOTS)) for cases in found]

    @cached_property
    def cases(self) -> list[Cases]:
        return self.enumerate(6)

    def images(self, x: Array, marks: list[Array]) -> Array:
        """Return where each x goes, along a new last axis for the marks. NaN where the rate is 0."""
        return np.where(self.rate(x)[..., None] > 0, self.jump(x[..., None], *marks), np.nan)


def with_marks(f: OnArrays, marks: Any, x: Array) -> Array:
    return f(x, *marks)


def _scalar(expression: Expression) -> OnArrays:
    return lambda *arrays: expression.evaluate(*arrays)[0]


def _widest(jump: OnArrays, laws: Sequence[Law], x: Array) -> int:
    """Return the mark that does most to spread out the landings, from whichever x it does least."""
    if len(laws) < 2:
        return 0
    low, middle, high = np.transpose([law._typical((0.25, 0.5, 0.75)) for law in laws])
    others = ~np.eye(len(laws), dtype=bool)
    spreads = np.abs(jump(x, *np.where(others, middle, high).T) - jump(x, *np.where(others, middle, low).T))
    return int(np.nan_to_num(spreads / spreads.sum(axis=1, keepdims=True)).min(axis=0).argmax())


def _mover(channel: TracedChannel, probes: Array) -> Mover:
    def rate(x: Array) -> Array:
        if isinstance(channel.rate, Hook):
            return channel.rate.evaluate(0.0, x)[0]
        return np.full(np.shape(x), 1.0 if channel.rate is None else channel.rate)

    jump, laws = _scalar(channel.jump), cut_at_thresholds(channel.jump, channel.spec.mark_laws)
    labels = branches(channel.jump)
    branch = _scalar(labels) if labels else None
    folded = folded_marks(channel.jump, laws, probes)
    if len(folded) > 1:
        raise MethodNotApplicable("the solver needs a jump that is monotone in all but one of its continuous marks")
    mover = Mover(rate, jump, branch, laws, folded[0] if folded else _widest(jump, laws, probes))
    if channel.jump.slow and _has_flat_stretches(mover, probes):
        return replace(mover, hides_steps=True)
    if folded:
        return replace(mover, branch=partial(_with_direction, branch, direction(channel.jump, folded[0])), folds=True)
    return mover


def _with_direction(branch: OnArrays | None, rises: OnArrays, x: Array, *marks: Array) -> Array:
    return np.asarray(np.pi * rises(x, *marks) + (0.0 if branch is None else branch(x, *marks)))


def _has_flat_stretches(mover: Mover, probes: Array) -> bool:
    s, x = np.linspace(-6, 6, 25), probes[probes != 0][:, None]
    return any(
        (mover.jump(x, *cases.trials(s, 3)) == mover.jump(x, *cases.trials(s + 1e-6, 3))).any()
        for cases in mover.cases
        if cases.free is not None
    )


def require_rates(system: System, what: str) -> None:
    """Refuse a model whose future depends on more than its state and the time."""
    if not system.is_semigroup:
        raise MethodNotApplicable(f"{what} needs a flow with flow(s + t, x) = flow(t, flow(s, x))")
    if system.period is None and len(system.by_rate) < len(system.channels):
        raise MethodNotApplicable(
            f"{what} needs jumps that come at a rate, or else a map with a single `every` and no flow; "
            "this model has a channel with `every`, `waiting` or `when`"
        )


class Dynamics:
    """A map with a `period` is treated as jumping at rate 1, which gives it the generator P - I."""

    def __init__(self, system: System) -> None:
        if system.dimension > 1:
            raise MethodNotApplicable(
                f"the solver needs a scalar state, and this one has {system.dimension} components"
            )
        if system.reads_clock:
            raise MethodNotApplicable("the solver needs hooks that do not depend on the clock time t")
        require_rates(system, "the solver")
        self.system, self.support, self.period = system, system.model.support, system.period
        self.moves = any(system.moving)
        self.movers = [_mover(channel, system.probes) for channel in system.channels if channel.rate != 0]
        exact = exact_velocity(system)
        self._velocity = velocity(system, exact)
        coefficients = (exact, *(channel.rate for channel in system.channels))
        self._coefficients = [each for each in coefficients if isinstance(each, Expression) and each.reads(1)]
        hooks = [system.flow, system.drift, *(channel.rate for channel in system.channels)]
        self._labels = [labels for hook in hooks if isinstance(hook, Hook) and (labels := branches(hook))]

    def speed(self, x: Array) -> Array:
        return self._velocity(0.0, x)[0]

    def rate(self, x: Array) -> Array:
        return sum((mover.rate(x) for mover in self.movers), start=np.zeros(np.shape(x)))

    def rate_at_rest(self, mover: Mover, x: Array) -> Array:
        """Return a channel's rate at states where paths rest.

        Where two drifts press together, a path spends on each side the share of its time that makes them cancel
        (Filippov 1960), and meets each side's rate for that share.
        """
        offset = np.maximum(1e-12 * np.abs(x), 1e-100)
        up, down = self.speed(x - offset), -self.speed(x + offset)
        is_abrupt = up + down > 0.5 * (self.speed(x - 1e3 * offset) - self.speed(x + 1e3 * offset))
        slides = (up > 0) & (down > 0) & is_abrupt & (self.speed(x) != 0)
        mixed = (down * mover.rate(x - offset) + up * mover.rate(x + offset)) / (up + down)
        return np.where(slides, mixed, mover.rate(x))

    def least_rate(self, x: Array) -> Array:
        return np.asarray(np.min([np.full(x.shape, np.inf), *(mover.rate(x) for mover in self.movers)], axis=0))

    def around_peaks(self, grid: Array) -> Array:
        """Return points about each narrow peak or trough of the speed or a rate that the grid steps over."""
        found = [around_peaks(coefficient, 1, [_INSTANT], grid) for coefficient in self._coefficients]
        return np.unique(np.concatenate([grid[:0], *found]))

    def heading(self, x: Array) -> Array:
        """Return the sign of the motion out of x: 0 at an equilibrium, or where two flows press together."""
        sign = np.sign(self.speed(x))
        step = sign * np.maximum(1e-8 * np.abs(x), 1e-100)
        ahead, behind = np.sign(self.speed(x + step)), np.sign(self.speed(x - step))
        is_root = (behind == -sign) & (np.abs(self.speed(x)) < 1e-3 * np.abs(self.speed(x + step)))
        return np.where((ahead == sign) & ~is_root, sign, 0.0)

    def steps(self, t: Array) -> Array:
        """Return times in the chain's own unit: for a map, the number of jumps made by then."""
        return t if self.period is None else np.floor(t / self.period * (1 + SAME_INSTANT))

    def kinds(self) -> list[tuple[Mover, Cases]]:
        """Return each channel with each group of its marks."""
        return [(mover, cases) for mover in self.movers for cases in mover.cases]

    def branch(self, x: Array) -> Array:
        """Label the stretches on which the speed and the rates are smooth."""
        terms = (labels.evaluate(_INSTANT, x)[0] * np.sqrt(k + 2) for k, labels in enumerate(self._labels))
        return sum(terms, start=np.zeros(np.shape(x)))
