"""The generator of a diffusion, applied to one function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .... import checks
from ....characteristics import Function, check_function
from ....checks import Array, show
from ....tracing.graphs.derivatives import derivative, slope_by_differences
from ....tracing.hooks import Hook
from ....tracing.system import System
from .motion import Motion


def generator(motion: Motion, f: Function) -> Callable[..., Any]:
    check_function("f", f, "x")

    def applied(x: Any, t: float = 0.0) -> Any:
        """Return Lf at the states x. It is the same at every clock time t."""
        states = checks.floats("x", x)
        checks.number("t", t)
        flat = states.ravel()
        if not (np.isfinite(flat) & (flat >= 0) & (flat <= motion.K)).all():
            raise ValueError(f"x must be finite and lie in the support [0, {motion.K:g}], got {show(x)}")
        found, moving = np.zeros(flat.size), motion.speed(flat) > 0
        if moving.any():
            traced = System(motion.space, flat[moving, None][:3]).of_state("f", f)
            with np.errstate(all="ignore"):
                found[moving] = _apply(motion, traced, flat[moving])
        return found.reshape(states.shape)[()]

    return applied


def _apply(motion: Motion, f: Hook, x: Array) -> Array:
    first = derivative(f, 0)
    second = None if first is None else derivative(first, 0)
    found = np.full(x.size, np.nan)
    if first is not None and second is not None:
        speed, half = motion.speed(x), motion.sigma**2 / 2
        drift = motion.r + half * (1 - 2 * x / motion.K)
        found = speed * (drift * first.evaluate(x)[0] + half * speed * second.evaluate(x)[0])
    # Far from 1, a second derivative may underflow although its product with x² would not.
    rest = ~np.isfinite(found) | (np.abs(np.log10(x)) > 60)

    def after(h: float) -> Array:
        """A step up or down with even odds has the first two moments of the motion."""
        ends = (motion.moved(x[rest], motion.r * h + side * motion.sigma * np.sqrt(h)) for side in (-1, 1))
        return np.asarray(sum(f.evaluate(end)[0] for end in ends) / 2)

    if rest.any():
        found[rest] = slope_by_differences(after)
    return found
