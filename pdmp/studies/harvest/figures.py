"""The two approximations, the threshold and the orders of convergence."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.ticker import LogLocator
from scipy import stats

from ...checks import Array
from ...reporting import style
from ...reporting.report import Picture
from ...reporting.style import BLUE, GREEN, GREY, VERMILION
from .cases import FAR, C, near
from .convergence import Convergence, Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUANTILES = (0.05, 0.5, 0.95)


def gaussian(fast: Convergence, n_paths: int, rng: np.random.Generator) -> Picture:
    figure, (left, right) = style.figure(1, 2, height=3.0)
    model = FAR.replace(epsilon=0.04)
    x0 = 0.5
    t = np.linspace(0, 4, 81)
    approximate = [model.gaussian_approximation(x0, time).ppf(_QUANTILES) for time in t]
    exact = model.simulate(x0, t, n_paths=n_paths, rng=rng).x
    _over_time(left, t, exact, np.transpose(approximate), "Gaussian")
    left.set(title=f"(a) Over time, $ε$ = {model.epsilon:g}")
    left.set(xlabel="time $t$", ylabel="population $x$")
    left.legend(loc="lower right")

    law = FAR.gaussian_approximation()
    y = np.linspace(-10, 10, 201)
    deviations = {
        epsilon: (x - law.mean()) / np.sqrt(epsilon) for epsilon, x in fast.samples.items()
    }
    _histograms(right, deviations, y[::5])
    spread = law.std() / np.sqrt(FAR.epsilon)
    printed_spread = spread * np.sqrt(FAR.a)
    right.plot(y, stats.norm.pdf(y, scale=spread), color="black", linewidth=1.1, label="Gaussian")
    right.plot(y, stats.norm.pdf(y, scale=printed_spread), ":", color=VERMILION, label="as printed")
    right.set(title="(b) At equilibrium", xlabel=r"deviation $(x - x^*)\,/\sqrt{ε}$")
    right.set_xticks(y[::50])
    right.legend(loc="upper left")
    caption = (
        "In (a), the band holds 90% of exact paths, and the dashed lines are the averaged equation "
        "(9) and the 5% and 95% quantiles of the Gaussian law (13). In (b), the steps are exact "
        "simulations. The printed variance is too large by the factor a."
    )
    return Picture("gaussian", "Averaging and Gaussian deviations", caption, figure)


def diffusion(slow: Convergence, n_paths: int, rng: np.random.Generator) -> Picture:
    figure, (left, right) = style.figure(1, 2, height=3.0)
    model = near(min(slow.samples))
    limit = model.diffusion_limit(scaled=True)
    # These are in the units of the limit: X = x / unit, and the slow time.
    x0 = 0.2
    t = np.linspace(0, 6, 61)
    unit = model.epsilon * model.K
    exact = model.simulate(x0 * unit, t / model.epsilon, n_paths=n_paths, rng=rng).x / unit
    limit_paths = limit.simulate(x0, t, n_paths=4 * n_paths, rng=rng).x
    _over_time(left, t, exact, np.quantile(limit_paths, _QUANTILES, axis=0), "diffusion")
    size = r"scaled population $X = x\,/\,(εK)$"
    left.set(title=f"(a) Over time, $ε$ = {model.epsilon:g}")
    left.set(xlabel="slow time $εt$", ylabel=size, ylim=(0, 2.5))
    left.legend(loc="upper left")

    x = np.linspace(0, 2.5, 201)
    _histograms(right, slow.samples, x[::8])
    right.plot(x, limit.invariant().pdf(x), color="black", linewidth=1.1, label="Gamma")
    printed = stats.gamma(C / limit.threshold, scale=limit.threshold / limit.crowding)
    right.plot(x, printed.pdf(x), ":", color=VERMILION, label="with the printed shape")
    right.set(title="(b) In the long run", xlabel=size)
    right.legend(loc="upper right")
    caption = (
        "In (a), the band holds 90% of exact paths, and the dashed lines are the median and the "
        "same quantiles of the diffusion (19). In (b), the steps are exact simulations. The "
        "paper's text gives the shape 2c/σ², which is one too large."
    )
    return Picture("diffusion", "The diffusion limit", caption, figure)


def threshold() -> Picture:
    figure, ax = style.single_panel(height=3.0)
    # Crowded towards ε = 1, where the exact threshold is steep.
    epsilons = np.sin(np.linspace(0.001, np.pi / 2, 25))
    found = [FAR.replace(epsilon=epsilon).thresholds() for epsilon in epsilons]
    exact = [each.almost_sure for each in found]
    by_diffusion = [each.diffusion for each in found]
    by_averaging = [each.averaged for each in found]
    ax.fill_between(epsilons, 0, exact, color=GREY, alpha=0.1, linewidth=0)
    ax.plot(epsilons, exact, color=BLUE, label="exact")
    ax.plot(epsilons, by_diffusion, "--", color=VERMILION, label="diffusion: $2c = σ^2$")
    ax.plot(epsilons, by_averaging, "-.", color=GREEN, label="averaged: $a = λh$")
    ax.text(0.5, 1.5, "persists", ha="center")
    ax.text(0.82, 1.11, "dies out", ha="center")
    ax.set(xlabel="scale of a harvest $ε$", ylabel="critical growth rate $a$")
    ax.set(xlim=(0, 1), ylim=(0.9, 2))
    ax.legend(loc="upper left")
    caption = (
        "The population dies out in the shaded region, where a < (λ/ε) E[−ln(1 − εξ)]. The paper's "
        "two thresholds are the first terms of that expression in powers of ε, so each promises "
        "persistence too soon."
    )
    return Picture("threshold", "The threshold at finite ε", caption, figure)


def orders(fast: Convergence, slow: Convergence) -> Picture:
    figure, (left, right) = style.figure(1, 2, height=3.4)
    for ax, title, found in ((left, "(a) Averaging", fast), (right, "(b) Diffusion limit", slow)):
        for series, color, marker in zip(found.series, style.PALETTE, "osD", strict=False):
            _draw_series(ax, series, color, marker)
        ax.set(title=title, xlabel="$ε$", ylabel="error")
        epsilons = list(found.samples)
        ax.set_xticks(epsilons, [f"{epsilon:g}" for epsilon in epsilons])
        ax.set_xticks([], minor=True)
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter("")
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2))
    caption = (
        "Points are exact simulations, with bars of two standard errors. Lines have the slope that "
        "theory gives, 1/2 or 1, and the legend has the measured one."
    )
    return Picture("convergence", "Convergence as ε shrinks", caption, figure)


def _draw_series(ax: Axes, series: Series, color: str, marker: str) -> None:
    """Draw the errors, and the line with the theory's slope that fits them best."""
    x = np.array(series.epsilons)
    y, error = series.magnitudes()
    label = f"{series.quantity}: order {series.slope()}"
    style.simulated_points(ax, x, y, error, fmt=marker, linewidth=0.9, color=color, label=label)
    intercept = np.average(np.log(y / x**series.order), weights=(y / error) ** 2)
    ax.loglog(x, np.exp(intercept) * x**series.order, color=color, linewidth=0.8)


