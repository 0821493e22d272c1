"""Table I, and the paper's numbers and formulas against pdmp's and a simulation."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import integrate

from ...checks import Array
from ...models import NoisyExponential
from ...reporting.report import Cell, Measured, Table
from ...sweeps.impacts import impact
from .. import comparison
from ..comparison import Comparison, mean
from . import printed
from .cases import LEVEL, SIGMAS, START, model, passages

# Table I gives the times at which P is this far from 0 and from 1.
_TOLERANCE = 0.01
# The parameters of every other claim.
_R = 0.02
_SIGMA = 0.2
_T = 50.0


def times() -> Table:
    rows: list[list[Cell]] = []
    for sigma in SIGMAS:
        lower, upper = model(0, sigma).transient_times(START, LEVEL, _TOLERANCE)
        (printed_lower, _), (printed_upper, _) = printed.TABLE_I[sigma]
        rows.append([sigma, printed_lower, float(lower), printed_upper, float(upper)])
    return Table(
        "table-1-times",
        "Table I. When the limits for short and long times may be used",
        f"For r = 0, P is below {_TOLERANCE:g} until T_L, and above {1 - _TOLERANCE:g} from T_U "
        "on. The paper gives T_U as 3, 3/4 and 1/3 million.",
        ("σ", "T_L, printed", "T_L, formula", "T_U, printed", "T_U, formula"),
        rows,
    )


def claims(n_paths: int, rng: np.random.Generator) -> Table:
    return comparison.table(
        [
            *_table_one(n_paths, rng),
            *_exponential(n_paths, rng),
            *_logistic(n_paths, rng),
            *_declining(n_paths, rng),
        ],
        f"Unless stated, r = {_R:g}, σ = {_SIGMA:g} and T = {_T:g}, and the impact is that of a "
        f"fall in r to {_R / 2:g}. A density is checked by its integral up to T. Each simulation "
        f"has {n_paths:,} paths.",
    )


def _table_one(n_paths: int, rng: np.random.Generator) -> Iterator[Comparison]:
    for sigma in SIGMAS:
        sample = passages(0, sigma, n_paths, rng)
        exact = model(0, sigma).transient_times(START, LEVEL, _TOLERANCE)
        # T_L and T_U are quantiles of the extinction time.
        for k, (name, q) in enumerate([("T_L", _TOLERANCE), ("T_U", 1 - _TOLERANCE)]):
            value, rounding = printed.TABLE_I[sigma][k]
            yield Comparison(
                "Table I",
                f"{name}, r = 0, σ = {sigma:g}",
                printed=value,
                formula=float(exact[k]),
                simulation=_quantile(sample, q),
                rounding=rounding,
            )


def _exponential(n_paths: int, rng: np.random.Generator) -> Iterator[Comparison]:
    before = NoisyExponential(_R, _SIGMA)
    after = NoisyExponential(_R / 2, _SIGMA)
    sample = before.extinction_times(START, LEVEL, t_max=np.inf, n_paths=n_paths, rng=rng)
    yield Comparison(
        "(2.4)",
        "exponential: P ever",
        printed=(LEVEL / START) ** (2 * _R / _SIGMA**2),
        formula=float(before.extinction_probability(START, LEVEL, np.inf)),
        simulation=mean(sample < np.inf),
    )
    yield Comparison(
        "(2.6)",
        "exponential: impact ever",
        printed=(LEVEL / START) ** (2 * (after.r - before.r) / _SIGMA**2) - 1,
        formula=float(impact(before, after, START, LEVEL, np.inf)),
        simulation=_simulated_impact(before, after, np.inf, n_paths, rng),
    )
    yield Comparison(
        "(2.7)",
        "exponential: integral of the density",
        printed=_integral(partial(printed.exponential_density, START, LEVEL, _R, _SIGMA)),
        formula=_integral(partial(before.extinction_time_density, START, LEVEL)),
        simulation=mean(sample <= _T),
    )
    yield Comparison(
        "(A.10)",
        "exponential: mean of ln(N/N0) at T",
        printed=printed.mean_log_growth(_SIGMA, _T),
        formula=before.distribution(1.0, _T).expect(np.log),
        simulation=mean(np.log(before.simulate(1.0, _T, n_paths=n_paths, rng=rng).x)),
    )


def _logistic(n_paths: int, rng: np.random.Generator) -> Iterator[Comparison]:
    before = model(_R, _SIGMA)
    after = model(_R / 2, _SIGMA)
    share = mean(passages(_R, _SIGMA, n_paths, rng, t_max=_T) <= _T)
    yield Comparison(
        "(4.3)",
        "logistic: integral of the density",
        printed=_integral(partial(printed.logistic_density, START, LEVEL, _R, _SIGMA)),
        formula=_integral(partial(before.extinction_time_density, START, LEVEL)),
        simulation=share,
    )
    yield Comparison(
        "(4.4)",
        "logistic: P",
        printed=printed.logistic_risk(START, LEVEL, _R, _SIGMA, _T),
        formula=float(before.extinction_probability(START, LEVEL, _T)),
        simulation=share,
    )
    yield Comparison(
        "(2.5)",
        "logistic: impact",
        printed=None,
        formula=float(impact(before, after, START, LEVEL, _T)),
        simulation=_simulated_impact(before, after, _T, n_paths, rng),
    )


def _declining(n_paths: int, rng: np.random.Generator) -> Iterator[Comparison]:
    """A declining population, whose risk is lower under the most noise than under the least."""
    for sigma in (min(SIGMAS), max(SIGMAS)):
        declining = model(-0.06, sigma)
        sample = passages(-0.06, sigma, n_paths, rng)
        where = f"r = −0.06, σ = {sigma:g}"
        risk = float(declining.extinction_probability(START, LEVEL, _T))
        yield Comparison("Figure 2", f"logistic: P, {where}", None, risk, mean(sample <= _T))
        if sigma == max(SIGMAS):
            time = float(declining.mean_extinction_time(START, LEVEL))
            yield Comparison(
                "Section 2.1", f"logistic: mean time, {where}", None, time, mean(sample)
            )


def _simulated_impact(
    before: Any, after: Any, t: float, n_paths: int, rng: np.random.Generator
) -> Measured:
    paired = impact(before, after, START, LEVEL, t, method="simulation", n_paths=n_paths, rng=rng)
    return Measured(float(paired), float(paired.error))


def _integral(density: Callable[[float], Any]) -> float:
    return float(integrate.quad(lambda t: float(density(t)), 0, _T)[0])


def _quantile(sample: Array, q: float) -> Measured:
    """Return a quantile, with an error from the order statistics three errors to either side."""
    reach = 3 * np.sqrt(q * (1 - q) / sample.size)
    low, middle, high = np.quantile(sample, [q - reach, q, q + reach])
    return Measured(float(middle), float(high - low) / 6)
