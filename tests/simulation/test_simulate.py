"""Shapes, laws and reproducibility of `simulate` and `jump_chain`."""

import _thread
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from helpers import Reservoir, assert_law, assert_mean, assert_poisson, count, keep
from scipy import stats

import pdmp

LOGISTIC = pdmp.Logistic(1.5, 1500, 0.5, stats.beta(3, 2))
TWO = pdmp.PDMP(
    components=("x", "v"),
    drift=lambda t, x: (x[1], -np.sin(x[0])),
    channels=[
        pdmp.Channel(lambda x, mark: (x[0], x[1] + mark), stats.norm(0, 0.3), rate=lambda t, x: 1 + np.cos(x[0] + t)),
        pdmp.Channel(lambda x, mark: (x[0], -0.9 * x[1]), when=lambda t, x: x[0] - 1),
        pdmp.Channel(keep, waiting=stats.gamma(3)),
    ],
)
BIRTH_DEATH = pdmp.PDMP(channels=[pdmp.Channel(count, rate=5), pdmp.Channel(lambda x, _: x - 1, rate=lambda t, x: x)])
MODELS = pytest.mark.parametrize(
    ("model", "x0"), [(LOGISTIC, stats.uniform(1, 9)), (TWO, [0.3, 0.5]), (BIRTH_DEATH, 3)]
)


@pytest.mark.parametrize("t", [2.0, [2.0], [0, 1, 1, 2], np.arange(6).reshape(2, 3), []])
def test_shapes(t):
    assert LOGISTIC.simulate(10, t, n_paths=3).x.shape == (3, *np.shape(t))
    assert TWO.simulate([0, 1], t).x.shape == (1, *np.shape(t), 2)


def test_shot_noise_has_its_moments_at_every_time():
    t = np.array([0.3, 1.0, 4.0])
    paths = Reservoir().simulate(1.0, t, n_paths=400_000, rng=1)
    for x, decay in zip(paths.x.T, np.exp(-t), strict=True):
        mean = decay + 0.6 * (1 - decay)
        assert_mean(x, mean)
        assert_mean((x - mean) ** 2, 0.18 * (1 - decay**2), power=0.03)
    assert_poisson(paths.n_jumps, 8.0)


@MODELS
def test_a_seed_fixes_each_path(model, x0, instructions):
    t = np.linspace(0, 12, 25)
    full = model.simulate(x0, t, n_paths=700, rng=5, workers=1)
    for n_paths, workers in [(1, 1), (7, None), (37, 2), (700, 3)]:
        part = model.simulate(x0, t, n_paths=n_paths, rng=5, workers=workers, record_jumps=n_paths == 37)
        np.testing.assert_array_equal(part.x, full.x[:n_paths])
        np.testing.assert_array_equal(part.n_jumps, full.n_jumps[:n_paths])
    np.testing.assert_array_equal(model.simulate(x0, t[[3, 10]], n_paths=700, rng=5).x, full.x[:, [3, 10]])
    assert not np.array_equal(model.simulate(x0, t, n_paths=700, rng=6).x, full.x)


@MODELS
def test_records_chain_and_paths_tell_one_story(model, x0):
    paths = model.simulate(x0, 30.0, n_paths=20, rng=2, record_jumps=True)
    chain = model.jump_chain(x0, 4, n_paths=20, rng=2)
    for i in (0, 7, -1):
        jumps = paths.jumps(i)
        assert len(jumps.t) == paths.n_jumps[i]
        for name in ("t", "before", "after", "channel"):
            np.testing.assert_array_equal(getattr(chain, name)[i], getattr(jumps, name)[:4])
        # Paths are right-continuous.
        again = model.simulate(x0, np.sort([*jumps.t, *(jumps.t * (1 - 1e-12))]), n_paths=20, rng=2).x[i]
        np.testing.assert_array_equal(again[1::2], jumps.after)
        np.testing.assert_allclose(again[::2], jumps.before, rtol=1e-8, atol=1e-9)


def test_rng_follows_spec_7():
    generator = np.random.default_rng(3)
    first, second = (LOGISTIC.simulate(10, 9.0, n_paths=5, rng=generator).x for _ in range(2))
    np.testing.assert_array_equal(first, LOGISTIC.simulate(10, 9.0, n_paths=5, rng=np.random.SeedSequence(3)).x)
    assert not np.array_equal(first, second)


def test_x0_may_be_one_per_path_or_a_law():
    starts = np.arange(1, 600)[::2]
    np.testing.assert_array_equal(LOGISTIC.simulate(starts, [0, 1], workers=2).x[:, 0], starts)
    assert_law(LOGISTIC.simulate(stats.gamma(2), 0, n_paths=50_000, rng=1).x, stats.gamma(2).cdf)
    x = TWO.simulate((stats.norm(), 0.5), 0, n_paths=50_000, rng=1).x
    assert_law(x[:, 0], stats.norm().cdf)
    assert (x[:, 1] == 0.5).all()


def test_paths_do_not_share_random_numbers():
    assert_poisson(pdmp.PDMP(rate=1, jump=keep).simulate(0, 10, n_paths=200_000, rng=1).n_jumps, 10)


def test_a_jump_that_never_comes_is_marked():
    chain = pdmp.PDMP(rate=lambda t, x: x, jump=lambda x, mark: x - 1).jump_chain(2, 3, rng=1)
    np.testing.assert_array_equal(chain.after, [[1, 0, np.nan]])
    assert (chain.t[0, 2], chain.channel[0, 2]) == (np.inf, -1)
    assert LOGISTIC.jump_chain(10, 0, n_paths=2).t.shape == (2, 0)


def test_to_xarray():
    paths = TWO.simulate([0, 1], [0, 1, 2], n_paths=4, rng=1)
    assert paths.to_xarray().sel(path=3, t=1, component="v") == paths.x[3, 1, 1]
    assert LOGISTIC.simulate(10, 1.0, n_paths=4).to_xarray().dims == ("path",)


def test_jumps_must_have_been_recorded():
    with pytest.raises(ValueError, match="record_jumps=True"):
        LOGISTIC.simulate(10, 1.0).jumps(0)
    with pytest.raises(IndexError, match="2 paths, got 2"):
        LOGISTIC.simulate(10, 1.0, n_paths=2, record_jumps=True).jumps(2)


def test_progress_shows_when_asked_and_not_in_a_pipe(capsys):
    LOGISTIC.simulate(10, 50.0, n_paths=1000)
    assert capsys.readouterr().err == ""
    LOGISTIC.simulate(10, 50.0, n_paths=1000, progress=True)
    assert "1,000 paths: 100%" in capsys.readouterr().err


def test_progress_shows_by_itself_on_long_work_at_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr("pdmp.simulation.progress._DELAY", 0.0)
    LOGISTIC.simulate(10, 50.0, n_paths=1000)
    assert "1,000 paths" in capsys.readouterr().err


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_a_run_and_its_threads(workers, request):
    # A shell starts a background job with SIGINT ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    threads, timer = threading.active_count(), threading.Timer(0.3, _thread.interrupt_main)
    timer.start()
    # Uninterrupted, this is a trillion jumps.
    with pytest.raises(KeyboardInterrupt):
        LOGISTIC.simulate(10, 2e7, n_paths=100_000, workers=workers)
    timer.join()
    assert threading.active_count() == threads


def test_importing_pdmp_leaves_matplotlib_and_tqdm_alone():
    code = (
        "import sys, pdmp; pdmp.Logistic(1, 1, 1, .5).simulate(1, 1); print({'matplotlib', 'tqdm'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
