"""Step onto a switch of the drift that presses from both sides, along it, and off it again.

A step that meets a switch is held back until `arrival` has looked at it. If it attracts, the steps are aimed just
short of it. From there the lane takes its steps in a stage of its own, with the velocity of `filippov.py`, until
one side stops pressing.

==================  ==================================================================
switch<s>           the index of the switch of family s that holds the lane, or -1
switch<s>.met<k>    whether the last step tried met switch k of that family
switch.tried<s>     `switch<s>` as it was during the last sliding step
switch.clear        whether the switch ahead may be crossed
switch.tangles      how often in a row the lane was at switches that do not add up
==================  ==================================================================
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ....tracing.graphs.graph import Node, Operand, maximum, minimum
from ....tracing.graphs.interval_bounds import hull
from ....tracing.hooks import Hook
from ....tracing.system import System, TracedChannel
from ....vm.program import Tolerances
from ....vm.tape import Block
from .. import step as motion
from ..step import Step
from ..surfaces import Surface, Tangent, choose, chosen_tangent, least
from .filippov import Balance, Filippov
from .switches import jumps_with_state, margin

_AIM = 0.999  # The share of the way to an attracting switch that a step tries to cover.
# In tolerances: the error that putting a path on a switch may make, and the most by which one chatters about it.
_SNAP = 1e-3
_CHATTER = 1e5
_FLICKER = 64.0  # In margins: a switch whose function changes by less over a sliding step runs along with the path.
MOST_TANGLES = 500


@dataclass(frozen=True)
class Slide:
    """A step along switches, with the balance at each of its stages."""

    balances: list[Balance]

    @property
    def sides(self) -> list[list[list[Node]]]:
        """The states of the stages just below the switches, and just above them."""
        return [[balance.below for balance in self.balances], [balance.above for balance in self.balances]]

    def error_ratios(self, step: Step, rtol: float, atol: Operand) -> list[Node]:
        """Return the errors of integrating each side's drift, so that steps follow it even while the state rests."""
        series = [(i, [balance.drift_below[i] for balance in self.balances]) for i in step.slopes]
        for s, effect in enumerate(self.balances[0].effects):
            series += [(i, [balance.effects[s][i] for balance in self.balances]) for i in effect]
        ratios = []
        for i, slopes in series:
            speed = maximum(*map(abs, slopes), abs(self.balances[0].drift_below[i]))
            allowed = motion.tolerance(step, i, rtol, atol) + step.h * speed * rtol
            ratios.append(motion.error_estimate(step.h, slopes) / allowed)
        return ratios

    def overruns(self, step: Step, rtol: float, atol: Operand) -> Node:
        """Tell whether the step holds the path for too long after it should have left."""
        overruns = step.t.graph.constant(0.0)
        for s, normal in enumerate(self.balances[0].normals):
            escape = step.h * -minimum(*(balance.pressures[s] for balance in self.balances))
            for i, part in normal.items():
                overruns |= escape * abs(part) > motion.tolerance(step, i, rtol, atol)
        return overruns


