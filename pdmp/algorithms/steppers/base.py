"""The interface of a stepper.

A stepper works on graph nodes, so a whole step becomes one tape with the user's drift copied into
it. It knows nothing of jumps, rows or the control of the step size.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...tracing.graphs.graph import Node
from ...tracing.system import System
from ...vm.program import Request

# A velocity as a function of (t, *x).
Field = Callable[..., list[Node]]


@dataclass(frozen=True)
class Stages:
    """The state at each stage of a step, and for each moving component its slope there."""

    states: list[list[Node]]
    slopes: dict[int, list[Node]]


class Stepper(ABC):
    """A one-step method with an error estimate and dense output.

    The last three methods take one quantity's slope at each stage. That is a component's drift, or
    the total rate, whose integral is carried beside the state.

    Attributes
    ----------
    name
        Its part in a result's `algorithm`. It ends in the orders, as in "5(4)".
    fractions
        The time of each stage, as a share of the step. The first is 0. The last is 1, and the state
        there is the result of the step.
    checked_stages
        The stages that have a weight in the error estimate. What only the others saw is unseen.
    error_order
        The error estimate shrinks as this power of the step's length.
    """

    name: str
    fractions: tuple[float, ...]
    checked_stages: tuple[int, ...]
    error_order: int

    def suits(self, system: System, request: Request) -> bool:
        """Tell whether this stepper is better for the model than those listed after it."""
        return True

    @abstractmethod
    def stages(
        self, field: Field, times: Sequence[Node], h: Node, x: list[Node], moving: Sequence[int]
    ) -> Stages:
        """Take a step of length h from x, calling `field` once at each of the stages' `times`."""

    @abstractmethod
    def increment(self, h: Node, slopes: Sequence[Node]) -> Node:
        """Return the integral of the slopes over the step."""

    @abstractmethod
    def error_estimate(self, h: Node, slopes: Sequence[Node]) -> Node:
        """Return an estimate of the error of `increment`, of either sign."""

    @abstractmethod
    def dense_increment(self, h: Node, slopes: Sequence[Node], fraction: Node) -> tuple[Node, Node]:
        """Return the integral over the first `fraction` of the step, and its derivative by that."""
