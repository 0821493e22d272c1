"""The vector kernels, against NumPy."""

import numpy as np
import pytest
from helpers import Reservoir, assert_law, draw
from scipy import special, stats
from tapes import run

import pdmp
from pdmp._core import stream_state
from pdmp.algorithms.marks import invert
from pdmp.laws import as_law
from pdmp.tracing.hooks import Guard
from pdmp.vm._vm import Frame, Routine
from pdmp.vm.rows import Row
from pdmp.vm.tape import Block

SPECIAL = [0.0, -0.0, 1.0, -1.0, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 2.3e-308, 1.7e308, 709.7, 710, -745, -800]


def spread(rng, n=20_000):
    wide = rng.choice([-1, 1], n) * 10 ** rng.uniform(-320, 308, n)
    return np.concatenate([SPECIAL, wide, rng.uniform(-750, 750, n), rng.normal(size=n), 1 + rng.normal(size=n) / 1e3])


@pytest.mark.parametrize("op", [np.exp, np.expm1, np.log])
def test_elementary_functions_are_within_two_ulp(op, instructions):
    x = spread(np.random.default_rng(1))
    with np.errstate(all="ignore"):
        expected = op(x.astype(np.longdouble)).astype(float)
    got, finite = run(lambda a: a.apply(op), x), np.isfinite(expected)
    np.testing.assert_array_equal(got[~finite], expected[~finite])
    np.testing.assert_array_max_ulp(got[finite], expected[finite], 2)


@pytest.mark.parametrize(
    "op",
    [
        *(np.add, np.subtract, np.multiply, np.divide, np.minimum, np.maximum, np.absolute, np.sqrt, np.floor),
        *(np.less, np.less_equal, np.equal, np.not_equal, np.sin, np.remainder, special.expit, special.xlogy),
    ],
)
def test_other_operations_equal_numpy_to_the_bit(op, instructions):
    rng = np.random.default_rng(2)
    pairs = np.array(np.meshgrid(SPECIAL, SPECIAL)).reshape(2, -1)
    columns = [np.append(special_values, rng.permutation(spread(rng, 500))) for special_values in pairs[: op.nin]]
    with np.errstate(all="ignore"):
        expected = op(*columns).astype(float)
    np.testing.assert_array_equal(run(lambda *args: args[0].apply(op, *args[1:]), *columns), expected)


def test_a_product_is_rounded_before_it_is_added(instructions):
    assert run(lambda x: 1.0 - x * 0.1, np.array([10.0]))[0] == 0


def test_rows_are_swapped_as_if_at_once():
    a, b, c = rows = [Row(name) for name in "abc"]
    block = Block()
    block[a], block[b], block[c] = block[b], block[a] * 2.0, block[a] + block[c]
    frame = Frame(rows, 16, pdmp.instruction_set())
    frame[a][:], frame[b][:], frame[c][:] = 1, 10, 100
    Routine(block.assemble(), frame, Guard())(16)
    assert [frame[row][15] for row in rows] == [10, 2, 101]


def test_each_path_draws_numpys_sfc64(instructions):
    model = pdmp.PDMP(rate=1.0, marks=stats.uniform(), jump=lambda x, mark: mark)
    chain = model.jump_chain(0.0, 50, n_paths=20, rng=7)
    key = np.random.default_rng(7).integers(2**64, size=3, dtype=np.uint64)
    for path in (0, 9, 19):
        generator = np.random.SFC64()
        generator.state = generator.state | {"state": {"state": stream_state(key, path)}}
        uniforms = ((generator.random_raw(100) >> np.uint64(12)) + 0.5) / 2**52
        np.testing.assert_array_equal(chain.after[path], uniforms[1::2])
        np.testing.assert_allclose(chain.t[path], np.cumsum(-np.log(uniforms[::2])), rtol=1e-14)


def test_neighbouring_paths_are_independent_from_their_first_draws():
    model = pdmp.PDMP(rate=1.0, marks=stats.uniform(), jump=lambda x, mark: mark)
    chain = model.jump_chain(0.0, 2, n_paths=400_000, rng=0)
    u = np.column_stack([np.exp(-chain.t[:, 0]), chain.after])
    for a, b in [(u[1:, 0], u[:-1, 0]), (u[:, 0], u[:, 1]), (u[:, 1], u[:, 2]), (u[2:, 1], u[:-2, 0])]:
        assert stats.chisquare(np.histogram2d(a, b, 32, [[0, 1], [0, 1]])[0].ravel()).pvalue > 1e-3


@pytest.mark.parametrize(
    "law",
    [
        stats.beta(3, 2),
        stats.beta(0.1, 0.1),
        stats.lognorm(2.0),
        stats.norm(3, 2),
        stats.cauchy(),
        stats.gamma(0.05),
        stats.triang(0.3),
        stats.pareto(1.2),
        stats.rv_histogram((np.array([3, 0, 1, 5.0]), np.array([0, 1, 2, 3, 4.0])), density=False)(),
    ],
    ids=lambda law: law.dist.name,
)
def test_tables_follow_the_quantile_function_into_both_tails(law, instructions):
    v = np.ldexp(2 * np.floor(2 ** np.random.default_rng(3).uniform(0, 51, 4000)) + 1, -53)
    v = np.append(v, np.ldexp(2 * np.random.default_rng(4).integers(2**51, size=4000) + 1.0, -53))
    for u, quantile in ((v, law.ppf), (1 - v, law.isf)):
        got = run(lambda node: invert(as_law(law), node), u)
        ends = quantile(v * (1 - 1e-9)), quantile(v * (1 + 1e-9))
        slack = 1e-13 * abs(got) + 1e-300 + (1e-7 * (v < 1e-6) if law.dist.name in ("triang", "Distribution") else 0)
        assert ((np.minimum(*ends) - slack <= got) & (got <= np.maximum(*ends) + slack)).all()


def test_every_instruction_set_gives_the_right_law(instructions):
    assert pdmp.instruction_set() == instructions
    assert_law(Reservoir().simulate(0.0, 25.0, n_paths=50_000, rng=1).x, stats.gamma(2, scale=0.3).cdf)
    assert_law(draw(stats.beta(3, 2), 100_000), stats.beta(3, 2).cdf)


def test_an_unknown_instruction_set_is_refused(monkeypatch):
    monkeypatch.setenv("PDMP_SIMD", "mmx")
    with pytest.raises(ValueError, match=r"PDMP_SIMD must be one of .*baseline.*'mmx'"):
        Reservoir().simulate(0.0, 1.0)
