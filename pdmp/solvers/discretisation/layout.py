"""The first mesh for a question: elements between the landmarks, and points where paths rest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...checks import Array
from ...errors import MethodNotApplicable
from ..domain.outcomes import outcomes
from ..domain.survey import MOST_LANDMARKS, Survey
from .boundary_cells import make_tip
from .mesh import Mesh, anchor_of, centres, unlisted

_MOST_POINTS = 400
_MOST_POINTS_AT_EDGES = 40
_FAINT = 1e-12  # A share of the jumps that counts as rounding.


def first_mesh(survey: Survey, backward: bool, extra: Array, wells: Array, slopes: Array) -> Mesh:
    """Lay out elements that hold the `wells`, and have edges at `slopes`.

    `extra` holds further states at which the answer is known to have a kink.
    """
    if survey.landmarks.size > MOST_LANDMARKS:
        raise MethodNotApplicable(f"the hooks have over {MOST_LANDMARKS} kinks or steps, too many for the solver")
    hard = np.concatenate([survey.echoes(backward), _clear_of_anchors(survey, survey.within(extra))])
    found = centres(survey)
    middles = survey.within(found[1:] / 2 + found[:-1] / 2)
    resting = _resting(survey)
    # A law has a kink or a step beside each of its atoms, which matters most for the first few.
    at_edges = resting[: 8 if backward else _MOST_POINTS_AT_EDGES]
    points = np.concatenate([survey.atoms, survey.within(survey.anchors), at_edges])
    points = points[(survey.low < points) & (points < survey.high)]
    cuts = np.union1d(survey.landmarks, points)
    points = np.union1d(points, resting)
    for more in (_clear_of_anchors(survey, hard), middles):
        cuts = _with_cuts(cuts, more, 1e-9)

    anchors = survey.within(survey.anchors)
    steps = survey.jump_sizes(anchors)
    places = [survey.starts, anchors + steps, anchors - steps, wells, slopes, _far_landings(survey)]
    hints = survey.within(np.concatenate(places))
    known = np.concatenate([cuts, _clear_of_anchors(survey, hints)])
    tips = []
    for side, end in zip((-1, 1), survey.ends, strict=True):
        if np.isinf(end):
            far = side * max((side * known).max(initial=0.0), (side * found).max())
            anchor = float(anchor_of(survey, np.array([far + side * survey.scale]))[0])
            base = far if far != anchor and far in cuts else far + side * 0.5 * (abs(far - anchor) or survey.scale)
            tips.append(make_tip(survey, end, anchor, base))
            known = np.append(known, base)
    for anchor in anchors:
        for side in (-1, 1):
            beside = known[side * (known - anchor) > 0]
            if beside.size:
                base = beside[np.abs(beside - anchor).argmin()]
                tips.append(make_tip(survey, anchor, anchor, base if base in cuts else anchor + (base - anchor) / 1.5))
    cuts = np.concatenate([cuts, *(np.append(tip.base, tip.rungs()) for tip in tips)])
    cuts = _with_cuts(cuts, _clear_of_anchors(survey, np.append(slopes, survey.by_peaks)), 1e-7)
    bare = Mesh(survey, cuts, tips, points, hard)

    pieces = np.clip(np.ceil(np.abs(bare.width) / 0.8), 1, 12).astype(int)
    for tip in tips:
        pieces[replace(tip, depth=0.0).holds(bare.left / 2 + bare.right / 2)] = 1
    inner = [bare.position(np.array(k), np.linspace(-1, 1, n + 1)[1:-1]) for k, n in enumerate(pieces)]
    return Mesh(survey, np.concatenate([cuts, *inner]), tips, points, hard)


def _clear_of_anchors(survey: Survey, x: Array) -> Array:
    return x[~np.isclose(x[:, None], survey.anchors, rtol=1e-6, atol=1e-290).any(axis=1)]


def _with_cuts(cuts: Array, more: Array, rtol: float) -> Array:
    return np.union1d(cuts, more[~np.isclose(more[:, None], cuts, rtol=rtol, atol=0).any(axis=1)])


def _far_landings(survey: Survey) -> Array:
    """Return where rare, long jumps from a start end. Two meshes that both cut them short would agree."""
    x = np.array([survey.starts.min(), survey.starts.max()])
    found = [mover.images(x, cases.trials(np.zeros(1), 2)) for mover, cases in survey.dynamics.kinds()]
    landings = np.concatenate([x, *found], axis=None)
    return np.asarray(landings[np.isfinite(landings) & (np.abs(landings) > 100 * np.abs(x).max())])


def _resting(survey: Survey) -> Array:
    """Return the states at which a path can stay for a while with positive probability, the earliest first.

    Where nothing flows, an atom of a jump takes one such state to another. An answer may have a step at each, as
    when a count lands exactly on the level, so each needs an unknown of its own.
    """
    dynamics = survey.dynamics

    def new(x: Array, known: Array) -> Array:
        x = survey.within(x)
        x = x[(survey.low < x) & (x < survey.high)]
        return np.asarray(x[(dynamics.heading(x) == 0) & ~np.isin(x, known)])

    found = new(survey.landmarks, np.empty(0))
    starts = new(_clear_of_anchors(survey, np.unique(survey.starts)), found)
    if starts.size > _MOST_POINTS:
        raise MethodNotApplicable(f"the solver takes up to {_MOST_POINTS} starts at which this model does not flow")
    found = np.append(found, starts)
    latest = found
    while latest.size and found.size < _MOST_POINTS:
        jumps = outcomes(dynamics, latest, 1, depth=30, most=32)
        likely = jumps.is_atom & (jumps.rate > _FAINT * jumps.total(1.0, latest.size)[jumps.source])
        latest = new(_clear_of_anchors(survey, unlisted(survey, jumps.landing[likely], np.sort(found))), found)
        nearest = np.argsort(np.abs(latest - np.median(survey.starts)))
        latest = latest[nearest[: _MOST_POINTS - found.size]]
        found = np.append(found, latest)
    return found
