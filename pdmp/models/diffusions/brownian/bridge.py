"""Exact first passages: normal steps, and a Brownian bridge for what happened inside each.

No step is too long for one level, so the steps grow geometrically. Between two levels they are short enough
that a path touches both in one step with a chance below 1e-17. The steps do not depend on the horizon.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from ....checks import Array, Index, Mask
from ....tracing.system import Level
from .motion import Motion
from .noise import Noise

_CHUNK_PATHS, _GROWTH, _STEPS_ACROSS = 2**16, 4.0, 10.0
# A path has escaped once the chance of coming back is below exp(-_ESCAPED).
_ESCAPED = 45.0
# A path's sequence holds its start, two numbers for the time of its crossing, and then two for each step.
_HEAD, _FIRST_STEPS, _MOST_STEPS = 3, 4, 32


def hit_times(motion: Motion, noise: Noise, level: Level, horizon: float, first: int, last: int) -> Iterator[Array]:
    """Yield the times of the paths from `first` up to `last` in chunks, with inf for those after `horizon`."""
    for paths in noise.chunks(first, last, _CHUNK_PATHS):
        with np.errstate(all="ignore"):
            times = _follow(motion, noise, level, horizon, paths)
        yield np.where(times <= horizon, times, np.inf)


def _follow(motion: Motion, noise: Noise, level: Level, horizon: float, paths: Index) -> Array:
    drawn = noise.draw(paths, 0, _HEAD + 2 * _FIRST_STEPS)
    (start, normal, pick), block = drawn[:, :_HEAD].T, drawn[:, _HEAD:]
    times = np.where((start <= level.low) | (start >= level.high), 0.0, np.inf)

    # Distances are in units of sigma, and mirrored if the only level in reach is the upper one.
    floor = level.low > 0
    distance = motion.rise(level.low, start) if floor else motion.rise(start, level.high)
    drift, two_sided = (motion.r if floor else -motion.r) / motion.sigma, floor and level.high < motion.K
    alive = np.flatnonzero((times > 0) & np.isfinite(distance))
    y, rows, clock = distance[alive] / motion.sigma, alive, np.zeros(alive.size)
    width = float(motion.rise(level.low, level.high)) / motion.sigma
    reach = width / _STEPS_ACROSS
    step = np.full(alive.size, reach / max(1 / reach, abs(drift))) if two_sided else y**2
    if not (np.isfinite(step) & (step > 0)).all():
        raise ValueError(f"sigma = {motion.sigma:g} is too extreme to simulate from these starts; use the formula")

    used, column = drawn.shape[1], 0
    while alive.size:
        if column == block.shape[1]:
            more = min(used - _HEAD, 2 * _MOST_STEPS)
            block, rows = noise.draw(paths[alive], used, used + more), np.arange(alive.size)
            used, column = used + more, 0
        end, chance = y + drift * step + np.sqrt(step) * block[rows, column], special.ndtr(block[rows, column + 1])
        column += 2
        crossed, near, far = _touches(y, end, step, chance), y, end
        if two_sided:
            rose = ~crossed & _touches(width - y, width - end, step, 1 - chance)
            crossed, near, far = crossed | rose, np.where(rose, width - y, y), np.where(rose, width - end, end)
        hit = alive[crossed]
        share = _share_of_step(near[crossed], far[crossed], step[crossed], normal[hit], special.ndtr(pick[hit]))
        times[hit] = clock[crossed] + share * step[crossed]

        clock = clock + step
        going = ~crossed & (clock < horizon) & (two_sided | (2 * drift * end < _ESCAPED))
        alive, rows, y, clock = alive[going], rows[going], end[going], clock[going]
        step = step[going] * (1.0 if two_sided else _GROWTH)
    return times


def _touches(start: Array, end: Array, step: Array, uniform: Array) -> Mask:
    """Draw whether a standard bridge from `start` > 0 to `end` touches 0."""
    return np.asarray((end <= 0) | (uniform < np.exp(-2 * (start / step) * end)))


def _share_of_step(start: Array, end: Array, step: Array, normal: Array, uniform: Array) -> Array:
    """Draw the share of its step after which such a bridge first touches 0, given that it does.

    The odds of that share are inverse Gaussian, with mean start/|end| and shape start²/step. They are drawn as
    by Michael, Schucany and Haas (1976), in reciprocals so that nothing cancels.
    """
    centre, half = np.abs(end) / start, (normal / start) ** 2 * step / 2
    root = centre + half + np.sqrt(half * (half + 2 * centre))
    return np.asarray(1 / (1 + np.where(uniform * (root + centre) <= root, root, centre * (centre / root))))
