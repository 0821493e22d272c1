"""The quasi-stationary law: the leading left eigenvector of the generator on the living states.

It solves z G = -λ z with the least rate of decay λ. Inverse iteration finds it, and with the GTH
factors a λ that is tiny beside the other rates keeps its digits.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import linalg as sparse_linalg

from ...checks import Array, Mask
from ...errors import MethodNotApplicable, NoInvariantLaw
from ...laws import Law
from ..discretisation import indicators
from ..discretisation.adapt import Solution, solve
from ..discretisation.attempts import Attempt
from ..discretisation.chain import Chain
from ..discretisation.mesh import LOW, N_ABSORBING
from ..discretisation.start import Start
from ..domain.dynamics import Dynamics
from .law_error import compare_laws
from .long_run_starts import explore
from .readout import read_law

_MOST_STATES = 2**14
_MOST_POWER_ITERATIONS = 30
# If the survivors' future hangs on states too rare for doubles, rounding cuts both chains short
# alike. In a queue, where that happens, it moves the rate by about this share.
_ERROR_OF_RARE_STATES = 0.005


def quasi_stationary(
    dynamics: Dynamics, start: Start, guessed: bool, level: float, rtol: float
) -> Solution[Law]:
    """Return the limit law of the paths that stay above the level, with its `decay_rate`."""

    def question(coarse: Chain, fine: Chain) -> Attempt[Law]:
        wants_error = coarse is not fine or not fine.mesh.boundaries
        rate, z, u = _eigenpair(fine, guessed, with_function=wants_error)
        if coarse is fine:
            coarse_rate = rate
            coarse_z = z
        else:
            coarse_rate, coarse_z, _ = _eigenpair(coarse, guessed, with_function=False)
        attempt = compare_laws(fine, z, read_law(fine, z), read_law(coarse, coarse_z), rtol)

        # z u is the law of the paths that survive for ever.
        of_survivors = np.abs(z * u)
        hangs_on_rare_states = of_survivors[np.abs(z) < 1e-9].sum() > 1e-3 * of_survivors.sum()
        shared_error = _ERROR_OF_RARE_STATES * hangs_on_rare_states
        error = abs(rate - coarse_rate) + (1e-10 + shared_error) * abs(rate)
        relative = error / rate if rate > 0 else np.inf

        law = attempt.answer
        law.error += shared_error
        if dynamics.period is None:
            law.decay_rate = rate
            law.decay_rate_error = error
        else:
            # A map loses the share `rate` of its paths in each period.
            law.decay_rate = -np.log1p(-rate) / dynamics.period
            law.decay_rate_error = error / (1 - rate) / dynamics.period

        def by_cell() -> Array:
            centred = indicators.centred_at_mode(fine, u, z, rate * u, u != 0)
            of_rate = indicators.dual_weighted(fine, centred[None], z[None])
            return np.asarray(attempt.indicators() + of_rate / of_rate.sum() * min(relative, 1))

        return replace(attempt, error=max(attempt.error, relative), indicators=by_cell)

    wells = explore(dynamics, start, guessed, level)
    return solve(
        wells.survey,
        question,
        rtol,
        backward=False,
        most_states=_MOST_STATES,
        countable=not start.continuous,
        wells=wells,
    )


def _eigenpair(chain: Chain, guessed: bool, with_function: bool) -> tuple[float, Array, Array]:
    """Return λ, the left eigenvector z with sum 1, and the right one u with z u = 1.

    u serves only the estimate of the error. Unless it is asked for, a constant stands in.
    """
    masses = chain.masses_at(chain.mesh.survey.starts)
    cells = chain.visited(masses)
    _check_existence(chain, cells, guessed)
    cells[-N_ABSORBING:] = False
    nodes = chain.nodes(cells)
    factors = chain.factor(nodes)

    z = np.zeros(chain.size)
    z[nodes] = _dominant_eigenvector(factors.forward, masses.sum(axis=0)[nodes])
    u = nodes.astype(float)
    if with_function:
        u[nodes] = _dominant_eigenvector(factors.backward, u[nodes])
    mean_time = factors.forward(z[nodes]).sum()
    return float(1 / mean_time), z, u / (z @ u)


def _check_existence(chain: Chain, visited: Mask, guessed: bool) -> None:
    """Raise unless extinction is certain, at a time with an exponential moment."""
    can_die = chain.leading_to(chain.cell_mask(LOW))
    if (visited & ~can_die).any():
        origin = chain.dynamics.outward(chain.mesh.survey.starts[0])
        advice = f" from {origin:g}, the start that was tried. Give x0= for another"
        raise NoInvariantLaw(
            "there is no quasi-stationary law: some paths never reach the level"
            + (advice if guessed else "")
        )
    for cell, boundary in chain.mesh.numbered_boundaries():
        behaviour = boundary.behaviour
        if visited[cell] and not behaviour.has_exponential_moments:
            is_critical = behaviour.lacks_moment(1)
            why = "the model is critical" if is_critical else "the time has a heavy tail"
            raise NoInvariantLaw(
                f"there is no quasi-stationary law: {why}, and survivors drift from the level"
            )


def _dominant_eigenvector(apply: Callable[[Array], Array], start: Array) -> Array:
    """Return it with sum 1: by the power method, or by Arnoldi's if the spectral gap is small."""
    vector = start
    for _ in range(_MOST_POWER_ITERATIONS):
        previous = vector
        vector = apply(previous)
        vector /= vector.sum()
        if not np.abs(vector - previous).sum() > 1e-14:
            return vector

    n = vector.size
    if n < 4:  # Too few for ARPACK.
        values, vectors = np.linalg.eig(np.column_stack([apply(unit) for unit in np.eye(n)]))
    else:
        operator = sparse_linalg.LinearOperator((n, n), lambda v: apply(v.ravel()), dtype=float)
        try:
            values, vectors = sparse_linalg.eigs(operator, k=1, v0=vector, tol=1e-13, maxiter=50)
        except sparse_linalg.ArpackError:
            message = "the solver found no slowest mode of decay for this model"
            raise MethodNotApplicable(message) from None
    vector = vectors[:, np.abs(values).argmax()]
    return np.asarray((vector / vector.sum()).real)
