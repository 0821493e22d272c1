"""The sweeps whose checkpoints are kept in data/checkpoints.

Commit 9dfd878 wrote them, by `python checkpoint_cases.py data/checkpoints`. Never write them again with a later one.
"""

import sys
from pathlib import Path

import numpy as np
from scipy import stats

import pdmp

SETTINGS = {"level": 5.0, "extra": {}}
LOGISTIC = pdmp.Logistic(1.5, 100, 0.5, stats.beta(3, 2))


class Tank(pdmp.PDMP):
    rate = 2.0
    marks = pdmp.mixture([(0.5, stats.expon(scale=0.3)), (0.5, 1.0)])

    def __init__(self, leak, weights):
        self.leak = leak
        self.weights = np.array(weights)

    def flow(self, t, x):
        return x * np.exp(-self.leak * t)

    def jump(self, x, mark):
        return x + self.weights.sum() * mark


def distance(model):
    return model.thresholds().distance + SETTINGS["extra"].get(model.r, 0.0)


def mean_time(model):
    return model.mean_extinction_time(8, SETTINGS["level"])


def solved_risk(model):
    return model.extinction_probability(30, SETTINGS["level"], [5, 20])


def plain_risk(model):
    return float(model.extinction_probability(30, SETTINGS["level"], 20))


def simulated_risk(model):
    return model.extinction_probability(30, SETTINGS["level"], 20, method="simulation", n_paths=2000)


def plain_mean(model):
    return model.simulate(SETTINGS["level"], [1.0, 2.0], n_paths=1000).x.mean(axis=0)


def start_up(model):
    return model.simulate(1.0, 3.0, n_paths=1000).x.mean()


# Each case is (model, question, grids).
CASES = {
    "formula": (LOGISTIC, distance, {"r": np.linspace(1, 2, 9)}),
    "disasters": (pdmp.HansonTuckwellA(1.0, 10, 1.0, 1.0), mean_time, {"K": [10, 20], "m": [1.0, 2.0]}),
    "solver": (LOGISTIC, solved_risk, {"r": [0.5, 1.0]}),
    "solver-plain": (pdmp.Gompertz(0.3, 100, 0.5, stats.uniform()), plain_risk, {"K": [50, 100]}),
    "simulated": (pdmp.Richards(0.6, 100, 2, 0.5, 0.5), simulated_risk, {"survival": [stats.uniform(), [0.2, 0.7]]}),
    "own-class": (Tank(1.0, [0.2, 0.8]), plain_mean, {"weights": [np.array([0.5, 0.5]), np.ones(2)], "leak": [1, 2]}),
    "map": (pdmp.Hassell(2.0, stats.norm(3, 1)), start_up, {"a": [1.0, 2.0]}),
    "harvest": (pdmp.ImpulseHarvest(3.0, 10, 2.0, stats.uniform(), 0.1), start_up, {"a": [2.0, 3.0]}),
    "diffusion": (pdmp.NoisyLogistic(0.0, 1000, 0.4), solved_risk, {"r": [-0.1, 0.0]}),
    "yearly": (pdmp.YearlyLogistic(r=0.5, K=200, sigma2=0.04, rate=0.1), start_up, {"theta": [1.0, 2.0]}),
    "partial": (LOGISTIC, simulated_risk, {"r": [0.4, 0.6, 0.8], "rate": [0.5, 1.0]}),
}

if __name__ == "__main__":
    for name, (model, question, grids) in CASES.items():
        pdmp.sweep(model, question, checkpoint=Path(sys.argv[1], name), rng=1, workers=1, **grids)
    # A kill leaves whole lines, and perhaps the start of one more.
    answers = Path(sys.argv[1], "partial", "answers.jsonl")
    lines = answers.read_text().splitlines(keepends=True)
    answers.write_text("".join(lines[:4]) + lines[4][:20])
