"""The starts from which to survey a model for a long-run law, which the user need not give."""

from __future__ import annotations

import numpy as np

from ...checks import Array
from ...errors import MethodNotApplicable
from ..discretisation.lattice import Lattice, NotALattice
from ..discretisation.start import Start
from ..domain.dynamics import Dynamics
from ..domain.survey import Survey
from ..domain.wells import Wells

_FAR = 500  # Steps of a lattice.


def explore(dynamics: Dynamics, start: Start, guessed: bool, level: float) -> Wells:
    """Return the wells above the level, with their survey.

    A `guessed` start is joined by every stable equilibrium, so that no other law can go unseen.
    """
    span = start.span()
    starts = span[span > level]
    survey = Survey(dynamics, starts, level, np.inf)
    if guessed and not (dynamics.direction(starts).any() or survey.jump_sizes(starts).any()):
        # That the guess happens to be absorbing says nothing of the other states.
        low, high = dynamics.support
        other = starts * 2 if low <= 2 * starts[0] <= high else starts / 2
        starts = np.append(starts, other[other > max(level, low)])
        survey = Survey(dynamics, starts, level, np.inf)
    if not dynamics.moves:
        return _on_one_lattice(Wells(survey), guessed, bool(start.continuous))
    stable = _stable_equilibria(survey)
    if guessed and stable.size:
        survey = Survey(dynamics, np.append(starts, stable), level, np.inf)
    return Wells(survey)


def _stable_equilibria(survey: Survey) -> Array:
    x = survey.anchors[(survey.anchors > survey.low) & (survey.anchors != 0)]
    offset = 1e-6 * np.abs(x)
    return np.asarray(x[survey.dynamics.speed(x - offset) > survey.dynamics.speed(x + offset)])


def _on_one_lattice(wells: Wells, guessed: bool, is_continuous: bool) -> Wells:
    try:
        lattice = Lattice(wells.survey, wells)
    except NotALattice:
        return wells
    if guessed:
        return _moved_into_well(wells, lattice.step)
    if lattice.separates_starts(is_continuous):
        raise MethodNotApplicable(
            "x0 spans several lattices that the jumps never join; ask about one start on each"
        )
    return wells


def _moved_into_well(wells: Wells, step: float | None) -> Wells:
    """Move a guessed count to where paths settle, if that is far, to spare the states between."""
    survey = wells.survey
    if step is None or not wells.places.size:
        return wells
    distance = wells.places[0] - survey.starts[0]
    if not np.ptp(wells.places) < _FAR * step < abs(distance):
        return wells
    for _ in range(2):
        # The grid of a survey is finer about its starts, which sharpens the second move.
        starts = survey.starts + step * np.rint(distance / step)
        survey = Survey(survey.dynamics, starts, survey.low, np.inf)
        wells = Wells(survey)
        distance = wells.centre() - survey.starts[0]
    return wells