class Sliding:
    """The rows and stages for a drift with these families of switches."""

    def __init__(self, system: System, families: list[list[Surface]], settings: Tolerances) -> None:
        assert system.drift is not None
        self.system = system
        self.drift = system.drift
        self.families = families
        self.switches = [switch for family in families for switch in family]
        self.places = [(s, k) for s, family in enumerate(families) for k in range(len(family))]
        self.filippov = Filippov(system, families)
        self.settings = settings
        self.has_several = len(families) > 1
        self.initial = {f"switch{s}": -1.0 for s in range(len(families))}
        self.initial |= {"switch.ahead": 0.0, "switch.clear": 0.0, "switch.tangles": 0.0}

    def _held(self, block: Block) -> list[Node]:
        return block.vector("switch", len(self.families))

    def slides(self, block: Block) -> Node:
        return maximum(*self._held(block)) >= 0

    def is_tangled(self, block: Block) -> Node:
        return block["switch.tangles"] > MOST_TANGLES if self.has_several else block.graph.constant(0.0)

    def switching_rate(self, channel: TracedChannel) -> Hook | None:
        """Return a channel's rate if it may jump on a switch, where its own value would be a matter of rounding."""
        rate = channel.rate
        return rate if isinstance(rate, Hook) and jumps_with_state(self.system, rate) else None

    def rates_at_jump(self, block: Block, time: Node, x: list[Node], rates: list[Node]) -> list[Node]:
        """Correct the channels' rates at a jump, in the lanes that slid up to it."""
        hooks = [self.switching_rate(channel) for channel in self.system.by_rate]
        if not any(hooks):
            return rates
        balance = self.filippov.balance(block.vector("switch.tried", len(self.families)), time, x)
        return [
            rate if hook is None else block["switch.slides"].select(maximum(balance.mix(hook, time), 0.0), rate)
            for hook, rate in zip(hooks, rates, strict=True)
        ]

    def field(self, block: Block) -> motion.Field:
        """Return the velocity along the lane's switches."""
        return lambda t, *x: self.filippov.balance(self._held(block), t, x).velocity

    def take_step(self, block: Block, start: Step) -> tuple[Step, list[Node], list[list[Node]], Slide]:
        """Try a step along the lane's switches, as `motion.take_step` does for the drift."""
        held = self._held(block)
        balances: list[Balance] = []

        def field(t: Node, *x: Node) -> list[Node]:
            balances.append(self.filippov.balance(held, t, x))
            return balances[-1].velocity

        step, times, _ = motion.take_step(start, field)
        states = [balance.state for balance in balances]
        return replace(step, final=states[-1]), times, states, Slide(balances)

    def meets(self, block: Block, times: list[Node], states: list[list[Node]], slides: bool) -> Node:
        """Tell whether the stages of a step lie on both sides of some switch, and note of which."""
        meets = block.graph.constant(0.0)
        if slides and not self.has_several:
            return meets
        for (s, k), switch in zip(self.places, self.switches, strict=True):
            low, high = hull([switch.value(t, x) for t, x in zip(times, states, strict=True)])
            met = (low <= 0) & (high >= 0) & (low < high)
            if slides:
                met &= (block[f"switch{s}"] < 0) & (high - low > margin(switch.tangent(times[0], states[0])) * _FLICKER)
            block[f"switch{s}.met{k}"] = met
            meets |= met
        return meets

    def may_graze(self, block: Block, step: Step, times: list[Node], states: list[list[Node]]) -> Node:
        """Tell whether the path turns so near a switch that it may cross and come back between two stages."""
        grazes = block.graph.constant(0.0)
        for (s, k), switch in zip(self.places, self.switches, strict=True):
            low, high = hull([switch.value(t, x) for t, x in zip(times, states, strict=True)])
            distance = maximum(low, -high)
            first, last = (switch.tangent(times[j], states[j]).rate(step.velocity(j)) for j in (0, -1))
            # Between two stages, a parabola strays by at most a quarter of this.
            reach = abs(last - first) * step.h * 0.125
            is_clear = distance > margin(switch.tangent(times[0], states[0])) * _FLICKER
            is_free = block[f"switch{s}"].apply(np.not_equal, float(k))
            grazes |= (first * last < 0) & (distance < reach) & is_clear & is_free
        return grazes

    def after_step(
        self, block: Block, step: Step, slide: Slide | None, meets: Node, accepted: Node, forced: Node
    ) -> None:
        """Update the rows, and release the lane from any switch that has stopped pressing."""
        ahead = meets & (forced | ~accepted)
        block["switch.clear"] = block["switch.clear"] & ~(meets & accepted)
        if slide is None:
            block["switch.slides"] = self.slides(block)
            block["switch.ahead"] = ahead & ~self.slides(block)
            return
        first, last = slide.balances[0], slide.balances[-1]
        is_ambiguous = accepted & ~self.filippov.adds_up(last, step.stop, self.settings.rtol)
        for s, index in enumerate(self._held(block)):
            holds = (accepted.select(last.pressures[s], first.pressures[s]) > 0) & ~is_ambiguous
            block[f"switch{s}"] = holds.select(index, -1.0)
            block[f"switch.tried{s}"] = index
        block["switch.ahead"] = ahead

    def after_jump(self, block: Block, time: Node, before: list[Node], after: list[Node]) -> None:
        """Let a lane slide on only along the switches that the jump left it on."""
        for s, (index, family) in enumerate(zip(self._held(block), self.families, strict=True)):
            change = choose(index, [switch.value(time, after) - switch.value(time, before) for switch in family])
            block[f"switch{s}"] = change.apply(np.equal, 0.0).select(index, -1.0)
        block["switch.clear"] = block["switch.tangles"] = 0.0

    def _first_met(self, block: Block, t: Node, x: list[Node]) -> tuple[Node, Node, Tangent]:
        """Return which of the switches that were met comes first, the time until then, and its tangent."""
        velocity = self.filippov.balance(self._held(block), t, x).velocity if self.has_several else self.drift(t, *x)
        tangents = [switch.tangent(t, x) for switch in self.switches]
        waits = []
        for (s, k), tangent in zip(self.places, tangents, strict=True):
            is_there = abs(tangent.value) <= margin(tangent) * 8.0
            wait = is_there.select(0.0, -tangent.value / tangent.rate(velocity))
            waits.append((block[f"switch{s}.met{k}"] & (wait >= 0)).select(wait, np.inf))
        number, wait = least(waits)
        return number, wait, chosen_tangent(number, self.switches, t, x)

    def arrival(self, shortest_step: Callable[[Block], Node], atol: Callable[[Node], Operand]) -> Block:
        """Return the stage that looks at the first switch that a rejected or forced step met."""
        block = Block(mask="switch.ahead")
        t = block["end"]
        x = block.vector("after", self.system.dimension)
        number, wait, tangent = self._first_met(block, t, x)
        family = choose(number, [block.graph.constant(s) for s, _ in self.places])
        member = choose(number, [block.graph.constant(k) for _, k in self.places])
        held = self._held(block)
        proposed = [family.apply(np.equal, float(s)).select(member, index) for s, index in enumerate(held)]
        balance = self.filippov.balance(proposed, t, x)
        adds_up = self.filippov.adds_up(balance, t, self.settings.rtol)
        attracts = (minimum(*balance.pressures) > 0) & balance.is_stable & adds_up & (wait < np.inf)
        # Where the speed falls in proportion to the distance, the switch is an equilibrium and is never reached.
        inflow = choose(family, [(tangent.value < 0).select(*pair) for pair in balance.inflows])
        beside = margin(chosen_tangent(number, self.switches, t, balance.state))
        attracts &= (wait <= 0) | (inflow * wait > beside * 2.0)

        # The error, in tolerances, of taking the switch to be here already.
        errors = [
            abs(part) * wait / (abs(x[i]) * self.settings.rtol + atol(block["peak"]))
            for effect in balance.effects
            for i, part in effect.items()
        ]
        error = (wait <= shortest_step(block) * 4.0).select(0.0, maximum(*errors))
        arrived = attracts & (error <= _SNAP)
        for s, (new, old) in enumerate(zip(proposed, held, strict=True)):
            block[f"switch{s}"] = arrived.select(new, old)
        block["switch.clear"] = ~attracts
        if self.has_several:
            tangles = ((error <= _CHATTER) & ~adds_up).select(block["switch.tangles"] + 1.0, 0.0)
            block["switch.tangles"] = (wait < np.inf).select(tangles, block["switch.tangles"])

        # The first step along the switch ends on it, so a level or a boundary that lies there is reached in time.
        first_step = tangent.value.apply(np.equal, 0.0).select(block["tried"], wait)
        aimed_step = minimum(wait * _AIM, block["tried"] * 0.7)
        block["step"] = attracts.select(arrived.select(first_step, aimed_step), block["step"])
        return block
