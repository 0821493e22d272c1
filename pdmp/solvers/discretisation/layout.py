"""The first mesh for a question: elements between the landmarks, and points where paths rest."""

from __future__ import annotations

import numpy as np

from ...checks import Array
from ...errors import MethodNotApplicable
from ..domain.outcomes import outcomes
from ..domain.scanning import apart_from
from ..domain.survey import MOST_LANDMARKS, Survey
from .boundary_cells import BoundaryCell, boundary_cell
from .mesh import Mesh, anchor_of, anchors_and_zero, midpoints, unlisted

_MOST_POINTS = 400
_MOST_POINTS_AT_EDGES = 40
_NEGLIGIBLE_SHARE = 1e-12  # Of the jumps from a state.
_WIDEST_ELEMENT = 0.8  # In ln|x - anchor|.
_MOST_PIECES = 12  # Of the stretch between two cuts.


def first_mesh(
    survey: Survey, backward: bool, kinks: Array, wells: Array, barrier_edges: Array
) -> Mesh:
    """Lay out elements that hold the `wells`, and have edges at the `barrier_edges`.

    `kinks` holds further states at which the answer is known not to be smooth.
    """
    if survey.landmarks.size > MOST_LANDMARKS:
        raise MethodNotApplicable(
            f"the hooks have over {MOST_LANDMARKS} kinks or steps, too many for the solver"
        )
    propagated = survey.propagated_landmarks(backward)
    cusps = np.concatenate([propagated, _clear_of_anchors(survey, survey.within(kinks))])

    # A law has a kink or a step beside each of its atoms, which matters most for the first few.
    resting = _resting(survey)
    at_edges = resting[: 8 if backward else _MOST_POINTS_AT_EDGES]
    points = np.concatenate([survey.atoms, survey.within(survey.anchors), at_edges])
    points = points[survey.is_alive(points)]
    cuts = np.union1d(survey.landmarks, points)
    points = np.union1d(points, resting)
    cuts = _with_cuts(cuts, _clear_of_anchors(survey, cusps), 1e-9)
    # An element has one anchor, so it ends halfway to the next.
    cuts = _with_cuts(cuts, survey.within(midpoints(anchors_and_zero(survey))), 1e-9)

    boundaries = _boundary_cells(survey, cuts, np.append(wells, barrier_edges))
    graded = [np.append(each.base, each.graded_edges()) for each in boundaries]
    cuts = np.concatenate([cuts, *graded])
    features = np.append(barrier_edges, survey.peak_points)
    cuts = _with_cuts(cuts, _clear_of_anchors(survey, features), 1e-7)

    subdivisions = _subdivisions(Mesh(survey, cuts, boundaries, points, cusps))
    return Mesh(survey, np.concatenate([cuts, *subdivisions]), boundaries, points, cusps)


def _boundary_cells(survey: Survey, cuts: Array, wells: Array) -> list[BoundaryCell]:
    """Return a cell for each infinite end and each side of an anchor, based past what matters."""
    anchors = survey.within(survey.anchors)
    steps = survey.jump_sizes(anchors)
    places = [survey.starts, anchors + steps, anchors - steps, wells, _far_landings(survey)]
    places_in_range = survey.within(np.concatenate(places))
    covered = np.concatenate([cuts, _clear_of_anchors(survey, places_in_range)])

    cells = []
    for side, end in zip((-1, 1), survey.ends, strict=True):
        if np.isinf(end):
            cells.append(_cell_at_infinity(survey, side, cuts, covered))
            covered = np.append(covered, cells[-1].base)
    for anchor in anchors:
        for side in (-1, 1):
            beside = covered[side * (covered - anchor) > 0]
            if beside.size:
                nearest = beside[np.abs(beside - anchor).argmin()]
                base = nearest if nearest in cuts else anchor + (nearest - anchor) / 1.5
                cells.append(boundary_cell(survey, anchor, anchor, base))
    return cells


def _cell_at_infinity(survey: Survey, side: int, cuts: Array, covered: Array) -> BoundaryCell:
    last_anchor = (side * anchors_and_zero(survey)).max()
    furthest = side * max((side * covered).max(initial=0.0), last_anchor)
    anchor = float(anchor_of(survey, np.array([furthest + side * survey.scale]))[0])
    base = furthest
    if furthest == anchor or furthest not in cuts:
        base = furthest + side * 0.5 * (abs(furthest - anchor) or survey.scale)
    return boundary_cell(survey, side * np.inf, anchor, base)


def _subdivisions(mesh: Mesh) -> list[Array]:
    """Return the edges that cut each wide element evenly, outside the graded stretches."""
    n_pieces = np.clip(np.ceil(np.abs(mesh.width) / _WIDEST_ELEMENT), 1, _MOST_PIECES).astype(int)
    for each in mesh.boundaries:
        n_pieces[each.at_depth(0.0).holds(mesh.middle)] = 1
    return [
        mesh.position(np.array(element), np.linspace(-1, 1, n + 1)[1:-1])
        for element, n in enumerate(n_pieces)
    ]


def _clear_of_anchors(survey: Survey, x: Array) -> Array:
    return apart_from(x, survey.anchors, rtol=1e-6, atol=1e-290)


def _with_cuts(cuts: Array, more: Array, rtol: float) -> Array:
    return np.union1d(cuts, apart_from(more, cuts, rtol))


def _far_landings(survey: Survey) -> Array:
    """Return where rare, long jumps from a start end. Two meshes that cut them off would agree."""
    x = np.array([survey.starts.min(), survey.starts.max()])
    by_channel = [
        channel.landings(x, cases.trials(np.zeros(1), 2))
        for channel, cases in survey.dynamics.channel_cases()
    ]
    landings = np.concatenate([x, *by_channel], axis=None)
    is_far = np.isfinite(landings) & (np.abs(landings) > 100 * np.abs(x).max())
    return np.asarray(landings[is_far])


def _resting(survey: Survey) -> Array:
    """Return the states at which a path can stay with positive probability, the earliest first.

    Where nothing flows, an atom of a jump takes one such state to another, and a breadth-first
    search finds them. An answer may have a step at each, as when a count lands exactly on the
    level, so each needs an unknown of its own.
    """
    dynamics = survey.dynamics

    def new_among(x: Array, known: Array) -> Array:
        x = survey.within(x)
        x = x[survey.is_alive(x)]
        return np.asarray(x[(dynamics.direction(x) == 0) & ~np.isin(x, known)])

    found = new_among(survey.landmarks, np.empty(0))
    starts = new_among(_clear_of_anchors(survey, np.unique(survey.starts)), found)
    if starts.size > _MOST_POINTS:
        raise MethodNotApplicable(
            f"the solver takes up to {_MOST_POINTS} starts at which this model does not flow"
        )
    found = frontier = np.append(found, starts)
    while frontier.size and found.size < _MOST_POINTS:
        jumps = outcomes(dynamics, frontier, 1, depth=30, most=32)
        landings = jumps.landing[jumps.is_atom & jumps.exceeds_share(_NEGLIGIBLE_SHARE)]
        landings = unlisted(survey, landings, np.sort(found))
        frontier = new_among(_clear_of_anchors(survey, landings), found)
        by_distance = np.argsort(np.abs(frontier - np.median(survey.starts)))
        frontier = frontier[by_distance[: _MOST_POINTS - found.size]]
        found = np.append(found, frontier)
    return found
