"""No random question gets a wrong answer in silence, and the solver does not get there by refusing."""

import pytest
from random_models.questions import RIGHT, WRONG, Question, Reference, judge
from random_models.tally import ask

SLICES = [range(first, first + 20) for first in (0, 20)]
LONG_SLICES = [pytest.param(range(first, first + 250), marks=pytest.mark.long) for first in range(1000, 2000, 250)]


@pytest.mark.parametrize("seeds", [*SLICES, *LONG_SLICES], ids=str)
def test_random_questions(seeds):
    outcomes, faults = ask(seeds)
    print(dict(outcomes))
    assert not faults, faults
    assert outcomes[RIGHT] >= 0.85 * len(seeds), outcomes


@pytest.mark.parametrize(("reference", "outcome"), [(Reference(3), RIGHT), (Reference(3.001), WRONG), (None, WRONG)])
def test_the_judge_can_fail_an_answer(reference, outcome):
    source = "model = PDMP(rate=1.0, jump=lambda x, _: x - 1)"
    assert judge(Question(source, "mean_extinction_time(3, 0)", lambda _: reference))[0] == outcome
