"""The plots, checked through the data of the artists that they leave on the axes."""

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import pdmp
from pdmp import plot

LOGISTIC = pdmp.Logistic(1.5, 1500, 0.5, stats.beta(3, 2))
HALVING = pdmp.PDMP(flow=lambda t, x: x + t, channels=[pdmp.Channel(lambda x, _: x / 2, every=1.0)])
PAIR = pdmp.PDMP(components=("up", "down"), flow=lambda t, x: (x[0] + t, x[1] - t))
T = np.linspace(0, 10, 11)
RISKS, HUGE = pdmp.Estimate([0.1, 0.2]), pdmp.Estimate.from_log([900, 1000])


@pytest.fixture
def ax():
    return Figure().subplots()


def labels(ax):
    return ax.get_legend_handles_labels()[1]


def test_a_jump_is_vertical_and_at_its_own_time(ax):
    assert plot.paths(HALVING.simulate(1, [0, 1.5], record_jumps=True), ax=ax) is ax
    assert ax.lines[0].get_xydata().tolist() == [[0, 1], [1, 2], [1, 1], [1.5, 1.5]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("t", "x")


def test_an_output_at_a_jump_follows_it_and_earlier_jumps_are_left_out(ax):
    plot.paths(HALVING.simulate(1, [1.5, 2], record_jumps=True), ax=ax)
    assert ax.lines[0].get_xydata().tolist() == [[1.5, 1.5], [2, 2], [2, 1], [2, 1]]


@pytest.mark.parametrize(("which", "drawn"), [(None, range(20)), (3, [3]), ([-1, 2], [29, 2])])
def test_which_paths_are_drawn(ax, which, drawn):
    result = LOGISTIC.simulate(10, T, n_paths=30, rng=1)
    plot.paths(result, which=which, ax=ax, color="red", label="paths")
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], result.x[list(drawn)])
    assert {line.get_color() for line in ax.lines} == {"red"}
    assert labels(ax) == ["paths"]


@pytest.mark.parametrize("draw", [plot.paths, plot.fan])
@pytest.mark.parametrize("component", ["down", 1, -1])
def test_a_component_is_chosen_by_name_or_position(ax, draw, component):
    ax.set_xlabel("years")
    draw(PAIR.simulate([0, 0], T), component=component, ax=ax)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), -T)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("years", "down")


def test_a_fan_pairs_quantiles_from_the_outside_in(ax):
    summary = LOGISTIC.summarize(10, T, n_paths=500, quantiles=(0.1, 0.3, 0.5, 0.95), rng=1)
    plot.fan(summary, ax=ax)
    assert labels(ax) == ["median", "10–95%", "30%"]
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], summary.quantiles[[2, 1]])
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == set(summary.quantiles[[0, 3]].ravel())


def test_a_fan_of_paths_has_their_median_and_may_have_one_label(ax):
    result = LOGISTIC.simulate(10, T, n_paths=101, rng=1)
    plot.fan(result, ax=ax, label="logistic")
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), np.median(result.x, axis=0))
    assert (labels(ax), len(ax.collections)) == (["logistic"], 2)


def test_a_density_is_drawn_over_bars_that_count_the_values_out_of_sight(ax):
    plot.law(stats.norm(), [-0.5, 0.5, 0.6, 9], bins=[-1, 0, 1], ax=ax)
    x, y = ax.lines[0].get_data()
    np.testing.assert_allclose(y, stats.norm.pdf(x))
    assert ax.patches[0].get_data().values.tolist() == [0.25, 0.5]
    assert ax.get_ylabel() == "density"


def test_a_diverging_density_runs_off_the_top(ax):
    law = stats.beta(0.5, 0.5)
    plot.law(law, bins=np.linspace(0, 1, 11), ax=ax)
    tallest_bin = law.cdf(0.1) / 0.1
    assert tallest_bin < ax.get_ylim()[1] < 1.3 * tallest_bin < ax.lines[0].get_ydata().max()


def test_the_range_leaves_out_long_tails_but_takes_in_the_sample(ax):
    plot.law(stats.cauchy(), np.linspace(40, 41, 50), ax=ax)
    low, high = ax.get_xlim()
    assert -30 < low < -3
    assert 41 <= high < 50


