"""Run a lone path faster, by doing many rounds' worth of its random draws at once.

A single lane waits for each result before it can start on the next. Whatever depends on the draws alone,
such as the waiting time and exp(-r * wait), need not wait: it is computed for a block of rounds, one in
each lane. The operations are the same, so the path is too, bit for bit.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ..tracing.graphs.graph import Node, ancestors, dependents
from .tape import Block, Tape


@dataclass(frozen=True)
class Ahead:
    """`prelude` turns the rows `draws` into the rows `carried`. `rest` reads one lane of those in each round."""

    prelude: Tape
    rest: Tape
    draws: tuple[str, ...]
    carried: tuple[str, ...]


def split(block: Block) -> Ahead | None:
    """Split a stage that makes all of a program's draws, or return None if it makes none."""
    uniforms = [node for node in block.graph.nodes if node.op == "uniform"]
    nodes = ancestors(block.outputs.values())
    late = dependents(nodes, [node for node in nodes if node.op in ("input", "call")])
    needed = [*(arg for node in nodes if node in late for arg in node.args), *block.outputs.values()]
    carried = {node: f"ahead{node.index}" for node in needed if node not in late and not node.is_constant}
    if not carried:
        return None
    draws = {node: f"draw{k}" for k, node in enumerate(uniforms)}
    prelude, rest = Block(), Block()
    early, remaining = _copier(prelude, draws), _copier(rest, carried)
    for node, row in carried.items():
        prelude[row] = early(node)
    for row, node in block.outputs.items():
        rest[row] = remaining(node)
    return Ahead(prelude.assemble(), rest.assemble(), tuple(draws.values()), tuple(carried.values()))


def _copier(block: Block, rows: dict[Node, str]) -> Callable[[Node], Node]:
    """Return a function that copies nodes into a block, reading those in `rows` from there instead."""
    copies = {node: block[row] for node, row in rows.items()}

    def copy(wanted: Node) -> Node:
        for node in ancestors([wanted], stop_at=copies):
            args = tuple(copies[arg] for arg in node.args)
            made = block.graph.constant(node.data) if node.is_constant else block.graph.make(node.op, args, node.data)
            copies[node] = made
        return copies[wanted]

    return copy
