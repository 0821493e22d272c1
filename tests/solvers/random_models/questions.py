"""One random question, and the verdict on the solver's answer to it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import pdmp

RIGHT = "right"
WARNED = "warned"
REFUSED = "refused"
WRONG = "silently wrong"


@dataclass(frozen=True)
class Reference:
    """The true values, give or take `slack`. `read` takes the same values, and their errors, from an answer."""

    value: object
    slack: object = 0.0
    read: Callable = lambda estimate: (estimate.value, estimate.error)


@dataclass(frozen=True)
class Question:
    """`call` is the text of a call on `model`, which `source` defines. `reference(model)` is None if no law exists."""

    source: str
    call: str
    reference: Callable

    def __str__(self):
        return f"{self.source}\nmodel.{self.call}"


def cdf_at(x):
    return lambda law: (law.cdf(x), law.error)


def names():
    from scipy import stats

    return {"np": np, "stats": stats, "pdmp": pdmp, "PDMP": pdmp.PDMP, "Channel": pdmp.Channel, "inf": np.inf}


def build(source):
    space = names()
    exec(source, space)
    return space["model"]


def judge(question, method="numeric"):
    """Return the outcome, and what was seen. An answer is right within three times its stated error."""
    model = build(question.source)
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            answer = eval(f"model.{question.call[:-1]}, method={method!r})", names() | {"model": model})
        except pdmp.MethodNotApplicable as refusal:
            return REFUSED, str(refusal)
        except pdmp.NoInvariantLaw as denial:
            answer = denial
    if doubts := [str(each.message) for each in said if each.category is pdmp.AccuracyWarning]:
        return WARNED, doubts[0]
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        truth = question.reference(model)
    if isinstance(answer, Exception) or truth is None:
        agree = isinstance(answer, Exception) and truth is None
        return RIGHT if agree else WRONG, f"{answer!r}, where {'no' if truth is None else 'a'} law exists"
    value, error, true, slack = np.broadcast_arrays(*truth.read(answer), truth.value, truth.slack)
    with np.errstate(invalid="ignore"):
        miss = np.where(value == true, 0.0, np.abs(value - true) / (3 * error + slack + 1e-9 * np.abs(true) + 1e-300))
    k = np.unravel_index(np.nan_to_num(miss, nan=np.inf).argmax(), miss.shape)
    return RIGHT if miss[k] <= 1 else WRONG, f"{value[k]:.9g} ± {error[k]:.2g} against {true[k]:.9g} ± {slack[k]:.2g}"


class Dice:
    """Draws numbers that are short enough to read in a model's source."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def between(self, low, high):
        return float(f"{np.exp(self.rng.uniform(np.log(low), np.log(high))):.3g}")

    def whole(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def chance(self, p):
        return self.rng.random() < p

    def unit(self):
        """Return the size of a typical state."""
        return self.pick(1.0, 1.0, self.between(1e-6, 1e9), 10.0 ** self.whole(-6, 9))
