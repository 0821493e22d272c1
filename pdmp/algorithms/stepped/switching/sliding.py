"""Step onto a switch of the drift that presses from both sides, along it, and off it again.

A step that meets a switch is held back until `arrival` has looked at it. If it attracts, the steps
are aimed just short of it. From there the lane takes its steps in a stage of its own, with the
velocity of `filippov.py`, until one side stops pressing.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....tracing.graphs.graph import Node, Operand, maximum, minimum
from ....tracing.graphs.interval_bounds import Interval, hull
from ....tracing.hooks import Hook
from ....tracing.system import System, TracedChannel
from ....vm import rows
from ....vm.program import Tolerances
from ....vm.rows import Row, RowVector
from ....vm.tape import Block
from ...steppers.base import Field
from ..step import Step
from ..stepping_rows import NEXT_STEP, PEAK, TRIED_STEP
from ..surfaces import Surface, choose, chosen_tangent, least
from .filippov import Balance, Filippov
from .switches import jumps_with_state, margin

# For each family, the index of the switch that holds the lane, or -1: now, and in the last slide.
_HELD = RowVector("held by", initial=-1.0)
_HELD_IN_STEP = RowVector("held in step by")
# Whether the lane takes this round's step along a switch.
SLIDES = Row("slides")
# For each switch of all the families, whether the last step that was tried met it.
WAS_MET = RowVector("was met")
# Whether `arrival` must look at a switch ahead, and whether it found that it may be crossed.
_SWITCH_AHEAD = Row("switch ahead", initial=0.0)
MAY_CROSS = Row("may cross", initial=0.0)
# How often in a row the lane was at switches whose effects do not add up.
N_TANGLES = Row("tangles", initial=0.0)
MOST_TANGLES = 500

# The share of the way to an attracting switch that a step tries to cover.
_AIM = 0.999
# In tolerances: the error that putting a path on a switch may make, and the most by which a path
# chatters about one.
_SNAP = 1e-3
_CHATTER = 1e5
# In margins: a switch whose function changes by less over a sliding step runs along with the path.
_FLICKER = 64.0


@dataclass(frozen=True)
class Slide:
    """A step along switches, with the balance at each of its stages."""

    balances: list[Balance]

    @property
    def sides(self) -> list[Sequence[list[Node]]]:
        """The states of the stages just below the switches, and just above them."""
        below = [balance.below for balance in self.balances]
        above = [balance.above for balance in self.balances]
        return [below, above]

    def error_ratios(self, step: Step, rtol: float, atol: Operand) -> list[Node]:
        """Return the errors of integrating each side's drift, in tolerances.

        They make the steps follow those drifts even while the state rests.
        """
        first = self.balances[0]
        series = [(i, [each.drift_below[i] for each in self.balances]) for i in step.slopes]
        for s, effect in enumerate(first.effects):
            series += [(i, [each.effects[s][i] for each in self.balances]) for i in effect]
        ratios = []
        for i, slopes in series:
            speed = maximum(*map(abs, slopes), abs(first.drift_below[i]))
            allowed = step.tolerance(i, rtol, atol) + step.h * speed * rtol
            ratios.append(step.error_of_integral(slopes) / allowed)
        return ratios

    def overruns(self, step: Step, rtol: float, atol: Operand) -> Node:
        """Tell whether the step holds the path for too long after it should have left."""
        overruns = step.constant(0.0)
        for s, normal in enumerate(self.balances[0].normals):
            escape = step.h * -minimum(*(balance.pressures[s] for balance in self.balances))
            for i, part in normal.items():
                overruns |= escape * abs(part) > step.tolerance(i, rtol, atol)
        return overruns


class Sliding:
    """The stage for a drift with these families of switches, and its part in the other stages."""

    def __init__(
        self, system: System, families: list[list[Surface]], tolerances: Tolerances
    ) -> None:
        assert system.drift is not None
        self.system = system
        self.drift = system.drift
        self.families = families
        self.switches = [switch for family in families for switch in family]
        # For each of the switches, its family and its index in that.
        self.places = [(s, k) for s, family in enumerate(families) for k in range(len(family))]
        self.filippov = Filippov(system, families)
        self.rtol = tolerances.rtol
        self.has_several = len(families) > 1

    def _held(self, block: Block) -> list[Node]:
        return block.vector(_HELD, len(self.families))

    def slides(self, block: Block) -> Node:
        return maximum(*self._held(block)) >= 0

    def is_tangled(self, block: Block) -> Node:
        return block[N_TANGLES] > MOST_TANGLES if self.has_several else block.constant(0.0)

    def switching_rate(self, channel: TracedChannel) -> Hook | None:
        """Return a channel's rate if it may jump on a switch, where rounding would decide it."""
        rate = channel.rate
        return rate if isinstance(rate, Hook) and jumps_with_state(self.system, rate) else None

    def rates_at_jump(
        self, block: Block, time: Node, x: list[Node], rates: list[Node]
    ) -> list[Node]:
        """Correct the channels' rates at a jump, in the lanes that slid up to it."""
        hooks = [self.switching_rate(channel) for channel in self.system.by_rate]
        if not any(hooks):
            return rates
        balance = self.filippov.balance(block.vector(_HELD_IN_STEP, len(self.families)), time, x)
        corrected = list(rates)
        for k, hook in enumerate(hooks):
            if hook is not None:
                mixed = maximum(balance.mix(hook, time), 0.0)
                corrected[k] = block[SLIDES].select(mixed, rates[k])
        return corrected

    def field(self, block: Block) -> Field:
        """Return the velocity along the lane's switches."""
        return lambda t, *x: self.filippov.balance(self._held(block), t, x).velocity

    def take_step(self, block: Block, step: Step) -> tuple[Step, Slide]:
        """Take a step along the lane's switches. Each stage is projected back onto them."""
        held = self._held(block)
        balances: list[Balance] = []

        def velocity(t: Node, *x: Node) -> list[Node]:
            balances.append(self.filippov.balance(held, t, x))
            return balances[-1].velocity

        step = step.taken(velocity)
        states = [balance.state for balance in balances]
        return replace(step, states=states, final=states[-1]), Slide(balances)

    def meets(self, block: Block, step: Step, slides: bool) -> Node:
        """Tell whether the stages of a step lie on both sides of some switch, and note of which."""
        meets = block.constant(0.0)
        if slides and not self.has_several:
            return meets
        for number, switch in enumerate(self.switches):
            low, high = _range_over_stages(switch, step)
            met = (low <= 0) & (high >= 0) & (low < high)
            if slides:
                family, _ = self.places[number]
                met &= (block[_HELD[family]] < 0) & (high - low > _flicker(switch, step))
            block[WAS_MET[number]] = met
            meets |= met
        return meets

    def may_graze(self, block: Block, step: Step) -> Node:
        """Tell whether the path turns so near a switch that it may cross it between two stages."""
        grazes = block.constant(0.0)
        for (s, k), switch in zip(self.places, self.switches, strict=True):
            low, high = _range_over_stages(switch, step)
            distance = maximum(low, -high)
            first_rate = switch.tangent(*step.points[0]).rate(step.velocity(0))
            last_rate = switch.tangent(*step.points[-1]).rate(step.velocity(-1))
            turns = first_rate * last_rate < 0
            # Between two stages, a parabola strays by at most a quarter of this.
            reach = abs(last_rate - first_rate) * step.h * 0.125
            is_clear = distance > _flicker(switch, step)
            is_free = block[_HELD[s]].apply(np.not_equal, float(k))
            grazes |= turns & (distance < reach) & is_clear & is_free
        return grazes

    def after_step(
        self,
        block: Block,
        step: Step,
        slide: Slide | None,
        meets: Node,
        accepted: Node,
        forced: Node,
    ) -> None:
        """Update the rows, and release the lane from any switch that has stopped pressing."""
        switch_ahead = meets & (forced | ~accepted)
        block[MAY_CROSS] = block[MAY_CROSS] & ~(meets & accepted)
        if slide is None:
            block[SLIDES] = self.slides(block)
            block[_SWITCH_AHEAD] = switch_ahead & ~self.slides(block)
            return
        first, *_, last = slide.balances
        is_ambiguous = accepted & ~self.filippov.adds_up(last, step.stop, self.rtol)
        for s, index in enumerate(self._held(block)):
            pressure = accepted.select(last.pressures[s], first.pressures[s])
            block[_HELD[s]] = ((pressure > 0) & ~is_ambiguous).select(index, -1.0)
            block[_HELD_IN_STEP[s]] = index
        block[_SWITCH_AHEAD] = switch_ahead

    def after_jump(self, block: Block, time: Node, before: list[Node], after: list[Node]) -> None:
        """Let a lane slide on only along the switches that the jump left it on."""
        for s, family in enumerate(self.families):
            index = block[_HELD[s]]
            changes = [switch.value(time, after) - switch.value(time, before) for switch in family]
            stays = choose(index, changes).apply(np.equal, 0.0)
            block[_HELD[s]] = stays.select(index, -1.0)
        block[MAY_CROSS] = 0.0
        block[N_TANGLES] = 0.0

    def arrival(
        self, shortest_step: Callable[[Block], Node], atol: Callable[[Node], Operand]
    ) -> Block:
        """Return the stage that looks at the first switch that a rejected or forced step met."""
        block = Block(mask=_SWITCH_AHEAD)
        t = block[rows.END]
        x = block.vector(rows.AFTER, self.system.dimension)
        number, wait = self._first_met(block, t, x)
        value = chosen_tangent(number, self.switches, t, x).value

        # Weigh the drifts as if that switch held the lane too.
        family = choose(number, [block.constant(s) for s, _ in self.places])
        member = choose(number, [block.constant(k) for _, k in self.places])
        held = self._held(block)
        proposed = [family.apply(np.equal, s).select(member, old) for s, old in enumerate(held)]
        balance = self.filippov.balance(proposed, t, x)
        adds_up = self.filippov.adds_up(balance, t, self.rtol)
        attracts = (minimum(*balance.pressures) > 0) & balance.is_stable & adds_up & (wait < np.inf)

        # Where the speed falls with the distance, the switch is an equilibrium, and never reached.
        inflow = choose(family, [(value < 0).select(*pair) for pair in balance.inflows])
        beside = margin(chosen_tangent(number, self.switches, t, balance.state))
        attracts &= (wait <= 0) | (inflow * wait > beside * 2.0)

        # The error, in tolerances, of taking the switch to be here already.
        errors = [
            abs(part) * wait / (abs(x[i]) * self.rtol + atol(block[PEAK]))
            for effect in balance.effects
            for i, part in effect.items()
        ]
        error = (wait <= shortest_step(block) * 4.0).select(0.0, maximum(*errors))
        arrived = attracts & (error <= _SNAP)

        for s, (new, old) in enumerate(zip(proposed, held, strict=True)):
            block[_HELD[s]] = arrived.select(new, old)
        block[MAY_CROSS] = ~attracts
        if self.has_several:
            n_tangles = ((error <= _CHATTER) & ~adds_up).select(block[N_TANGLES] + 1.0, 0.0)
            block[N_TANGLES] = (wait < np.inf).select(n_tangles, block[N_TANGLES])

        # The first step along the switch ends on it, so a level or a boundary there is met in time.
        first_step = value.apply(np.equal, 0.0).select(block[TRIED_STEP], wait)
        aimed_step = minimum(wait * _AIM, block[TRIED_STEP] * 0.7)
        block[NEXT_STEP] = attracts.select(arrived.select(first_step, aimed_step), block[NEXT_STEP])
        return block

    def _first_met(self, block: Block, t: Node, x: list[Node]) -> tuple[Node, Node]:
        """Return which of the switches that were met comes first, and the time until then."""
        velocity = self.field(block)(t, *x) if self.has_several else self.drift(t, *x)
        waits = []
        for number, switch in enumerate(self.switches):
            tangent = switch.tangent(t, x)
            is_there = abs(tangent.value) <= margin(tangent) * 8.0
            wait = is_there.select(0.0, -tangent.value / tangent.rate(velocity))
            waits.append((block[WAS_MET[number]] & (wait >= 0)).select(wait, np.inf))
        return least(waits)


def _range_over_stages(switch: Surface, step: Step) -> Interval:
    return hull([switch.value(t, x) for t, x in step.points])


def _flicker(switch: Surface, step: Step) -> Node:
    return margin(switch.tangent(*step.points[0])) * _FLICKER
