"""Random models of counts, with answers from an exact chain that is built here."""

import numpy as np
from scipy import linalg, sparse, special, stats
from scipy.sparse.linalg import expm_multiply

from .questions import Question, Reference, cdf_at


def _source(dice, birth, death, step):
    """Write steps up and down in one of the ways that users do. The state is the count times `step`."""
    head = f"h = {step}\nbirth = lambda n: {birth}\ndeath = lambda n: {death}\n"
    n = "x" if step == 1 else "np.rint(x / h)"
    both = f"lambda t, x: birth({n}) + death({n})"
    form = dice.pick("channels", "channels", "choice", "thinned")
    if form == "choice":
        jump = f"lambda x, u: x + h if u * (birth({n}) + death({n})) < birth({n}) else x - h"
        return f"{head}model = PDMP(rate={both}, marks=stats.uniform(), jump={jump})"
    up = f"Channel(lambda x, _: x + h, rate=lambda t, x: birth({n}))"
    down = f"Channel(lambda x, _: x - h, rate=lambda t, x: death({n}))"
    if form == "thinned":
        cut = dice.between(0.1, 2)
        rate = f"lambda t, x: death({n}) / {float(np.exp(-cut))!r}"
        down = f"Channel(lambda x, w: np.where(w > {cut}, x - h, x), stats.expon(), rate={rate})"
    return f"{head}model = PDMP(channels=[{up}, {down}])"


def _rates(text, n):
    return eval(text, {"np": np, "n": n}) + 0.0 * n


def _descents(birth, death):
    """Return the mean and the variance of the time from n to n - 1, for each n from 1 up."""
    mean, variance = np.zeros((2, birth.size + 1))
    for k in range(birth.size - 1, 0, -1):
        mean[k] = (1 + birth[k] * mean[k + 1]) / death[k]
        total = birth[k] + death[k]
        variance[k] = (birth[k] * variance[k + 1] + 1 / total) / death[k]
        variance[k] += birth[k] / total * (mean[k] + mean[k + 1]) ** 2
    return mean[1:-1], variance[1:-1]


def _law_at(birth, death, x0, t):
    up = np.append(birth[:-1], 0)
    forward = sparse.diags_array([up[:-1], -up - death, death[1:]], offsets=[-1, 0, 1]).tocsc()
    return expm_multiply(forward * t, np.eye(1, birth.size, x0)[0])


def birth_and_death(dice):
    """Crowding, Allee effects, kinks and several wells."""
    K = dice.between(8, 1500)
    r = dice.between(1.1, 3)
    low = dice.between(0.1, 0.4) * K
    birth, death = dice.pick(
        (f"{r} * n", f"n * (1 + n / {K / 4:.4g})"),
        (f"{r + 1.5:.3g} * n**2 / (n + {low:.4g})", f"n * (1 + n / {K})"),
        (f"n * np.where(n < {low:.4g}, 0.8, {r})", f"n * (1 + n / {K})"),
        (f"{K / 20:.4g} + {K} * n**4 / (n**4 + {0.45 * K:.4g}**4)", "n"),
        (f"{dice.between(0.3, 0.95) * np.ceil(K / 20):.4g}", f"np.minimum(n, {np.ceil(K / 20)})"),
        (f"n * (0.9 + 0.5 * np.exp(-((n - {K}) / {K / 5:.4g})**2))", "n"),
    )
    step = dice.pick(1, 1, 1, 0.1, 0.25, 1e-6, 1e6)
    source = _source(dice, birth, death, step)
    n = np.arange(5 * K + 900)
    up = _rates(birth, n)
    down = _rates(death, n)
    log_weights = np.append(0, np.cumsum(np.log(np.maximum(up[:-1], 1e-9 * (n[:-1] == 0)) / down[1:])))
    level = dice.pick(0, 0, dice.whole(0, 5))
    x0 = level + dice.pick(1, 2, dice.whole(1, 30), int(K / 2) + 1)
    ends = f"{x0 * step:.12g}, {level * step:.12g}"
    points = (np.arange(n.size) + 0.5) * step

    guess = dice.pick(None if step <= 1 else x0 * step, x0 * step)  # The default start, 1, must be a state.

    kind = dice.pick("mean", "mean", "variance", "risk", "law", "invariant", "survivors")
    if np.ptp(log_weights[: log_weights.argmax() + 1]) > 250 or np.ptp(log_weights[: int(K)]) > 250:
        kind = "law" if kind != "invariant" else kind  # The times would overflow.
    if kind in ("mean", "variance"):
        name = "mean_extinction_time" if kind == "mean" else "extinction_time_variance"
        moment = int(kind == "variance")
        return Question(source, f"{name}({ends})", lambda _: Reference(_descents(up, down)[moment][level:x0].sum()))
    if kind == "invariant":
        cdf = np.cumsum(special.softmax(log_weights))
        call = f"invariant('time', x0={guess})"
        return Question(source, call, lambda _: Reference(cdf, 1e-9, cdf_at(points)) if up[0] else None)
    if kind == "survivors" and up[1] < down[1] * 50 and "minimum" not in death:
        call = f"quasi_stationary({level * step:.12g}, x0={guess})"
        return Question(source, call, lambda _: _survivors(up, down, level, points))
    x0 = min(x0, level + 40)
    t = dice.between(0.1, 1.5)
    size = min(int(5 * K) + 150, 2500)
    if kind == "risk":
        up[: level + 1] = down[: level + 1] = 0
        call = f"extinction_probability({x0 * step:.12g}, {level * step:.12g}, {t})"
        return Question(source, call, lambda _: Reference(_law_at(up[:size], down[:size], x0, t)[level], 1e-14))
    return Question(
        source,
        f"distribution({x0 * step:.12g}, {t})",
        lambda _: Reference(np.cumsum(_law_at(up[:size], down[:size], x0, t)), 1e-9, cdf_at(points[:size])),
    )


