"""One channel of a scalar model as functions on arrays, with its marks ready for quadrature."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...checks import Array
from ...errors import MethodNotApplicable
from ...laws import Law
from ...tracing.graphs.derivatives import branches
from ...tracing.graphs.expressions import Expression
from ...tracing.hooks import Hook
from ...tracing.system import TracedChannel
from .cases import Cases, enumerate_marks
from .folds import FINE_KNOTS, folded_marks, rises_with_mark
from .mark_thresholds import cut_at_thresholds

OnArrays = Callable[..., Array]


@dataclass(frozen=True)
class JumpChannel:
    """A `rate(x)`, and a `jump(x, *marks)` with independent marks that have these `laws`.

    Attributes
    ----------
    branch : callable or None
        Labels the smooth pieces of `jump`, and takes the same arguments. None if there is one.
    main_mark : int
        Of several marks, the number of the one to integrate over most carefully.
    hides_steps : bool
        The jump runs in Python, which shows no branches, and is constant on some stretches of a
        continuous mark.
    folds : bool
        The jump is not monotone in the main mark.
    """

    rate: OnArrays
    jump: OnArrays
    branch: OnArrays | None
    laws: Sequence[Law]
    main_mark: int = 0
    hides_steps: bool = False
    folds: bool = False

    def cases_of_order(self, order: int) -> list[Cases]:
        """Split the marks into cases, with a rule of this order for a second continuous mark."""
        found = enumerate_marks(self.laws, order, self.main_mark)
        if not self.folds:
            return found
        return [cases.with_knots(FINE_KNOTS) for cases in found]

    @cached_property
    def cases(self) -> list[Cases]:
        return self.cases_of_order(6)

    def landings(self, x: Array, marks: list[Array]) -> Array:
        """Return where each x goes, along a new last axis for the marks. NaN if the rate is 0."""
        can_jump = self.rate(x)[..., None] > 0
        return np.where(can_jump, self.jump(x[..., None], *marks), np.nan)


def with_marks(f: OnArrays, marks: Any) -> Callable[[Array], Array]:
    """Return f(x, *marks) as a function of x alone."""
    return lambda x: f(x, *marks)


def jump_channel(traced: TracedChannel, probes: Array) -> JumpChannel:
    """Prepare a traced channel for the solver. `probes` are typical states, one to a row."""
    jump = _first_output(traced.jump)
    laws = cut_at_thresholds(traced.jump, traced.spec.mark_laws)
    labels = branches(traced.jump)
    branch = _first_output(labels) if labels else None

    folded = folded_marks(traced.jump, laws, probes)
    if len(folded) > 1:
        raise MethodNotApplicable(
            "the solver needs a jump that is monotone in all but one of its continuous marks"
        )
    main_mark = folded[0] if folded else _most_influential_mark(jump, laws, probes)
    channel = JumpChannel(partial(_rate, traced), jump, branch, laws, main_mark)

    if traced.jump.slow and _has_flat_stretches(channel, probes):
        return replace(channel, hides_steps=True)
    if folded:
        rises = rises_with_mark(traced.jump, main_mark)
        return replace(channel, branch=partial(_monotone_branch, branch, rises), folds=True)
    return channel


def _rate(traced: TracedChannel, x: Array) -> Array:
    if isinstance(traced.rate, Hook):
        return traced.rate.evaluate(0.0, x)[0]
    # A map has no rate, and is treated as jumping at rate 1.
    return np.full(np.shape(x), 1.0 if traced.rate is None else traced.rate)


def _first_output(expression: Expression) -> OnArrays:
    return lambda *arrays: expression.evaluate(*arrays)[0]


def _most_influential_mark(jump: OnArrays, laws: Sequence[Law], x: Array) -> int:
    """Return the mark whose least share in the spread of the landings, over x, is the largest."""
    if len(laws) < 2:
        return 0
    lower, median, upper = np.transpose([law._typical((0.25, 0.5, 0.75)) for law in laws])
    # Row k moves mark k to a quartile, and holds the others at their medians.
    is_held = ~np.eye(len(laws), dtype=bool)
    raised = np.where(is_held, median, upper)
    lowered = np.where(is_held, median, lower)
    spreads = np.abs(jump(x, *raised.T) - jump(x, *lowered.T))
    shares = np.nan_to_num(spreads / spreads.sum(axis=1, keepdims=True))
    return int(shares.min(axis=0).argmax())


def _monotone_branch(branch: OnArrays | None, rises: OnArrays, x: Array, *marks: Array) -> Array:
    """Return a label that changes at a turning point too. π keeps it apart from the branches'."""
    smooth_piece = 0.0 if branch is None else branch(x, *marks)
    return np.asarray(np.pi * rises(x, *marks) + smooth_piece)


def _has_flat_stretches(channel: JumpChannel, probes: Array) -> bool:
    """Tell whether a small change of a continuous mark can leave the landing exactly as it is."""
    s = np.linspace(-6, 6, 25)
    x = probes[probes != 0][:, None]
    for cases in channel.cases:
        if cases.free is None:
            continue
        landings = channel.jump(x, *cases.trials(s, 3))
        nudged = channel.jump(x, *cases.trials(s + 1e-6, 3))
        if (landings == nudged).any():
            return True
    return False
