"""The stages of any explicit Runge-Kutta method, from its Butcher tableau."""

from __future__ import annotations

from collections.abc import Sequence

from ...tracing.graphs.graph import Node, Operand, combine
from .base import Field, Stages, Stepper

# The most values that the kernel behind `combine` can take.
_MOST_TERMS = 8


class ExplicitRungeKutta(Stepper):
    """`tableau[k]` holds the weights of the earlier slopes in the state of stage k."""

    tableau: Sequence[Sequence[float]]

    def stages(
        self, field: Field, times: Sequence[Node], h: Node, x: list[Node], moving: Sequence[int]
    ) -> Stages:
        states: list[list[Node]] = []
        slopes: dict[int, list[Node]] = {i: [] for i in moving}
        for time, weights in zip(times, self.tableau, strict=True):
            state = list(x)
            if states:
                for i in moving:
                    state[i] = weighted_sum(weights, slopes[i], h, offset=x[i])
            velocity = field(time, *state)
            states.append(state)
            for i in moving:
                slopes[i].append(velocity[i])
        return Stages(states, slopes)

    def increment(self, h: Node, slopes: Sequence[Node]) -> Node:
        return weighted_sum(self.tableau[-1], slopes, h)


def weighted_sum(
    weights: Sequence[float], slopes: Sequence[Node], h: Node, offset: Operand = 0.0
) -> Node:
    """Return offset + h * the weighted sum of the slopes. Slopes without a weight are left out."""
    terms = [term for term in zip(weights, slopes, strict=False) if term[0]]
    while len(terms) > _MOST_TERMS:
        # The slopes are summed before the offset joins them, so the state is rounded only once.
        first_weights, first_slopes = zip(*terms[:_MOST_TERMS], strict=True)
        terms[:_MOST_TERMS] = [(1.0, combine(first_weights, first_slopes))]
    kept_weights, kept_slopes = zip(*terms, strict=True)
    return combine(kept_weights, kept_slopes, h, offset)
