"""What the simulating calls return."""

from __future__ import annotations

import operator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .checks import Array


@dataclass(frozen=True, eq=False)
class Jumps:
    """Jumps in order of time: of one path, or of shape ``(n_paths, n_jumps)`` from `jump_chain`.

    Attributes
    ----------
    t : ndarray
        The clock time of each jump. In a chain, ``inf`` marks a jump that never comes.
    before, after : ndarray
        The state on either side of it, with a last axis for `components`. NaN if `t` is ``inf``.
    channel : ndarray of int
        The position in ``channels()`` of the channel that fired. -1 where `t` is ``inf``.

    Examples
    --------
    >>> import pdmp
    >>> cull = pdmp.Channel(lambda x, mark: x / 2, every=1.5, name="cull")
    >>> chain = pdmp.PDMP(channels=[cull]).jump_chain(8.0, 2)
    >>> chain.t, chain.after, chain.channel_name.tolist()
    (array([[1.5, 3. ]]), array([[4., 2.]]), [['cull', 'cull']])
    """

    t: Array
    before: Array
    after: Array
    channel: NDArray[np.int32]
    _names: tuple[str, ...] = field(repr=False)

    @property
    def channel_name(self) -> NDArray[np.str_]:
        """The `name` of the channel that fired, or its position as text if it has none."""
        return np.array([*self._names, ""])[self.channel]


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """Simulated paths, from `PDMP.simulate`.

    Attributes
    ----------
    t : ndarray
        The output times.
    x : ndarray
        Of shape ``(n_paths, *t.shape)``, plus a last axis for `components`. At the time of a jump
        it is the state after the jump.
    n_jumps : ndarray of int
        The number of jumps of each path, up to and including the last output time.
    compiled : bool
        False if some hook had to run in Python.
    components : tuple of str or None
        The names along the last axis of `x`.
    algorithm : str
        How the jumps were found: "direct", or "stepped" with the name of the stepper. It is empty
        for a diffusion.

    Examples
    --------
    >>> import pdmp
    >>> paths = pdmp.Logistic(1.5, 1500, 0.5, 0.6).simulate(10, [0, 5, 10], n_paths=4, rng=1)
    >>> paths.x.shape, paths.compiled, paths.algorithm
    ((4, 3), True, 'direct')
    """

    t: Array
    x: Array
    n_jumps: NDArray[np.int64]
    compiled: bool
    components: tuple[str, ...] | None
    # Every path's jumps end to end, and the position at which each path's begin.
    _jumps: Jumps | None = None
    _offsets: NDArray[np.int64] | None = None
    _log_x: Array | None = None
    algorithm: str = field(default="", kw_only=True)

    @property
    def log_x(self) -> Array:
        """The logarithm of `x`. For a `logarithmic` model it is finite where `x` is 0 or inf."""
        with np.errstate(divide="ignore"):
            return np.log(self.x) if self._log_x is None else self._log_x

    def jumps(self, i: int) -> Jumps:
        """Return the jumps of path `i`. Needs ``simulate(..., record_jumps=True)``."""
        if self._jumps is None or self._offsets is None:
            raise ValueError("the jumps were not kept: call simulate(..., record_jumps=True)")
        n = len(self.x)
        if not -n <= operator.index(i) < n:
            raise IndexError(f"i must be the number of one of the {n} paths, got {i}")
        part = slice(*self._offsets[i % n : i % n + 2])
        kept = self._jumps
        states = kept.before[part], kept.after[part]
        return Jumps(kept.t[part], *states, kept.channel[part], kept._names)

    def to_xarray(self) -> Any:
        """Return `x` as an ``xarray.DataArray`` over ``path``, ``t`` and ``component``."""
        try:
            import xarray
        except ImportError as error:
            raise ImportError("to_xarray needs xarray: pip install xarray") from error
        axes = ["t"] if self.t.ndim == 1 else [f"t_{k}" for k in range(self.t.ndim)]
        coords: dict[str, Any] = {
            "path": np.arange(len(self.x)),
            "t": (axes, self.t),
            "n_jumps": ("path", self.n_jumps),
        }
        if self.components:
            coords["component"] = list(self.components)
        dims = ["path", *axes, *(["component"] if self.components else [])]
        return xarray.DataArray(self.x, coords=coords, dims=dims, name="x")

    def __repr__(self) -> str:
        parts = f"{_count(len(self.x), 'path')} at {_count(self.t.size, 'time')}"
        parts += f", {_count(self.n_jumps.sum(), 'jump')}"
        if self.components:
            parts += f", components {', '.join(self.components)}"
        return f"<Paths: {parts}, {'compiled' if self.compiled else 'with Python callbacks'}>"


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """Statistics over paths, from `PDMP.summarize`.

    Attributes
    ----------
    t : ndarray
        The output times.
    mean, var : ndarray
        Of the shape of `t`, plus a last axis for `components`. `var` divides by ``n_paths - 1``.
    quantiles : ndarray
        The same, with a first axis for `probabilities`, as in `numpy.quantile`.
    probabilities : ndarray
        The `quantiles` argument.
    n_paths : int
    compiled : bool
    components : tuple of str or None
    algorithm : str
        As for `Paths`.

    Examples
    --------
    >>> import pdmp
    >>> summary = pdmp.Logistic(1.5, 1500, 0.5, 0.6).summarize(10, [5, 10], n_paths=1000, rng=1)
    >>> summary.mean.shape, summary.quantiles.shape
    ((2,), (5, 2))
    """

    t: Array
    mean: Array
    var: Array
    quantiles: Array
    probabilities: Array
    n_paths: int
    compiled: bool
    components: tuple[str, ...] | None
    algorithm: str = field(default="", kw_only=True)

    @property
    def error(self) -> Array:
        """The standard error of `mean`."""
        return np.asarray(np.sqrt(self.var / self.n_paths))

    def __repr__(self) -> str:
        size = f"{_count(self.n_paths, 'path')} at {_count(self.t.size, 'time')}"
        return f"<Summary of {size}, quantiles {self.probabilities.tolist()}>"


def _count(n: Any, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"
