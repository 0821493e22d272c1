"""Try one step of the state and the hazard, and gather the evidence on whether to keep it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...tracing.graphs.graph import Node, Operand, maximum, minimum
from ...tracing.hooks import Hook
from ...tracing.system import System, TracedChannel
from ...vm.program import Request
from ...vm.tape import Block
from .. import events
from . import step as motion
from . import step_guard as lookout
from .breakpoints import Breakpoints
from .step import Step
from .switching import trapping
from .switching.sliding import Slide, Sliding
from .switching.switches import band_edges, forcing


@dataclass(frozen=True)
class Trial:
    """A step that has been tried.

    `totals` is the total rate at each stage, and `error` the mean square error in tolerances. The step is `sound`
    if its numbers are valid, and in `doubt` if something may hide between its stages. It `meets` a switch that lies
    among them, and `straddles` one that can hold a drift that runs in Python.
    """

    step: Step
    slide: Slide | None
    totals: list[Node]
    atol: Operand
    error: Node
    sound: Node
    doubt: Node
    meets: Node
    straddles: Node


class Trials:
    """How a system's steps are tried."""

    def __init__(self, system: System, request: Request, sliding: Sliding | None, has_poles: bool) -> None:
        self.system = system
        self.request = request
        self.settings = request.tolerances
        self.sliding = sliding
        self.has_poles = has_poles
        self.breakpoints = Breakpoints(system, request.level.hook if request.level else None)
        self.band_edges = band_edges(system)
        self.may_be_trapped = trapping.applies(system)
        # The integrated rate is a pure number of order 1.
        self.hazard_tolerance = self.settings.rtol + self.settings.atol

    def attempt(self, block: Block, step: Step, slides: bool) -> Trial:
        """Try a step that has only its times and its first state, along the drift or along the lane's switches."""
        system, false = self.system, block.graph.constant(0.0)
        slide = None
        if self.sliding and slides:
            step, times, states, slide = self.sliding.take_step(block, step)
        elif self.may_be_trapped:
            step, times, states = trapping.take_step(block, step)
        else:
            step, times, states = motion.take_step(step)

        rates, doubt = self._rates(step, times, states, slide)
        if self.has_poles:
            # Beside a pole, the hazard comes from the plan.
            rates = [[block["pole.planned"].select(0.0, value) for value in values] for values in rates]
            doubt = doubt & ~block["pole.planned"]
        totals = [events.total(values) for values in zip(*rates, strict=True)]
        atol = self._absolute_tolerance(block, step)
        error = self._squared_error(step, totals, atol, slide)
        sound = error < np.inf
        if rates:
            # A state that is only right to the tolerance may give a rate just below a true zero.
            slack = 100 * self.hazard_tolerance if system.drift and system.hazard_varies else 1e-12
            sound = sound & (minimum(*(value for values in rates for value in values)) >= -slack)

        doubt |= self._doubt_drift(step, times, states, atol, slide) | self.breakpoints.are_passed(step, states)
        meets = straddles = false
        if self.sliding:
            meets = self.sliding.meets(block, times, states, slides)
            doubt |= (meets & ~block["switch.clear"]) | self.sliding.may_graze(block, step, times, states)
        if slide:
            doubt |= slide.overruns(step, self.settings.rtol, atol)
        if self.may_be_trapped:
            step, straddles, is_pinned = trapping.examine(step, states, self.settings.rtol, atol)
            doubt |= straddles & ~is_pinned
        return Trial(step, slide, totals, atol, error, sound, doubt, meets, straddles)

    def _absolute_tolerance(self, block: Block, step: Step) -> Operand:
        if not step.slopes:
            return self.atol(None)
        block["peak"] = peak = maximum(block["peak"], *(abs(step.x[i]) for i in step.slopes))
        return self.atol(peak)

    def atol(self, peak: Node | None) -> Operand:
        """Scale `atol` down for a state that has been below 1 since its last jump, and for a tiny level."""
        atol, level = self.settings.atol, self.request.level
        if level is not None and level.low:
            atol = max(min(atol, self.settings.rtol * abs(level.low)), 1e-300)
        return atol if peak is None else (peak > 0).select(minimum(peak, 1.0), 1.0) * atol + 1e-300

    def _squared_error(self, step: Step, totals: list[Node], atol: Operand, slide: Slide | None) -> Node:
        """Return the mean square of each integrated quantity's error over its tolerance."""
        ratios = [
            motion.error_estimate(step.h, slopes) / motion.tolerance(step, i, self.settings.rtol, atol)
            for i, slopes in step.slopes.items()
        ]
        if self.system.hazard_varies:
            ratios.append(motion.error_estimate(step.h, totals) * (1 / self.hazard_tolerance))
        if not ratios:
            return step.t.graph.constant(0.0)
        share = 1 / len(ratios)
        if slide:
            ratios += slide.error_ratios(step, self.settings.rtol, atol)
        return events.total([ratio * ratio for ratio in ratios]) * share

    def _rates(
        self, step: Step, times: list[Node], states: list[list[Node]], slide: Slide | None
    ) -> tuple[list[list[Node]], Node]:
        """Return each channel's rate at the stages, and whether a season may hide between them."""
        rates, doubt = [], step.t.graph.constant(0.0)
        for channel in self.system.by_rate:
            if self.sliding and slide and (hook := self.sliding.switching_rate(channel)):
                rates.append([balance.mix(hook, time) for balance, time in zip(slide.balances, times, strict=True)])
                courses = slide.sides
            else:
                rates.append([channel.rate_at(*point) for point in zip(times, states, strict=True)])
                courses = [states]
            for course in courses:
                doubt |= self._doubt_rate(step, channel, times, course)
        return rates, doubt

    def _doubt_rate(self, step: Step, channel: TracedChannel, times: list[Node], states: list[list[Node]]) -> Node:
        system, hook, false = self.system, channel.rate, step.t.graph.constant(0.0)
        if not (isinstance(hook, Hook) and system.varies(hook)):
            return false
        # The error test resolves the states of a drift, and a scalar flow is monotone.
        tame = system.flow is None or system.is_monotone
        varying = [node for node, moves in zip(hook.inputs, [True, *system.moving], strict=True) if moves]
        if tame and lookout.is_polynomial(hook, varying):
            return false
        samples = {0: [channel.rate_at(*point) for point in zip(times, states, strict=True)]}
        allowed: dict[int, Operand] = {0: self.hazard_tolerance}
        return lookout.hides_a_season(step, hook, step.bounds(states), samples, allowed, self.has_poles)

    def _doubt_drift(
        self, step: Step, times: list[Node], states: list[list[Node]], atol: Operand, slide: Slide | None
    ) -> Node:
        drift, doubt = self.system.drift, step.t.graph.constant(0.0)
        if drift is None or drift.slow:
            return doubt
        allowed: dict[int, Operand] = {i: motion.tolerance(step, i, self.settings.rtol, atol) for i in step.slopes}
        for course in slide.sides if slide else [states]:
            if self.band_edges:
                drifts = [drift(time, *state) for time, state in zip(times, course, strict=True)]
                slopes = {i: [values[i] for values in drifts] for i in step.slopes}
                doubt |= lookout.hides_a_band(step, drift, self.band_edges, course, slopes, allowed)
            if lookout.is_polynomial(drift, drift.inputs[:1]):
                continue
            # With the state held still, what is left of the drift is its forcing.
            hook, x = drift, course[0]
            if self.sliding:
                hook, x, moves_unseen = forcing(drift, self.sliding.switches, step, times, x)
                doubt |= moves_unseen
            drifts = [hook(time, *x) for time in times]
            samples = {i: [values[i] for values in drifts] for i in step.slopes}
            doubt |= lookout.hides_a_season(step, hook, [(y, y) for y in x], samples, allowed)
        return doubt
