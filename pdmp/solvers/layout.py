"""The first mesh for a question: elements between the landmarks, or the states of a lattice."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..checks import Array
from ..errors import MethodNotApplicable
from .mesh import LATTICE_SLACK, Mesh, anchor_of, centres
from .survey import Survey
from .tips import Tip, fate, make_tip

_MOST_POINTS = 150


def first_mesh(survey: Survey, backward: bool, extra: Array) -> Mesh:
    """Lay out elements. `extra` holds further states at which the answer is known to have a kink."""
    hard = np.concatenate([survey.echoes(backward), _clear_of_anchors(survey, survey.within(extra))])
    found = centres(survey)
    middles = survey.within(found[1:] / 2 + found[:-1] / 2)
    points = np.concatenate([survey.atoms, survey.within(survey.anchors), _resting(survey, backward)])
    points = np.unique(points[(survey.low < points) & (points < survey.high)])
    cuts = np.union1d(survey.landmarks, points)
    for more in (_clear_of_anchors(survey, hard), middles):
        cuts = np.union1d(cuts, more[~np.isclose(more[:, None], cuts, rtol=1e-9, atol=0).any(axis=1)])

    anchors = survey.within(survey.anchors)
    steps = survey.jump_sizes(anchors)
    hints = survey.within(np.concatenate([survey.starts, anchors + steps, anchors - steps]))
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
    bare = Mesh(survey, cuts, tips, points, hard)

    pieces = np.clip(np.ceil(np.abs(bare.width) / 0.8), 1, 12).astype(int)
    for tip in tips:
        pieces[replace(tip, depth=0.0).holds(bare.left / 2 + bare.right / 2)] = 1
    inner = [bare.position(np.array(k), np.linspace(-1, 1, n + 1)[1:-1]) for k, n in enumerate(pieces)]
    return Mesh(survey, np.concatenate([cuts, *inner]), tips, points, hard)


def _clear_of_anchors(survey: Survey, x: Array) -> Array:
    return x[~np.isclose(x[:, None], survey.anchors, rtol=1e-6, atol=1e-290).any(axis=1)]


def _resting(survey: Survey, backward: bool) -> Array:
    """Return the states at which a path can stay for a while with positive probability."""
    dynamics, starts = survey.dynamics, survey.starts
    marks = survey.landmarks[dynamics.heading(survey.landmarks) == 0]
    latest = starts[:0] if backward and starts.size > 8 else starts[dynamics.heading(starts) == 0]
    found = latest = _clear_of_anchors(survey, np.unique(latest)[:_MOST_POINTS])
    # Where nothing flows, a jump with a fixed mark takes an atom to another.
    for _ in range(0 if backward else 60):
        images = [mover.images(latest, cases.rule(1)[0]) for mover, cases in dynamics.kinds() if cases.free is None]
        latest = _clear_of_anchors(survey, survey.within(np.unique(np.concatenate([latest[:0], *images], axis=None))))
        latest = latest[~np.isclose(latest[:, None], found, rtol=1e-6, atol=0).any(axis=1)]
        latest = latest[dynamics.heading(latest) == 0]
        if not latest.size or found.size + latest.size > _MOST_POINTS:
            break
        found = np.append(found, latest)
    return np.append(marks, found)


def on_lattice(survey: Survey) -> bool:
    """Tell whether paths can visit only countably many states."""
    return not survey.dynamics.moves and all(cases.free is None for _, cases in survey.dynamics.kinds())


def lattice(survey: Survey, size: int) -> Mesh | None:
    """List the `size` reachable states nearest to the starts. None if they crowd without end."""
    starts = np.unique(survey.starts)
    moves = [(mover, cases.rule(1)[0]) for mover, cases in survey.dynamics.kinds()]

    def successors(x: Array) -> Array:
        y = np.unique(np.concatenate([x[:0], *(mover.images(x, marks) for mover, marks in moves)], axis=None))
        y = y[(survey.low < y) & (y < survey.high)]
        y = y[np.diff(y, prepend=-np.inf) > LATTICE_SLACK * np.abs(y)]
        slack = LATTICE_SLACK * np.abs(y)
        return np.asarray(y[np.searchsorted(points, y - slack) == np.searchsorted(points, y + slack, side="right")])

    points = latest = starts
    for _ in range(2 * size):
        latest = successors(latest)
        points = np.union1d(points, latest)
        if points.size > size:
            distance = np.maximum(starts[0] - points, points - starts[-1])
            points = np.sort(points[np.argsort(distance, kind="stable")[:size]])
            latest = latest[np.isin(latest, points)]
        if not latest.size:
            break
    outside = successors(points)
    if ((points[0] < outside) & (outside < points[-1])).any() or not np.isin(starts, points).all():
        return None
    tips = []
    for side, edge, end in zip((-1, 1), points[[0, -1]], survey.ends, strict=True):
        if (side * (outside - edge) > 0).any():
            if np.isfinite(end) and end not in survey.anchors:
                raise MethodNotApplicable(f"the model visits more than {size} states, too many for the solver")
            tip = Tip(end, end if np.isfinite(end) else float(edge - side * survey.scale), float(edge))
            tips.append(replace(tip, fate=fate(survey, tip)))
    return Mesh(survey, np.empty(0), tips, points, np.empty(0))
