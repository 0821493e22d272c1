"""The error of an answer whose mesh is too coarse for a comb of `domain/combs.py`.

Smoothing a staircase errs by up to half a step. So the error is half the change of the answer over
one tooth, times the contrast of the teeth.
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


def in_a_law(mesh: Mesh, start: Start, t: float, law: Law) -> float:
    """Return the error of the cdf at time t."""
    if not start.points.size:
        return 0.0
    dynamics = mesh.dynamics
    x0 = float(np.median(start.points))
    # A short table of the cdf is ample for the quartiles, and far quicker than inverting it.
    x = np.union1d(mesh.finite_edges, mesh.middle)
    lower, median, upper = np.interp([0.25, 0.5, 0.75], law.cdf(x), x)
    ends = np.array([x0, lower, upper])
    durations = np.full(_N_STATES, dynamics.steps(np.array(t)) / _N_STATES)

    error = 0.0
    for scale in scales(dynamics, ends):
        for comb in find_combs(dynamics, scale, scale.between(x0, median, _N_STATES)):
            if durations @ comb.jump_rate < _FEWEST_JUMPS:
                continue
            widest = _widest_element(mesh, scale, ends.min(), ends.max())
            if widest > _WIDEST_ELEMENT * comb.spacing:
                # All teeth are lost. The middle one has the mass that it would in a normal law.
                spread = float(abs(scale(upper) - scale(lower)))
                mass = 0.54 * comb.spacing / max(spread, comb.spacing)
            else:
                mass = _heaviest_tooth_in_wide_elements(mesh, scale, comb, law)
            error = max(error, float(comb.contrast_at_a_time(durations) * mass / 2))
    return error


def _heaviest_tooth_in_wide_elements(mesh: Mesh, scale: Scale, comb: Comb, law: Law) -> float:
    n_teeth = np.abs(scale(mesh.right) - scale(mesh.left)) / comb.spacing
    masses = (law.cdf(mesh.right) - law.cdf(mesh.left)) / n_teeth
    return float(masses.max(where=n_teeth > _WIDEST_ELEMENT, initial=0.0))


def in_a_moment(mesh: Mesh, start: Start, moment: Array) -> Array:
    """Return the error of a moment of the exit time. Each tooth adds about as much as any other."""
    error = np.zeros(moment.shape)
    for way in _ways_out(mesh, start):
        error = np.fmax(error, _steps_in_x0(way, start) * np.nan_to_num(moment, posinf=0.0))
    return error


def in_a_risk(mesh: Mesh, start: Start, risk: Array) -> Array:
    """Return the error of the risk ever. Each tooth lowers it by about the same factor."""
    error = np.zeros(risk.shape)
    for way in _ways_out(mesh, start):
        error = np.fmax(error, _steps_in_x0(way, start) * np.abs(risk * np.log(risk)))
    return error


def in_a_risk_curve(
    mesh: Mesh, start: Start, t: Array, risk: Array, risk_by: Callable[[Array], Array]
) -> Array:
    """Return the error of the `risk` by the times t, which has teeth in time as well as in x0."""
    error = np.zeros(risk.shape)
    for way in _ways_out(mesh, start):
        error = np.fmax(error, _steps_in_x0(way, start)[:, None] * np.abs(risk * np.log(risk)))
        contrast = start.combine(way.contrast_by(mesh.dynamics.steps(t)))
        if contrast.any():
            period = mesh.dynamics.period or 1.0
            time_per_tooth = period * np.median(way.durations.sum(axis=1) / way.n_teeth)
            change = np.abs(risk_by(t + time_per_tooth) - risk)
            error = np.fmax(error, contrast * change / 2)
    return error


@dataclass(frozen=True)
class _WayOut:
    """From each start to one exit: the teeth, the time at each state, and the widest element."""

    comb: Comb
    n_teeth: Array
    durations: Array
    widest: Array
    exits_by_jumps: bool

    def contrast_of_landings(self) -> Array:
        """A path that flows out passes every point on the way, so only jumps can leave steps."""
        contrast = self.comb.contrast_at_any_time(self.durations) * self.exits_by_jumps
        return _significant(contrast, self.comb, self.durations, self.widest)

    def contrast_by(self, t: Array) -> Array:
        """Return the contrast for each start and time, among the paths that take that long."""
        shares = self.durations / self.durations.sum(axis=1, keepdims=True)
        durations = shares[:, None, :] * t[:, None]
        contrast = self.comb.contrast_at_a_time(durations)
        return _significant(contrast, self.comb, durations, self.widest[:, None])


def _steps_in_x0(way: _WayOut, start: Start) -> Array:
    """Return, for each answer, half a tooth's share of the way, times the contrast."""
    return start.combine(way.contrast_of_landings() / way.n_teeth / 2)


def _ways_out(mesh: Mesh, start: Start) -> Iterator[_WayOut]:
    survey = mesh.survey
    x0 = np.clip(start.points, survey.low, survey.high)
    if not survey.is_alive(x0).any():
        return
    for exit_, farthest in ((survey.low, x0.max()), (survey.high, x0.min())):
        for scale in scales(mesh.dynamics, np.array([exit_, farthest])):
            x = scale.between(exit_, farthest, _N_STATES)
            for comb in find_combs(mesh.dynamics, scale, x):
                yield _way_out(mesh, scale, comb, exit_, x0)


def _way_out(mesh: Mesh, scale: Scale, comb: Comb, exit_: float, x0: Array) -> _WayOut:
    offsets = (scale(x0) - scale(exit_)) / comb.spacing
    n_teeth = np.maximum(np.abs(offsets), 1e-10)
    # The teeth that each start passes in each of the equal parts of the longest way.
    part = n_teeth.max() / _N_STATES
    passed = np.clip(n_teeth[:, None] - part * np.arange(_N_STATES), 0, part)

    # Even against the mean drift, paths get out at about its speed. Without one they diffuse.
    drift = np.abs(comb.speed + comb.rising - comb.falling)
    pace = np.maximum(drift, (comb.rising + comb.falling) / np.maximum(n_teeth, 1)[:, None])
    towards_exit = comb.falling if offsets.sum() > 0 else comb.rising
    return _WayOut(
        comb,
        n_teeth=np.maximum(n_teeth, 1),
        durations=passed / np.maximum(pace, 1e-100),
        widest=np.array([_widest_element(mesh, scale, *sorted([exit_, x])) for x in x0]),
        exits_by_jumps=bool(towards_exit[0] > 0),
    )


def _widest_element(mesh: Mesh, scale: Scale, low: float, high: float) -> float:
    overlaps = (mesh.right > low) & (mesh.left < high)
    widths = np.abs(scale(mesh.right[overlaps]) - scale(mesh.left[overlaps]))
    return float(widths.max(initial=0.0))


def _significant(contrast: Array, comb: Comb, durations: Array, widest: Array | float) -> Array:
    """Return the contrast where the mesh has smoothed away teeth that matter, and 0 elsewhere."""
    is_smoothed = widest > _WIDEST_ELEMENT * comb.spacing
    has_many_jumps = durations @ comb.jump_rate >= _FEWEST_JUMPS
    return np.where(is_smoothed & has_many_jumps, contrast, 0.0)
