"""Answer a question on two discretisations, and refine the mesh until they agree."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ..checks import Array
from ..errors import AccuracyWarning, MethodNotApplicable, warn
from . import layout
from .chain import Chain
from .survey import Survey

Answer = TypeVar("Answer")

_COARSE, _FINE = 6, 8
_USELESS = 0.03  # An error at which simulation does better.


@dataclass(frozen=True)
class Attempt(Generic[Answer]):
    """`error` compares with the tolerance, and `strain`, which is no less, decides whether to go on.

    `blame` shares the error out among the cells of the finer chain.
    """

    answer: Answer
    error: float
    blame: Callable[[], Array]
    strain: float = 0.0

    @property
    def badness(self) -> float:
        return float(np.nan_to_num(np.maximum(self.error, self.strain), nan=np.inf, posinf=np.inf))


Question = Callable[[Chain, Chain], Attempt[Answer]]


def solve(
    survey: Survey,
    question: Question[Answer],
    rtol: float,
    *,
    backward: bool,
    most_nodes: int = 1600,
    kinks: Array | None = None,
    countable: bool = True,
) -> Answer:
    """Return the best answer to `question(coarse, fine)`. `countable` is False if the start has a density."""
    best = None
    if countable and layout.on_lattice(survey):
        best = min(_on_lattices(survey, question, rtol, 2 * most_nodes), key=lambda a: a.badness, default=None)
    if best is None:
        attempts = _on_meshes(survey, question, rtol, backward, most_nodes, np.empty(0) if kinks is None else kinks)
        best = min(attempts, key=lambda attempt: (not attempt.error <= rtol, attempt.badness))
    if not best.error <= max(_USELESS, rtol):
        size = f"its error is about {best.error:.1g}" if np.isfinite(best.error) else "it found no finite answer"
        raise MethodNotApplicable(f"the solver did not converge for this model: {size}")
    if best.error > rtol:
        warn(f"the solver's error is about {best.error:.1e}, which misses rtol = {rtol:g}", AccuracyWarning)
    return best.answer


def _on_lattices(survey: Survey, question: Question[Answer], rtol: float, most: int) -> Iterator[Attempt[Answer]]:
    coarse, sizes = (
        None,
        [size for size in (50, 100, 200, 400, 800, 1600) if 2 * np.unique(survey.starts).size < size < 0.7 * most],
    )
    last = np.inf
    for size in [*sizes, int(0.75 * most), most]:
        try:
            mesh = layout.lattice(survey, size)
        except MethodNotApplicable:
            if size == most:
                raise
            continue
        if mesh is None:
            return
        fine = Chain(mesh, 1)
        if not mesh.tips or (coarse is not None and coarse.size < fine.size):
            attempt = question(coarse if coarse and mesh.tips else fine, fine)
            yield attempt
            stalled, last = _USELESS > attempt.badness > 0.5 * last, attempt.badness
            if attempt.badness <= rtol or stalled or not mesh.tips:
                return
        coarse = fine


def _on_meshes(
    survey: Survey, question: Question[Answer], rtol: float, backward: bool, most: int, kinks: Array
) -> Iterator[Attempt[Answer]]:
    mesh = layout.first_mesh(survey, backward, kinks)
    history: list[float] = []
    while True:
        try:
            fine = Chain(mesh, _FINE)
        except MethodNotApplicable:
            if not history:
                raise
            return  # The finer mesh is too much work.
        attempt = question(Chain(mesh.shallower(), _COARSE), fine)
        yield attempt
        history.append(attempt.badness)
        stalled = len(history) > 4 and min(history[-4:]) > 0.5 * min(history[:-4]) and min(history) < _USELESS
        if attempt.badness <= rtol or stalled or len(history) > 25:
            return
        blame = np.nan_to_num(attempt.blame(), nan=0.0, posinf=1e300)
        if not blame.any():
            return
        finer = mesh.refined(blame / blame.sum() * min(attempt.badness, 10) / rtol, most // _FINE - mesh.n_elements)
        if finer is None:
            return
        mesh = finer
