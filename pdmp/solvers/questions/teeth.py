"""The error of an answer whose mesh is too coarse for the periodic structure of `domain/combs.py`.

A tooth is one period. The contrast, from 0 to 1, is how much of that structure is left after the
marks and the flow have blurred it. Smoothing a staircase errs by up to half a step, so the error is
half the change of the answer over one tooth, times the contrast. It is an estimate of the size, and
`tests/solvers/test_solver_teeth.py` compares it with exact answers.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...checks import Array
from ...laws import Law
from ..discretisation.mesh import Mesh
from ..discretisation.start import Start
from ..domain.combs import Comb, Scale, find_combs, scales

_N_STATES = 8  # At which the way is sampled.
# An element of up to this many teeth shows them, and the comparison of two degrees then holds.
_WIDEST_ELEMENT = 1.5
# What fewer jumps leave, the mesh has edges for.
_FEWEST_JUMPS = 2
# The quartiles of a normal law, in standard deviations.
_QUARTILES_APART = 1.349


def in_a_law(mesh: Mesh, start: Start, t: float, law: Law) -> float:
    """Return the error of the cdf at time t."""
    dynamics = mesh.dynamics
    parts = _Parts.of(start)
    x0 = float(np.median(parts.start.points))
    # A short table of the cdf is ample for the quartiles, and far quicker than inverting it.
    x = np.union1d(mesh.finite_edges, mesh.middle)
    lower, median, upper = np.interp([0.25, 0.5, 0.75], law.cdf(x), x)
    ends = np.array([x0, lower, upper])
    is_on_the_way = (mesh.right > ends.min()) & (mesh.left < ends.max())
    durations = np.full(_N_STATES, dynamics.steps(np.array(t)) / _N_STATES)

    error = 0.0
    for scale in scales(dynamics, ends):
        way = scale.between(x0, median, _N_STATES)
        for comb in find_combs(dynamics, scale, way, from_points=not start.continuous):
            if durations @ comb.jump_rate < _FEWEST_JUMPS:
                continue
            n_teeth = _teeth_in_elements(mesh, scale, comb)
            is_wide = n_teeth > _WIDEST_ELEMENT
            if (is_wide & is_on_the_way).any():
                # All teeth are lost. The middle one has the mass that it would in a normal law.
                deviation = float(abs(scale(upper) - scale(lower))) / _QUARTILES_APART
                mass = comb.spacing / max(np.sqrt(2 * np.pi) * deviation, 2 * comb.spacing)
            else:
                # Only those in the tails are.
                masses = (law.cdf(mesh.right) - law.cdf(mesh.left)) / n_teeth
                mass = masses.max(where=is_wide, initial=0.0)
            at_start = parts.start.combine(parts.contrast(scale, comb)).max()
            error = max(error, float(at_start * comb.contrast_at_a_time(durations) * mass / 2))
    return error


def in_a_moment(mesh: Mesh, start: Start, moment: Array) -> Array:
    """Return the error of a moment of the exit time. Each tooth adds about as much as any other."""
    error = np.zeros(moment.shape)
    for way in _ways_out(mesh, start):
        error = np.fmax(error, way.steps_in_x0() * np.nan_to_num(moment, posinf=0.0))
    return error


def in_a_risk(mesh: Mesh, start: Start, risk: Array) -> Array:
    """Return the error of the risk ever. Each tooth lowers it by about the same factor."""
    error = np.zeros(risk.shape)
    for way in _ways_out(mesh, start):
        error = np.fmax(error, way.steps_in_x0() * np.abs(risk * np.log(risk)))
    return error


def in_a_risk_curve(
    mesh: Mesh, start: Start, t: Array, risk: Array, risk_by: Callable[[Array], Array]
) -> Array:
    """Return the error of the `risk` by the times t, which has teeth in time as well as in x0."""
    error = np.zeros(risk.shape)
    for way in _ways_out(mesh, start):
        error = np.fmax(error, way.steps_in_x0()[:, None] * np.abs(risk * np.log(risk)))
        contrast = way.contrast_by(mesh.dynamics.steps(t))
        if contrast.any():
            time_per_tooth, share = way.teeth_in_time()
            later = risk_by(t + time_per_tooth * (mesh.dynamics.period or 1.0))
            error = np.fmax(error, contrast * np.abs(later - risk) * share)
    return error


@dataclass(frozen=True)
class _Parts:
    """A start with each continuous part put at its median, and the quartiles of every part."""

    start: Start
    lower: Array
    upper: Array

    @classmethod
    def of(cls, start: Start) -> _Parts:
        if start.weights is None:
            return cls(start, start.points, start.points)
        quartiles = [law._typical((0.25, 0.5, 0.75)) for _, law in start.continuous]
        lower, points, upper = np.column_stack([np.tile(start.points, (3, 1)), *quartiles])
        weights = np.append(start.weights, [share for share, _ in start.continuous])
        return cls(Start(points, weights), lower, upper)

    def contrast(self, scale: Scale, comb: Comb) -> Array:
        """Return the contrast with which each part begins, taking it to be normal."""
        deviation = (scale(self.upper) - scale(self.lower)) / _QUARTILES_APART / comb.spacing
        return np.asarray(np.nan_to_num(np.exp(-2 * (np.pi * deviation) ** 2)))


class _WayOut:
    """The way from a start to one exit. Each array has a row for each part of the start.

    `durations` has the time that a path takes over each of the equal parts of the longest way.
    """

    def __init__(self, mesh: Mesh, parts: _Parts, scale: Scale, comb: Comb, exit_: float) -> None:
        self.comb = comb
        self.combine = parts.start.combine
        self.first_contrast = parts.contrast(scale, comb)
        x0 = np.clip(parts.start.points, mesh.survey.low, mesh.survey.high)
        offsets = (scale(x0) - scale(exit_)) / comb.spacing
        inwards = np.sign(offsets.sum())
        self.n_teeth = np.maximum(np.abs(offsets), 1)
        self.flows_out = bool(comb.speed[0] * inwards < 0)
        self.jumps_out = bool((comb.falling if inwards > 0 else comb.rising)[0] > 0)

        part = self.n_teeth.max() / _N_STATES
        passed = np.clip(self.n_teeth[:, None] - part * np.arange(_N_STATES), 0, part)
        # Even against the mean drift, paths get out at about its speed. Without one they diffuse.
        drift = np.abs(comb.speed + comb.rising - comb.falling)
        diffusion = (comb.rising + comb.falling) / self.n_teeth[:, None]
        self.durations = passed / np.maximum(np.maximum(drift, diffusion), 1e-100)

        # For this many teeth from the exit, the mesh resolves them.
        is_wide = _teeth_in_elements(mesh, scale, comb) > _WIDEST_ELEMENT
        edges = np.append(mesh.left[is_wide], mesh.right[is_wide])
        self.n_resolved = np.nanmin(np.abs(scale(edges) - scale(exit_)), initial=np.inf)
        self.n_resolved /= comb.spacing

    def steps_in_x0(self) -> Array:
        """Return, for each answer, half a tooth's share of the way, times the contrast."""
        contrast = self.first_contrast * self.comb.contrast_at_any_time(self.durations)
        # A path that flows out passes every point on the way, so only jumps can leave steps.
        has_steps = self.jumps_out & (self.durations @ self.comb.jump_rate >= _FEWEST_JUMPS)
        is_smoothed = self.n_teeth > self.n_resolved + 1e-6
        return self.combine(contrast * (has_steps & is_smoothed) / self.n_teeth / 2)

    def contrast_by(self, t: Array) -> Array:
        """Return the contrast for each answer and time, among the paths that take that long."""
        shares = self.durations / self.durations.sum(axis=1, keepdims=True)
        durations = shares[:, None, :] * t[:, None]
        contrast = self.first_contrast[:, None] * self.comb.contrast_at_a_time(durations)
        n_jumps = durations @ self.comb.jump_rate
        # Where they can go both ways, such paths stray by up to two standard deviations.
        is_one_way = not (self.comb.rising + np.maximum(self.comb.speed, 0)).any()
        farthest = self.n_teeth[:, None] + (0 if is_one_way else 2 * np.sqrt(n_jumps))
        is_smoothed = farthest > self.n_resolved + 1e-6
        return self.combine(contrast * ((n_jumps >= _FEWEST_JUMPS) & is_smoothed))

    def teeth_in_time(self) -> tuple[float, float]:
        """Return the period of the risk's teeth in time, and their share of its rise in that."""
        by_paths = float(np.median(self.durations.sum(axis=1) / self.n_teeth))
        by_flow = float(1 / np.abs(self.comb.speed).mean())
        if by_paths < by_flow:
            return by_paths, 1 / 2
        # If jumps alone lead out, only the density of the time has steps, and the risk has kinks.
        return by_flow, 1 / 2 if self.flows_out else 1 / 8


def _ways_out(mesh: Mesh, start: Start) -> Iterator[_WayOut]:
    """Yield a way for each exit, and each comb between it and the farthest start."""
    survey = mesh.survey
    parts = _Parts.of(start)
    x0 = np.clip(parts.start.points, survey.low, survey.high)
    if not survey.is_alive(x0).any():
        return
    for exit_, farthest in ((survey.low, x0.max()), (survey.high, x0.min())):
        for scale in scales(mesh.dynamics, np.array([exit_, farthest])):
            x = scale.between(exit_, farthest, _N_STATES)
            for comb in find_combs(mesh.dynamics, scale, x, from_points=not start.continuous):
                yield _WayOut(mesh, parts, scale, comb, exit_)


def _teeth_in_elements(mesh: Mesh, scale: Scale, comb: Comb) -> Array:
    return np.asarray(np.abs(scale(mesh.right) - scale(mesh.left)) / comb.spacing)
