"""Assemble a graph into a tape: a list of vector instructions over rows of lanes.

This is a small compiler's back end. It drops dead code, selects instructions, schedules them, and
gives each value a slot by linear scan (Poletto and Sarkar 1999). No pass changes a result's bits.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..tracing.graphs.graph import BY_NUMPY, Graph, Node, ancestors, dependents
from .rows import STREAM, Row

# Where a value lives: a row, the number of a temporary, or a constant.
Slot = Row | int | float
# (opcode, results, operands, data). A plain tuple, since templates rewrite many of them.
Instruction = tuple[str, tuple[Slot, ...], tuple[Slot, ...], Any]

_NATIVE: dict[np.ufunc, str] = {
    op: op.__name__
    for op in (
        np.add, np.subtract, np.multiply, np.divide, np.minimum, np.maximum, np.absolute, np.sqrt,
        np.floor, np.less, np.less_equal, np.equal, np.not_equal, np.exp, np.expm1, np.log,
    )
}  # fmt: skip
# The kernels that can run while the divider is busy.
_OVERLAP_A_DIVISION = ("exp", "exp_product", "exponential", "uniform")
# The kernels whose data is the node's operation itself.
_GIVEN_THE_OPERATION = ("ufunc", "lookup", "range_maximum")
# Our own kernels may write over an operand. These run a foreign loop, which may not.
_FOREIGN = ("ufunc", "call")


@dataclass(frozen=True)
class Tape:
    """Straight-line code that reads some rows and writes others, as if all at once.

    With a `mask`, it runs only on the lanes where that row is nonzero. If it also writes that row,
    the instructions from `loop_start` on repeat until the row is zero in every lane.
    """

    instructions: tuple[Instruction, ...]
    reads: tuple[Row, ...]
    writes: tuple[Row, ...]
    n_temporaries: int
    mask: Row | None
    loop_start: int | None


class _Operation(NamedTuple):
    """An instruction whose result and operands have no slots yet."""

    node: Node
    opcode: str
    args: tuple[Node, ...]


def assemble(graph: Graph, outputs: dict[Row, Node], mask: Row | None) -> Tape:
    """Return the tape that writes these nodes of a graph to their rows."""
    outputs = {row: node for row, node in outputs.items() if node.data is not row}
    # A draw whose value is unused must still advance the stream.
    draws = [node for node in graph.nodes if node.op == "uniform"]
    nodes = ancestors([*outputs.values(), *draws])
    inputs = {node.data: node for node in nodes if node.op == "input"}
    operations = _select_instructions(nodes, outputs)

    # A pinned value keeps its slot to the end of the tape.
    pinned = set(outputs.values())
    n_invariant = None
    if mask in outputs:
        varying = dependents(nodes, [node for row, node in inputs.items() if row in outputs])
        n_invariant = _hoist_invariants(operations, varying, pinned)
    else:
        operations = _overlap_divisions(operations, nodes)

    allocator = _Allocator(nodes, operations, inputs, outputs, pinned)
    allocator.save_moved_rows(is_loop=n_invariant is not None)
    loop_start = None if n_invariant is None else n_invariant + len(allocator.code)
    allocator.emit_operations()
    allocator.write_remaining_outputs()

    streams = STREAM if draws else ()
    return Tape(
        instructions=tuple(allocator.code),
        reads=(*inputs, *streams),
        writes=(*outputs, *streams),
        n_temporaries=allocator.n_temporaries,
        mask=mask,
        loop_start=loop_start,
    )


def _opcode(node: Node) -> str:
    if isinstance(node.op, np.ufunc):
        return "ufunc" if node.data is BY_NUMPY else _NATIVE.get(node.op, "ufunc")
    return node.op if isinstance(node.op, str) else node.op.kernel


def _select_instructions(nodes: list[Node], outputs: dict[Row, Node]) -> list[_Operation]:
    """Give each node a kernel. A product that is used once may join its user."""
    uses = Counter([arg for node in nodes for arg in node.args])
    uses.update(outputs.values())
    operations: dict[Node, _Operation] = {}
    for node in nodes:
        if node.op in ("input", "constant", "result"):
            continue
        opcode = _opcode(node)
        product = _fusable_product(node, opcode, uses)
        if product is None:
            operations[node] = _Operation(node, opcode, node.args)
            continue
        del operations[product]
        others = [arg for arg in node.args if arg is not product]
        fused = "exp_product" if opcode == "exp" else f"multiply_{opcode}"
        operations[node] = _Operation(node, fused, (*product.args, *others))
    return list(operations.values())


def _fusable_product(node: Node, opcode: str, uses: Counter[Node]) -> Node | None:
    if opcode not in ("add", "subtract", "exp"):
        return None
    # The kernel for a difference computes c - a * b, so its product must come second.
    candidates = node.args[1:] if opcode == "subtract" else node.args
    products = [arg for arg in candidates if arg.op is np.multiply and uses[arg] == 1]
    return products[-1] if products else None


def _hoist_invariants(operations: list[_Operation], varying: set[Node], pinned: set[Node]) -> int:
    """Move what a loop does not change to before it, and return how many operations that is."""
    operations.sort(key=lambda operation: operation.node in varying)
    n_invariant = sum(operation.node not in varying for operation in operations)
    # Every pass of the loop reads these again.
    for operation in operations[n_invariant:]:
        pinned.update(arg for arg in operation.args if arg not in varying)
    return n_invariant


def _overlap_divisions(operations: list[_Operation], nodes: list[Node]) -> list[_Operation]:
    """Bring a costly operation that is ready up beside each division. One kernel does the two."""
    computed = {node for node in nodes if node.op in ("input", "constant")}
    waiting = {each.node: each for each in operations if each.opcode in _OVERLAP_A_DIVISION}
    scheduled = []
    for operation in operations:
        if operation.node in computed:
            continue
        waiting.pop(operation.node, None)
        partner = None
        if operation.opcode == "divide":
            ready = (each for each in waiting.values() if computed.issuperset(each.args))
            partner = next(ready, None)
        if partner is None:
            scheduled.append(operation)
        else:
            scheduled.append(operation._replace(opcode="divide_with_next"))
            scheduled.append(waiting.pop(partner.node))
            computed.add(partner.node)
        computed.add(operation.node)
    return scheduled


class _Allocator:
    """Gives each value a slot, and writes the instructions.

    A temporary is reused after the last use of its value, so that few rows pass through the cache.
    An output goes straight to its row if nothing later reads that row's old value.
    """

    def __init__(
        self,
        nodes: list[Node],
        operations: list[_Operation],
        inputs: dict[Row, Node],
        outputs: dict[Row, Node],
        pinned: set[Node],
    ) -> None:
        self.code: list[Instruction] = []
        self.n_temporaries = 0
        self._operations = operations
        self._inputs = inputs
        self._outputs = outputs
        self._pinned = pinned
        self._slots: dict[Node, Slot] = {n: n.data for n in nodes if n.op in ("input", "constant")}
        self._last_use = {arg: k for k, each in enumerate(operations) for arg in each.args}
        self._results_of_calls = {(n.args[0], n.data): n for n in nodes if n.op == "result"}
        self._free: list[int] = []
        self._saved: dict[Row, Slot] = {}
        self._vacated: set[Row] = set()

    def save_moved_rows(self, is_loop: bool) -> None:
        """Copy each row that is only moved to another, before anything can overwrite it."""
        for target, node in self._outputs.items():
            if node.op != "input":
                continue
            source_is_written = node.data in self._outputs
            target_is_read = target in self._inputs
            assert not (is_loop and source_is_written), "a loop cannot just move a row"
            if target_is_read and not source_is_written:
                continue  # The copy can wait until the end.
            self._saved[target] = self._temporary() if target_is_read else target
            self._copy(node.data, self._saved[target])
            if source_is_written and not target_is_read:
                # The copy serves from here on, which leaves the source free to be written in place.
                self._slots[node] = target
                self._vacated.add(node.data)

    def emit_operations(self) -> None:
        homes = {node: row for row, node in self._outputs.items()}
        for position, (node, opcode, args) in enumerate(self._operations):
            operands = tuple([self._slots[arg] for arg in args])
            expiring = {
                slot
                for arg, slot in zip(args, operands, strict=True)
                if type(slot) is int and self._last_use[arg] == position and arg not in self._pinned
            }
            is_foreign = opcode in _FOREIGN
            if not is_foreign:
                self._free += expiring
            if opcode == "call":
                results = self._place_results_of_call(node)
            else:
                results = (self._place(node, homes.get(node), position - is_foreign),)
            if is_foreign:
                self._free += expiring
            data = node.op if opcode in _GIVEN_THE_OPERATION else node.data
            self.code.append((opcode, results, operands, data))

    def write_remaining_outputs(self) -> None:
        for row, node in self._outputs.items():
            source = self._saved.get(row, self._slots[node])
            if source is not row:
                self._copy(source, row)

    def _place(self, node: Node, home: Row | None, latest_read: int) -> Slot:
        """Put a value in its own row, unless the old value there is read after `latest_read`."""
        slot: Slot | None = home
        if home in self._inputs and home not in self._vacated:
            old = self._inputs[home]
            if self._last_use.get(old, -1) > latest_read:
                slot = None
        self._slots[node] = self._temporary() if slot is None else slot
        return self._slots[node]

    def _place_results_of_call(self, call: Node) -> tuple[Slot, ...]:
        slots = tuple([self._temporary() for _ in range(call.data.n_results)])
        for k, slot in enumerate(slots):
            if (call, k) in self._results_of_calls:
                self._slots[self._results_of_calls[call, k]] = slot
        return slots

    def _temporary(self) -> int:
        if self._free:
            return self._free.pop()
        self.n_temporaries += 1
        return self.n_temporaries - 1

    def _copy(self, source: Slot, target: Slot) -> None:
        self.code.append(("copy", (target,), (source,), None))
