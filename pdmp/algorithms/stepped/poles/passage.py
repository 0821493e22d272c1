"""Carry the integral of a rate over a pole: a point of the path at which the rate is infinite.

Steps cannot reach a pole, and the clock cannot resolve it: |t - 2|**-0.9 has an integral of 0.5
within one rounding error of t = 2. So within a short radius of it, each channel's rate is taken to
be a `PowerLaw` in the time s from the pole, fitted to the hook on that side. That is integrated
exactly. The lane's place is kept as ln s, which also lasts through jumps that do not move the path
away from the pole.

The stages here look for a pole after a rejected step, and plan the next step. The stepper then
moves the state as usual, and takes the hazard from the plan.
"""

from __future__ import annotations

import numpy as np

from ....tracing.graphs.graph import Node, ancestors, maximum, minimum
from ....tracing.system import System
from ....vm import rows
from ....vm.rows import Row, RowVector
from ....vm.tape import Block
from ... import events
from ...roots import FalsePosition
from ..hazard import HAZARD_LEFT, JUMP_SEARCH
from ..stepping_rows import AGE
from ..surfaces import Surface, Velocity, choose, chosen_tangent, least, moved
from .power_law import SPACING, PowerLaw

# The radius shrinks from this until the fit is good.
_FIRST_RADIUS = 2.0**-24
# Nearer to the pole than this share of the terms that cancel there, the hook's values are too noisy
# to step on.
_LEAST_SHARE = 2.0**-30
_TINY = 1e-280
# Stands for ln 0.
_AT_THE_POLE = -1e7
# The relative error of the nearest sample at the least radius, and at any radius.
_SAMPLE_NOISE = 2.0**-13
_ROUNDING = 1e-12
# The error allowed in the hazard where the radius cannot shrink, or a step cannot.
WORST_ERROR = 1e-4

# Whether to look for a pole in this round, and whether the lane is then within its radius.
_MUST_LOOK = Row("pole: must look", initial=0.0)
_IS_NEAR = Row("pole: is near", initial=0.0)

# Which pole is nearest, the time since the path was there, and dg/dt for its surface g.
_INDEX = Row("pole: index")
_SINCE = Row("pole: since")
_SPEED = Row("pole: speed")

# The lane's place ln s; its side, -1 before the pole and 1 after; and whether these still hold.
_PLACE = Row("pole: place")
_SIDE = Row("pole: side")
_HAS_PLACE = Row("pole: has place", initial=0.0)

_RADIUS = Row("pole: radius")
_TRIAL_RADIUS = Row("pole: trial radius", initial=_FIRST_RADIUS)
_LEAST_RADIUS = Row("pole: least radius")
# The longest step that the state's own error test allows.
_STEP_LIMIT = Row("pole: step limit")

# The plan for the next step: its length, the place where it ends, and the hazard that it uses.
IS_PLANNED = Row("pole: is planned", initial=0.0)
PLANNED_STEP = Row("pole: planned step")
_TARGET = Row("pole: target")
_MASS = Row("pole: mass")
# Whether it ends at the radius, or in a jump. For a jump, each channel's weight there.
_LEAVES = Row("pole: leaves", initial=0.0)
_FIRES = Row("pole: fires", initial=0.0)
_WEIGHTS = RowVector("pole: weight")
_SEARCH = FalsePosition("pole")

# Whether the rate cannot be integrated here, which is an error.
HAS_FAILED = Row("pole: has failed", initial=0.0)


