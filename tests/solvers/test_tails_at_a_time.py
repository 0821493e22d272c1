"""Which moments of the law at a finite time exist, when the marks have a heavy tail."""

import numpy as np
import pytest
from helpers import add
from scipy import stats

from pdmp import PDMP


def law_at_a_time(flow):
    model = PDMP(flow=flow, rate=1.0, marks=stats.lomax(1.8, scale=0.8), jump=add, support=(0, np.inf))
    return model.distribution(0.0, 10.0, method="numeric")


@pytest.mark.filterwarnings("ignore:this expectation hangs")  # A variance that barely exists is right to 1%.
def test_a_fast_flow_gives_a_variance_that_the_marks_lack():
    """Under dx/dt = -x², E[X] changes at the rate E[mark] - E[X²], which has all but vanished by then."""
    law = law_at_a_time(lambda t, x: x / (1 + t * x))
    assert law.var() + law.mean() ** 2 == pytest.approx(1.0, rel=0.01)


def test_exponential_decay_leaves_the_variance_infinite():
    law = law_at_a_time(lambda t, x: x * np.exp(-t))
    assert law.mean() == pytest.approx(1 - np.exp(-10), rel=0.01)
    assert law.var() == np.inf