def test_a_discrete_law_is_drawn_as_probabilities(ax):
    plot.law(stats.binom(2, 0.5), [0, 1, 1, 1], ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[0, 0.25], [1, 0.5], [2, 0.25]])
    assert [bar[1].tolist() for bar in ax.collections[0].get_segments()] == [[0, 0.25], [1, 0.75]]
    assert ax.get_ylabel() == "probability"


def test_an_atom_beside_a_density_is_labelled_and_kept_out_of_the_bars(ax):
    plot.law(pdmp.mixture([(0.25, 0.0), (0.75, stats.uniform())]), [0, 0.1, 0.6, 0.7], bins=[0, 0.5, 1], ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 0.75)
    assert [text.get_text() for text in ax.texts] == ["P = 0.25"]
    assert ax.patches[0].get_data().values.tolist() == [0.5, 1.0]


def test_the_threshold_map_has_the_critical_curve_and_the_model(ax):
    plot.threshold_map(LOGISTIC, ax=ax)
    curve, place = ax.lines
    np.testing.assert_allclose(curve.get_xydata().prod(axis=1), 1.5)
    np.testing.assert_allclose(place.get_xydata(), [[0.5, 7 / 12]])
    assert len(ax.figure.axes) == 2


def test_an_infinite_severity_is_marked_on_the_top_edge(ax):
    plot.threshold_map(LOGISTIC.replace(survival=[0, 0.5]), eta_max=3, colorbar=False, ax=ax)
    assert (ax.lines[-1].get_marker(), ax.lines[-1].get_xydata().tolist()) == ("^", [[0.5, 3]])
    assert ax.figure.axes == [ax]


def band(ax, k=0):
    """Return the lower and upper edges of a band."""
    x, y = np.concatenate([path.vertices for path in ax.collections[k].get_paths()]).T
    return [[edge(y[x == each]) for each in np.unique(x)] for edge in (min, max)]


def test_a_risk_curve_has_a_line_for_each_start_and_a_rule_at_infinity(ax):
    found = pdmp.Estimate([[0.3, 0.9, 0.1], [0.2, 0.5, 0.0]], 0.01)
    assert plot.risk_curve([2, np.inf, 1], found, ax, label=["low", "high"]) is ax
    first, first_limit, second, second_limit = ax.lines
    assert first.get_xydata().tolist() == [[1, 0.1], [2, 0.3]]
    assert second.get_xydata().tolist() == [[1, 0.0], [2, 0.2]]
    assert (list(first_limit.get_ydata()), list(second_limit.get_ydata())) == ([0.9, 0.9], [0.5, 0.5])
    assert first.get_color() == first_limit.get_color() != second.get_color()
    assert labels(ax) == ["low", "high"]
    assert not ax.collections


def test_a_simulated_risk_has_a_band_within_zero_and_one(ax):
    found = pdmp.Estimate([0, 0.01, 0.5, 0.99], [0.03, 0.01, 0.05, 0.01], "simulation")
    plot.risk_curve([1, 2, 3, 4], found, ax)
    np.testing.assert_allclose(band(ax), [[0, 0, 0.4, 0.97], [0.03, 0.03, 0.6, 1]])
    plot.risk_curve([1, 2, 3, 4], found, ax, band=0)
    assert len(ax.collections) == 1


def test_a_logarithmic_scale_leaves_out_zero_and_infinity(ax):
    plot.extinction_time([1, 2, 3, 4], pdmp.Estimate([0, 5, 50, np.inf], [0, 1, 1, 0], "simulation"), ax)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), [np.nan, 5, 50, np.nan])
    assert ax.get_yscale() == "log"
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("starting size", "mean time to extinction")
    ax.figure.draw_without_rendering()


def test_times_beyond_doubles_turn_the_whole_axes_into_exponents(ax):
    ax.axvline(1.5)
    plot.extinction_time([1, 2], pdmp.Estimate([100, 1000], [45, 450], "simulation"), ax)
    plot.extinction_time([1, 2], pdmp.Estimate.from_log(np.log(10) * np.array([400, 430])), ax)
    plot.extinction_time([1, 2], pdmp.Estimate([1e5, 1e6]), ax)
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], [[0, 1], [2, 3], [400, 430], [5, 6]])
    np.testing.assert_allclose(band(ax), np.log10([[10, 100], [190, 1900]]))
    ax.figure.draw_without_rendering()
    assert "$10^{400}$" in [tick.get_text() for tick in ax.get_yticklabels()]
    np.testing.assert_allclose(ax.get_ylim(), [2, 430], atol=25)