class Poles:
    """The stages for rates that may be infinite on these surfaces, and their part in the others."""

    def __init__(self, system: System, poles: list[Surface], tolerance: float) -> None:
        self.system = system
        self.poles = poles
        self.tolerance = tolerance
        self.velocity = Velocity(system)

    def stages(self) -> list[Block]:
        return [self._look(), self._plan(), self._locate_jump(), self._plan_jump()]

    def hazard_of_step(self, block: Block, integrated: Node) -> Node:
        """Return the hazard that a step uses: as planned, or else as the stepper integrated it."""
        return (block[IS_PLANNED] & ~block[_FIRES]).select(block[_MASS], integrated)

    def place_planned_jump(self, block: Block, h: Node, live: Node) -> Node:
        """Return whether a step reached the jump that was planned, and there put it at its end."""
        as_planned = live & block[_FIRES] & (h >= block[PLANNED_STEP])
        block[JUMP_SEARCH.high] = as_planned.select(1.0, block.outputs[JUMP_SEARCH.high])
        return as_planned

    def is_stuck(self, block: Block, shortest_step_failed: Node) -> Node:
        """Tell whether to give up a lane. The stages here get to look at it first."""
        return (shortest_step_failed & block[_MUST_LOOK]) | block[HAS_FAILED]

    def next_step(self, block: Block, usual: Node) -> Node:
        """Return the next step's length. On leaving a pole it is well below the radius."""
        return block[IS_PLANNED].select(block[_RADIUS] * 0.25, usual)

    def after_step(self, block: Block, h: Node, accepted: Node, is_whole: Node) -> dict[Row, Node]:
        """Return the rows as a step leaves them. It is whole unless a due jump cut it short."""
        is_over = accepted & (block[_LEAVES] | ~is_whole)
        return {
            AGE: accepted.select(block[AGE] + h, block[AGE]),
            _MUST_LOOK: block[_IS_NEAR] | ~accepted,
            _HAS_PLACE: is_over.select(0.0, block[IS_PLANNED]),
            _PLACE: accepted.select(block[_TARGET], block[_PLACE]),
            _STEP_LIMIT: accepted.select(block[_STEP_LIMIT] * 2.0, h * 0.2),
        }

    def rates_at_jump(self, block: Block, rates: list[Node]) -> list[Node]:
        """Put the planned weights in place of the rates, which may be infinite there."""
        weights = block.vector(_WEIGHTS, len(rates))
        return [block[_FIRES].select(*pair) for pair in zip(weights, rates, strict=True)]

    def after_jump(
        self, block: Block, time: Node, fraction: Node, before: list[Node], firing: events.Firing
    ) -> None:
        """Keep the lane's place if the jump left the pole where it was."""
        stays = []
        for pole in self.poles:
            unmoved = pole.value(time, firing.after).apply(np.equal, pole.value(time, before))
            # Within rounding of the pole, a reset to it changes no bit of the state.
            for channel, fired in zip(self.system.channels, firing.fired, strict=True):
                jump = channel.jump
                if any(jump.inputs[i] not in ancestors([jump.results[i]]) for i in pole.components):
                    unmoved &= ~fired
            stays.append(unmoved)
        block[_HAS_PLACE] = block[_HAS_PLACE] & choose(block[_INDEX], stays) & (fraction >= 1)

    def _look(self) -> Block:
        """Return the stage that finds the nearest pole, and the lane's place beside it."""
        block = Block(mask=_MUST_LOOK)
        has_place = block[_HAS_PLACE]
        t = block[rows.END]
        x = block.vector(rows.AFTER, self.system.dimension)
        x = events.flow_from(self.system, block[AGE], x)
        velocity = self.velocity(t, x)

        # One step of Newton's method gives the time since each pole, negative before it.
        delays = []
        for pole in self.poles:
            tangent = pole.tangent(t, x)
            is_there = tangent.value.apply(np.equal, 0.0)
            delays.append(is_there.select(0.0, tangent.value / tangent.rate(velocity)))
        nearest, _ = least([abs(delay) for delay in delays])
        index = has_place.select(block[_INDEX], nearest)
        since = choose(index, delays)
        tangent = chosen_tangent(index, self.poles, t, x)
        speed = tangent.rate(velocity)
        place, side = _place_and_side(block, since, speed)

        # Rounding in the surface's terms, and before the pole in the clock, blurs where it is.
        blur = (abs(speed) > 0).select(tangent.size / abs(speed), 0.0) + (side < 0).select(t, 0.0)
        least_radius = has_place.select(block[_LEAST_RADIUS], maximum(blur * _LEAST_SHARE, _TINY))
        radius = maximum(block[_TRIAL_RADIUS], least_radius)

        # A lane that has just come out at the radius must not go back in by rounding.
        block[_IS_NEAR] = place < (radius * has_place.select(1.0, 0.9)).apply(np.log)
        block[_STEP_LIMIT] = has_place.select(block[_STEP_LIMIT], np.inf)
        block[_INDEX] = index
        block[_SINCE] = since
        block[_SPEED] = speed
        block[_PLACE] = place
        block[_SIDE] = side
        block[_RADIUS] = radius
        block[_LEAST_RADIUS] = least_radius
        block[IS_PLANNED] = 0.0
        block[_FIRES] = 0.0
        return block

    def _plan(self) -> Block:
        """Return the stage that fits the rates, and plans a step to the pole or the radius."""
        block = Block(mask=_IS_NEAR)
        radius = block[_RADIUS]
        side = block[_SIDE]
        place = block[_PLACE]

        # Three samples of each rate make its fit, and a fourth tests it.
        by_distance = [self._sample(block, radius * SPACING**-k) for k in range(4)]
        laws = [PowerLaw.fit(samples) for samples in zip(*by_distance, strict=True)]
        for k, law in enumerate(laws):
            law.save(block, k)
        all_samples = [rate for samples in zip(*by_distance, strict=True) for rate in samples]
        is_defined = (events.total(all_samples) < np.inf) & (minimum(*all_samples) >= 0)
        is_singular = maximum(*(law.scale for law in laws)) > 0
        diverges = (side > 0) & (maximum(*(law.power for law in laws)) > 1)

        # A poor fit is tried again at a smaller radius, as long as there is one.
        can_shrink = radius > block[_LEAST_RADIUS]
        allowed = can_shrink.select(self.tolerance, WORST_ERROR)
        fits = is_defined & ~diverges & (_misfit(block, laws, by_distance[-1]) <= allowed)
        shrinks = can_shrink & ~fits
        block[_TRIAL_RADIUS] = shrinks.select(radius * (1 / 16), block[_TRIAL_RADIUS])
        block[HAS_FAILED] = is_singular & is_defined & ~fits & ~shrinks

        # The rate may be undefined past a pole at which the path ends, by a boundary, a level or
        # the horizon. A step of a few rounding errors gets it there.
        oversteps = block[_HAS_PLACE] & (place <= _AT_THE_POLE) & ~is_defined & ~can_shrink

        # Go to the pole or out to the radius, unless the state needs shorter steps.
        goal = (side > 0).select(radius.apply(np.log), _AT_THE_POLE)
        reached = place.apply(np.exp) + side * block[_STEP_LIMIT]
        is_limited = (reached > 0) & (reached < radius)
        target = fits.select(is_limited.select(reached.apply(np.log), goal), place)
        mass = fits.select(_mass(block, laws, target), 0.0)
        fires = fits & (mass >= block[HAZARD_LEFT])

        block[IS_PLANNED] = fits | shrinks | oversteps
        block[_LEAVES] = oversteps | (fits & (side > 0) & ~is_limited)
        block[PLANNED_STEP] = oversteps.select(radius * 2.0**-16, _time_between(place, target))
        block[_TARGET] = target
        block[_MASS] = mass
        block[_FIRES] = fires
        low = _search_point(side, place)
        high = _search_point(side, target)
        _SEARCH.start(block, fires, low, high, -block[HAZARD_LEFT], mass - block[HAZARD_LEFT])
        return block

    def _sample(self, block: Block, distance: Node) -> list[Node]:
        """Return each channel's rate at this time from the pole, on the lane's side of it."""
        t = block[rows.END]
        x = block.vector(rows.AFTER, self.system.dimension)
        delay = block[_SIDE] * distance - block[_SINCE]
        if self.system.flow is not None:
            x = self.system.flow(block[AGE] + delay, *x)
        else:
            # The midpoint rule is ample over so short a time.
            half = delay * 0.5
            midpoint = moved(x, self.velocity(t, x), half)
            x = moved(x, self.velocity(t + half, midpoint), delay)
        return [channel.rate_at(t + delay, x) for channel in self.system.by_rate]

    def _laws(self, block: Block) -> list[PowerLaw]:
        return [PowerLaw.load(block, k) for k in range(len(self.system.by_rate))]

    def _locate_jump(self) -> Block:
        """Return the stage that finds the place at which the hazard runs out."""

        def excess(block: Block, point: Node, _: Node) -> Node:
            place = _place_of(block[_SIDE], point)
            return _mass(block, self._laws(block), place) - block[HAZARD_LEFT]

        return _SEARCH.loop(excess, resolution=lambda _: 1e-12)

    def _plan_jump(self) -> Block:
        """Return the stage that cuts the plan short at the jump, and weighs the channels there."""
        block = Block(mask=_FIRES)
        target = _place_of(block[_SIDE], block[_SEARCH.high])
        block[_TARGET] = target
        block[PLANNED_STEP] = _time_between(block[_PLACE], target)
        block[_LEAVES] = 0.0
        log_z = target - block[_RADIUS].apply(np.log)
        block.set_vector(_WEIGHTS, [law.density(log_z) for law in self._laws(block)])
        return block