def _survivors(up, down, level, points):
    """Inverse iteration. The flux down through each state is the mass that started above it, so nothing cancels."""
    up = up[level + 1 :]
    down = down[level + 1 :]
    law = np.eye(1, up.size)[0]
    for _ in range(400):
        flux = np.cumsum(law[::-1])[::-1]
        visits = np.empty(up.size)
        visits[0] = 1 / down[0]
        for k in range(1, up.size):
            visits[k] = (flux[k] + up[k - 1] * visits[k - 1]) / down[k]
        last = law
        law = visits / visits.sum()
        if (change := np.abs(law - last).sum()) < 1e-10:
            break
    return Reference(np.cumsum(law), 1e-8 + 300 * change, cdf_at(points[level + 1 :]))


def near_critical(dice):
    """Births at a (n + b) and deaths at a (n + d), whose drift vanishes beside their spread (Lamperti)."""
    a = dice.between(0.1, 10)
    b = dice.pick(0, 1, 2, dice.between(0.2, 5))
    d = dice.pick(0, 2, dice.between(0.2, 8))
    source = _source(dice, f"{a} * (n + {b})", f"{a} * (n + {d}) * (n > 0)", 1)
    x0 = dice.whole(1, 30)
    # The odds of the steps down from k are the ratio of Γ(k + 1 + d) to Γ(k + 1 + b), and their sum telescopes.
    k = np.arange(x0)
    odds = np.exp(special.gammaln(k + 1 + d) - special.gammaln(k + 1 + b))
    ever = 1 - odds.sum() / (odds[0] * b / (b - d - 1)) if b - d > 1 + 1e-9 else 1.0
    if dice.chance(0.2):
        # Without immigration each of the first lines dies out on its own.
        t = dice.between(2, 30)
        source = _source(dice, "n", "n", 1)
        return Question(source, f"extinction_probability({x0}, 0, {t})", lambda _: Reference((t / (1 + t)) ** x0))
    if dice.chance(0.4):
        return Question(source, f"extinction_probability({x0}, 0, inf)", lambda _: Reference(ever))
    # n + a (d - b) t is a martingale, and so is its square less the quadratic variation.
    mean = x0 / (a * (d - b)) if d > b else np.inf
    if dice.chance(0.6):
        return Question(source, f"mean_extinction_time({x0}, 0)", lambda _: Reference(mean))
    gap = d - b
    variance = np.inf
    if gap > 1:
        area = (x0**2 + (b + d) * x0 / gap) / (2 * a * (gap - 1))
        variance = a * (2 * area + (b + d) * mean) / (a * gap) ** 2
    return Question(source, f"extinction_time_variance({x0}, 0)", lambda _: Reference(variance))


def absorbing_ends(dice):
    """Moran's model with selection, which ends at 0 or at N."""
    N = dice.whole(4, 300)
    s = dice.pick(1, 1, dice.between(0.9, 1.1))
    source = _source(dice, f"{s} * n * ({N} - n)", f"n * ({N} - n)", 1)
    x0 = dice.whole(1, N - 1)
    lost = 1 - (x0 / N if s == 1 else (1 - s**-x0) / (1 - s**-N))
    if dice.chance(0.5):
        return Question(source, f"extinction_probability({x0}, 0, inf)", lambda _: Reference(lost, 1e-13))
    at = cdf_at([0.5, N - 0.5, N])
    return Question(source, f"invariant('time', x0={x0})", lambda _: Reference([lost, lost, 1], 1e-9, at))


def catastrophes(dice):
    """A count that is cut by a continuous mark and rounded."""
    a = dice.between(0.5, 4)
    b = dice.between(0.5, 3)
    rate = dice.between(0.3, 2)
    K = dice.whole(5, 80)
    rounding, shift = dice.pick(("np.floor(x * u)", 0.0), ("np.ceil(x * u) - 1", 0.0), ("np.rint(x * u)", 0.5))
    birth = dice.pick(f"{dice.between(0.3, 2)} * n * np.maximum(1 - n / {K}, 0)", f"{K / 10} * (n < {K})")
    source = (
        f"model = PDMP(channels=[Channel(lambda x, _: x + 1, rate=lambda t, n: {birth}), "
        f"Channel(lambda x, u: {rounding}, stats.beta({a}, {b}), rate=lambda t, x: {rate} * (x > 0))])"
    )
    n = np.arange(K + 1.0)
    generator = np.diag(_rates(birth, n)[:-1], 1)
    generator[1:] += rate * np.diff(stats.beta.cdf((np.arange(K + 2) - shift) / n[1:, None], a, b))
    generator -= np.diag(generator.sum(axis=1))
    level = dice.whole(0, 2)
    x0 = dice.whole(level + 1, K)
    alive = generator[level + 1 :, level + 1 :]
    times = np.linalg.solve(-alive, np.ones(len(alive)))
    if dice.chance(0.6) and times.max() < 1e5:
        return Question(source, f"mean_extinction_time({x0}, {level})", lambda _: Reference(times[x0 - level - 1]))
    t = dice.between(0.2, 5)
    cdf = np.cumsum(linalg.expm(generator * t)[x0])
    return Question(source, f"distribution({x0}, {t})", lambda _: Reference(cdf, 1e-9, cdf_at(n + 0.5)))
