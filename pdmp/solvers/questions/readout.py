"""Turn a measure on a chain's nodes into a law, and judge it against a coarser one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...checks import Array, Index
from ...errors import MethodNotApplicable
from ...laws import Atoms, Law
from ...laws.piecewise import Piecewise, PowerTail, Solved
from ..discretisation.adapt import Attempt
from ..discretisation.boundary_cells import Tip
from ..discretisation.chain import Chain
from ..discretisation.mesh import modes
from ..domain.marks import gauss
from .ripples import ripple_excess

_NEGLIGIBLE = 1e-17
_STEEP = 50.0


def read_law(chain: Chain, z: Array, atoms: Array | None = None) -> Solved:
    """Return the law of the measure z, with further `atoms` given as (values, masses)."""
    mesh, order = chain.mesh, chain.order
    if not np.isfinite(z).all():
        raise MethodNotApplicable("the solver's equations for this law have no finite solution")
    series = z[: chain.n_inner].reshape(-1, order) / gauss(order)[1] @ modes(order)
    tips, points = np.split(z[chain.n_inner : -3], [len(mesh.tips)])
    kept, tips = series[:, 0] > _NEGLIGIBLE, tips.copy()
    for k, tip in enumerate(mesh.tips):
        if np.isinf(tip.end) and (noise := _noise(series, tips[k], tip.end > 0)).size:
            kept[noise], tips[k] = False, 0
    parts: list[tuple[float, Law]] = []
    if kept.any():
        body = Piecewise(mesh.left[kept], mesh.right[kept], mesh.anchor[kept], series[kept])
        parts.append((max(2 * series[:, 0].sum(), series[kept, 0].sum()), body))
    for tip, mass in zip(mesh.tips, tips, strict=True):
        if mass > _NEGLIGIBLE and parts and not mesh.is_lattice:
            parts.append((mass, PowerTail(tip.edge, tip.end, tip.anchor, _power(tip, mass, *parts[0]))))
    # A lattice lists no states in its tips, so their mass is put on the last state that it has.
    listed = [mesh.lumps, z[:-3]] if mesh.is_lattice else [mesh.points, points]
    values, masses = np.hstack([listed, np.empty((2, 0)) if atoms is None else atoms])
    # Time stepping leaves a trace of rounding at a point that paths have all left.
    if (real := masses > (_NEGLIGIBLE if mesh.is_lattice else 1e-13)).any():
        parts.append((masses[real].sum(), Atoms(values[real], masses[real])))
    if not parts:
        raise MethodNotApplicable("this law lies beyond the range of doubles; write the model in ln x")
    law = Solved(*zip(*parts, strict=True))
    # The equations conserve mass, so any that is missing here, or negative and dropped, is an error of the cdf.
    law.error = abs(sum(weight for weight, _ in parts) - 1)
    return law


def tail_index(chain: Chain, z: Array, stationary: bool) -> tuple[float, float]:
    """Return the powers with which the two tails of the law fall. Moments of these orders and above are infinite."""
    found = [np.inf, np.inf]
    reached = chain.reach(chain.cells(z))
    for cell, tip in zip(chain.mesh.tip_cells, chain.mesh.tips, strict=True):
        far = tip.behaviour
        if np.isinf(tip.end) and reached[cell]:
            # In a finite time only single jumps get far, and a fast flow brings them back at once.
            index = far.decay(1) if stationary else far.mark_tail - min(far.slowing, 0.0)
            found[tip.end > 0] = index - min(far.doubt, 0.01) - 1e-6
    return found[0], found[1]


def _noise(series: Array, tip_mass: float, upward: bool) -> Index:
    """Return the elements past the first in which a vanishing tail is unresolved. They would spoil the moments."""
    outward = np.arange(len(series))[:: 1 if upward else -1]
    size, rough = np.abs(series[outward, 0]), np.abs(series[outward, -2:]).sum(axis=1)
    lost = (np.cumsum(size[::-1])[::-1] + abs(tip_mass) < 1e-7) & (rough > size)
    return np.asarray(outward[lost.argmax() + 1 :] if lost.any() else outward[:0])


def _power(tip: Tip, mass: float, weight: float, body: Law) -> float:
    """Return the power with which the mass falls off inside a tip."""
    if tip.is_settled:
        beside = tip.at(tip.depth * (1 - 1e-4))
        return float(np.clip(weight * body.pdf(beside) * abs(beside - tip.anchor) / mass, 1e-6, _STEEP))
    # The lumping disturbs the last stretch, so read the slope before it. A bent tail is no power law.
    x = tip.at(tip.depth * np.array([0.5, 0.65, 0.8]))
    slopes = -np.diff(np.log(body.pdf(x) * np.abs(x - tip.anchor))) / (0.15 * tip.depth)
    return float(slopes[1]) if abs(slopes[0] - slopes[1]) < 0.05 * slopes[1] else _STEEP


def judge(
    chain: Chain,
    z: Array,
    law: Solved,
    rival: Solved,
    rtol: float,
    earlier: Array | None = None,
    understatement: float = 1.0,
) -> Attempt[Law]:
    """Give `law` its error. Rows of `earlier` are measures on the way to z, whose errors it inherits."""
    mesh = chain.mesh
    x = np.concatenate([chain.x.ravel(), mesh.left, mesh.points])
    # Two routes to one atom may put it a rounding apart.
    x += 1e-14 * np.abs(x)
    miss = np.abs(law.cdf(x) - rival.cdf(x))
    blame = chain.roughness(z[None], True)[0]
    if earlier is not None:
        blame += chain.roughness(earlier, True).max(axis=0)
    lumped, weight = 0.0, np.ones(blame.size)
    for cell, tip in zip(mesh.tip_cells, mesh.tips, strict=True):
        if tip.is_settled:
            blame[cell] = miss[tip.shallower().holds(x)].max(initial=0.0)
            continue
        lumped += abs(z[chain.first[cell]])
        weight[cell] = 100
        if np.isinf(tip.end) and not mesh.is_lattice:
            # A tail is followed further than the cdf needs, for the sake of the mean and the variance.
            near = np.abs(np.concatenate([chain.x.ravel(), mesh.lumps]) - tip.anchor)
            typical = np.exp(
                np.average(np.log(near + 1e-3 * abs(tip.base - tip.anchor)), weights=np.abs(z[:-3]) + 1e-99)
            )
            zone = np.flatnonzero(replace(tip, depth=0.0).holds(mesh.left / 2 + mesh.right / 2))
            weight[zone] = np.clip((np.abs(chain.x[zone] - tip.anchor).max(axis=1) / typical / 10) ** 2, 1, 1e5)
            if mesh.survey.dynamics.system.model.logarithmic:
                weight[zone] = np.exp(np.clip(mesh.right[zone] - law.median() - 2, 0, np.log(1e5)))
            weight[cell] = max(100, weight[zone].max(initial=1.0)) if tip.end in law.support() else 1
            weight[zone[(mesh.left[zone] >= law.support()[1]) | (mesh.right[zone] <= law.support()[0])]] = 1
    law.error = float(miss.max(initial=0.0) * understatement + lumped + law.error + 1e-10)
    law.rival = rival
    blame *= weight
    strain = float(blame[weight > 1].max(initial=0.0))
    # The cdf can meet a loose tolerance while the density still ripples, so that has a tolerance of its own.
    ripples = rtol * ripple_excess(chain, z)
    blame *= max(law.error, strain) / (blame.sum() or 1.0)
    blame[: mesh.n_elements] += np.where(ripples > rtol, ripples, 0.0)
    return Attempt(law, law.error, lambda: blame, max(strain, ripples.max(initial=0.0)))