def _place_and_side(block: Block, since: Node, speed: Node) -> tuple[Node, Node]:
    """Carry over the lane's place if it has one, which is more exact than the time `since`."""
    has_place = block[_HAS_PLACE]
    # A jump may have changed the speed at which the path passes the pole, or reversed it.
    slowing = block[_SPEED] / speed
    slowing = ((abs(slowing) > 0) & (abs(slowing) < np.inf)).select(slowing, 1.0)
    carried = block[_PLACE] + abs(slowing).apply(np.log)
    place = maximum(has_place.select(carried, abs(since).apply(np.log)), _AT_THE_POLE)
    is_before = has_place.select(block[_SIDE] * slowing, since) < 0
    return place, (is_before & (place > _AT_THE_POLE)).select(-1.0, 1.0)


def _misfit(block: Block, laws: list[PowerLaw], nearest: list[Node]) -> Node:
    """Estimate the hazard's error from the sample nearest to the pole, which no fit has used."""
    z = SPACING**-3
    radius = block[_RADIUS]
    noise = (block[_LEAST_RADIUS] - _TINY) / radius * _SAMPLE_NOISE + _ROUNDING
    errors = []
    for law, rate in zip(laws, nearest, strict=True):
        miss = abs(law.density(block.constant(np.log(z))) - rate * z)
        beyond_noise = maximum(miss - rate * z * noise, 0.0)
        # A drift of the power with ln s is magnified in the integral, the more so near 1.
        gap = (law.power < 1).select(minimum(1 - law.power, 1.0), 1.0)
        errors.append(beyond_noise * radius / (gap * gap * gap))
    return events.total(errors)


def _mass(block: Block, laws: list[PowerLaw], target: Node) -> Node:
    """Return the hazard between the lane's place and another."""
    log_radius = block[_RADIUS].apply(np.log)
    start = block[_PLACE] - log_radius
    end = target - log_radius
    parts = [law.integral(end) - law.integral(start) for law in laws]
    return events.total(parts) * block[_RADIUS] * block[_SIDE]


def _time_between(place: Node, target: Node) -> Node:
    time = abs(target.apply(np.exp) - place.apply(np.exp))
    # A state that moved by less would be reported as an underflow.
    return (time > _TINY * 1e-10).select(time, 0.0)


def _search_point(side: Node, place: Node) -> Node:
    """Return a number that is positive and rises along the path, as `FalsePosition` needs."""
    return side * place - _AT_THE_POLE


def _place_of(side: Node, point: Node) -> Node:
    return side * (point + _AT_THE_POLE)
