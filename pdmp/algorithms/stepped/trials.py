"""Try one step of the state and the hazard, and gather the evidence on whether to keep it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...tracing.graphs.graph import Node, Operand, maximum, minimum
from ...tracing.hooks import Hook
from ...tracing.system import System, TracedChannel
from ...vm.program import Request
from ...vm.tape import Block
from .. import events
from . import step_guard
from .breakpoints import Breakpoints
from .poles.passage import IS_PLANNED
from .step import Step
from .stepping_rows import PEAK
from .switching import trapping
from .switching.sliding import MAY_CROSS, Slide, Sliding
from .switching.switches import band_edges, forcing

# The state at each stage of a step.
_States = Sequence[list[Node]]


@dataclass(frozen=True)
class Trial:
    """A step that has been tried.

    Attributes
    ----------
    slide
        The balance of the drifts, if the step went along switches.
    total_rates
        The sum of the rates at each stage.
    squared_error
        The mean square of the errors, in tolerances.
    is_sound
        Whether its numbers are valid.
    doubt
        Whether something may hide between its stages.
    meets_switch, straddles_trap
        Whether its stages lie on both sides of a switch: of a traced drift, and of one in Python.
    """

    step: Step
    slide: Slide | None
    total_rates: list[Node]
    atol: Operand
    squared_error: Node
    is_sound: Node
    doubt: Node
    meets_switch: Node
    straddles_trap: Node


class Trials:
    """How a system's steps are tried."""

    def __init__(
        self, system: System, request: Request, sliding: Sliding | None, has_poles: bool
    ) -> None:
        self.system = system
        self.request = request
        self.rtol = request.tolerances.rtol
        self.sliding = sliding
        self.has_poles = has_poles
        self.breakpoints = Breakpoints(system, request.level.hook if request.level else None)
        self.band_edges = band_edges(system)
        self.may_be_trapped = trapping.applies(system)
        # The integrated rate is a pure number of order 1.
        self.hazard_tolerance = self.rtol + request.tolerances.atol

    def attempt(self, block: Block, step: Step, slides: bool) -> Trial:
        """Take a step that has been laid out, along the drift or along the lane's switches."""
        step, slide = self._take(block, step, slides)
        rates, doubt = self._rates(step, slide)
        if self.has_poles:
            # Beside a pole, the hazard comes from the plan.
            rates = [[block[IS_PLANNED].select(0.0, rate) for rate in each] for each in rates]
            doubt &= ~block[IS_PLANNED]
        total_rates = [events.total(at_stage) for at_stage in zip(*rates, strict=True)]

        atol = self._absolute_tolerance(block, step)
        squared_error = self._squared_error(step, total_rates, atol, slide)
        is_sound = (squared_error < np.inf) & self._are_valid(step, rates)

        doubt |= self._doubt_drift(step, atol, slide)
        doubt |= self.breakpoints.are_passed(step)
        meets = straddles = block.constant(0.0)
        if self.sliding:
            meets = self.sliding.meets(block, step, slides)
            doubt |= meets & ~block[MAY_CROSS]
            doubt |= self.sliding.may_graze(block, step)
        if slide:
            doubt |= slide.overruns(step, self.rtol, atol)
        if self.may_be_trapped:
            step, straddles, is_pinned = trapping.examine(step, self.rtol, atol)
            doubt |= straddles & ~is_pinned
        return Trial(
            step, slide, total_rates, atol, squared_error, is_sound, doubt, meets, straddles
        )

    def atol(self, peak: Node | None) -> Operand:
        """Scale `atol` down for a tiny level, and for a state whose `peak` is below 1."""
        atol = self.request.tolerances.atol
        level = self.request.level
        if level is not None and level.low:
            atol = max(min(atol, self.rtol * abs(level.low)), 1e-300)
        if peak is None:
            return atol
        scale = (peak > 0).select(minimum(peak, 1.0), 1.0)
        return scale * atol + 1e-300

    def _take(self, block: Block, step: Step, slides: bool) -> tuple[Step, Slide | None]:
        if self.sliding and slides:
            return self.sliding.take_step(block, step)
        if self.may_be_trapped:
            return trapping.take_step(block, step), None
        return step.taken(), None

    def _absolute_tolerance(self, block: Block, step: Step) -> Operand:
        if not step.slopes:
            return self.atol(None)
        peak = maximum(block[PEAK], *(abs(step.x[i]) for i in step.slopes))
        block[PEAK] = peak
        return self.atol(peak)

    def _squared_error(
        self, step: Step, total_rates: list[Node], atol: Operand, slide: Slide | None
    ) -> Node:
        """Return the mean square of each integrated quantity's error over its tolerance."""
        ratios = [
            step.error_of_integral(slopes) / step.tolerance(i, self.rtol, atol)
            for i, slopes in step.slopes.items()
        ]
        if self.system.hazard_varies:
            ratios.append(step.error_of_integral(total_rates) * (1 / self.hazard_tolerance))
        if not ratios:
            return step.constant(0.0)
        # The errors of a slide's two sides are added, but must not thin out the mean.
        weight = 1 / len(ratios)
        if slide:
            ratios += slide.error_ratios(step, self.rtol, atol)
        return events.total([ratio * ratio for ratio in ratios]) * weight

    def _are_valid(self, step: Step, rates: list[list[Node]]) -> Node:
        """Tell whether no rate is negative or NaN at any stage."""
        if not rates:
            return step.constant(1.0)
        # A state that is only right to the tolerance may give a rate just below a true zero.
        is_inexact = self.system.drift and self.system.hazard_varies
        slack = 100 * self.hazard_tolerance if is_inexact else 1e-12
        return minimum(*(rate for each in rates for rate in each)) >= -slack

    def _rates(self, step: Step, slide: Slide | None) -> tuple[list[list[Node]], Node]:
        """Return each channel's rate at the stages, and whether a season may hide between them."""
        rates = []
        doubt = step.constant(0.0)
        for channel in self.system.by_rate:
            switching = self.sliding.switching_rate(channel) if self.sliding and slide else None
            if slide and switching:
                stages = zip(slide.balances, step.times, strict=True)
                rates.append([balance.mix(switching, time) for balance, time in stages])
                sides = slide.sides
            else:
                rates.append([channel.rate_at(t, x) for t, x in step.points])
                sides = [step.states]
            for states in sides:
                doubt |= self._doubt_rate(step, channel, states)
        return rates, doubt

    def _doubt_rate(self, step: Step, channel: TracedChannel, states: _States) -> Node:
        system = self.system
        hook = channel.rate
        if not (isinstance(hook, Hook) and system.varies(hook)):
            return step.constant(0.0)
        # The error test resolves the states of a drift, and a scalar flow is monotone.
        is_tame = system.flow is None or system.is_monotone
        if is_tame and step_guard.is_polynomial(hook, step_guard.varying_inputs(system, hook)):
            return step.constant(0.0)
        samples = [channel.rate_at(t, x) for t, x in zip(step.times, states, strict=True)]
        allowed = {0: self.hazard_tolerance}
        bounds = step.bounds(states)
        return step_guard.hides_a_season(step, hook, bounds, {0: samples}, allowed, self.has_poles)

    def _doubt_drift(self, step: Step, atol: Operand, slide: Slide | None) -> Node:
        drift = self.system.drift
        doubt = step.constant(0.0)
        if drift is None or drift.slow:
            return doubt
        allowed = {i: step.tolerance(i, self.rtol, atol) for i in step.slopes}
        is_forced = not step_guard.is_polynomial(drift, drift.inputs[:1])
        for states in slide.sides if slide else [step.states]:
            if self.band_edges:
                slopes = _samples(step, drift, states)
                edges = self.band_edges
                doubt |= step_guard.hides_a_band(step, drift, edges, states, slopes, allowed)
            if is_forced:
                doubt |= self._doubt_forcing(step, drift, states[0], allowed)
        return doubt

    def _doubt_forcing(
        self, step: Step, drift: Hook, x: list[Node], allowed: dict[int, Node]
    ) -> Node:
        """Look for a season in what is left of the drift when the state is held still at x."""
        doubt = step.constant(0.0)
        if self.sliding:
            drift, x, doubt = forcing(drift, self.sliding.switches, step, x)
        samples = _samples(step, drift, [x] * len(step.times))
        held = [(value, value) for value in x]
        return doubt | step_guard.hides_a_season(step, drift, held, samples, allowed)


def _samples(step: Step, drift: Hook, states: _States) -> dict[int, list[Node]]:
    """Return each moving component's drift at the times of the stages, in these states."""
    velocities = [drift(t, *x) for t, x in zip(step.times, states, strict=True)]
    return {i: [velocity[i] for velocity in velocities] for i in step.slopes}
