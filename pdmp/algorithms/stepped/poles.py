"""Carry the integral of a rate over a pole: a point of the path at which the rate is infinite.

Steps cannot reach a pole, and the clock cannot resolve it: |t - 2|**-0.9 has an integral of 0.5 within one
rounding error of t = 2. So within a short radius of it, each channel's rate is taken to be a constant plus a
power of the time s from the pole, fitted to the hook on that side. That is integrated exactly. The lane's place
is kept as ln s, which also lasts through jumps that do not move the path away from the pole.

The places where a pole may be are read off the rates' graphs. The stages here look for one after a rejected
step, and plan the next step. The stepper then moves the state as usual, and takes the hazard from the plan.

=============  ==========================================================================
pole.near      whether the lane is within `pole.radius` of pole number `pole.index`
pole.side      -1 before the pole, and 1 after it
pole.place     ln s; `pole.held` tells whether it is still valid
pole.planned   whether the next step is planned: its length is `pole.h`, it ends at the
               place `pole.target`, and it uses `pole.mass` of the hazard or `pole.fires`
pole.failed    whether the rate cannot be integrated here, which is an error
=============  ==========================================================================
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...tracing.graphs.graph import Node, ancestors, dependents, maximum, minimum
from ...tracing.hooks import Hook
from ...tracing.system import System
from ...vm.tape import Block
from .. import events, roots
from . import step_guard as lookout
from .surfaces import Surface, Velocity, choose, chosen_tangent, from_nearest_multiple, least, trial_arguments

_FIRST_RADIUS = 2.0**-24  # It shrinks until the fit is good.
# Nearer to the pole than this share of the terms that cancel there, the hook's values are too noisy to step on.
_LEAST_RADIUS = 2.0**-30
_TINY = 1e-280
_SPACING = 4.0  # The ratio of the distances at which the rate is sampled.
_AT_THE_POLE = -1e7  # Stands for ln 0.
_STEEPEST = 1 - 1e-4  # A higher power is not taken to be integrable.
_FAINTEST = 1e-3  # A rate that rises by a smaller share from one sample to the next has no pole.
_SAMPLE_NOISE = 2.0**-13  # The relative error of the nearest sample, at the least radius.
_ROUNDING = 1e-12  # And at any radius.
# The error allowed in the hazard where the radius cannot shrink, or a step cannot.
WORST_ERROR = 1e-4


def find_poles(system: System) -> list[Surface]:
    """Return the surfaces on which some rate may be infinite."""
    poles = []
    for channel in system.by_rate:
        hook = channel.rate
        if not (isinstance(hook, Hook) and system.varies(hook)):
            continue
        varying = [node for node, moves in zip(hook.inputs, [True, *system.moving], strict=True) if moves]
        if lookout.is_polynomial(hook, varying):
            continue
        # Of a hook that runs in Python, all that can be guessed is a pole where an argument is zero.
        zeros = [node for node in varying if hook.slow or _is_integrable_at_zero(hook, node.data)]
        zeros += _zeros_that_matter(hook, dependents(hook.nodes, varying))
        for zero in dict.fromkeys(zeros):
            pole = Surface.of_node(system, hook, zero)
            if system.varies(pole.function):
                poles.append(pole)
    return poles


def _is_integrable_at_zero(hook: Hook, position: int) -> bool:
    """Tell whether a rate, however it is written, shows an integrable pole where one argument is zero."""
    arguments = trial_arguments(hook)
    near = np.array([[0.0], [1e-100], [1e-50]])
    arguments[position] = near
    (rates,) = hook.evaluate(*arguments)
    masses = rates[1:] * near[1:]
    return bool((~np.isfinite(rates[0]) & (masses[0] < masses[1] * _STEEPEST)).any())


def _zeros_that_matter(hook: Hook, changing: set[Node]) -> Iterator[Node]:
    """Yield the factors of whatever a rate divides by, or takes the logarithm of."""
    nodes = [node for node in hook.nodes if node in changing]
    has_roots = any(_is_root(node) for node in nodes)
    for node in nodes:
        if node.op is np.divide or (node.op is np.power and not _is_positive_constant(node.args[1])):
            divisor = node.args[1] if node.op is np.divide else node.args[0]
            is_mild = _is_mild_root_of_a_shifted_state(divisor if node.op is np.divide else node)
            # A pole like 1 / x can be neither left nor, by the usual flows, reached.
            yield from (zero for zero in _factors(divisor, is_mild) if has_roots or zero.op != "input")
        elif node.op in (np.log, np.log2, np.log10):
            yield from _factors(node.args[0])
        elif node.op is np.log1p and _is_negated(node.args[0]):
            yield node.args[0] + 1.0
        elif node.op in (special.xlogy, special.xlog1py):
            yield from _factors(node.args[1] if node.op is special.xlogy else node.args[1] + 1.0)
        elif node.op is np.tan:
            yield node.args[0].apply(np.cos)


def _is_root(node: Node) -> bool:
    if node.op is np.power:
        return not node.args[1].is_constant or node.args[1].data % 1 != 0
    return node.op in (np.sqrt, np.cbrt, np.log)


def _is_mild_root_of_a_shifted_state(node: Node) -> bool:
    """Tell whether this is like (x + 1)**-0.5, which a state may well start from although 1 is positive."""
    is_mild = node.op is np.sqrt or (node.op is np.power and node.args[1].is_constant and abs(node.args[1].data) < 1)
    if not (is_mild and node.args[0].op is np.add):
        return False
    term = node.args[0].args[0]
    return term.op == "input" and term.data > 0


def _is_positive_constant(node: Node) -> bool:
    return node.is_constant and node.data > 0


def _is_negated(node: Node) -> bool:
    """Tell whether a minus sign stands in the sums and products that make up a node."""
    if node.op in (np.add, np.multiply, np.divide):
        return any(_is_negated(arg) for arg in node.args)
    return node.op in (np.subtract, np.sin, np.cos) or (node.is_constant and node.data < 0)


def _factors(node: Node, may_be_negative: bool = False) -> Iterator[Node]:
    """Yield functions that pass through zero, at a finite slope, where this node is zero."""
    if node.op in (np.absolute, np.sqrt, np.cbrt, np.power, np.divide):
        yield from _factors(node.args[0], may_be_negative or node.op is np.absolute)
    elif node.op in (np.multiply, np.maximum, np.minimum, "select"):
        for arg in node.args[-2:]:
            yield from _factors(arg, may_be_negative)
    elif node.op in (np.remainder, np.fmod):
        yield from_nearest_multiple(*node.args)
    elif node.op is np.subtract and node.args[1].op is np.floor and node.args[1].args[0] is node.args[0]:
        yield from_nearest_multiple(node.args[0], 1.0)
    elif node.op is np.add and not (may_be_negative or _is_negated(node)):
        # The sizes of a model are seldom negative, so K + x is not watched, and x + y only where a term vanishes.
        if not any(arg.is_constant for arg in node.args):
            yield from (zero for arg in node.args if _is_root(arg) for zero in _factors(arg))
    elif not node.is_constant and node.op not in (np.exp, np.cosh):
        yield node


@dataclass(frozen=True)
class PowerLaw:
    """The rate `edge + scale * (z**-power - 1) / power` at the share z of the radius from a pole.

    This is the Box-Cox form, which tends to a logarithm as the power tends to 0.
    """

    edge: Node
    scale: Node
    power: Node

    @classmethod
    def fit(cls, samples: Sequence[Node]) -> PowerLaw:
        """Pass through the rates at z = 1, 1 / `_SPACING` and its square."""
        first_rise = samples[1] - samples[0]
        second_rise = samples[2] - samples[1]
        rises = (first_rise > 0) & (second_rise > samples[0] * _FAINTEST)
        power = rises.select((second_rise / first_rise).apply(np.log) * float(1 / np.log(_SPACING)), 0.5)
        # The formulas divide by the power, and by its difference from 1.
        power = (abs(power) < 1e-6).select(1e-6, power)
        power = (power > _STEEPEST).select(maximum(power, 1 + 1e-6), power)
        scale = first_rise * power / (power * float(np.log(_SPACING))).apply(np.expm1)
        return cls(samples[0], rises.select(scale, 0.0), power)

    @classmethod
    def load(cls, block: Block, k: int) -> PowerLaw:
        return cls(*block.vector(f"pole.law{k}.", 3))

    def save(self, block: Block, k: int) -> None:
        block.set_vector(f"pole.law{k}.", [self.edge, self.scale, self.power])

    def _excess(self, log_z: Node) -> Node:
        # The cap keeps a pole that is not integrable finite, though far beyond any exponential draw.
        steep = minimum(log_z * (1 - self.power), 500.0).apply(np.exp)
        return (steep - log_z.apply(np.exp)) / self.power

    def density(self, log_z: Node) -> Node:
        """Return z times the rate."""
        return self.edge * log_z.apply(np.exp) + self.scale * self._excess(log_z)

    def integral(self, log_z: Node) -> Node:
        """Return an antiderivative of the rate by z."""
        z = log_z.apply(np.exp)
        return self.edge * z + self.scale * (self._excess(log_z) + z) / (1 - self.power)


class Poles:
    """The rows and stages for rates that may be infinite on these surfaces."""

    def __init__(self, system: System, poles: list[Surface], tolerance: float) -> None:
        self.system = system
        self.poles = poles
        self.tolerance = tolerance
        self.velocity = Velocity(system)
        flags = ("look", "near", "held", "planned", "fires", "leaves", "failed", "search.open")
        self.initial = {f"pole.{flag}": 0.0 for flag in flags} | {"pole.trial_radius": _FIRST_RADIUS}

    def stages(self) -> list[Block]:
        return [self._look(), self._plan(), self._locate_jump(), self._plan_jump()]

    def _state(self, block: Block) -> list[Node]:
        x = block.vector("after", self.system.dimension)
        return events.flow_from(self.system, block["age"], x)

    def _look(self) -> Block:
        """Return the stage that finds the nearest pole, and the lane's place beside it."""
        block = Block(mask="pole.look")
        t = block["end"]
        x = self._state(block)
        velocity = self.velocity(t, x)
        tangents = [pole.tangent(t, x) for pole in self.poles]
        delays = [each.value.apply(np.equal, 0.0).select(0.0, each.value / each.rate(velocity)) for each in tangents]
        held = block["pole.held"]
        index = held.select(block["pole.index"], least([abs(delay) for delay in delays])[0])
        since = choose(index, delays)
        tangent = chosen_tangent(index, self.poles, t, x)
        speed = tangent.rate(velocity)

        # A jump may have changed the speed at which the path passes the pole, or reversed it.
        slowing = block["pole.speed"] / speed
        slowing = ((abs(slowing) > 0) & (abs(slowing) < np.inf)).select(slowing, 1.0)
        place = held.select(block["pole.place"] + abs(slowing).apply(np.log), abs(since).apply(np.log))
        place = maximum(place, _AT_THE_POLE)
        is_before = held.select(block["pole.side"] * slowing, since) < 0
        side = (is_before & (place > _AT_THE_POLE)).select(-1.0, 1.0)

        cancelling = (abs(speed) > 0).select(tangent.size / abs(speed), 0.0) + (side < 0).select(t, 0.0)
        least_radius = held.select(block["pole.least_radius"], maximum(cancelling * _LEAST_RADIUS, _TINY))
        radius = maximum(block["pole.trial_radius"], least_radius)
        # A lane that has just come out at the radius must not go back in by rounding.
        block["pole.near"] = place < (radius * held.select(1.0, 0.9)).apply(np.log)
        block["pole.limit"] = held.select(block["pole.limit"], np.inf)
        rows = {"index": index, "since": since, "speed": speed, "place": place, "side": side, "radius": radius}
        for name, value in (rows | {"least_radius": least_radius}).items():
            block[f"pole.{name}"] = value
        block["pole.planned"] = block["pole.fires"] = 0.0
        return block

    def _sample(self, block: Block, distance: Node) -> list[Node]:
        """Return each channel's rate at this time from the pole, on the lane's side of it."""
        t = block["end"]
        x = block.vector("after", self.system.dimension)
        delay = block["pole.side"] * distance - block["pole.since"]
        if self.system.flow is not None:
            x = self.system.flow(block["age"] + delay, *x)
        else:
            half = delay * 0.5
            midpoint = [value + slope * half for value, slope in zip(x, self.velocity(t, x), strict=True)]
            x = [value + slope * delay for value, slope in zip(x, self.velocity(t + half, midpoint), strict=True)]
        return [channel.rate_at(t + delay, x) for channel in self.system.by_rate]

    def _plan(self) -> Block:
        """Return the stage that fits the rates, and plans a step to the pole or out to the radius."""
        block = Block(mask="pole.near")
        radius, side, place = block["pole.radius"], block["pole.side"], block["pole.place"]
        samples = list(zip(*(self._sample(block, radius * _SPACING**-k) for k in range(4)), strict=True))
        laws = [PowerLaw.fit(values) for values in samples]
        for k, law in enumerate(laws):
            law.save(block, k)

        defined = events.total([value for values in samples for value in values]) < np.inf
        defined &= minimum(*(value for values in samples for value in values)) >= 0
        singular = maximum(*(law.scale for law in laws)) > 0
        diverges = (side > 0) & (maximum(*(law.power for law in laws)) > 1)
        misfit = self._misfit(block, laws, [values[-1] for values in samples])
        can_shrink = radius > block["pole.least_radius"]
        fits = defined & ~diverges & (misfit <= can_shrink.select(self.tolerance, WORST_ERROR))
        shrinks = can_shrink & ~fits
        # The rate may be undefined past a pole at which the path ends, by a boundary, a level or the horizon.
        # A step of a few rounding errors gets it there.
        oversteps = block["pole.held"] & (place <= _AT_THE_POLE) & ~defined & ~can_shrink
        block["pole.trial_radius"] = shrinks.select(radius * (1 / 16), block["pole.trial_radius"])
        block["pole.failed"] = singular & defined & ~fits & ~shrinks

        distance = place.apply(np.exp)
        reached = distance + side * block["pole.limit"]
        goal = (side > 0).select(radius.apply(np.log), _AT_THE_POLE)
        is_limited = (reached > 0) & (reached < radius)
        target = fits.select(is_limited.select(reached.apply(np.log), goal), place)
        mass = fits.select(self._mass(block, laws, target), 0.0)
        fires = fits & (mass >= block["hazard"])
        block["pole.planned"] = fits | shrinks | oversteps
        block["pole.leaves"] = oversteps | (fits & (side > 0) & ~is_limited)
        block["pole.h"] = oversteps.select(radius * 2.0**-16, _time_between(place, target))
        block["pole.target"] = target
        block["pole.mass"] = mass
        block["pole.fires"] = fires
        ends = _search_point(side, place), _search_point(side, target)
        roots.open_search(block, "pole.search", fires, *ends, -block["hazard"], mass - block["hazard"])
        return block

    def _misfit(self, block: Block, laws: list[PowerLaw], nearest: list[Node]) -> Node:
        """Estimate the error in the hazard from the sample nearest to the pole, which the fits did not use."""
        z = _SPACING**-3
        radius = block["pole.radius"]
        noise = (block["pole.least_radius"] - _TINY) / radius * _SAMPLE_NOISE + _ROUNDING
        errors = []
        for law, rate in zip(laws, nearest, strict=True):
            miss = abs(law.density(block.graph.constant(np.log(z))) - rate * z)
            # A drift of the power with ln s is magnified in the integral, the more as the power nears 1.
            gap = (law.power < 1).select(minimum(1 - law.power, 1.0), 1.0)
            errors.append(maximum(miss - rate * z * noise, 0.0) * radius / (gap * gap * gap))
        return events.total(errors)

    def _mass(self, block: Block, laws: list[PowerLaw], target: Node) -> Node:
        """Return the hazard between the lane's place and another."""
        log_radius = block["pole.radius"].apply(np.log)
        parts = [law.integral(target - log_radius) - law.integral(block["pole.place"] - log_radius) for law in laws]
        return events.total(parts) * block["pole.radius"] * block["pole.side"]

    def _laws(self, block: Block) -> list[PowerLaw]:
        return [PowerLaw.load(block, k) for k in range(len(self.system.by_rate))]

    def _locate_jump(self) -> Block:
        def excess(block: Block, point: Node, _: Node) -> Node:
            return self._mass(block, self._laws(block), _place(block["pole.side"], point)) - block["hazard"]

        return roots.search("pole.search", excess, lambda _: 1e-12)

    def _plan_jump(self) -> Block:
        """Return the stage that cuts the plan short at the jump, and leaves the weights of the channels there."""
        block = Block(mask="pole.fires")
        target = _place(block["pole.side"], block["pole.search.high"])
        block["pole.target"] = target
        block["pole.h"] = _time_between(block["pole.place"], target)
        block["pole.leaves"] = 0.0
        log_z = target - block["pole.radius"].apply(np.log)
        block.set_vector("pole.weight", [law.density(log_z) for law in self._laws(block)])
        return block

    def after_step(self, block: Block, h: Node, accepted: Node, is_whole: Node) -> dict[str, Node]:
        """Return the rows as a step leaves them. It is not `is_whole` if a scheduled jump cut it short."""
        is_over = accepted & (block["pole.leaves"] | ~is_whole)
        return {
            "pole.look": block["pole.near"] | ~accepted,
            "pole.held": is_over.select(0.0, block["pole.planned"]),
            "pole.place": accepted.select(block["pole.target"], block["pole.place"]),
            "pole.limit": accepted.select(block["pole.limit"] * 2.0, h * 0.2),
        }

    def after_jump(self, block: Block, time: Node, fraction: Node, states: list[list[Node]], fired: list[Node]) -> None:
        """Keep the lane's place if the jump, from the first of `states` to the second, left the pole where it was."""
        stays = []
        for pole in self.poles:
            before, after = (pole.value(time, state) for state in states)
            unmoved = after.apply(np.equal, before)
            # Within rounding of the pole, a reset to it changes no bit of the state.
            for channel, has_fired in zip(self.system.channels, fired, strict=True):
                if any(channel.jump.inputs[i] not in ancestors([channel.jump.results[i]]) for i in pole.components):
                    unmoved &= ~has_fired
            stays.append(unmoved)
        block["pole.held"] = block["pole.held"] & choose(block["pole.index"], stays) & (fraction >= 1)


def _time_between(place: Node, target: Node) -> Node:
    time = abs(target.apply(np.exp) - place.apply(np.exp))
    # A state that moved by less would be reported as an underflow.
    return (time > _TINY * 1e-10).select(time, 0.0)


def _search_point(side: Node, place: Node) -> Node:
    """Return a number that is positive and rises along the path, as `roots.search` needs."""
    return side * place - _AT_THE_POLE


def _place(side: Node, point: Node) -> Node:
    return side * (point + _AT_THE_POLE)
