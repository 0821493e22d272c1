"""Do the 95% intervals for the 50-year risk hold the true risk? Run with -s to see the figures."""

import numpy as np
import pytest

import pdmp
from pdmp.census.fitting.yearly import YearlyLogistic

YEARS = np.arange(60.0)
TRUTHS = {
    "ricker+catastrophes": YearlyLogistic(r=0.5, K=200, sigma2=0.04, rate=0.1, a=1.0),
    "diffusion+catastrophes": YearlyLogistic(r=0.1, sigma2=0.02, rate=0.1, a=1.0),
}


def cases(name, n):
    """Yield the counts, a level and the solver's risk, which is far from 0 and 1."""
    model = TRUTHS[name]
    counts = model.simulate(200, YEARS, n_paths=2 * n, rng=7).x
    if name.startswith("ricker"):
        counts = counts[counts[:, -1] > 20][:n]
        return zip(counts, np.full(n, 10.0), model.extinction_probability(counts[:, -1], 10, 50).value, strict=True)
    risk = model.extinction_probability(10, 1, 50).value
    return [(each, each[-1] / 10, risk) for each in counts[:n]]


def coverage(name):
    """Return the coverage of the true model, `assess`, the best fit alone and the diffusion, and the mean width."""

    def holds(answer):
        return answer.low <= truth <= answer.high

    rows = []
    for k, (counts, level, truth) in enumerate(cases(name, 100)):
        assert 0.1 < truth < 0.9
        ranked = pdmp.compare(pdmp.Census(YEARS, counts), rng=k)
        own = ranked[name].risk(level, 50)
        best = holds(own if ranked.best.name == name else ranked.best.risk(level, 50))
        # The interval of `assess` holds that of the best fit, so it need not be worked out every time.
        spanned = best or holds(ranked.risk(level, 50))
        rows.append([holds(own), spanned, best, holds(ranked["diffusion"].risk(level, 50)), own.high - own.low])
    assert len(rows) == 100
    print(f"\n{name}: true model, assess, best fit alone, diffusion, width:", np.mean(rows, axis=0), flush=True)
    return np.mean(rows, axis=0)


@pytest.mark.long
def test_intervals_for_the_risk_cover_the_truth():
    true_model, assessed, _, _, width = np.mean([coverage(name) for name in TRUTHS], axis=0)
    assert true_model >= 0.88
    assert assessed >= 0.88
    assert width < 0.9, "intervals from 0 to 1 would cover anything"
