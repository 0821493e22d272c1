"""The paper's Figures 1 to 5."""

from __future__ import annotations

import numpy as np

from ... import plot
from ...laws.distance import total_variation
from ...reporting import style
from ...reporting.report import Picture
from ...reporting.style import BLUE, GREY, MARKER_SIZE, PALETTE, VERMILION
from ..comparison import mean
from .cases import CONTEST, SCRAMBLE, SHARED_START, UNSTABLE, Laws

_SIZE = "population $N$"
_PER_LOG = "density of ln $N$"


def settling(laws: Laws) -> Picture:
    figure, (*by_start, convergence) = style.figure(1, 3, 2.6)
    x = np.linspace(1e-3, 0.8, 400)
    panels = zip(by_start, "ab", laws.settling.items(), ("ko-", "ks--"), strict=True)
    for ax, letter, (x0, by_time), look in panels:
        start = f"$N_0$ = {x0:g}"
        ax.fill_between(x, laws.hassell.pdf(x), color="0.85", linewidth=0, label="invariant")
        for color, (t, law) in zip(PALETTE, by_time.items(), strict=True):
            ax.plot(x, law.pdf(x), color=color, linewidth=1.1, label=f"$t$ = {t}")
        ax.set(title=f"({letter}) {start}", xlabel=_SIZE, ylabel="density")
        ax.set(xlim=(0, 0.8), ylim=(0, 7.6))
        distances = [total_variation(law.log, laws.hassell.log)[0] for law in by_time.values()]
        convergence.semilogy(
            list(by_time), distances, look, markersize=MARKER_SIZE, linewidth=1, label=start
        )
    by_start[0].legend(handlelength=1.2)
    convergence.set(title="(c) Convergence", xlabel="generation $t$", ylabel="total variation")
    convergence.legend()
    caption = (
        "Example 8.1, with b ~ N(3, 1). From either start the law tends to the same invariant one. "
        "Panel (c), which is not in the paper, shows that the early convergence looks geometric, "
        "although by Theorem 7.1 it is not."
    )
    return Picture(
        "figure-1-hassell-stable", "Figure 1. A contest model that settles", caption, figure
    )


def spreading(laws: Laws, n_paths: int, rng: np.random.Generator) -> Picture:
    figure, (left, right) = style.figure(1, 2, 2.8)
    x = np.linspace(1e-3, 8, 600)
    log_x = np.linspace(-12, 16, 600)
    for color, (t, law) in zip(PALETTE, laws.spreading.items(), strict=True):
        left.plot(x, law.pdf(x), color=color, label=f"$t$ = {t}")
        right.plot(log_x, law.log.pdf(log_x), color=color)
    left.set(title="(a) As in the paper", xlabel=_SIZE, ylabel="density")
    left.set(xlim=(0, 8), ylim=(0, None))
    right.set(title="(b) In logarithms", xlabel="ln $N$", ylabel=_PER_LOG)
    right.set(xlim=(-12, 16), ylim=(0, None))
    left.legend()
    crashed = mean(UNSTABLE.simulate(0.5, 2000, n_paths=n_paths, rng=rng).log_x < -50)
    caption = (
        "Example 8.1, with b ~ N(0, 1) and a start at 0.5. The law spreads. It moves upwards only "
        "at first: a large population crashes when b exceeds 1, and then takes long to recover. At "
        f"t = 2000, a share {crashed} of simulated populations is below exp(-50)."
    )
    return Picture(
        "figure-2-hassell-unstable", "Figure 2. A contest model that spreads", caption, figure
    )


def ricker(laws: Laws) -> Picture:
    figure, (left, right) = style.figure(1, 2, 2.8)
    x = np.linspace(1e-3, 1.4, 700)
    log_x = np.linspace(-5, 6, 1500)
    left.plot(x, laws.ricker.pdf(x))
    left.set(title="(a) $p_0$ = 0.2, the invariant law", xlabel=_SIZE, ylabel="density")
    left.set(xlim=(0, 1.4), ylim=(0, None))
    for color, (t, law) in zip(PALETTE, laws.travelling.items(), strict=False):
        right.plot(
            np.exp(log_x), law.log.pdf(log_x), color=color, linewidth=1.1, label=f"$t$ = {t}"
        )
        at, mass = law.atoms()
        right.vlines(at, 0, mass, color=color, linewidth=1.1)
        right.plot(at, mass, "o", color=color, markersize=MARKER_SIZE)
    right.set(title="(b) $p_0$ = 0.8, $N_0$ = 0.5", xlabel=_SIZE, ylabel=_PER_LOG)
    right.set(xscale="log", ylim=(0, None))
    right.legend()
    caption = (
        "Example 8.2. With probability p0 there is no feedback and the population doubles, so "
        "peaks lie a factor of 2 apart. For p0 = 0.8 they travel upwards. A stem gives the "
        "probability of having doubled in every generation."
    )
    return Picture(
        "figure-3-ricker", "Figure 3. A scramble model with free growth", caption, figure
    )


def twins() -> Picture:
    figure, (left, right) = style.figure(1, 2, 2.8, width_ratios=(1, 2))
    x = np.linspace(0, 2, 300)
    t = np.arange(151)
    left.plot(x, x, color=GREY, linewidth=0.7)
    for model, color, dashes, name in (
        (CONTEST, BLUE, "-", "Hassell, $N_t$"),
        (SCRAMBLE, VERMILION, "--", "Ricker, $M_t$"),
    ):
        one_step = model.simulate(x, 1).x
        orbit = model.simulate(SHARED_START, t).x[0]
        left.plot(x, one_step, color=color, linestyle=dashes, label=name)
        right.plot(t, orbit, color=color, linestyle=dashes, linewidth=0.7)
    left.set(title="(a) One step", xlabel="this generation", ylabel="next generation")
    left.set(xlim=(0, 2), ylim=(0, 1.6))
    right.set(title=f"(b) From {SHARED_START}", xlabel="generation $t$", ylabel="population")
    right.set(xlim=(0, 150), ylim=(0, 1.6))
    figure.legend(loc="outside lower center", ncols=2)
    caption = (
        "Example 8.3. The two maps of (8.1) are nearly the same, but their orbits soon part. Both "
        "are chaotic, so the late part of each orbit depends on rounding, and cannot match the "
        "paper's point by point."
    )
    return Picture(
        "figure-4-two-maps", "Figure 4. Two maps that data could not tell apart", caption, figure
    )


def bifurcations(n_values: int) -> Picture:
    figure, (left, right) = style.figure(1, 2, 3.0, sharey=True)
    for ax, model, color, title in (
        (left, CONTEST, BLUE, "(a) Hassell, $b$ = 20"),
        (right, SCRAMBLE, VERMILION, "(b) Ricker, $b$ = 5"),
    ):
        diagram = model.bifurcation(r=np.linspace(2, 30, n_values))
        plot.bifurcation(diagram, ax, color=color, alpha=0.6)
        ax.axvline(model.r, color=GREY, linewidth=0.7, linestyle=":")
        ax.set(title=title, xlim=(2, 30), ylim=(0, 2.3))
        ax.label_outer()
    caption = (
        "The sizes that each map keeps visiting, against r. The dotted lines mark the values of "
        "Example 8.3."
    )
    return Picture("figure-5-bifurcations", "Figure 5. Bifurcation diagrams", caption, figure)
