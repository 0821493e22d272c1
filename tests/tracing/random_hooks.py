"""Random hooks, and a comparison of each with its traced graph and with the compiled engine.

`python tests/tracing/random_hooks.py FIRST STOP` prints the verdicts for a range of seeds.
"""

import random
import sys
import warnings
from collections import Counter

import numpy as np
from scipy import special

import pdmp
from pdmp.tracing.hooks import Callback, Hook

# {a}, {b}, {c} and {d} are numbers, {p} and {q} conditions, {u} and {v} vectors, and {k} and {m} constants.
NUMBERS = [
    "({a} + {b})", "({a} - {b})", "({a} * {b})", "({a} / {b})", "(-{a})", "({a} * {k})", "({a} + {k})", "abs({a})",
    "({a} ** 2)", "({a} ** 3)", "({a} ** -1)", "({a} ** 0.5)", "({a} ** 1.5)", "({a} ** -0.3)", "(abs({a}) ** {b})",
    "({a} % {k})", "({a} // {k})", "np.fmod({a}, {k})", "np.floor({a})", "np.ceil({a})", "np.trunc({a})",
    "np.rint({a})", "np.fix({a})", "np.round({a}, 2)", "np.round({a}, -1)", "np.sign({a})", "np.heaviside({a}, {b})",
    "np.copysign({a}, {k})", "np.sqrt({a})", "np.sqrt({k} - {a})", "np.log({a})", "np.log1p({a})", "np.exp(-abs({a}))",
    "np.expm1({a})", "np.tanh({a})", "np.sin({a})", "np.sinc({a})", "np.arcsin({a})", "np.hypot({a}, {b})",
    "np.logaddexp({a}, {b})", "special.expit({a})", "special.erf({a})", "special.xlogy({a}, {b})",
    "min({a}, {b})", "max({a}, {k})", "np.minimum({a}, {b})", "np.maximum({a}, {k})", "np.fmax({a}, {b})",
    "np.clip({a}, {k}, {m})", "np.clip({a}, {b}, None)", "np.max([{a}, {b}])", "np.nanmin([{a}, {k}])",
    "np.nansum([{a}, {b}])", "np.mean([{a}, {b}])", "np.median([{a}, {b}, {k}])", "sorted([{a}, {b}, {k}])[1]",
    "np.nan_to_num({a})", "np.nan_to_num({a}, nan={k}, posinf={m})", "np.nan_to_num([{a}, {b}])[0]",
    "({a} if {p} else {b})", "np.where({p}, {a}, {b})", "np.select([{p}, {q}], [{a}, {b}], {c})",
    "np.piecewise({a}, [{a} < {k}, {a} > {m}], [np.sin, {k}, lambda y: 2 * y])", "({a} * {p})",
    "({a} + {k} * COUNT({p}, {q}))", "({a} * sum([{p}, {q}]))", "({a} + np.sum([{p}, {q}]))",
    "np.interp({a}, *{table})", "np.interp({a}, *{table}, left={k}, right={m})", "np.interp({a}, *{table}, period={k})",
    "np.interp({a}, [-1, 0, 5], [{b}, {c}, {k}])", "np.polyval([{k}, {m}, 1], {a})",
    "LEVELS[int(min(abs({a}), 2))]", "DAILY[int({a}) % 365]", "DAILY[int(np.clip({a}, -300, 300))]",
    "(2, 7, 1)[int({a}) % 3]", "np.where({p}, np.inf, {a})", "np.where({p}, np.nan, {a})",
    "by_type({a}, {k})", "guarded({a}, {k})", "rescued({a}, {k})",
]  # fmt: skip
CONDITIONS = [
    "({a} > {k})", "({a} <= {k})", "({a} < {b})", "({a} == {k})", "({k} < {a} < {k} * 1.01)", "np.isnan({a})",
    "np.isfinite({a})", "np.isclose({a}, {k}, rtol=0.1)", "(({a} > {k}) & ({b} < {m}))", "(({a} > {k}) | ({b} < {m}))",
    "(not {a} > {k})", "({a} > {k} or {b} < {m})", "np.logical_xor({a} > {k}, {b} > {m})",
]  # fmt: skip
OF_VECTORS = [
    "{u}.sum()", "{u}.max()", "np.min({u})", "np.ptp({u})", "{u}.mean()", "np.prod({u})", "np.dot({u}, {v})",
    "np.linalg.norm({u})", "np.nansum({u})", "np.nanmax({u})", "np.var({u})", "({u} > {k}).sum()",
    "np.count_nonzero({u} > {k})", "np.mean({u} > {k})", "({a} * np.any({u} > {k}))", "({a} * ({u} < {k}).all())",
    "np.argmax({u})", "np.sort({u})[1]", "np.average({u}, weights=[1, 2, 3])", "{u}[1]", "{u}[-1]",
]  # fmt: skip
VECTORS = [
    "({u} * {a})", "({u} + {v})", "np.sqrt({u})", "np.cumsum({u})", "np.roll({u}, 1)", "(MATRIX @ {u})",
    "np.array([{a}, {b}, {c}])", "np.maximum({u}, {k})", "np.where({u} > {k}, {u}, {v})", "np.nan_to_num({u})",
    "np.interp({u}, *{table})", "np.maximum.accumulate({u})", "np.append(np.diff({u}), {a})", "changed({u}, {a})",
]  # fmt: skip
THRESHOLDS = [1e-5, 0.003, 0.5, 1.0, 2.0, 7.0, 300.0, 450.0, 12345.6, 1e6, 3e8, -0.2, -3.0, -800.0]


