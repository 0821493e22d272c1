"""Assemble a graph into a tape: a list of vector instructions over rows of lanes."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..tracing.graphs.graph import BY_NUMPY, Graph, Node, Operand, ancestors, dependents

STREAM_ROWS = tuple(f"stream{k}" for k in range(4))

# Where a value lives: a row's name, the number of a temporary, or a constant.
Slot = str | int | float
# (opcode, results, operands, data)
Instruction = tuple[str, tuple[Slot, ...], tuple[Slot, ...], Any]

_NATIVE: dict[np.ufunc, str] = {
    op: op.__name__
    for op in (
        np.add, np.subtract, np.multiply, np.divide, np.minimum, np.maximum, np.absolute, np.sqrt, np.floor,
        np.less, np.less_equal, np.equal, np.not_equal, np.exp, np.expm1, np.log,
    )
}  # fmt: skip
_PAIRED = ("exp", "exp_product", "exponential", "uniform")
_GIVEN_THE_OPERATION = ("ufunc", "lookup", "range_maximum")


@dataclass(frozen=True)
class Tape:
    """Straight-line code that reads some rows and writes others, as if all at once.

    With a `mask`, it runs only on the lanes where that row is nonzero. If it also writes that row,
    the instructions from `loop_start` on repeat until the row is zero in every lane.
    """

    instructions: tuple[Instruction, ...]
    reads: tuple[str, ...]
    writes: tuple[str, ...]
    n_temporaries: int
    mask: str | None
    loop_start: int | None


class Block:
    """A tape under construction. `block[name]` is a row as it was on entry, whatever is assigned to it."""

    def __init__(self, mask: str | None = None) -> None:
        self.graph, self.mask = Graph(), mask
        self.outputs: dict[str, Node] = {}

    def __getitem__(self, name: str) -> Node:
        return self.graph.input(name)

    def __setitem__(self, name: str, value: Operand) -> None:
        self.outputs[name] = self.graph.constant(value)

    def vector(self, name: str, size: int) -> list[Node]:
        return [self[f"{name}{k}"] for k in range(size)]

    def set_vector(self, name: str, values: list[Node]) -> None:
        for k, value in enumerate(values):
            self[f"{name}{k}"] = value

    def assemble(self) -> Tape:
        return _Assembler(self).tape()


def _kernel(node: Node) -> str:
    if isinstance(node.op, np.ufunc):
        return "ufunc" if node.data is BY_NUMPY else _NATIVE.get(node.op, "ufunc")
    return node.op if isinstance(node.op, str) else node.op.kernel


class _Assembler:
    def __init__(self, block: Block) -> None:
        self.mask = block.mask
        self.outputs = {row: node for row, node in block.outputs.items() if (node.op, node.data) != ("input", row)}
        draws = [node for node in block.graph.nodes if node.op == "uniform"]
        nodes = ancestors([*self.outputs.values(), *draws])
        self.inputs = {node.data: node for node in nodes if node.op == "input"}
        self.streams = STREAM_ROWS if draws else ()
        self.slot: dict[Node, Slot] = {node: node.data for node in nodes if node.op in ("input", "constant")}
        self.steps = self._fuse(nodes)

        self.loop_start: int | None = None
        self.pinned = set(self.outputs.values())
        if self.mask in self.outputs:
            self._hoist(nodes)
        else:
            self._pair_divisions()
        self.last_use = {arg: k for k, (_, _, args) in enumerate(self.steps) for arg in args}
        self.results = {(node.args[0], node.data): node for node in nodes if node.op == "result"}
        self.code: list[Instruction] = []
        self.free: list[int] = []
        self.moved: set[str] = set()
        self.n_temporaries = 0

    def _fuse(self, nodes: list[Node]) -> list[tuple[Node, str, tuple[Node, ...]]]:
        """Fold each product that is used once into its user, where a kernel does both."""
        uses = Counter([arg for node in nodes for arg in node.args] + list(self.outputs.values()))
        steps: dict[Node, tuple[Node, str, tuple[Node, ...]]] = {}
        for node in nodes:
            if node in self.slot or node.op == "result":
                continue
            name, args = _kernel(node), node.args
            products = [arg for arg in args if arg.op is np.multiply and uses[arg] == 1]
            if (products and name in ("add", "exp")) or (name == "subtract" and args[1] in products):
                product = products[-1]
                del steps[product]
                args = (*product.args, *(arg for arg in args if arg is not product))
                name = "exp_product" if name == "exp" else f"multiply_{name}"
            steps[node] = node, name, args
        return list(steps.values())

    def _pair_divisions(self) -> None:
        """Bring a costly step that is ready up beside each division, for the kernel that does both at once."""
        steps, made = self.steps, set(self.slot)
        waiting = {step[0]: step for step in steps if step[1] in _PAIRED}
        self.steps = []
        for step in steps:
            node, name, args = step
            if node in made:
                continue
            waiting.pop(node, None)
            ready = (other for other in waiting.values() if made.issuperset(other[2]))
            if name == "divide" and (partner := next(ready, None)) is not None:
                self.steps += [(node, "divide_with_next", args), waiting.pop(partner[0])]
                made.add(partner[0])
            else:
                self.steps.append(step)
            made.add(node)

    def _hoist(self, nodes: list[Node]) -> None:
        """Move what a loop does not change to before it."""
        changing = dependents(nodes, [node for row, node in self.inputs.items() if row in self.outputs])
        self.steps.sort(key=lambda step: step[0] in changing)
        self.loop_start = sum(step[0] not in changing for step in self.steps)
        self.pinned |= {arg for node, _, args in self.steps if node in changing for arg in args if arg not in changing}

    def _temporary(self) -> int:
        if self.free:
            return self.free.pop()
        self.n_temporaries += 1
        return self.n_temporaries - 1

    def _copy(self, source: Slot, target: Slot) -> None:
        self.code.append(("copy", (target,), (source,), None))

    def tape(self) -> Tape:
        pending = dict(self.outputs)
        # A row that is only moved must be saved before anything overwrites it.
        saved: dict[str, Slot] = {}
        for row, node in self.outputs.items():
            if node.op == "input" and (row not in self.inputs or node.data in self.outputs):
                saved[row] = row if row not in self.inputs else self._temporary()
                self._copy(node.data, saved[row])
                if self.loop_start is None and saved[row] == row and node.data in self.outputs:
                    # The copy serves from here on, which leaves the source free to be written in place.
                    self.slot[node] = row
                    self.moved.add(node.data)
        if self.loop_start is not None:
            assert not any(self.outputs[row].data in self.outputs for row in saved), "a loop cannot just move a row"
            self.loop_start += len(self.code)
        home = {node: row for row, node in self.outputs.items()}
        for position, (node, name, args) in enumerate(self.steps):
            self._emit(position, node, name, args, home.get(node))
        for row, node in pending.items():
            source = saved.get(row, self.slot[node])
            if source != row:
                self._copy(source, row)
        reads, writes = (*self.inputs, *self.streams), (*self.outputs, *self.streams)
        return Tape(tuple(self.code), reads, writes, self.n_temporaries, self.mask, self.loop_start)

    def _emit(self, position: int, node: Node, name: str, args: tuple[Node, ...], row: str | None) -> None:
        operands = tuple([self.slot[arg] for arg in args])
        dying = {
            slot
            for arg, slot in zip(args, operands, strict=True)
            if type(slot) is int and self.last_use[arg] == position and arg not in self.pinned
        }
        # Our own kernels may write over an operand; a foreign loop may not.
        foreign = name in ("ufunc", "call")
        if not foreign:
            self.free += dying
        results: tuple[Slot, ...]
        if name == "call":
            results = tuple([self._temporary() for _ in range(node.data.n_results)])
            for k, slot in enumerate(results):
                if (node, k) in self.results:
                    self.slot[self.results[node, k]] = slot
        else:
            old = None if row in self.moved else self.inputs.get(row)
            in_place = row is not None and (old is None or self.last_use.get(old, -1) <= position - foreign)
            self.slot[node] = row if row is not None and in_place else self._temporary()
            results = (self.slot[node],)
        if foreign:
            self.free += dying
        self.code.append((name, results, operands, node.op if name in _GIVEN_THE_OPERATION else node.data))
