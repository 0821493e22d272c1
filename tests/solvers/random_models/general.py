"""Random models from a grammar of flows, rates, marks and jumps, with answers by simulation.

The hooks are written in y = x / s, where s is the size of a typical state.
"""

import numpy as np
from scipy import stats

import pdmp

from .questions import Question, Reference, build

_PATHS = 25_000
_STANDARD_ERRORS = 5


def _motion(dice):
    """Return a flow or a drift, and some states that are special for it."""
    r = dice.between(0.3, 3)
    K = dice.pick(dice.between(2, 12), dice.whole(2, 12))
    return dice.pick(
        ("", []),
        ("", []),
        (f"flow=lambda t, x: x * np.exp(-{r} * t)", []),
        (f"flow=lambda t, x: x + {r} * s * t", []),
        (f"flow=lambda t, x: np.maximum(x - {r} * s * t, 0)", []),
        (f"flow=lambda t, x: np.minimum(x + {r} * s * t, np.maximum(x, {K} * s))", [K]),
        (f"flow=lambda t, x: {K} * s + (x - {K} * s) * np.exp(-{r} * t)", [K]),
        (f"drift=lambda t, x: {r} * x * (1 - x / ({K} * s))", [K]),
        (f"drift=lambda t, x: {r} * x * (1 - x / ({K} * s)) * (x / s - 1) / (1 + (x / s)**2)", [1, K]),
        (f"drift=lambda t, x: {r} * s * (1 + 0.8 * np.sin(x / s)) - 0.3 * x", []),
        (f"drift=lambda t, x: {r} * s if x < {K} * s else 0.3 * {r} * s", [K]),
        (f"drift=lambda t, x: -{r} * np.maximum(x - {K} * s, 0)", [K]),
        (f"drift=lambda t, x: {r} * s * np.sqrt(np.abs(x) / s + 0.1) - {r} * x", []),
    )


def _rate(dice):
    a = dice.between(0.3, 2)
    c = dice.between(1, 6)
    return dice.pick(
        f"{a}",
        f"{a}",
        f"lambda t, x: {a} * (0.2 + np.minimum(x / s, 20) / {c})",
        f"lambda t, x: {a} * (0.2 + 2 / (1 + (x / ({c} * s))**4))",
        f"lambda t, x: {a} if x < {c} * s else {3 * a:.3g}",
        f"lambda t, x: {a} * (0.3 + np.minimum(abs(x / s - {c}), 3))",
        f"lambda t, x: {a} * np.interp(x / s, [0, 1, 3, 8], [0.5, 1.5, 0.4, 1])",
        f"lambda t, x: {a} * (1 + 20 * np.exp(-((x / s - {c}) / {dice.between(0.003, 0.1)})**2))",
    )


def _size(dice):
    a = dice.between(0.5, 3)
    return dice.pick(
        f"stats.expon(scale={a})",
        f"stats.gamma({a})",
        f"stats.uniform(0, {a})",
        f"stats.lognorm({dice.between(0.2, 1)})",
        f"stats.lomax({dice.between(1.2, 5)})",
        f"pdmp.mixture([(0.3, 1.0), (0.7, stats.expon(scale={a}))])",
        dice.pick("1.0", "[1.0, 2.0]", f"stats.poisson({a})"),
    )


def _share(dice):
    return dice.pick(
        "stats.uniform()",
        f"stats.beta({dice.between(0.7, 4)}, {dice.between(0.7, 3)})",
        "pdmp.mixture([(0.1, 0.0), (0.9, stats.beta(3, 1))])",
        "stats.uniform(0.3, 0.5)",
        "0.5",
    )


def _jump_down(dice):
    p = dice.between(0.1, 0.9)
    return dice.pick(
        ("x * m", _share(dice)),
        ("x * m", _share(dice)),
        ("np.maximum(x - s * m, 0)", _size(dice)),
        ("np.maximum(x - s, 0)", "None"),
        (f"np.maximum(x - s, 0) if m < {p} else x", "stats.uniform()"),
        (f"np.maximum(x - s, 0) if m < {p} else x * m", "stats.uniform()"),
        (f"np.maximum(x - s * m[1], 0) if m[0] < {p} else x * 0.5", f"(stats.uniform(), {_size(dice)})"),
        ("x * m if m < 1 / (1 + 0.1 * x / s) else np.maximum(x - s, 0)", "stats.uniform()"),
        ("s * m", "stats.uniform(0, 2)"),
        ("x * (m - 0.4)**2", "stats.uniform()"),
    )


