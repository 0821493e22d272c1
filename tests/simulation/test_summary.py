"""`summarize`, against NumPy on the same paths."""

import tracemalloc

import numpy as np
import pytest
from helpers import Reservoir, count
from scipy import stats

import pdmp

Q = [0, 0.001, 0.05, 0.5, 0.9, 1]


@pytest.mark.parametrize(
    ("model", "x0"),
    [
        (Reservoir(), 1.0),
        (Reservoir(), np.linspace(0, 50, 150_000)),
        (pdmp.Logistic(1.5, 1500, 0.5, stats.beta(3, 2)), 10),
        (pdmp.PDMP(rate=3, jump=count), 0),
    ],
)
def test_it_agrees_with_the_paths_themselves(model, x0):
    t, n = [0, 0.5, 6], 150_000
    x, summary = model.simulate(x0, t, n_paths=n, rng=1).x, model.summarize(x0, t, n_paths=n, quantiles=Q, rng=1)
    np.testing.assert_allclose(summary.mean, x.mean(axis=0), rtol=1e-11)
    np.testing.assert_allclose(summary.var, x.var(axis=0, ddof=1), rtol=1e-10, atol=1e-20)
    # In rank, each quantile is far closer to the sample's than the sample's is to the truth.
    slack = 0.4 * np.sqrt(np.multiply(Q, np.subtract(1, Q)) / n) + 1e-9
    low, high = (np.quantile(x, np.clip(Q + sign * slack, 0, 1), axis=0) for sign in (-1, 1))
    assert ((low <= summary.quantiles) & (summary.quantiles <= high)).all()


def test_a_small_run_has_exact_quantiles_and_a_last_axis_for_components():
    model = pdmp.PDMP(components=("a", "b"), rate=1, marks=stats.norm(), jump=lambda x, m: (x[0] + m, x[1] + 1))
    x = model.simulate([0, 0], [1, 2, 3], n_paths=500, rng=1).x
    summary = model.summarize([0, 0], [1, 2, 3], n_paths=500, quantiles=Q, rng=1)
    np.testing.assert_array_equal(summary.quantiles, np.quantile(x, Q, axis=0))
    assert summary.mean.shape == summary.error.shape == (3, 2)
    assert model.summarize([0, 0], 1.0, n_paths=500, quantiles=()).quantiles.shape == (0, 2)


def test_threads_do_not_change_a_bit():
    one, three = (Reservoir().summarize(1, [1, 2], n_paths=200_000, rng=1, workers=k) for k in (1, 3))
    for name in ("mean", "var", "quantiles"):
        np.testing.assert_array_equal(getattr(one, name), getattr(three, name))


def test_memory_does_not_grow_with_the_number_of_paths():
    def peak(n_paths):
        tracemalloc.start()
        Reservoir().summarize(1, [0.1, 0.2], n_paths=n_paths, rng=1, workers=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(2_000_000) < 1.1 * peak(200_000)
