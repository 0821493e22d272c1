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
    ],
)
def test_bad_input_is_refused_before_anything_is_drawn(ax, draw, error, message):
    with pytest.raises(error, match=message):
        draw(ax)
    assert not ax.has_data()
