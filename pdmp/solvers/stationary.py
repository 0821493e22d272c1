"""Invariant and quasi-stationary laws, from the forward equation at rest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csgraph
from scipy.sparse import linalg as sparse_linalg

from ..checks import Array, Mask
from ..errors import MethodNotApplicable, NoInvariantLaw
from ..laws import Law
from ..laws.mapped import Mapped
from ..laws.piecewise import Solved
from .adapt import Attempt, solve
from .chain import Chain, Start
from .dynamics import Dynamics, Mover, with_marks
from .layout import on_lattice
from .mesh import LOW
from .readout import judge, read_law
from .survey import Survey, sign_changes
from .tips import Fate

_Map = tuple[Mover, float, Callable[[Array], Array]]


def _survey(dynamics: Dynamics, start: Start, guessed: bool, level: float) -> Survey:
    """A guessed start is joined by every stable equilibrium, so that no other law can go unseen."""
    starts = start.span()[start.span() > level]
    survey = Survey(dynamics, starts, level, np.inf)
    if guessed and on_lattice(survey) and (centre := _balance(survey)) > 500:
        return Survey(dynamics, starts + np.rint(centre - starts), level, np.inf)
    anchors = survey.anchors[(survey.anchors > level) & (survey.anchors != 0)]
    stable = anchors[
        dynamics.speed(anchors - 1e-6 * np.abs(anchors)) > dynamics.speed(anchors + 1e-6 * np.abs(anchors))
    ]
    return Survey(dynamics, np.append(starts, stable), level, np.inf) if guessed and stable.size else survey


def _balance(survey: Survey) -> float:
    """Return the first count above the start at which jumps stop raising it on average, or 0."""

    def trend(x: Array) -> Array:
        rules = ((mover, *cases.rule(1)) for mover, cases in survey.dynamics.kinds())
        steps = (m.rate(x) * ((m.jump(x[:, None], *marks) - x[:, None]) @ weights) for m, marks, weights in rules)
        return sum(steps, start=np.zeros(x.size))

    x = survey.starts.max() + np.geomspace(1, 1e9, 2000).round()
    found = sign_changes(trend, x)
    return float(found[0]) if found.size and trend(x[:1])[0] > 0 and not survey.dynamics.period else 0.0


def _closed_class(chain: Chain) -> Mask:
    """Return the one set of cells in which paths settle, other than the point 0."""
    mesh, visited = chain.mesh, chain.visited(chain.masses_at(chain.mesh.survey.starts))
    _, label = csgraph.connected_components(chain.links, connection="strong")
    source, target = chain.links.nonzero()
    closed = np.setdiff1d(label[visited], label[source[label[source] != label[target]]])
    classes, fates, model = [], [], mesh.survey.dynamics.system.model
    for cells in (label == k for k in closed):
        tips = [tip for tip, cell in zip(mesh.tips, mesh.tip_cells, strict=True) if cells[cell]]
        lone = cells.sum() == 1 and cells.argmax() >= mesh.n_elements
        end = tips[0].end if tips else np.append(mesh.left, mesh.lumps)[cells.argmax()]
        size = float(model.outward(end))
        if critical := [model.outward(tip.end) for tip in tips if tip.fate is Fate.CRITICAL]:
            fates.append(f"the model is critical, and the law drifts towards {critical[0]:g} without settling")
        elif lone and size == 0:
            fates.append("paths tend to 0, and the point mass there is the only invariant law")
        elif lone and np.isinf(size):
            fates.append(f"paths tend to {size:g}")
        elif lone and tips:
            classes.append((np.arange(cells.size) == mesh.locate(np.array([end]))[0]).tobytes())
        else:
            classes.append(cells.tobytes())
    found = [np.frombuffer(cells, bool) for cells in dict.fromkeys(classes)]
    if not found:
        raise NoInvariantLaw("there is no invariant law: " + "; or ".join(dict.fromkeys(fates)))
    if len(found) > 1:
        x = np.append(chain.x[:, 0], mesh.lumps)
        places = " and ".join(f"{model.outward(np.median(x[cells[:-3]])):.4g}" for cells in found[:2])
        raise NoInvariantLaw(
            f"there is no single invariant law: paths can settle in separate ranges, such as about {places}. "
            "Give x0=, a start in the one that you want"
        )
    return found[0]


def invariant(dynamics: Dynamics, start: Start, guessed: bool, at: str, rtol: float) -> Law:
    def measures(chain: Chain) -> tuple[Array, Array]:
        """Return the law over time, and the law asked for."""
        nodes = chain.nodes(_closed_class(chain))
        # The time spent in each node before a very slow leak is the invariant measure, whatever the start.
        z, leak = np.zeros(chain.size), 1e-60 * (chain.pace[chain.cell[nodes]].min() or 1.0)
        z[nodes] = chain.factor(nodes, leak).forward(np.full(nodes.sum(), leak))
        asked = z
        if at != "time":
            lands = at == "after_jump" and not maps
            asked = z * chain.idle + (z @ chain.gain if lands else z * chain.gain.sum(axis=1))
            if not asked.any():
                raise NoInvariantLaw("in the long run there are no jumps, so there is no law at a jump")
        return z / z.sum(), asked / asked.sum()

    def question(coarse: Chain, fine: Chain) -> Attempt[Law]:
        (rough_time, rough), (over_time, z) = measures(coarse), measures(fine)
        attempt = judge(fine, z, read_law(fine, z), read_law(coarse, rough))
        if not maps:
            return attempt
        law = _mapped(fine, over_time, maps)
        law.error, law.rival = attempt.error, _mapped(coarse, rough_time, maps)
        return replace(attempt, answer=law)

    survey = _survey(dynamics, start, guessed, -np.inf)
    maps = _increasing_maps(survey) if at == "after_jump" else []
    return solve(survey, question, rtol, backward=False, countable=not start.continuous)


def _increasing_maps(survey: Survey) -> list[_Map]:
    """Return each jump as a map with its probability, if there are few and all keep the order of states.

    Such jumps copy a singular density to a new place, which is better done exactly than on the mesh.
    """
    kinds = survey.dynamics.kinds()
    if not survey.dynamics.moves or any(cases.free or cases.weights.size > 12 for _, cases in kinds):
        return []
    maps: list[_Map] = [
        (mover, weight, partial(with_marks, mover.jump, marks))
        for mover, cases in kinds
        for weight, marks in zip(cases.weights, cases.values, strict=True)
    ]
    x = survey.within(np.union1d(survey.scale * np.linspace(-3, 3, 601), survey.landmarks))
    return maps if all(mover.branch is None and (np.diff(f(x)) > 0).all() for mover, _, f in maps) else []


def _mapped(chain: Chain, z: Array, maps: list[_Map]) -> Solved:
    parts = []
    for mover, weight, f in maps:
        before = z * np.append(mover.rate(np.append(chain.x, chain.mesh.lumps)), np.zeros(3))
        if before.sum() > 0:
            parts.append((weight * before.sum(), Mapped(read_law(chain, before / before.sum()), f)))
    return Solved(*zip(*parts, strict=True))


def quasi_stationary(dynamics: Dynamics, start: Start, guessed: bool, level: float, rtol: float) -> Law:
    def eigenpair(chain: Chain) -> tuple[float, Array, Array]:
        masses = chain.masses_at(chain.mesh.survey.starts)
        cells = chain.visited(masses)
        doomed = chain.reach(np.arange(cells.size) == cells.size + LOW, backward=True)
        if (cells & ~doomed).any() or (cells & chain.tips_with(Fate.CRITICAL)).any():
            why = (
                "some paths never reach"
                if (cells & ~doomed).any()
                else "the model is critical, and survivors drift from"
            )
            raise NoInvariantLaw(f"there is no quasi-stationary law: {why} the level")
        cells[-3:] = False
        nodes = chain.nodes(cells)
        factors, z, u = chain.factor(nodes), np.zeros(chain.size), np.zeros(chain.size)
        z[nodes] = _leading(factors.forward, masses.sum(axis=0)[nodes])
        u[nodes] = _leading(factors.backward, np.ones(nodes.sum()))
        return float(1 / factors.forward(z[nodes]).sum()), z, u / (z @ u)

    def question(coarse: Chain, fine: Chain) -> Attempt[Law]:
        (rough_rate, rough, _), (rate, z, u) = eigenpair(coarse), eigenpair(fine)
        attempt = judge(fine, z, read_law(fine, z), read_law(coarse, rough))
        # If the survivors' future hangs on states too rare for doubles, both chains are cut short alike by rounding.
        # In a queue, where that happens, it moves the rate by about 0.5%.
        unseen = np.abs(z * u)[np.abs(z) < 1e-9].sum() > 1e-3 * np.abs(z * u).sum()
        law, error = attempt.answer, abs(rate - rough_rate) + (1e-10 + 0.005 * unseen) * abs(rate)
        law.error += 0.005 * unseen
        law.decay_rate, law.decay_rate_error = rate, error
        if dynamics.period is not None:
            law.decay_rate, law.decay_rate_error = np.array([-np.log1p(-rate), error / (1 - rate)]) / dynamics.period
        relative = error / rate if rate > 0 else np.inf

        def blame() -> Array:
            of_rate = fine.blame(fine.about_the_mode(u, z, rate * u, u != 0)[None], z[None])
            return np.asarray(attempt.blame() + of_rate / of_rate.sum() * min(relative, 1))

        return replace(attempt, error=max(attempt.error, relative), blame=blame)

    return solve(
        _survey(dynamics, start, guessed, level), question, rtol, backward=False, countable=not start.continuous
    )


def _leading(apply: Callable[[Array], Array], start: Array) -> Array:
    """Return the eigenvector of the largest eigenvalue, scaled to sum to 1."""
    vector = start
    for _ in range(30):
        last, vector = vector, apply(vector)
        vector /= vector.sum()
        if not np.abs(vector - last).sum() > 1e-14:
            return vector
    if vector.size < 4:
        values, vectors = np.linalg.eig(np.column_stack([apply(unit) for unit in np.eye(vector.size)]))
    else:
        operator = sparse_linalg.LinearOperator((vector.size,) * 2, lambda v: apply(v.ravel()), dtype=float)
        try:
            values, vectors = sparse_linalg.eigs(operator, k=1, v0=vector, tol=1e-13, maxiter=50)
        except sparse_linalg.ArpackError:
            raise MethodNotApplicable("the solver found no slowest mode of decay for this model") from None
    vector = vectors[:, np.abs(values).argmax()]
    return np.asarray((vector / vector.sum()).real)
