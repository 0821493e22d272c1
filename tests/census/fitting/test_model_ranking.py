"""The ranking of models, against least squares."""

import numpy as np
import pytest
from scipy import stats

import pdmp


def aicc_of_a_regression(change, *columns):
    design = np.column_stack([np.ones(change.size), *columns])
    residuals = change - design @ np.linalg.lstsq(design, change)[0]
    loglik = stats.norm.logpdf(residuals, scale=residuals.std()).sum()
    n, k = change.size, design.shape[1] + 1
    return -2 * loglik + 2 * k * n / (n - k - 1)


def test_the_ranking_and_the_akaike_weights_are_those_of_three_regressions():
    counts = np.array([31, 40, 38, 52, 61, 55, 70, 64, 49, 58, 73, 66, 80, 62, 57, 69])
    change = np.diff(np.log(counts))
    aicc = {
        "diffusion": aicc_of_a_regression(change),
        "ricker": aicc_of_a_regression(change, counts[:-1]),
        "gompertz": aicc_of_a_regression(change, np.log(counts[:-1])),
    }
    delta = {name: value - min(aicc.values()) for name, value in aicc.items()}
    support = {name: np.exp(-value / 2) for name, value in delta.items()}
    weights = {name: value / sum(support.values()) for name, value in support.items()}

    ranked = pdmp.compare(pdmp.Census(range(2000, 2016), counts), list(aicc))
    assert [fit.name for fit in ranked] == sorted(aicc, key=aicc.get)
    assert ranked.delta == pytest.approx(delta, abs=1e-5)
    assert ranked.weights == pytest.approx(weights, abs=1e-5)
    assert {fit.name for fit in ranked.plausible} == {name for name in delta if delta[name] <= 2}
