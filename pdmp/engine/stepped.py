"""The program for models that must be stepped: a drift, a rate that changes, or a boundary.

Each round tries one step in every lane. The total rate is integrated beside the state, and a jump
comes when the integral reaches an exponential draw. The lanes whose step holds an event are then
packed together, the event is located on the dense output, and they jump.

Steps end at scheduled jumps, but never at an output time or at the horizon, which is why asking for
other times cannot change a path. A step past the horizon may find a hook undefined there; it is
then cut back like any other bad step, until the path is within rounding of the horizon.

Three kinds of model get further stages, which run only in the lanes that need them: those with a
boundary (`rebounds.py`), a switch in the drift (`sliding.py`) or a rate that may be infinite (`poles.py`).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from . import events, lookout, motion, roots, trapping
from .enclosure import Enclosure, Interval, enclose
from .graph import Node, Operand, maximum, minimum
from .hooks import Hook
from .motion import Step
from .poles import WORST_ERROR, Poles, find_poles
from .program import HIT, Program, Request
from .rebounds import LEAVING_STEP, Rebounds
from .sliding import Slide, Sliding
from .switches import find_switches, forcing, has_bands
from .system import System, TracedChannel
from .tape import Block

_SHORTEST_STEP = 2.0**-50  # As a share of the clock time.
_MOST_FORCED_STEPS = 50
_FIRST_STEP = 7.31e-4  # Not round, so that its multiples by ten do not fall in step with a period.


@dataclass(frozen=True)
class _Boundary:
    """A function of (t, x, active) whose rise to zero is an event. `channel` is None for the level."""

    name: str
    value: Callable[[Node, list[Node], Operand], Node]
    bound: Callable[[Interval, list[Interval]], Enclosure | None]
    of_state: bool
    channel: int | None = None


def build(system: System, request: Request) -> Program:
    return _Builder(system, request).program()


class _Builder:
    def __init__(self, system: System, request: Request) -> None:
        self.system, self.request, self.settings = system, request, request.tolerances
        self.rebounds = Rebounds(system)
        self.whens = self.rebounds.whens
        self.boundaries = [self._when(c, hook) for c, hook in self.whens.items()]
        if request.level is not None:
            self.boundaries.append(self._level())
        # The integrated rate is a pure number of order 1.
        self.hazard_tolerance = self.settings.rtol + self.settings.atol
        switches = find_switches(system)
        self.sliding = Sliding(system, switches, self.settings) if switches else None
        self.has_bands = has_bands(system)
        self.may_be_trapped = trapping.applies(system)
        poles = find_poles(system)
        self.poles = Poles(system, poles, self.hazard_tolerance) if poles else None

    def _when(self, c: int, hook: Hook) -> _Boundary:
        def bound(time: Interval, states: list[Interval]) -> Enclosure | None:
            return enclose(hook, [time, *states])

        of_state = any(moves and hook.reads(1 + i) for i, moves in enumerate(self.system.moving))
        return _Boundary(f"when{c}", lambda t, x, active: hook(t, *x, active=active)[0], bound, of_state, c)

    def _level(self) -> _Boundary:
        level = self.request.level
        assert level is not None

        def bound(_: Interval, states: list[Interval]) -> Enclosure | None:
            if level.hook is None:
                (low, high), never = states[0], states[0][0].graph.constant(0.0)
                ends = maximum(level.low - high, low - level.high), maximum(level.low - low, high - level.high)
                return Enclosure([ends], never, never, never)
            found = enclose(level.hook, states)
            return found and replace(found, bounds=[(-found.bounds[0][1], -found.bounds[0][0])])

        return _Boundary("level", lambda _, x, active: level.excess(x, active), bound, True)

    def program(self) -> Program:
        start = Block()
        x, initial = events.begin(self.system, self.request, start)
        self._wind_rate_clock(start, start["end"], x, 1.0)
        start["anchor"] = start["end"]
        initial |= {"count": 0.0, "channel": -1.0, "steps": 0.0, "forced": 0.0, "growth": 10.0}
        initial |= {"step": LEAVING_STEP if self.whens else _FIRST_STEP, "piled_up": 0.0, "peak": 0.0}
        preparations = []
        if self.whens:
            initial |= self.rebounds.begin(start, x)
            preparations.append(self.rebounds.stage())
        if self.poles:
            initial |= self.poles.initial | {"age": 0.0}
            preparations += self.poles.stages()
        if self.may_be_trapped:
            initial["trapped"] = 0.0
        steps = [self._advance(slides=False)]
        if self.sliding:
            initial |= self.sliding.initial
            preparations.append(self.sliding.arrival(self._shortest_step, lambda block: self._atol(block["peak"])))
            steps.append(self._advance(slides=True))
        searches = [self._locate_jump()] if self.system.hazard_varies else []
        searches += map(self._locate_boundary, self.boundaries)
        stages = tuple(block.assemble() for block in (*preparations, *steps, *searches, self._jump()))
        observe = self._observe().assemble()
        rows = events.handover(self.system, self.request)
        return Program(self.system.dimension, self.request.horizon, start.assemble(), stages, observe, initial, **rows)

    def _wind_rate_clock(self, block: Block, time: Node, x: list[Node], active: Operand) -> None:
        if self.system.hazard_varies:
            block["hazard"] = block.graph.exponential()
        elif self.system.by_rate:
            rate = events.total([channel.rate_at(time, x, active) for channel in self.system.by_rate])
            due = time + events.exponential_wait(rate)
            block["rate_due"] = (due >= 0).select(due, np.inf)

    def _longest_step(self, t: Node) -> Node:
        system = self.system
        hooks = [hook for channel in system.channels for hook in (channel.rate, channel.when) if isinstance(hook, Hook)]
        blind = any(hook.slow and system.varies(hook) for hook in hooks)
        blind |= bool(system.drift and system.drift.slow and system.drift.reads(0))
        longest = t.graph.constant(min(self.settings.max_step, 1e300))
        return minimum(longest, maximum(t, 1.0) * lookout.BLIND_STEP) if blind else longest

    def _shortest_step(self, block: Block) -> Node:
        return block["age" if self.poles else "end"] * _SHORTEST_STEP + 1e-300

    def _load_step(self, block: Block) -> Step:
        return Step.load(self.system, block, is_local=self.poles is not None)

    def _lay_out_step(self, block: Block, wanted: Node) -> tuple[Step, Node]:
        """Return a step of the wanted length, or up to the next jump that is due, and whether it ends at that."""
        system, t, origin = self.system, block["end"], block["anchor"]
        x = block.vector("after", system.dimension)
        dues = list(events.schedule(system, block).values())
        if system.by_rate and not system.hazard_varies:
            dues.append(block["rate_due"])
        dues += [block[f"pending{c}"].select(t, np.inf) for c in self.whens]
        arrives = block.graph.constant(0.0)
        if self.poles is None:
            stop = t + wanted
            if dues:
                arrives = minimum(*dues) <= stop
                stop = maximum(minimum(stop, *dues), t)
            return Step(system, t, stop, origin, x, {}, x), arrives

        age = block["age"]
        h = block["pole.planned"].select(block["pole.h"], (age + wanted) - age)
        stop = maximum(origin + (age + h), t)
        if dues:
            due = maximum(minimum(*dues), t)
            wait = (due > t).select(maximum((due - origin) - age, 0.0), 0.0)
            arrives = wait <= h
            h = minimum(h, wait)
            stop = arrives.select(due, minimum(stop, due))
        return Step(system, t, stop, origin, x, {}, x, (age, h)), arrives

    def _advance(self, slides: bool) -> Block:
        """Return the stage that tries a step: along the drift in all lanes, or along a switch in those that slide."""
        system, block = self.system, Block(mask="switch.slides" if slides else None)
        t, x, false = block["end"], block.vector("after", system.dimension), block.graph.constant(0.0)
        shortest = self._shortest_step(block)
        wanted = maximum(minimum(block["step"], self._longest_step(t)), shortest)
        step, arrives = self._lay_out_step(block, wanted)
        slide = None
        if self.sliding and slides:
            step, times, states, slide = self.sliding.take_step(block, step)
        elif self.may_be_trapped:
            step, times, states = trapping.take_step(block, step)
        else:
            step, times, states = motion.take_step(step)

        rates, doubt = self._rates(step, times, states, slide)
        planned = block["pole.planned"] if self.poles else false
        rates = [[planned.select(0.0, value) for value in values] for values in rates]
        totals = [events.total(values) for values in zip(*rates, strict=True)]
        atol = self._absolute_tolerance(block, step)
        error = self._squared_error(step, totals, atol, slide)
        sound = error < np.inf
        if rates:
            # A state that is only right to the tolerance may give a rate just below a true zero.
            slack = 100 * self.hazard_tolerance if system.drift and system.hazard_varies else 1e-12
            sound = sound & (minimum(*(value for values in rates for value in values)) >= -slack)
        doubt = planned.select(0.0, doubt) | self._doubt_drift(step, times, states, atol, slide)
        meets = false
        if slide:
            doubt |= slide.overruns(step, self.settings.rtol, atol)
        if self.sliding:
            meets = self.sliding.meets(block, times, states, slides)
            doubt |= (meets & ~block["switch.clear"]) | self.sliding.may_graze(block, step, times, states)
        if self.may_be_trapped:
            step, pins, too_long = trapping.examine(step, states, self.settings.rtol, atol)
            doubt |= too_long
        crossings, extinct = {}, false
        for boundary in self.boundaries:
            crossings[boundary.name], values = self._examine(block, step, boundary, atol)
            doubt, sound = doubt | crossings[boundary.name].doubt, sound & (maximum(*values) <= np.inf)
            extinct = values[0] >= 0 if boundary.name == "level" else extinct

        # A step that cannot be shortened is taken as it is, since it may just straddle a discontinuity.
        forced = wanted <= shortest
        if self.poles:
            forced = planned.select(step.h <= shortest, forced)
            sound &= ~(forced & (abs(motion.error_estimate(step.h, totals)) > WORST_ERROR * 0.01))
        accepted = sound & (((error <= 1) & ~doubt) | forced)
        if not arrives.equals(0):
            accepted = accepted | (step.h <= 0)
        n_forced = (planned.select(0.0, forced)).select(block["forced"] + 1.0, 0.0)
        n_steps = block["steps"] + 1.0
        cornered = forced & ~accepted
        if self.poles:
            # The stages for a pole get to look at the lane before it is given up.
            cornered = (cornered & block["pole.look"]) | block["pole.failed"]
        stuck = cornered | (n_forced > _MOST_FORCED_STEPS) | (n_steps > self.settings.max_steps)
        if self.sliding:
            stuck |= self.sliding.is_tangled(block)
        accepted = accepted & ~stuck
        # A lane that slides passes through the ordinary stage unchanged.
        idle = self.sliding.slides(block) if self.sliding and not slides else false
        accepted = idle.select(0.0, accepted)

        factor = minimum(maximum((error.apply(np.log) * -0.1).apply(np.exp) * 0.9, 0.2), block["growth"])
        factor = sound.select(doubt.select(minimum(factor, 0.3), factor), 0.2)
        next_step = (accepted & arrives).select(wanted, minimum(step.h, wanted) * factor)
        control = {"step": next_step, "growth": accepted.select(10.0, 1.0), "forced": n_forced, "steps": n_steps}
        if self.poles:
            control["step"] = planned.select(block["pole.radius"] * 0.25, next_step)
            control |= self.poles.after_step(block, step.h, accepted, ~arrives)
            block["age"] = accepted.select(block["age"] + step.h, block["age"])
        for row, value in control.items():
            block[row] = idle.select(block[row], value)
        if self.may_be_trapped:
            block["trapped"] = block["trapped"] | (accepted & (pins | (too_long & forced)))
        block["tried"] = wanted
        block["count"], block["channel"] = block["count"] + (block["channel"] >= 0), -1.0
        if self.sliding:
            self.sliding.after_step(block, step, slide, meets, accepted)

        end = accepted.select(step.stop, t)
        at_horizon = t + (t * _SHORTEST_STEP + 1e-300) * 16 >= self.request.horizon
        block["end"], block["reach"] = end, stuck.select(at_horizon.select(np.inf, np.nan), end)
        if events.schedule(system, block):
            block["reach"] = block.outputs["reach"] * (1 - events.SAME_INSTANT)
        step.save(block)
        block["stop"] = end
        after = [accepted.select(new, old) for new, old in zip(step.final, x, strict=True)]
        block.set_vector("after", after)
        block["signal"] = extinct.select(HIT, events.audit(after, x))
        if self.request.level is not None:
            block["hit"] = t
        if self.request.keep:
            events.hold(system, block, step.state(false))
        self._open_searches(block, step, accepted & ~extinct, arrives, totals, crossings)
        return block

    def _absolute_tolerance(self, block: Block, step: Step) -> Operand:
        if not step.slopes:
            return self._atol(None)
        block["peak"] = peak = maximum(block["peak"], *(abs(step.x[i]) for i in step.slopes))
        return self._atol(peak)

    def _atol(self, peak: Node | None) -> Operand:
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
        return lookout.hides_a_season(step, hook, step.bounds(states), samples, allowed, self.poles is not None)

    def _doubt_drift(
        self, step: Step, times: list[Node], states: list[list[Node]], atol: Operand, slide: Slide | None
    ) -> Node:
        drift, doubt = self.system.drift, step.t.graph.constant(0.0)
        if drift is None or drift.slow:
            return doubt
        allowed: dict[int, Operand] = {i: motion.tolerance(step, i, self.settings.rtol, atol) for i in step.slopes}
        for course in slide.sides if slide else [states]:
            if self.has_bands:
                drifts = [drift(time, *state) for time, state in zip(times, course, strict=True)]
                slopes = {i: [values[i] for values in drifts] for i in step.slopes}
                doubt |= lookout.hides_a_band(step, drift, course, slopes, allowed)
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

    def _examine(
        self, block: Block, step: Step, boundary: _Boundary, atol: Operand
    ) -> tuple[lookout.Crossing, list[Node]]:
        fractions = [step.t.graph.constant(j / 4) for j in range(5)]
        states = [step.state(fraction) for fraction in fractions]
        values = [boundary.value(step.time(f), state, 1.0) for f, state in zip(fractions, states, strict=True)]
        bound = boundary.bound((step.t, step.stop), step.bounds(states))
        if boundary.channel is None:
            noise = maximum(*map(abs, states[0])) * 1e-14 + self.settings.atol
        else:
            offset = self.rebounds.offset(block, boundary.channel, values[0])
            values = [value - offset for value in values]
            # A large component that the boundary does not read must not hide a graze.
            read = [abs(y) for i, y in enumerate(states[0]) if self.whens[boundary.channel].reads(1 + i)]
            size = maximum(*read) if boundary.of_state else maximum(step.t, *read)
            noise = size * 1e-14 + (atol if boundary.of_state else self.settings.atol)
            if bound is not None:
                bound = replace(bound, bounds=[(low - offset, high - offset) for low, high in bound.bounds])
        return lookout.first_crossing(step, values, bound, boundary.of_state, noise), values

    def _open_searches(
        self,
        block: Block,
        step: Step,
        live: Node,
        arrives: Node,
        totals: list[Node],
        crossings: dict[str, lookout.Crossing],
    ) -> None:
        """Leave in each `<name>.high` a fraction of the step by which that event has come, or infinity."""
        event = live & arrives
        if self.system.hazard_varies:
            used = motion.increment(step.h, totals)
            if self.poles:
                used = (block["pole.planned"] & ~block["pole.fires"]).select(block["pole.mass"], used)
            left = block["hazard"] - used
            spent = live & (left <= 0)
            roots.open_newton(block, "jump", spent, block["hazard"] / used)
            block.set_vector("rate", totals)
            block["hazard"] = (live & ~spent).select(left, block["hazard"])
            event |= spent
            if self.poles:
                as_planned = live & block["pole.fires"] & (step.h >= block["pole.h"])
                block["jump.high"] = as_planned.select(1.0, block.outputs["jump.high"])
                event |= as_planned
        for name, crossing in crossings.items():
            found = live & crossing.found
            high = found.select(crossing.low + 0.25, np.inf)
            roots.open_search(block, name, found, crossing.low, high, crossing.f_low, crossing.f_high)
            block[f"{name}.from"] = found.select(crossing.low, np.inf)
            event |= found
        block["event"] = event

    def _locate_jump(self) -> Block:
        def excess(block: Block, fraction: Node) -> tuple[Node, Node]:
            rates = block.vector("rate", len(motion.NODES))
            used, slope = motion.dense_increment(self._load_step(block).h, rates, fraction)
            return used - block["hazard"], slope

        return roots.newton("jump", excess, close_enough=0.01 * self.hazard_tolerance)

    def _locate_boundary(self, boundary: _Boundary) -> Block:
        def value(block: Block, fraction: Node, active: Node) -> Node:
            step = self._load_step(block)
            found = boundary.value(step.time(fraction), step.state(fraction, active), active)
            return found if boundary.channel is None else found - block[f"offset{boundary.channel}"]

        return roots.search(boundary.name, value, lambda block: block["t"] * 2.0**-53 / self._load_step(block).h)

    def _jump(self) -> Block:
        system, block = self.system, Block(mask="event")
        step, graph = self._load_step(block), block.graph
        located = {boundary.name: block[f"{boundary.name}.high"] for boundary in self.boundaries}
        if system.hazard_varies:
            located["jump"] = block["jump.high"]
        fraction = minimum(graph.constant(1.0), *located.values())
        time, before = step.time(fraction), step.state(fraction)
        scheduled = events.schedule(system, block)
        reach = time * (1 - events.SAME_INSTANT) if scheduled else time
        extinct = located["level"] <= fraction if "level" in located else graph.constant(0.0)
        happens = (reach <= self.request.horizon) & ~extinct

        ready = {c: events.is_due(due, time) for c, due in scheduled.items()}
        ready |= {c: block[f"pending{c}"] | (located[f"when{c}"] <= fraction) for c in self.whens}
        if system.by_rate:
            by_rate = located["jump"] <= fraction if system.hazard_varies else block["rate_due"] <= time
            rates = [maximum(channel.rate_at(time, before, by_rate & happens), 0.0) for channel in system.by_rate]
            if self.sliding:
                rates = self.sliding.rates_at_jump(block, time, before, rates)
            if self.poles:
                weights = block.vector("pole.weight", len(rates))
                rates = [block["pole.fires"].select(*pair) for pair in zip(weights, rates, strict=True)]
            # At the edge of a season all rates may be zero at the point found. Then nothing fires.
            by_rate = by_rate & (events.total(rates) > 0)
            ready |= {c: by_rate.select(picked, 0.0) for c, picked in events.pick_by_rate(system, rates).items()}
        after, block["channel"], fired = events.fire(system, block, time, before, ready, happens)
        self._wind_rate_clock(block, time, after, happens)

        signal = events.audit(after, step.x) + events.total([x.apply(np.equal, x).select(0.0, np.nan) for x in before])
        # The next step is no longer than the last: with a jump in every step, nothing else limits it.
        next_step, piled_up = minimum(block["step"], block["tried"]), graph.constant(0.0)
        if self.whens:
            longest, piled_up = self.rebounds.after_jump(block, time, fraction, [before, after], fired, happens)
            next_step = minimum(next_step, longest)
        if self.sliding:
            self.sliding.after_jump(block, time, before, after)
        if self.may_be_trapped:
            block["trapped"] = 0.0
        if self.poles:
            self.poles.after_jump(block, time, fraction, [before, after], fired)
            block["age"] = 0.0

        block["end"], block["reach"], block["anchor"], block["hit"] = time, reach, time, time
        block["step"], block["steps"], block["forced"], block["piled_up"] = next_step, 0.0, 0.0, piled_up
        block["signal"] = extinct.select(HIT, piled_up.select(np.nan, signal))
        block.set_vector("before", before)
        if system.drift is not None:
            block["peak"] = 0.0
        block.set_vector("held", before * self.request.keep)
        block.set_vector("after", after)
        return block

    def _observe(self) -> Block:
        block = Block()
        step, time = self._load_step(block), block["output_time"]
        if self.system.drift is None:
            state = events.flow_from(self.system, minimum(time, step.stop) - step.origin, step.x)
        else:
            state = step.state(maximum((time - step.t) / step.h, 0.0))
        block.set_vector("observed", state)
        block["signal"] = events.audit(state, step.x)
        return block
