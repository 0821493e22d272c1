"""Laws as users write them, and a comparison of draws with a cdf."""

import numpy as np
from scipy import stats

import pdmp


def continuous(a=None, b=None, **formulas):
    """Return a frozen law that has only these formulas, such as ``cdf=lambda x: ...``."""
    return _subclass(stats.rv_continuous, formulas)(a=a, b=b)()


def discrete(a=0, b=np.inf, **formulas):
    return _subclass(stats.rv_discrete, formulas)(a=a, b=b)()


def _subclass(base, formulas):
    def method(formula):
        return lambda self, x: formula(x)

    return type("Own", (base,), {f"_{name}": method(formula) for name, formula in formulas.items()})


def take_mark(x, mark):
    return mark


def marked(law):
    """Return a model whose state at time 1 is one mark."""
    return pdmp.PDMP(channels=[pdmp.Channel(take_mark, law, every=1.0)])


def assert_drawn_from(law, cdf, n=20_000):
    """Compare draws with a cdf, on both sides of each atom, by the Dvoretzky-Kiefer-Wolfowitz bound at 1e-4."""
    sample = np.sort(marked(law).simulate(0, 1.0, n_paths=n, rng=1).x)
    at = sample[np.linspace(0, n - 1, 41).astype(int)]
    is_atom = np.searchsorted(sample, at, side="right") - np.searchsorted(sample, at) > 1
    at = np.concatenate([at + 1e-12 * np.abs(at), at[is_atom] - 1e-9 * (1 + np.abs(at[is_atom]))])
    distance = np.abs(np.searchsorted(sample, at, side="right") / n - cdf(at)).max()
    assert distance < np.sqrt(np.log(2e4) / (2 * n))
