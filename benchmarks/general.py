"""A drift with a state-dependent rate, and a network of channels, against SciPy, Numba and rebop."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numba
import numpy as np
import rebop
from scipy import integrate, stats
from timing import Row, agree, race, speedup

import pdmp
from pdmp.algorithms import selection

X0, T, RTOL, ATOL, N_PATHS = (3.0, 1.0), 100.0, 1e-6, 1e-9, 2000


class PredatorPrey(pdmp.PDMP):
    components = ("prey", "predator")
    marks = stats.uniform(0.5, 0.5)

    def drift(self, t: Any, x: Any) -> Any:
        return x[0] * (1 - 0.1 * x[0] - 0.5 * x[1]), x[1] * (0.25 * x[0] - 0.75)

    def rate(self, t: Any, x: Any) -> Any:
        return 0.1 * x[0]

    def jump(self, x: Any, mark: Any) -> Any:
        return x[0] * mark, x[1]


@numba.njit(fastmath=True, inline="always")
def slope(u: float, v: float) -> tuple[float, float, float]:
    return u * (1 - 0.1 * u - 0.5 * v), v * (0.25 * u - 0.75), 0.1 * u


A, B, E, P = integrate.RK45.A, integrate.RK45.B, integrate.RK45.E, integrate.RK45.P


@numba.njit(fastmath=True, inline="always")
def weigh(w: Any, k0: float, k2: float, k3: float, k4: float, k5: float, k6: float) -> float:
    return w[0] * k0 + w[2] * k2 + w[3] * k3 + w[4] * k4 + w[5] * k5 + w[6] * k6


@numba.njit(fastmath=True, inline="always")
def dense(s: float, k0: float, k2: float, k3: float, k4: float, k5: float, k6: float) -> tuple[float, float]:
    """The dense output at the fraction s of a step, and its derivative."""
    c1, c2 = weigh(P[:, 1], k0, k2, k3, k4, k5, k6), weigh(P[:, 2], k0, k2, k3, k4, k5, k6)
    c3 = weigh(P[:, 3], k0, k2, k3, k4, k5, k6)
    return s * (k0 + s * (c1 + s * (c2 + s * c3))), k0 + s * (2 * c1 + s * (3 * c2 + s * 4 * c3))


@numba.njit(fastmath=True)
def runge_kutta_loop(rng: np.random.Generator, n_paths: int) -> int:
    """Dormand-Prince on scalars, with the last stage reused and the jump found on the dense output."""
    jumps = 0
    for _ in range(n_paths):
        t, h, (u, v), left = 0.0, 0.01, X0, rng.standard_exponential()
        u0, v0, r0 = slope(u, v)
        while t < T:
            h = min(h, T - t)
            u1, v1, _r = slope(u + h * A[1, 0] * u0, v + h * A[1, 0] * v0)
            u2, v2, r2 = slope(u + h * (A[2, 0] * u0 + A[2, 1] * u1), v + h * (A[2, 0] * v0 + A[2, 1] * v1))
            u3, v3, r3 = slope(
                u + h * (A[3, 0] * u0 + A[3, 1] * u1 + A[3, 2] * u2),
                v + h * (A[3, 0] * v0 + A[3, 1] * v1 + A[3, 2] * v2),
            )
            u4, v4, r4 = slope(
                u + h * (A[4, 0] * u0 + A[4, 1] * u1 + A[4, 2] * u2 + A[4, 3] * u3),
                v + h * (A[4, 0] * v0 + A[4, 1] * v1 + A[4, 2] * v2 + A[4, 3] * v3),
            )
            u5, v5, r5 = slope(
                u + h * (A[5, 0] * u0 + A[5, 1] * u1 + A[5, 2] * u2 + A[5, 3] * u3 + A[5, 4] * u4),
                v + h * (A[5, 0] * v0 + A[5, 1] * v1 + A[5, 2] * v2 + A[5, 3] * v3 + A[5, 4] * v4),
            )
            new_u = u + h * (B[0] * u0 + B[2] * u2 + B[3] * u3 + B[4] * u4 + B[5] * u5)
            new_v = v + h * (B[0] * v0 + B[2] * v2 + B[3] * v3 + B[4] * v4 + B[5] * v5)
            spent = h * (B[0] * r0 + B[2] * r2 + B[3] * r3 + B[4] * r4 + B[5] * r5)
            u6, v6, r6 = slope(new_u, new_v)
            eu = h * weigh(E, u0, u2, u3, u4, u5, u6) / (ATOL + RTOL * max(abs(u), abs(new_u)))
            ev = h * weigh(E, v0, v2, v3, v4, v5, v6) / (ATOL + RTOL * max(abs(v), abs(new_v)))
            er = h * weigh(E, r0, r2, r3, r4, r5, r6) / (ATOL + RTOL)
            error = (eu * eu + ev * ev + er * er) / 3
            if error <= 1 and spent >= left:
                s = left / spent
                for _newton in range(20):
                    value, derivative = dense(s, r0, r2, r3, r4, r5, r6)
                    if abs(h * value - left) < 0.01 * RTOL:
                        break
                    s -= (value - left / h) / derivative
                u = (u + h * dense(s, u0, u2, u3, u4, u5, u6)[0]) * (0.5 + 0.5 * rng.random())
                v += h * dense(s, v0, v2, v3, v4, v5, v6)[0]
                t, left, jumps = t + s * h, rng.standard_exponential(), jumps + 1
                u0, v0, r0 = slope(u, v)
            elif error <= 1:
                t, u, v, left, u0, v0, r0 = t + h, new_u, new_v, left - spent, u6, v6, r6
            h *= min(10.0, max(0.2, 0.9 * math.exp(-0.1 * math.log(error + 1e-300))))
    return jumps


def solve_ivp_loop(rng: np.random.Generator, n_paths: int) -> int:
    def spent(t: float, y: Any) -> float:
        return y[2]

    def derivative(t: float, y: Any) -> tuple[float, float, float]:
        return slope.py_func(y[0], y[1])

    spent.terminal, jumps = True, 0
    for _ in range(n_paths):
        t, (u, v) = 0.0, X0
        while True:
            y0 = u, v, -rng.standard_exponential()
            solution = integrate.solve_ivp(derivative, (t, T), y0, events=spent, rtol=RTOL, atol=(ATOL, ATOL, RTOL))
            if solution.status != 1:
                break
            t, u, v = solution.t[-1], solution.y[0, -1] * rng.uniform(0.5, 1), solution.y[1, -1]
            jumps += 1
    return jumps


def _predator_prey() -> Iterator[Row]:
    def ours() -> float:
        return PredatorPrey().simulate(X0, T, n_paths=N_PATHS, rng=1, workers=1, rtol=RTOL, atol=ATOL).n_jumps.sum()

    rng = np.random.default_rng(1)
    agree("jumps against Numba", ours(), runge_kutta_loop(rng, N_PATHS), 0.03)
    agree("jumps against solve_ivp", ours() / N_PATHS, solve_ivp_loop(rng, 20) / 20, 0.15)
    mine, by_numba, by_scipy = race(ours, lambda: runge_kutta_loop(rng, N_PATHS), lambda: solve_ivp_loop(rng, 10))
    yield speedup("Predator and prey, per jump", mine, "`solve_ivp` with events", by_scipy, 500)
    yield speedup("Predator and prey, per jump", mine, "Numba Runge-Kutta", by_numba, 1.5)


NETWORK = pdmp.PDMP(
    channels=[
        pdmp.Channel(lambda x, mark: x + 1, rate=50.0),
        pdmp.Channel(lambda x, mark: x + 1, rate=lambda t, x: x),
        pdmp.Channel(lambda x, mark: x - 1, rate=lambda t, x: 2 * x),
    ]
)


def _network() -> Row:
    rival = rebop.Gillespie()
    for rate, reactants, products in [(50.0, [], ["X"]), (1.0, ["X"], ["X", "X"]), (2.0, ["X"], [])]:
        rival.add_reaction(rate, reactants, products)

    def by_rebop(t_max: float = 1e5) -> float:
        # rebop does not count events. At the stationary mean of 50 there are 50 + 50 + 100 per unit time.
        agree("mean size", 50, float(rival.run({"X": 50}, tmax=t_max, nb_steps=1000, rng=1).X.mean()), 0.05)
        return 200 * t_max

    ours, theirs = race(lambda: NETWORK.simulate(50, 10.0, n_paths=10_000, rng=1, workers=1).n_jumps.sum(), by_rebop)
    return speedup("Immigration, birth and death, per event", ours, "rebop, one long path", theirs, 1.5)


def _steppers() -> Row:
    """Race the stepper that pdmp chooses at a tight tolerance against the one that serves all models."""

    def chosen() -> pdmp.Paths:
        return PredatorPrey().simulate(X0, T, n_paths=N_PATHS // 4, rng=1, workers=1, rtol=1e-12)

    def general() -> pdmp.Paths:
        with mock.patch.object(selection, "ALGORITHMS", selection.ALGORITHMS[-1:]):
            return chosen()

    agree("prey", chosen().x[:, 0].mean(), general().x[:, 0].mean(), 1e-8)
    ours, theirs = race(lambda: chosen().n_jumps.sum(), lambda: general().n_jumps.sum())
    return speedup("Predator and prey at `rtol=1e-12`, per jump", ours, "the stepper of order 5", theirs, 1.5)


def run() -> Iterator[Row]:
    yield from _predator_prey()
    yield _steppers()
    yield _network()