def _over_time(ax: Axes, t: Array, exact: Array, approximate: Array, name: str) -> None:
    """Draw the quantiles of the `exact` paths, and the `approximate` ones, which come as rows."""
    low, middle, high = np.quantile(exact, _QUANTILES, axis=0)
    ax.fill_between(t, low, high, color=BLUE, alpha=0.2, linewidth=0, label="exact: 5% to 95%")
    ax.plot(t, middle, color=BLUE, label="exact: median")
    lines = ax.plot(t, approximate.T, "--", color="black", linewidth=0.9)
    lines[0].set_label(name)
    ax.set(xlim=(t[0], t[-1]), ylim=(0, None))


def _histograms(ax: Axes, samples: dict[float, Array], edges: Array) -> None:
    """Draw the samples at the smallest ε and at the largest."""
    for epsilon, color, fill in ((min(samples), BLUE, True), (max(samples), GREEN, False)):
        counts, _ = np.histogram(samples[epsilon], edges)
        # Values beyond the edges count in the total, as they would not with `density=True`.
        heights = counts / (samples[epsilon].size * np.diff(edges))
        alpha = 0.3 if fill else 1
        ax.stairs(heights, edges, color=color, fill=fill, alpha=alpha, label=f"$ε$ = {epsilon:g}")
    ax.set(xlim=(edges[0], edges[-1]), ylabel="density")
