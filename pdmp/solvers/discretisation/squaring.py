"""Time stepping for a dense chain, by scaling and squaring with a Taylor series.

The transition matrix P over a short step is held as P - I, and its diagonal is always reset to
minus the sum of the rest of its row. So rounding adds no false leak of 1e-16 a step, and a tiny
rate of escape keeps its digits over any time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...checks import Array

_DEGREE = 7  # Of the Taylor series, which is then exact to rounding for this norm:
_MOST_NORM = 1 / 32  # Of the generator times the step.
_NEGLIGIBLE = 1e-150  # Below this, products would be subnormal and slow.


class Timed(NamedTuple):
    """Measures or functions, one to a row, each with the time over which to evolve it."""

    rows: Array
    times: Array

    @classmethod
    def none(cls, n_nodes: int) -> Timed:
        return cls(np.empty((0, n_nodes)), np.empty(0))


def evolve_by_squaring(
    rates: Array, discrete: bool, measures: Timed, functions: Timed
) -> tuple[Array, Array]:
    """Return the measures z P(t) and the functions P(t) u, which share the squares of P.

    P(t) is exp(tG), or (I + G) ** t if `discrete`. Each row takes the steps that are the binary
    digits of its time.
    """
    generator = _with_zero_row_sums(rates.copy())
    z = np.array(measures.rows)
    u = np.array(functions.rows)
    if discrete:
        step = 1.0
        increment = generator
    else:
        step = _first_step(generator, max(*measures.times, *functions.times, 1e-300))
        increment = _expm1(generator, step)
        _advance_by_series(z, generator, np.fmod(measures.times, step))
        _advance_by_series(u, generator.T, np.fmod(functions.times, step))

    # `increment` is P - I over the present step, and each row has these many such steps to go.
    z_steps = np.floor(measures.times / step)
    u_steps = np.floor(functions.times / step)
    while z_steps.any() or u_steps.any():
        increment = _with_zero_row_sums(increment)
        z_steps = _take_odd_steps(z, z_steps, increment)
        u_steps = _take_odd_steps(u, u_steps, increment.T)
        if z_steps.any() or u_steps.any():
            increment = 2 * increment + increment @ increment  # (I + A)² - I.
    return z, u


def _with_zero_row_sums(matrix: Array) -> Array:
    """Reset the diagonal, in place."""
    matrix[np.abs(matrix) < _NEGLIGIBLE] = 0
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, -matrix.sum(axis=1))
    return matrix


def _first_step(generator: Array, longest_time: float) -> float:
    """Return a step that is short enough for the series. A power of 2 divides times exactly."""
    norm = max(np.abs(generator).sum(axis=1).max(), 1e-300)
    accurate = 2.0 ** np.floor(np.log2(_MOST_NORM / norm))
    sufficient = 2.0 ** np.ceil(np.log2(longest_time))
    return float(min(accurate, sufficient))


def _expm1(generator: Array, step: float) -> Array:
    """Return exp(step G) - I, by Horner's rule."""
    total = generator * (step / _DEGREE)
    for k in range(_DEGREE - 1, 0, -1):
        total = (generator + generator @ total) * (step / k)
    return total


def _advance_by_series(rows: Array, generator: Array, times: Array) -> None:
    """Multiply each row by exp(tG) in place, for times shorter than the step."""
    term = rows
    for k in range(1, _DEGREE + 1):
        term = (term @ generator) * (times[:, None] / k)
        rows += term


def _take_odd_steps(rows: Array, n_steps: Array, increment: Array) -> Array:
    """Step the rows with an odd count, in place, and return the counts of steps twice as long."""
    odd = np.fmod(n_steps, 2) == 1
    rows[odd] += rows[odd] @ increment
    return np.floor(n_steps / 2)
