"""Draw from any law by inverting one uniform, so that two models can share random numbers."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..checks import Array
from ..laws import Atoms, Continuous, Law, Mixture, WideLattice
from ..tracing.graphs.graph import Node, maximum, minimum
from ..vm.quantile_tables import atom_table, quantile_table

_SMALLEST_UNIFORM = 2.0**-53
# A few comparisons are quicker than a look-up in a table.
_MOST_ATOMS_TO_COMPARE = 4


def invert(law: Law, u: Node) -> Node:
    """Return the value of `law` that the uniform `u` stands for."""
    law = law._as_drawn()
    if isinstance(law, Mixture):
        return _invert_mixture(law, u)
    if isinstance(law, Atoms):
        return _invert_atoms(law, u)
    if isinstance(law, WideLattice):
        return _invert_wide_lattice(law, u)
    if isinstance(law, Continuous) and law.family in ("uniform", "expon"):
        loc, scale = map(float, law.parameters)
        if law.family == "uniform":
            return u * scale + loc
        return (1.0 - u).apply(np.log) * -scale + loc
    return u.graph.make("quantile", (u,), quantile_table(law))


def _invert_atoms(law: Atoms, u: Node) -> Node:
    values, _ = law.atoms()
    cdf = np.atleast_1d(law.cdf(values))
    if values.size > _MOST_ATOMS_TO_COMPARE:
        return u.graph.make("discrete", (u,), atom_table(values, cdf))
    result = u.graph.constant(values[-1])
    for value, below in zip(values[-2::-1], cdf[-2::-1], strict=True):
        result = (u < below).select(value, result)
    return result


def _invert_wide_lattice(law: WideLattice, u: Node) -> Node:
    """Look up the common values in a table, and ask SciPy for the rare ones beyond it."""
    values, _ = law.atoms()
    cumulative = law.cumulative()
    mass_below_table = float(cumulative[0])
    cdf = cumulative[1:]
    outside: Node = (u < mass_below_table) | (u >= cdf[-1])
    (rare,) = u.graph.call(_SciPyQuantile(law), outside, [u], 1)
    common = u.graph.make("discrete", (u,), atom_table(values, cdf))
    return outside.select(rare, common)


def _invert_mixture(law: Mixture, u: Node) -> Node:
    """Pick the part by the interval that u falls in, and its value by where in that interval."""
    starts = np.append(0.0, np.cumsum(law.weights)[:-1])
    result: Node | None = None
    for start, weight, part in zip(starts, law.weights, law.parts, strict=True):
        within = (u - start) / weight
        within = minimum(maximum(within, _SMALLEST_UNIFORM), 1 - _SMALLEST_UNIFORM)
        if isinstance(part, (WideLattice, Mixture)):
            # Keeps the lanes that chose another part from asking SciPy for an extreme quantile.
            is_chosen = (u >= start) & (u < start + weight)
            within = is_chosen.select(within, 0.5)
        value = invert(part, within)
        result = value if result is None else (u < start).select(result, value)
    assert result is not None
    return result


class _SciPyQuantile:
    """The callback for the far tails of a law with too many atoms to tabulate."""

    n_results = 1

    def __init__(self, law: Law) -> None:
        self.law = law

    def __call__(self, inputs: Array, results: Array, lanes: Any, guard: Any) -> None:
        results[0, lanes] = self.law.ppf(inputs[0, lanes])