def test_a_risk_below_doubles_is_drawn_from_its_logarithm(ax):
    plot.risk_curve([0, 1, 2], pdmp.Estimate.from_log([-np.inf, -2000, -1000]), ax, log=True)
    np.testing.assert_allclose(ax.lines[0].get_ydata() * np.log(10), [np.nan, -2000, -1000])


def test_points_that_cannot_become_exponents_are_not_left_on_a_wrong_scale(ax):
    ax.scatter([1], [100])
    with pytest.raises(ValueError, match="only lines and bands"):
        plot.extinction_time([1, 2], HUGE, ax)


def test_without_axes_each_plot_gets_a_new_figure_and_settings_stay():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    settings = dict(matplotlib.rcParams)
    first, second = plot.law(stats.norm()), plot.threshold_map(1.0)
    assert first.figure is not second.figure is pyplot.gcf()
    assert dict(matplotlib.rcParams) == settings
    pyplot.close("all")


@pytest.mark.parametrize(
    ("draw", "error", "message"),
    [
        (lambda ax: plot.paths(np.zeros(3), ax=ax), TypeError, "result of simulate"),
        (lambda ax: plot.paths(HALVING.simulate(1, 5.0), ax=ax), ValueError, "at least two output times"),
        (lambda ax: plot.paths(HALVING.simulate(1, T), which=1, ax=ax), ValueError, "from 0 to 0, got 1"),
        (lambda ax: plot.paths(HALVING.simulate(1, T), component=0, ax=ax), ValueError, "scalar state"),
        (lambda ax: plot.paths(PAIR.simulate([0, 0], T), ax=ax), ValueError, "one of 'up', 'down'"),
        (lambda ax: plot.fan(LOGISTIC, ax=ax), TypeError, "summarize or simulate"),
        (lambda ax: plot.fan(HALVING.summarize(1, T, n_paths=2, quantiles=None), ax=ax), ValueError, "no quantiles"),
        (lambda ax: plot.law(stats.norm(), [np.nan], ax=ax), ValueError, "no NaN"),
        (lambda ax: plot.law(stats.norm(), bins=[1, 0], ax=ax), ValueError, "increasing order"),
        (lambda ax: plot.law(stats.norm(), ax=[ax]), TypeError, "one Matplotlib Axes"),
        (lambda ax: plot.threshold_map(HALVING, ax=ax), TypeError, "have thresholds"),
        (lambda ax: plot.threshold_map(-1.0, ax=ax), ValueError, "r must"),
        (lambda ax: plot.risk_curve([1, 2], [0.1, 0.2], ax), TypeError, "result of extinction_probability"),
        (lambda ax: plot.risk_curve(T, RISKS, ax), ValueError, r"shape \(11,\), and \(2,\)"),
        (lambda ax: plot.risk_curve([1, np.nan], RISKS, ax), ValueError, "times >= 0"),
        (lambda ax: plot.risk_curve([1, 2], HUGE, ax), ValueError, "probabilities"),
        (lambda ax: plot.risk_curve([1, 2], RISKS, ax, band=-1), ValueError, "band must"),
        (lambda ax: plot.risk_curve([1, 2], RISKS, ax, label=["a", "b"]), ValueError, "each of the 1 curves"),
        (lambda ax: plot.extinction_time([1, 2], HUGE, ax, log=False), ValueError, "needs log=True"),
        (lambda ax: plot.extinction_time([1, np.nan], HUGE, ax), ValueError, "x0 must be finite"),
        (lambda ax: plot.extinction_time([1, 2], pdmp.Estimate([0, np.inf]), ax), ValueError, "infinite"),
    ],
)
def test_bad_input_is_refused_before_anything_is_drawn(ax, draw, error, message):
    with pytest.raises(error, match=message):
        draw(ax)
    assert not ax.has_data()
