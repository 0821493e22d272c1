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
from .convergence import Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUANTILES = (0.05, 0.5, 0.95)


def gaussian(sweep: Sweep, n_paths: int, rng: np.random.Generator) -> Picture:
    figure, (left, right) = style.figure(1, 2, height=3.0)
    model, x0, t = FAR.replace(epsilon=0.04), 0.5, np.linspace(0, 4, 81)
    approximate = np.transpose([model.gaussian_approximation(x0, time).ppf(_QUANTILES) for time in t])
    _over_time(left, t, model.simulate(x0, t, n_paths=n_paths, rng=rng).x, approximate, "Gaussian")
    left.set(title=f"(a) Over time, $ε$ = {model.epsilon:g}", xlabel="time $t$", ylabel="population $x$")
    left.legend(loc="lower right")

    law, y = FAR.gaussian_approximation(), np.linspace(-10, 10, 201)
    spread = law.std() / np.sqrt(FAR.epsilon)
    deviations = {epsilon: (x - law.mean()) / np.sqrt(epsilon) for epsilon, x in sweep.samples.items()}
    _histograms(right, deviations, y[::5])
    right.plot(y, stats.norm.pdf(y, scale=spread), color="black", linewidth=1.1, label="Gaussian")
    right.plot(y, stats.norm.pdf(y, scale=spread * np.sqrt(FAR.a)), ":", color=VERMILION, label="as printed")
    right.set(title="(b) At equilibrium", xlabel=r"deviation $(x - x^*)\,/\sqrt{ε}$")
    right.set_xticks(y[::50])
    right.legend(loc="upper left")
    caption = (
        "In (a), the band holds 90% of exact paths, and the dashed lines are the averaged equation (9) and the 5% and "
        "95% quantiles of the Gaussian law (13). In (b), the steps are exact simulations. The printed variance is too "
        "large by the factor a."
    )
    return Picture("gaussian", "Averaging and Gaussian deviations", caption, figure)


def diffusion(sweep: Sweep, n_paths: int, rng: np.random.Generator) -> Picture:
    figure, (left, right) = style.figure(1, 2, height=3.0)
    model, x0, t = near(min(sweep.samples)), 0.2, np.linspace(0, 6, 61)
    limit, unit = model.diffusion_limit(scaled=True), model.epsilon * model.K
    exact = model.simulate(x0 * unit, t / model.epsilon, n_paths=n_paths, rng=rng).x / unit
    approximate = np.quantile(limit.simulate(x0, t, n_paths=4 * n_paths, rng=rng).x, _QUANTILES, axis=0)
    _over_time(left, t, exact, approximate, "diffusion")
    size = "scaled population $X = x\\,/\\,(εK)$"
    left.set(title=f"(a) Over time, $ε$ = {model.epsilon:g}", xlabel="slow time $εt$", ylabel=size, ylim=(0, 2.5))
    left.legend(loc="upper left")

    x = np.linspace(0, 2.5, 201)
    _histograms(right, sweep.samples, x[::8])
    right.plot(x, limit.invariant().pdf(x), color="black", linewidth=1.1, label="Gamma")
    printed = stats.gamma(C / limit.threshold, scale=limit.threshold / limit.crowding)
    right.plot(x, printed.pdf(x), ":", color=VERMILION, label="with the printed shape")
    right.set(title="(b) In the long run", xlabel=size)
    right.legend(loc="upper right")
    caption = (
        "In (a), the band holds 90% of exact paths, and the dashed lines are the median and the same quantiles of "
        "the diffusion (19). In (b), the steps are exact simulations. The paper's text gives the shape 2c/σ², which "
        "is one too large."
    )
    return Picture("diffusion", "The diffusion limit", caption, figure)


def threshold() -> Picture:
    figure, ax = style.figure(1, 1, height=3.0, width=4.4)
    epsilons = np.sin(np.linspace(0.001, np.pi / 2, 25))
    found = [FAR.replace(epsilon=epsilon).thresholds() for epsilon in epsilons]
    exact = [each.almost_sure for each in found]
    ax.fill_between(epsilons, 0, exact, color=GREY, alpha=0.1, linewidth=0)
    ax.plot(epsilons, exact, color=BLUE, label="exact")
    ax.plot(epsilons, [each.diffusion for each in found], "--", color=VERMILION, label="diffusion: $2c = σ^2$")
    ax.plot(epsilons, [each.averaged for each in found], "-.", color=GREEN, label="averaged: $a = λh$")
    ax.text(0.5, 1.5, "persists", ha="center")
    ax.text(0.82, 1.11, "dies out", ha="center")
    ax.set(xlabel="scale of a harvest $ε$", ylabel="critical growth rate $a$", xlim=(0, 1), ylim=(0.9, 2))
    ax.legend(loc="upper left")
    caption = (
        "The population dies out in the shaded region, where a < (λ/ε) E[−ln(1 − εξ)]. The paper's two thresholds "
        "are the first terms of that expression in powers of ε, so each promises persistence too soon."
    )
    return Picture("threshold", "The threshold at finite ε", caption, figure)


def orders(fast: Sweep, slow: Sweep) -> Picture:
    figure, axes = style.figure(1, 2, height=3.4)
    for ax, title, sweep in zip(axes, ("(a) Averaging", "(b) Diffusion limit"), (fast, slow), strict=True):
        for series, color, marker in zip(sweep.series, (BLUE, VERMILION, GREEN), "osD", strict=False):
            x = np.array(series.epsilons)
            y, error = np.array([(abs(each.value), each.error) for each in series.errors]).T
            label = f"{series.quantity}: order {series.slope()}"
            ax.errorbar(x, y, 2 * error, fmt=marker, markersize=3.5, linewidth=0.9, color=color, label=label)
            height = np.average(np.log(y / x**series.order), weights=(y / error) ** 2)
            ax.loglog(x, np.exp(height) * x**series.order, color=color, linewidth=0.8)
        ax.set(title=title, xlabel="$ε$", ylabel="error")
        ax.set_xticks(x, [f"{epsilon:g}" for epsilon in x])
        ax.set_xticks([], minor=True)
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter("")
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2))
    caption = (
        "Points are exact simulations, with bars of two standard errors. Lines have the slope that theory gives, 1/2 "
        "or 1, and the legend has the measured one."
    )
    return Picture("convergence", "Convergence as ε shrinks", caption, figure)


def _over_time(ax: Axes, t: Array, exact: Array, approximate: Array, name: str) -> None:
    low, middle, high = np.quantile(exact, _QUANTILES, axis=0)
    ax.fill_between(t, low, high, color=BLUE, alpha=0.2, linewidth=0, label="exact: 5% to 95%")
    ax.plot(t, middle, color=BLUE, label="exact: median")
    ax.plot(t, approximate.T, "--", color="black", linewidth=0.9)[0].set_label(name)
    ax.set(xlim=(t[0], t[-1]), ylim=(0, None))


def _histograms(ax: Axes, samples: dict[float, Array], edges: Array) -> None:
    for epsilon, color, fill in ((min(samples), BLUE, True), (max(samples), GREEN, False)):
        heights = np.histogram(samples[epsilon], edges)[0] / (samples[epsilon].size * np.diff(edges))
        ax.stairs(heights, edges, color=color, fill=fill, alpha=0.3 if fill else 1, label=f"$ε$ = {epsilon:g}")
    ax.set(xlim=(edges[0], edges[-1]), ylabel="density")
