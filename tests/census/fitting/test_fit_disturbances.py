"""fit_disturbances: its estimates, the coverage of its intervals, and its cautions."""

import numpy as np
import pytest
from scipy import stats

import pdmp

TIMES, FRACTIONS = [3, 11, 14, 26, 37], [0.6, 0.8, 0.3, 0.7, 0.5]
LAWS = {
    "uniform": pdmp.laws.as_law(stats.uniform(), "survival"),
    "Beta(3, 2)": pdmp.laws.as_law(stats.beta(3, 2), "survival"),
    "Beta(0.5, 0.5)": pdmp.laws.as_law(stats.beta(0.5, 0.5), "survival"),
    "always 0.5": pdmp.laws.as_law(0.5, "survival"),
    "rare crash": pdmp.mixture([(0.9, 0.9), (0.1, 0.05)]),
}


def coverage(law, expected_events, n_logs):
    """Return the share of logs, of those with an event, whose interval holds the true distance."""
    rng, duration = np.random.default_rng(1), 50
    truth = pdmp.Exponential(r=0.3, rate=expected_events / duration, survival=law).thresholds().distance
    sizes = rng.poisson(expected_events, n_logs)
    sizes, hits = sizes[sizes > 0], []
    for fractions in np.split(law.rvs(size=sizes.sum(), random_state=rng), np.cumsum(sizes)[:-1]):
        found = pdmp.fit_disturbances(rng.uniform(0, duration, len(fractions)), fractions, duration=duration, r=0.3)
        hits.append(found.distance_interval[0] <= truth <= found.distance_interval[1])
    return np.mean(hits)


def test_the_estimates_of_a_small_log():
    found = pdmp.fit_disturbances([1996, 1988, 2011], [0.5, 0.25, 0.5], duration=30, r=0.2)
    assert (found.rate, found.severity) == pytest.approx((0.1, 4 * np.log(2) / 3))
    assert found.distance == pytest.approx(0.2 - 4 * np.log(2) / 30)
    low, high = found.rate_interval
    assert (stats.poisson.sf(2, 30 * low), stats.poisson.cdf(3, 30 * high)) == pytest.approx((0.025, 0.025))


def test_without_r_there_is_a_threshold_but_no_distance():
    found = pdmp.fit_disturbances(TIMES, FRACTIONS, duration=40)
    assert (found.distance, found.distance_interval) == (None, None)
    assert found.threshold_interval[0] < found.threshold < found.threshold_interval[1]


def test_a_long_log_gives_back_the_model_that_made_it():
    model = pdmp.Logistic(r=1.5, K=1500, rate=0.5, survival=stats.beta(3, 2))
    jumps = model.simulate(100, [0, 400_000], record_jumps=True, rng=1).jumps(0)
    found = pdmp.fit_disturbances(jumps.t, jumps.after / jumps.before, duration=400_000, r=1.5, confidence=0.999)
    assert found.beta == pytest.approx((3, 2), rel=0.01)
    assert found.distance_interval[0] < model.thresholds().distance < found.distance_interval[1]
    assert np.ptp(found.threshold_interval) < 0.02 * found.threshold


@pytest.mark.parametrize(
    ("fractions", "is_beta"),
    [(FRACTIONS, True), ([0.5] * 5, False), ([1, *FRACTIONS[1:]], False), ([0.2], False), ([1, 1], False)],
)
def test_a_model_made_from_the_fit_has_the_same_distance(fractions, is_beta):
    found = pdmp.fit_disturbances(TIMES[: len(fractions)], fractions, duration=40, r=0.4)
    model = pdmp.Logistic(r=0.4, K=100, rate=found.rate, survival=found.survival)
    assert model.thresholds().distance == pytest.approx(found.distance)
    assert (found.beta is not None) == is_beta == ("observed fractions, because" not in " ".join(found.notes))


@pytest.mark.parametrize(("r", "verdict"), [(2, "is above"), (0.1, "cannot tell"), (0.001, "is below")])
def test_the_summary_gives_a_verdict_and_the_warning_of_the_paper(r, verdict):
    found = pdmp.fit_disturbances(TIMES, FRACTIONS, duration=40, r=r)
    for text in (str(found), repr(found)):
        assert verdict in text
        assert "just after disturbances follow another law" in text


@pytest.mark.parametrize(("power", "noted"), [(1, False), (0.3, True)])
def test_a_rising_rate_is_noted(power, noted):
    found = pdmp.fit_disturbances(50 * np.linspace(0, 1, 40) ** power, [0.5] * 40, duration=50)
    assert ("constant rate" in " ".join(found.notes)) == noted


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"survival": [60, 80, 30, 70, 50]}, "not a percentage"),
        ({"survival": [0, *FRACTIONS[1:]]}, "no survivors"),
        ({"survival": [np.nan, *FRACTIONS[1:]]}, "finite"),
        ({"survival": [0.5]}, "same length"),
        ({"times": [], "survival": []}, "rate below 0.0749"),
        ({"times": np.array(TIMES, dtype="datetime64[D]")}, "not dates"),
        ({"duration": 30}, "span 34"),
        ({"duration": 0}, "duration"),
        ({"r": np.nan}, "r must"),
        ({"confidence": 95}, "such as 0.95"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pdmp.fit_disturbances(**{"times": TIMES, "survival": FRACTIONS, "duration": 40} | change)


def test_the_interval_covers_the_distance_of_a_short_log():
    assert 0.95 <= coverage(LAWS["uniform"], 4, 400) < 1


@pytest.mark.long
@pytest.mark.parametrize("name", LAWS)
def test_coverage(name):
    n_logs = 2000
    shares = {events: coverage(LAWS[name], events, n_logs) for events in (3, 10, 30, 100)}
    print(f"\n| {name} | {' | '.join(f'{share:.1%}' for share in shares.values())} |")
    # A short log cannot allow for a heavy loss that it has not seen, and docs/disturbances.md says so.
    enough = {"Beta(0.5, 0.5)": 10, "rare crash": 100}.get(name, 0)
    claimed = [share for events, share in shares.items() if events >= enough]
    assert min(claimed) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / n_logs)
    assert shares[100] < 0.99
