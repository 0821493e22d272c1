"""A stage of a program: first a `Block`, which holds a graph, and then a `Tape` of instructions."""

from __future__ import annotations

from collections.abc import Sequence

from ..tracing.graphs.graph import Graph, Node, Operand
from .assembler import Tape, assemble
from .rows import Row, RowVector

__all__ = ["Block", "Tape"]


class Block:
    """A tape under construction.

    ``block[row]`` is the row as it was on entry, whatever is assigned to it, so the order of reads
    and writes does not matter. With a `mask`, the tape runs only on the lanes where that row is
    nonzero. If the block also writes that row, the tape is a loop that runs until it is zero.
    """

    def __init__(self, mask: Row | None = None) -> None:
        self.graph = Graph()
        self.mask = mask
        self.outputs: dict[Row, Node] = {}

    def __getitem__(self, row: Row) -> Node:
        return self.graph.input(row)

    def __setitem__(self, row: Row, value: Operand) -> None:
        self.outputs[row] = self.graph.constant(value)

    def constant(self, value: Operand) -> Node:
        return self.graph.constant(value)

    def vector(self, rows: RowVector, size: int) -> list[Node]:
        return [self[row] for row in rows.first(size)]

    def set_vector(self, rows: RowVector, values: Sequence[Node]) -> None:
        for index, value in enumerate(values):
            self[rows[index]] = value

    def assemble(self) -> Tape:
        return assemble(self.graph, self.outputs, self.mask)
