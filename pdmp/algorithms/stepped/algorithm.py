"""The program for models that must be stepped: a drift, a rate that changes, or a boundary.

Each round tries one step in every lane (`trials.py`). The total rate is integrated beside the state,
and a jump comes when the integral reaches an exponential draw. The lanes whose step holds an event are
then packed together, the event is located on the dense output, and they jump.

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

from ...tracing.graphs.graph import Node, Operand, maximum, minimum
from ...tracing.graphs.interval_bounds import Enclosure, Interval, enclose
from ...tracing.hooks import Hook
from ...tracing.system import System
from ...vm.program import HIT, Program, Request
from ...vm.tape import Block
from .. import events, roots
from . import step as motion
from . import step_guard as lookout
from .breakpoints import KNOT_STEP
from .poles import WORST_ERROR, Poles, find_poles
from .rebounds import LEAVING_STEP, Rebounds
from .step import Step
from .switching.sliding import Sliding
from .switching.switches import find_switches, jumps_with_state
from .trials import Trial, Trials

_SHORTEST_STEP = 2.0**-50  # As a share of the clock time.
_MOST_FORCED_STEPS = 50
_UNMOVED = 2.0**-46  # As a share of the state.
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
        switches = find_switches(system)
        self.sliding = Sliding(system, switches, self.settings) if switches else None
        poles = find_poles(system)
        self.trials = Trials(system, request, self.sliding, has_poles=bool(poles))
        self.poles = Poles(system, poles, self.trials.hazard_tolerance) if poles else None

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
        if self.trials.may_be_trapped:
            initial["trapped"] = 0.0
        steps = [self._advance(slides=False)]
        if self.sliding:
            initial |= self.sliding.initial
            preparations.append(self.sliding.arrival(self._shortest_step, self.trials.atol))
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

        # Steps beside a pole may be too short for the clock, so they are laid out in the time since the last jump.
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
        wanted = maximum(minimum(block["step"], self._longest_step(t)), self._shortest_step(block))
        field = self.sliding.field(block) if self.sliding and slides else None
        length, at_knot = self.trials.breakpoints.cut(block, wanted, self._shortest_step(block), field)
        step, arrives = self._lay_out_step(block, length)
        trial = self.trials.attempt(block, step, slides)
        step, sound, doubt = trial.step, trial.sound, trial.doubt
        crossings, extinct = {}, false
        for boundary in self.boundaries:
            crossings[boundary.name], values = self._examine(block, step, boundary, trial.atol)
            doubt, sound = doubt | crossings[boundary.name].doubt, sound & (maximum(*values) <= np.inf)
            extinct = values[0] >= 0 if boundary.name == "level" else extinct
        accepted, stuck = self._control(block, replace(trial, sound=sound, doubt=doubt), wanted, arrives, at_knot)
        block["count"], block["channel"] = block["count"] + (block["channel"] >= 0), -1.0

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
        self._open_searches(block, step, accepted & ~extinct, arrives, trial.totals, crossings)
        return block

    def _control(self, block: Block, trial: Trial, wanted: Node, arrives: Node, at_knot: Node) -> tuple[Node, Node]:
        """Choose the next step's length. Return whether this one is accepted, and whether the lane is stuck."""
        step, false = trial.step, block.graph.constant(0.0)
        shortest = self._shortest_step(block)
        planned = block["pole.planned"] if self.poles else false
        # A step that cannot be shortened is taken as it is, since it may just straddle a discontinuity.
        forced = planned.select(step.h <= shortest, wanted <= shortest)
        sound = trial.sound
        if self.poles:
            # But not if it straddles a pole.
            sound &= ~(forced & (abs(motion.error_estimate(step.h, trial.totals)) > WORST_ERROR * 0.01))
        accepted = sound & (((trial.error <= 1) & ~trial.doubt) | forced)
        if not arrives.equals(0):
            accepted = accepted | (step.h <= 0)

        n_forced = planned.select(0.0, forced).select(block["forced"] + 1.0, 0.0)
        n_steps = block["steps"] + at_knot.select(KNOT_STEP, 1.0)
        stuck = forced & ~accepted
        if self.poles:
            # The stages for a pole get to look at the lane before it is given up.
            stuck = (stuck & block["pole.look"]) | block["pole.failed"]
        if self.sliding:
            stuck |= self.sliding.is_tangled(block)
        stuck = stuck | (n_forced > _MOST_FORCED_STEPS) | (n_steps > self.settings.max_steps)
        # A lane that slides passes through the ordinary stage unchanged.
        idle = self.sliding.slides(block) if self.sliding and trial.slide is None else false
        accepted = idle.select(0.0, accepted & ~stuck)

        factor = minimum(maximum((trial.error.apply(np.log) * -0.1).apply(np.exp) * 0.9, 0.2), block["growth"])
        factor = sound.select(trial.doubt.select(minimum(factor, 0.3), factor), 0.2)
        next_step = (accepted & (arrives | at_knot)).select(wanted, minimum(step.h, wanted) * factor)
        rows = {"step": next_step, "growth": accepted.select(10.0, 1.0), "forced": n_forced, "steps": n_steps}
        if self.poles:
            rows["step"] = planned.select(block["pole.radius"] * 0.25, next_step)
            rows["age"] = accepted.select(block["age"] + step.h, block["age"])
            rows |= self.poles.after_step(block, step.h, accepted, ~arrives)
        for row, value in rows.items():
            block[row] = idle.select(block[row], value)
        block["tried"] = wanted
        if self.sliding:
            self.sliding.after_step(block, step, trial.slide, trial.meets, accepted, forced)
        if self.trials.may_be_trapped:
            block["trapped"] = block["trapped"] | (accepted & trial.straddles)
        return accepted, stuck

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
            reads = self.whens[boundary.channel].reads
            read = [abs(y) for i, y in enumerate(states[0]) if reads(1 + i)]
            size = maximum(*read) if boundary.of_state else maximum(step.t, *read)
            noise = size * 1e-14 + (atol if boundary.of_state else self.settings.atol)
            if bound is not None:
                bound = replace(bound, bounds=[(low - offset, high - offset) for low, high in bound.bounds])
        crossing = lookout.first_crossing(step, values, bound, boundary.of_state, noise)
        if boundary.channel is not None and self._jumps_with_state_alone(self.whens[boundary.channel]):
            # Shorter steps would not move the state at all, and so would never get it over the discontinuity.
            pairs = [pair for i, pair in enumerate(zip(states[0], states[-1], strict=True)) if reads(1 + i)]
            moves = maximum(*(abs(last - first) - abs(first) * _UNMOVED for first, last in pairs)) > 0
            crossing = replace(crossing, doubt=crossing.doubt & (moves | (step.h > step.t * LEAVING_STEP)))
        return crossing, values

    def _jumps_with_state_alone(self, hook: Hook) -> bool:
        return not hook.reads(0) and jumps_with_state(self.system, hook)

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

        return roots.newton("jump", excess, close_enough=0.01 * self.trials.hazard_tolerance)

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
        if self.trials.may_be_trapped:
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