def by_type(a, k):
    return a / 2 if a > k and isinstance(a, float) else a


def guarded(a, k):
    if a < k:
        raise ValueError("outside the model")
    return a


def rescued(a, k):
    try:
        return a.item() / 2 if k < a < k + abs(k) / 100 else a
    except AttributeError:
        return a


def changed(u, a):
    new = u.copy()
    new[0] += a
    new[1:] *= 2
    return new


def _table(size):
    rng = np.random.default_rng(size)
    knots = np.sort(rng.choice([-1, 1], size) * 10 ** rng.uniform(-3, 6, size))
    return knots, np.where(rng.random(size) < 0.3, 0.0, rng.normal(size=size))


SPACE = {
    "np": np,
    "special": special,
    "LEVELS": [3.0, -1.0, 0.5],
    "DAILY": np.random.default_rng(0).normal(size=365),
    "MATRIX": np.array([[0.5, 2, 0], [-1, 0.1, 3], [0, 1, 1]]),
    **{f"TABLE{size}": _table(size) for size in (3, 40, 3000)},
    **{function.__name__: function for function in (by_type, guarded, rescued, changed)},
}


class _Grammar(dict):
    """Fills each field of a form with random text."""

    def __init__(self, rng, depth, vector):
        self.rng, self.depth, self.vector = rng, depth, vector

    def __missing__(self, field):
        rng = self.rng
        if field in "km":
            text = f"({rng.choice(THRESHOLDS)})"
        elif field == "table":
            text = f"TABLE{rng.choice([3, 40, 3000])}"
        else:
            text = _Grammar(rng, rng.randrange(max(self.depth, 1)), self.vector).text(field)
        self[field] = text
        return text

    def text(self, field):
        rng = self.rng
        if field in "pq":
            return rng.choice(CONDITIONS).format_map(self)
        if field in "uv":
            return rng.choice(VECTORS).format_map(self) if self.depth else "x"
        if not self.depth:
            return f"x[{rng.randrange(3)}]" if self.vector else "x"
        form = rng.choice(OF_VECTORS if self.vector and rng.random() < 0.5 else NUMBERS)
        # Python's own numbers would raise, or turn complex, where NumPy's give inf or NaN.
        return f"(ONE * {form.format_map(self)})"


def random_hook(seed):
    """Return a hook's text, the hook, what it means, and the number of components."""
    rng = random.Random(seed)
    vector = rng.random() < 0.35
    text = _Grammar(rng, rng.choice([1, 2, 3, 4]), vector).text("a")
    space = SPACE | {"ONE": np.float64(1)}
    hook = eval(f"lambda x: {text}", space | {"COUNT": lambda p, q: p + q})
    meant = eval(f"lambda x: {text}", space | {"COUNT": lambda p, q: int(p) + int(q)})
    return text, hook, meant, 3 if vector else 1


