"""The simulated decay rate of the survivors, against the eigenvalue of a small generator."""

import numpy as np
import pytest

from pdmp import PDMP, Channel


def test_the_decay_rate_of_two_living_states_has_no_bias():
    swap = Channel(lambda x, _: 3 - x, rate=1.0)
    die = Channel(lambda x, _: 0 * x, rate=lambda t, x: x)
    law = PDMP(channels=[swap, die]).quasi_stationary(0, x0=1, method="simulation", n_paths=200_000, rng=1)
    rates, vectors = np.linalg.eigh([[2.0, -1.0], [-1.0, 3.0]])
    assert abs(law.decay_rate - rates[0]) < 4 * law.decay_rate_error < 0.005 * rates[0]
    assert law.cdf(1.5) == pytest.approx(vectors[0, 0] / vectors[:, 0].sum(), abs=4 * law.error)
