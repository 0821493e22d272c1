"""Random models with a continuous state whose answers are known: bursts, queues, ruin and sums of steps."""

import numpy as np
from scipy import integrate, stats

from .questions import Question, Reference, cdf_at


def bursts(dice):
    """Decay with exponential bursts at a rate with feedback, which has one well or two (Friedman et al. 2006)."""
    unit = dice.unit()
    top = dice.between(10, 300)
    power = dice.pick(2, 4, 4, 8)
    half = dice.between(0.3, 0.6) * top
    base = dice.between(0.03, 0.3) * top + 1
    rate = dice.pick(
        f"{base:.4g} + {top} * y**{power} / (y**{power} + {half:.4g}**{power})",
        f"{base:.4g} + {top} * (1 + np.tanh((y - {half:.4g}) / {half / power:.4g})) / 2",
        f"{base:.4g} + {top} * np.exp(-((y - {half:.4g}) / {half * dice.between(1e-3, 0.1):.3g})**2)",
        f"{base:.4g} + {top} / (1 + (y / {half:.4g})**{power})",
    )
    motion = dice.pick("flow=lambda t, x: x * np.exp(-t)", "drift=lambda t, x: -x")
    source = (
        f"rate = lambda y: {rate}\nmodel = PDMP({motion}, rate=lambda t, x: rate(x / {unit}), "
        f"marks=stats.expon(scale={unit}), jump=lambda x, b: x + b)"
    )

    def reference(_):
        s = np.linspace(-25, np.log(4 * top + 100), 2_000_001)
        y = np.exp(s)
        log_density = integrate.cumulative_simpson(eval(rate, {"np": np, "y": y}), x=s, initial=0) - y
        cdf = integrate.cumulative_simpson(np.exp(log_density - log_density.max()), x=s, initial=0)
        return Reference(cdf[::2000] / cdf[-1], 1e-7, cdf_at(y[::2000] * unit))

    return Question(source, f"invariant('time', x0={dice.pick(None, 0.0, unit, top * unit)})", reference)


def _claims(dice, unit):
    """Return a law with mean `unit`, and its second moment."""
    shape = dice.pick(2.0, dice.between(1.2, 2), dice.between(2, 5))
    k = dice.between(0.3, 4)
    sigma = dice.between(0.3, 1.5)
    text, second = dice.pick(
        (f"stats.lomax({shape}, scale={(shape - 1) * unit!r})", 2 * (shape - 1) / (shape - 2) if shape > 2 else np.inf),
        (f"stats.lomax({shape}, scale={(shape - 1) * unit!r})", 2 * (shape - 1) / (shape - 2) if shape > 2 else np.inf),
        (f"stats.gamma({k}, scale={unit / k!r})", 1 + 1 / k),
        (f"stats.lognorm({sigma}, scale={float(unit * np.exp(-(sigma**2) / 2))!r})", np.exp(sigma**2)),
        (f"stats.uniform(0, {2 * unit})", 4 / 3),
        (f"[{unit / 2}, {1.5 * unit}]", 1.25),
    )
    return text, second * unit**2


def queue(dice):
    """The busy period of an M/G/1 queue, by Takács's formulas, and the chance that it is idle."""
    unit = dice.unit()
    load = dice.pick(dice.between(0.1, 0.9), dice.between(0.1, 0.9), 1.0, dice.between(1.05, 2))
    law, second = _claims(dice, unit)
    motion = dice.pick(f"flow=lambda t, x: np.maximum(x - {unit} * t, 0)", f"drift=lambda t, x: -{unit} * (x > 0)")
    source = f"model = PDMP({motion}, rate={load}, marks={law}, jump=lambda x, job: x + job)"
    x0 = dice.between(0.1, 20)
    stable = load < 1
    kind = dice.pick("mean", "variance", "idle")
    if kind == "idle":
        idle = Reference(1 - load, 0.0, cdf_at(0.0)) if stable else None
        return Question(source, "invariant('time')", lambda _: idle)
    if kind == "mean":
        name = "mean_extinction_time"
        value = x0 / (1 - load) if stable else np.inf
    else:
        name = "extinction_time_variance"
        value = x0 * load * second / unit**2 / (1 - load) ** 3 if stable else np.inf
    return Question(source, f"{name}({x0 * unit!r}, 0)", lambda _: Reference(value))


def ruin(dice):
    """An insurer that starts with nothing is ruined with the probability of its load, whatever the claims."""
    unit = dice.unit()
    load = dice.pick(dice.between(0.2, 0.9), dice.between(0.2, 0.9), dice.between(1, 1.5))
    law, _ = _claims(dice, unit)
    source = f"model = PDMP(flow=lambda t, x: x + {unit} * t, rate={load}, marks={law}, jump=lambda x, c: x - c)"
    return Question(source, f"extinction_probability({1e-10 * unit}, 0, inf)", lambda _: Reference(min(load, 1), 1e-9))


def ageing(dice):
    """An age whose hazard falls like 1 / age, so that the lifetime has a Lomax law."""
    unit = dice.unit()
    c = dice.pick(1.0, 2.0, dice.between(0.5, 5), dice.between(1.2, 5))
    source = f"model = PDMP(flow=lambda t, x: x + t, rate=lambda t, x: {c} / ({unit} + x), jump=lambda x, _: 0.0)"
    x0 = dice.between(0.01, 10) * unit
    scale = unit + x0
    x = unit * np.geomspace(1e-3, 1e6, 50)
    call, reference = dice.pick(
        (f"mean_extinction_time({x0!r}, 0)", Reference(scale / (c - 1) if c > 1 else np.inf)),
        (f"extinction_time_variance({x0!r}, 0)", Reference(scale**2 * c / (c - 1) ** 2 / (c - 2) if c > 2 else np.inf)),
        ("invariant('time')", Reference(1 - (1 + x / unit) ** (1 - c), 0.0, cdf_at(x)) if c > 1 else None),
    )
    return Question(source, call, lambda _: reference)


def like_steps(dice):
    """Many steps with a gamma law, from exponential to nearly fixed. Any number of them sum to a gamma variable."""
    s, shape, rate, n = dice.unit(), dice.between(1, 3000), dice.between(0.3, 10), dice.between(3, 60)
    counts = np.arange(1, 400)
    sums = stats.gamma(shape * counts, scale=s / shape)
    t = float(f"{n * dice.between(0.8, 1.2) / rate:.3g}")
    chances = stats.poisson.pmf(counts, rate * t)
    steps = f"rate={rate}, marks=stats.gamma({shape}, scale={s / shape!r}), jump=lambda x, m: x - m"
    kind = dice.pick("mean", "risk", "law")
    if kind == "law":
        speed = dice.pick(0, dice.between(0.1, 3)) * s * rate
        x = s * np.linspace(0.05, 3 * n, 211)
        truth = Reference(sums.sf(x[:, None]) @ chances, 1e-9, cdf_at(speed * t - x))
        source = f"model = PDMP(flow=lambda t, x: x + {speed!r} * t, {steps})"
        return Question(source, f"distribution(0.0, {t})", lambda _: truth)
    if kind == "mean":
        call, value = f"mean_extinction_time({n * s!r}, 0)", (1 + sums.cdf(n * s).sum()) / rate
    else:
        call, value = f"extinction_probability({n * s!r}, 0, {t})", sums.sf(n * s) @ chances
    return Question(f"model = PDMP({steps})", call, lambda _: Reference(value))
