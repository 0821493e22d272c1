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

_TOLERANCE = 0.01
_R, _SIGMA, _T = 0.02, 0.2, 50.0


def times() -> Table:
    rows: list[list[Cell]] = []
    for sigma in SIGMAS:
        lower, upper = model(0, sigma).transient_times(START, LEVEL, _TOLERANCE)
        (printed_lower, _), (printed_upper, _) = printed.TABLE_I[sigma]
        rows.append([sigma, printed_lower, float(lower), printed_upper, float(upper)])
    return Table(
        "table-1-times",
        "Table I. When the limits for short and long times may be used",
        f"For r = 0, P is below {_TOLERANCE:g} until T_L, and above {1 - _TOLERANCE:g} from T_U on. The paper gives "
        "T_U as 3, 3/4 and 1/3 million.",
        ("σ", "T_L, printed", "T_L, formula", "T_U, printed", "T_U, formula"),
        rows,
    )


def claims(n_paths: int, rng: np.random.Generator) -> Table:
    return comparison.table(
        [*_table_one(n_paths, rng), *_exponential(n_paths, rng), *_logistic(n_paths, rng)],
        f"Unless stated, r = {_R:g}, σ = {_SIGMA:g} and T = {_T:g}, and the impact is that of a fall in r to "
        f"{_R / 2:g}. A density is checked by its integral up to T. Each simulation has {n_paths:,} paths.",
    )


def _table_one(n_paths: int, rng: np.random.Generator) -> Iterator[Comparison]:
    for sigma in SIGMAS:
        sample, exact = passages(0, sigma, n_paths, rng), model(0, sigma).transient_times(START, LEVEL, _TOLERANCE)
        columns = zip(("T_L", "T_U"), (_TOLERANCE, 1 - _TOLERANCE), printed.TABLE_I[sigma], exact, strict=True)
        for name, q, (value, rounding), time in columns:
            yield Comparison(
                "Table I", f"{name}, r = 0, σ = {sigma:g}", value, float(time), _quantile(sample, q), rounding
            )


def _exponential(n_paths: int, rng: np.random.Generator) -> Iterator[Comparison]:
    before, after = NoisyExponential(_R, _SIGMA), NoisyExponential(_R / 2, _SIGMA)
    sample = before.extinction_times(START, LEVEL, t_max=np.inf, n_paths=n_paths, rng=rng)
    ever = float(before.extinction_probability(START, LEVEL, np.inf))
    yield Comparison(
        "(2.4)", "exponential: P ever", (LEVEL / START) ** (2 * _R / _SIGMA**2), ever, mean(sample < np.inf)
    )
    as_printed = (LEVEL / START) ** (2 * (after.r - before.r) / _SIGMA**2) - 1
    yield Comparison("(2.6)", "exponential: impact ever", as_printed, *_impact(before, after, np.inf, n_paths, rng))
    yield Comparison(
        "(2.7)",
        "exponential: integral of the density",
        _integral(partial(printed.exponential_density, START, LEVEL, _R, _SIGMA)),
        _integral(partial(before.extinction_time_density, START, LEVEL)),
        mean(sample <= _T),
    )
    yield Comparison(
        "(A.10)",
        "exponential: mean of ln(N/N0) at T",
        printed.mean_log_growth(_SIGMA, _T),
        before.distribution(1.0, _T).expect(np.log),
        mean(np.log(before.simulate(1.0, _T, n_paths=n_paths, rng=rng).x)),
    )


def _logistic(n_paths: int, rng: np.random.Generator) -> Iterator[Comparison]:
    before, arguments = model(_R, _SIGMA), (START, LEVEL, _R, _SIGMA)
    seen = mean(passages(_R, _SIGMA, n_paths, rng, t_max=_T) <= _T)
    as_printed = _integral(partial(printed.logistic_density, *arguments))
    exact = _integral(partial(before.extinction_time_density, START, LEVEL))
    yield Comparison("(4.3)", "logistic: integral of the density", as_printed, exact, seen)
    exact = float(before.extinction_probability(START, LEVEL, _T))
    yield Comparison("(4.4)", "logistic: P", printed.logistic_risk(*arguments, _T), exact, seen)
    yield Comparison("(2.5)", "logistic: impact", None, *_impact(before, model(_R / 2, _SIGMA), _T, n_paths, rng))
    for sigma in SIGMAS[::2]:
        falling, sample = model(-0.06, sigma), passages(-0.06, sigma, n_paths, rng)
        exact = float(falling.extinction_probability(START, LEVEL, _T))
        yield Comparison("Figure 2", f"logistic: P, r = −0.06, σ = {sigma:g}", None, exact, mean(sample <= _T))
    exact = float(falling.mean_extinction_time(START, LEVEL))
    yield Comparison("Section 2.1", f"logistic: mean time, r = −0.06, σ = {sigma:g}", None, exact, mean(sample))


def _impact(before: Any, after: Any, t: float, n_paths: int, rng: np.random.Generator) -> tuple[float, Measured]:
    paired = impact(before, after, START, LEVEL, t, method="simulation", n_paths=n_paths, rng=rng)
    return float(impact(before, after, START, LEVEL, t)), Measured(float(paired), float(paired.error))


def _integral(density: Callable[[float], Any]) -> float:
    return float(integrate.quad(lambda t: float(density(t)), 0, _T)[0])


def _quantile(sample: Array, q: float) -> Measured:
    """The error is read off the order statistics that are three standard errors to either side."""
    reach = 3 * np.sqrt(q * (1 - q) / sample.size)
    low, middle, high = np.quantile(sample, [q - reach, q, q + reach])
    return Measured(float(middle), float(high - low) / 6)