def _jump_up(dice):
    p = dice.between(0.1, 0.9)
    return dice.pick(
        ("x + s * m", _size(dice)),
        ("x + s * m", _size(dice)),
        (f"np.minimum(x + s * m, np.maximum(x, {dice.whole(4, 12)} * s))", _size(dice)),
        (f"x + s if m < {p} else x", "stats.uniform()"),
        ("x + s * np.floor(m)", "stats.expon(scale=1.5)"),
        ("x * m", f"stats.lognorm({dice.between(0.1, 0.5)})"),
        ("x + 5 * s if 0.4 < m < 0.41 else x + s * m", "stats.uniform()"),
    )


def _proportions(counts, read=None):
    """Return observed shares, with the half-width of their exact interval at five standard errors."""
    tail = stats.norm.sf(_STANDARD_ERRORS)
    low = np.nan_to_num(stats.beta.ppf(tail, counts, _PATHS - counts + 1))
    high = np.nan_to_num(stats.beta.isf(tail, counts + 1, _PATHS - counts), nan=1.0)
    return Reference((low + high) / 2, (high - low) / 2 + 1e-12, *[read] * (read is not None))


def _law_of(sample):
    """Compare cdfs a little to each side of the quantiles, where rounding cannot move an atom across."""
    sample = np.sort(sample.ravel())
    x = sample[np.linspace(0, _PATHS - 1, 41).astype(int)]
    slack = 1e-4 * (np.abs(x) + 0.01 * (x[-2] - x[1]))
    x = np.append(x - 0.9371 * slack, x + 1.0713 * slack)
    return _proportions(np.searchsorted(sample, x, "right"), lambda law: (law.cdf(x), law.error))


def _moment(times, variance):
    values = (times - times.mean()) ** 2 if variance else times
    return Reference(values.mean(), (_STANDARD_ERRORS + 1 + 2 * variance) * values.std() / np.sqrt(_PATHS) + 1e-6)


def _source(dice):
    # A power of two keeps sums of steps exact, so that a simulation lands on a level when the model does.
    unit = 2.0 ** round(np.log2(dice.unit()))
    motion, special = _motion(dice)
    jumps = dice.pick([_jump_down], [_jump_down, _jump_up], [_jump_down, _jump_up], [_jump_up])
    jumps = [jump(dice) for jump in jumps]
    if not motion and dice.chance(0.25):
        jumps = [
            (
                dice.pick("0.7 * x + s * m", "x * np.exp(1 - x / (4 * s)) * m / (0.1 + m) + 0.1 * s * m"),
                "stats.gamma(2)",
            )
        ]
        clocks = [f"every={dice.pick(1.0, 0.5)}"]
    else:
        clocks = [f"rate={_rate(dice)}" for _ in jumps]
    channels = (
        f"\n  Channel(lambda x, m: {to}, {law}, {clock})" for (to, law), clock in zip(jumps, clocks, strict=True)
    )
    arguments = ", ".join(filter(None, [motion, f"channels=[{','.join(channels)}]"]))
    return f"s = {unit!r}\nmodel = PDMP({arguments})", unit, special


def _pilot(model, x0, level, upper, unit):
    """Return the exit, or None if the times are too long or too scattered for a simulation to judge by."""
    exit_ = level if upper is None else lambda x: np.minimum(x - level, upper - x)
    options = {"t_max": 400, "rng": 2, "max_jumps": 4000, "workers": 1, "rtol": 1e-6}
    try:
        # Paths that start far out must come back too, or a few would escape unseen.
        if upper is None and np.isinf(model.extinction_times(40 * unit, exit_, n_paths=32, **options)).any():
            return None
        if model.extinction_times(x0, exit_, n_paths=32, **options).mean() > 20:
            return None
        times = model.extinction_times(x0, exit_, n_paths=2000, **options)
    except pdmp.SimulationError:
        return None
    return exit_ if times.max() < 14 * times.mean() < np.inf else None


