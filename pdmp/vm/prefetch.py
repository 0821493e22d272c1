"""Run a lone path faster, by doing many rounds' worth of its random draws at once.

A single lane waits for each result before it can start on the next. Whatever depends on the draws
alone, such as the waiting time and exp(-r * wait), need not wait: it is computed for a block of
rounds, one in each lane. The operations are the same, so the path is too, bit for bit.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ..tracing.graphs.graph import Node, ancestors, dependents
from .rows import Row
from .tape import Block, Tape


@dataclass(frozen=True)
class Prefetch:
    """A stage in two parts.

    `prelude` turns the rows `draws` into the rows `carried`, for many rounds at once. `rest` reads
    one lane of those in each round.
    """

    prelude: Tape
    rest: Tape
    draws: tuple[Row, ...]
    carried: tuple[Row, ...]


def split_off_draws(block: Block) -> Prefetch | None:
    """Split a stage that makes all of a program's draws, or return None if it makes none."""
    early = _depending_on_draws_alone(block)
    if not early:
        return None

    uniforms = [node for node in block.graph.nodes if node.op == "uniform"]
    draws = {node: Row("draw") for node in uniforms}
    carried = {node: Row("prefetched") for node in early}

    prelude = Block()
    copy_to_prelude = _copier(prelude, draws)
    for node, row in carried.items():
        prelude[row] = copy_to_prelude(node)

    rest = Block()
    copy_to_rest = _copier(rest, carried)
    for row, node in block.outputs.items():
        rest[row] = copy_to_rest(node)

    tapes = prelude.assemble(), rest.assemble()
    return Prefetch(*tapes, tuple(draws.values()), tuple(carried.values()))


def _depending_on_draws_alone(block: Block) -> list[Node]:
    """Return such nodes of a block as the rest of it reads."""
    nodes = ancestors(block.outputs.values())
    # These nodes must wait for their own round.
    late = dependents(nodes, [node for node in nodes if node.op in ("input", "call")])
    needed = [arg for node in nodes if node in late for arg in node.args]
    needed += block.outputs.values()
    return [node for node in needed if node not in late and not node.is_constant]


def _copier(block: Block, rows: dict[Node, Row]) -> Callable[[Node], Node]:
    """Return a function that copies nodes into a block, but reads those in `rows` from there."""
    copies = {node: block[row] for node, row in rows.items()}

    def copy(wanted: Node) -> Node:
        for node in ancestors([wanted], stop_at=copies):
            if node.is_constant:
                copies[node] = block.constant(node.data)
            else:
                args = tuple(copies[arg] for arg in node.args)
                copies[node] = block.graph.make(node.op, args, node.data)
        return copies[wanted]

    return copy