def _states(seed, size):
    rng = np.random.default_rng(seed)
    wide = rng.choice([-1, 1], 150) * 10 ** rng.uniform(-6, 9, 150)
    near = np.outer(THRESHOLDS, [1, 1 - 1e-7, 1 + 1e-7, 1.005]).ravel()
    values = np.concatenate([wide, near, rng.uniform(-4, 4, 30), np.arange(-3.0, 10), [1e300, -1e300]])
    return np.vstack([np.ones(size), np.column_stack([rng.permutation(values) for _ in range(size)])])


def _on_numbers(function, states):
    """Return the values, and where the function raised."""
    values, raised = np.full(len(states), np.nan), np.zeros(len(states), bool)
    for k, state in enumerate(states):
        try:
            values[k] = function(state.copy() if state.size > 1 else state[0])
        except (ValueError, OverflowError, IndexError):
            raised[k] = True
    return values, raised


def _is_ill_conditioned(meant, state, expected, got):
    """Tell whether moving the state by a few roundings moves the hook about as far as `got` is from it."""
    nudges = 1 + np.random.default_rng(0).uniform(-1, 1, (40, state.size)) * np.geomspace(3e-16, 1e-13, 40)[:, None]
    nearby, _ = _on_numbers(meant, state * nudges)
    if np.isfinite(expected) and np.isfinite(got):
        # A constant that is added to a small state hides such a nudge, but rounds all the same.
        return bool((abs(nearby - expected) > 0.1 * abs(got - expected)).any()) or abs(got - expected) < 1e-14
    return bool(np.isclose(nearby, got, equal_nan=True).any())


def _through_the_engine(hook, states):
    """Return the hook's values from one jump of each path. A NaN would stop a path, so it travels as a code."""
    size, code = states.shape[1], 7.25e-77

    def jump(x, mark):
        value = hook(x)
        value = np.where(np.isnan(value), code, value)
        return (value, 0, 0) if size > 1 else value

    names = {"components": ("a", "b", "c")} if size > 1 else {}
    paths = pdmp.PDMP(channels=[pdmp.Channel(jump, every=1.0)], **names).simulate(states.squeeze(), 1.0)
    values = paths.x[:, 0] if size > 1 else paths.x
    return np.where(values == code, np.nan, values), paths.compiled


def verdict(seed):
    """Return "right", "warned", "refused" or "wrong", with details. A hook that runs in Python must be right too."""
    text, hook, meant, size = random_hook(seed)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        states = _states(seed, size)
        expected, raised = _on_numbers(meant, states)
        if (~raised).sum() < 10:
            return "void", text
        # pdmp tries a hook about the first, middle and last start. Those must not give the far states away.
        order = np.flatnonzero(~raised)
        usual = order[abs(states[order] - 1).max(axis=1).argmin()]
        order[[0, (order.size - 1) // 2, -1]] = usual
        states, expected = states[order], expected[order]
        try:
            graph = Hook(Callback("f", hook, [("array", size) if size > 1 else "number"]), lambda: states[:1])
            by_engine, compiled = _through_the_engine(hook, states)
        except (ValueError, TypeError, OverflowError, IndexError) as error:
            return "refused", f"{text}: {error!r}"
        routes = {"evaluate": (graph.evaluate(*states.T)[0], not graph.slow), "engine": (by_engine, compiled)}
        for route, (got, is_silent) in routes.items():
            for k in np.flatnonzero(~np.isclose(got, expected, rtol=1e-9, atol=0, equal_nan=True)):
                if not _is_ill_conditioned(meant, states[k], expected[k], got[k]):
                    kind = "wrong" if is_silent else "warned, and wrong"
                    return kind, f"{text} at {states[k].tolist()}: {route} gives {got[k]}, not {expected[k]}"
    return ("right", text) if compiled else ("warned", f"{text}: {graph.slow}")


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        kind, details = verdict(seed)
        counts[kind] += 1
        if kind not in ("right", "void"):
            print(seed, kind, details)
    print(dict(counts))