def _can_die_out(model, source):
    """Tell whether jumps can end at 0 and paths then stay there. That may take longer than any simulation."""
    return "np.maximum(x - s" in source and not model.simulate(0.0, 5.0, n_paths=100, rng=2, workers=1).x.any()


def _has_settled(model, x0, unit):
    """Tell whether paths from far apart have forgotten their start by t = 25, and do not fade towards 0."""
    options = {"n_paths": 3000, "rng": 2, "workers": 1, "rtol": 1e-4, "max_jumps": 1000}
    try:
        low, later = model.simulate(x0, [25.0, 50.0], **options).x.T
        high = model.simulate(30 * unit, 25.0, **options).x
    except pdmp.SimulationError:
        return False
    distances = [
        stats.ks_2samp(low.astype("f"), other.astype("f"), method="asymp").statistic for other in (high, later)
    ]
    return max(distances) < 0.04 and np.median(later) > 1e-3 * unit and np.ptp(later) > 1e-3 * unit


def from_grammar(dice):
    source, unit, special = _source(dice)
    model = build(source)
    level = dice.pick(0, 0, 1, dice.between(0.1, 2))
    x0 = _start(dice, level, special) * unit
    level = level * unit
    t = dice.between(0.3, 8)
    kind = dice.pick("mean", "mean", "variance", "risk", "law", "invariant")
    # Huge marks, and factors under which ln x has no drift, make excursions too rare and long for a sample to show.
    has_heavy_tail = "lomax" in source or ("x * m, stats.lognorm" in source and "np.maximum(x - s" in source)

    if kind in ("mean", "variance"):
        upper = dice.pick(None, x0 + dice.whole(1, 6) * unit * (1 if x0 % unit == 0 else 1.07))
        exit_ = _pilot(model, x0, level, upper, unit) if upper or not has_heavy_tail else None
        if exit_ is not None:
            return _about_a_moment(source, x0, level, upper, exit_, kind == "variance")
    if kind == "invariant" and not (has_heavy_tail or _can_die_out(model, source)) and _has_settled(model, x0, unit):
        return _about_the_long_run(source, x0)
    if kind in ("law", "invariant"):
        return _about_a_law(source, dice.pick(x0, x0, 0.0), t)
    return _about_a_risk(source, *_within_reach(dice, model, x0, level, t, unit), t)


def _start(dice, level, special):
    x0 = dice.pick(level + dice.whole(1, 6), level + dice.between(0.01, 8), *[x for x in special if x > level])
    if x0 != int(x0) and np.isclose(x0 - level, round(x0 - level), rtol=0, atol=1e-9):
        x0 += 0.25  # Rounding would decide whether such steps land on the level.
    return x0


def _within_reach(dice, model, x0, level, t, unit):
    """Return a start and a level. One that no path reaches tests little, so it is mostly raised to where some do."""
    lowest = np.quantile(model.simulate(x0, t, n_paths=200, rng=2, workers=1).x, 0.2)
    if level < lowest and dice.chance(0.8):
        level = float(np.ceil(lowest / unit) * unit)
        x0 = max(x0, level + unit)
    return x0, level


def _about_a_moment(source, x0, level, upper, exit_, variance):
    def moment(model):
        times = model.extinction_times(x0, exit_, t_max=1e4, n_paths=_PATHS, rng=1, workers=1)
        return _moment(times, variance)

    name = "extinction_time_variance" if variance else "mean_extinction_time"
    return Question(source, f"{name}({x0!r}, {level!r}, upper={upper!r})", moment)


def _about_the_long_run(source, x0):
    def law(model):
        return _law_of(model.simulate(x0, 50.0, n_paths=_PATHS, rng=1, workers=1).x)

    return Question(source, f"invariant('time', x0={x0!r})", law)


def _about_a_law(source, x0, t):
    def law(model):
        return _law_of(model.simulate(x0, t, n_paths=_PATHS, rng=1, workers=1).x)

    return Question(source, f"distribution({x0!r}, {t})", law)


def _about_a_risk(source, x0, level, t):
    def risks(model):
        times = model.extinction_times(x0, level, t_max=t, n_paths=_PATHS, rng=1, workers=1)
        return _proportions((times[:, None] <= [t / 3, t]).sum(axis=0))

    return Question(source, f"extinction_probability({x0!r}, {level!r}, [{t / 3!r}, {t}])", risks)
