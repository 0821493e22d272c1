"""The highest point of a likelihood, and draws from around it."""

from __future__ import annotations

import numpy as np
from scipy import optimize

from ...checks import Array
from .likelihood import CountingError, Growth, Likelihood, Steps, floor

# A mixture can gain a little on any data by shrinking σ onto a few years. So a peak on the floor of σ, or below
# this share of the plain fit's σ, is believed only if its log-likelihood beats all others by so much.
_NARROW, _OVERWHELMING = 0.4, 4.0
CLEAR = 2.0  # the lead in AICc that counts as evidence
_WALKERS, _SETTLE, _THIN, _KEPT = 120, 90, 6, 10


def penalty(n: int, k: int) -> float:
    """Return what AICc adds to -2 ln L, for k parameters and n steps."""
    return 2 * k * n / (n - k - 1) if n > k + 1 else np.inf


def on_edge(likelihood: Likelihood, point: Array, axis: str, side: int) -> bool:
    """Tell whether a point is on the lower (0) or upper (1) face of the box."""
    if axis not in likelihood.axes:
        return False
    k = likelihood.axes.index(axis)
    return bool(abs(point[k] - likelihood.box[k, side]) < 1e-6)


def _climb(likelihood: Likelihood, start: Array) -> Array:
    n, step = start.size, 1e-6
    around = step * np.vstack([np.zeros(n), np.eye(n), -np.eye(n)])

    def cost(point: Array) -> tuple[float, Array]:
        values = -likelihood(point + around)
        if not np.isfinite(values).all():
            return 1e12, np.zeros(n)
        return float(values[0]), (values[1 : n + 1] - values[n + 1 :]) / (2 * step)

    options = {"ftol": 1e-13, "gtol": 1e-6, "maxiter": 300}
    return np.asarray(optimize.minimize(cost, start, jac=True, bounds=likelihood.box, options=options).x)


def _highest(likelihood: Likelihood, points: list[Array]) -> Array:
    """Return the best point, and of equals the first."""
    heights = likelihood(np.array(points))
    return points[int(np.argmax(heights >= heights.max() - 1e-7))]


def plain(steps: Steps, shape: str) -> tuple[Growth, Array]:
    """Fit a model without catastrophes."""
    likelihood = Growth(steps, shape)
    peaks = [likelihood.point()]  # the diffusion, whose maximum is the origin
    if shape != "diffusion":
        bends = (0.0, -2.0, 1.5) if shape == "theta-logistic" else (0.0,)
        peaks += [_climb(likelihood, likelihood.point(crowding=c, bend=b)) for b in bends for c in (0.05, 0.6)]
    return likelihood, _highest(likelihood, peaks)


def mixture(without: Growth, best: Array) -> tuple[Growth, Array]:
    """Add catastrophes to a fitted model."""
    steps, known = without.steps, dict(zip(without.axes, best, strict=True))
    scatter = without.residuals(best)[0] / np.sqrt(steps.span)
    likelihood = Growth(steps, without.shape, floor(steps.scatter, scatter))
    peaks = [likelihood.point(**known)]
    shifts = [(0.2, 0.7, 0.1, -0.2), (0.3, 0.7, 0.3, -1.0), (0.55, 0.4, 0.5, -0.6), (0.85, 0.2, 0.7, -0.5)]
    for k, (frequency, severity, level, noise) in enumerate(shifts):
        start = known | {"frequency": frequency, "severity": severity, "level": level, "noise": known["noise"] + noise}
        peaks.append(_climb(likelihood, likelihood.point(**start)))
        if k == 1 and "crowding" in known:
            # Crashes from high counts can pass for crowding, and mislead the plain fit.
            peaks.append(_climb(likelihood, likelihood.point(**start | {"crowding": 0.1, "bend": 0.0})))
    top = _highest(likelihood, peaks)
    axis = likelihood.axes.index("noise")
    least = max(known["noise"] + np.log(_NARROW), likelihood.box[axis, 0] + 1e-6)
    sound = _highest(likelihood, [peaks[0], *(peak for peak in peaks if peak[axis] > least)])
    # In a short record it must also pay for its two parameters.
    n, k = steps.span.size, best.size
    needed = max(_OVERWHELMING, (penalty(n, k + 2) - penalty(n, k) + CLEAR) / 2)
    return likelihood, top if np.diff(likelihood(np.array([sound, top])))[0] > needed else sound


def counting_error(steps: Steps) -> tuple[CountingError, Array]:
    """Fit the diffusion with errors in the counts. Its likelihood often has two peaks."""
    likelihood = CountingError(steps)
    peaks = [_climb(likelihood, np.array([0.0, -0.2, share])) for share in (0.3, 0.9, 1.5)]
    return likelihood, _highest(likelihood, [np.zeros(3), *peaks])


def sample(likelihood: Likelihood, best: Array, rng: np.random.Generator) -> Array:
    """Return points drawn in proportion to the likelihood, by ter Braak's differential-evolution Markov chain.

    Each half of the walkers moves at once, along differences between members of the other half.
    """
    (low, high), n, half = likelihood.box.T, best.size, _WALKERS // 2
    points = best + rng.normal(size=(_WALKERS, n)) * 0.5 / np.sqrt(likelihood.steps.span.size)
    points = np.clip(np.where(points < low, 2 * low - points, np.minimum(points, 2 * high - points)), low, high)
    heights, kept = likelihood(points), []
    for sweep in range(1, _SETTLE + _THIN * _KEPT + 1):
        for movers, others in ((slice(half), slice(half, None)), (slice(half, None), slice(half))):
            here, height = points[movers], heights[movers]
            one, other = points[others][rng.integers(half, size=(2, half))]
            reach = 2.38 / np.sqrt(2 * n) * rng.choice([0.3, 0.7, 1.2], size=(half, 1))
            # Moving only some coordinates gets a walker along a direction that the data leave flat.
            moved = rng.random((half, n)) < rng.choice([0.4, 1.0], size=(half, 1))
            there = here + moved * (reach * (one - other) + 1e-6 * rng.normal(size=(half, n)))
            inside = ((there >= low) & (there <= high)).all(axis=1)
            found = np.where(inside, likelihood(np.where(inside[:, None], there, here)), -np.inf)
            accepted = found > height - rng.exponential(size=half)
            here[accepted], height[accepted] = there[accepted], found[accepted]
        if sweep in (_SETTLE // 4, _SETTLE // 2):
            # A walker that began on a cliff, such as a chaotic map across a gap, would otherwise stay there.
            lost = ~(heights > heights.max() - 15 - n)
            rescuers = rng.choice(np.flatnonzero(~lost), size=lost.sum())
            points[lost], heights[lost] = points[rescuers], heights[rescuers]
        if sweep > _SETTLE and sweep % _THIN == 0:
            kept.append(points.copy())
    return np.concatenate(kept)
