"""What a function's code says: its instructions, and the statements that only keep books."""

from __future__ import annotations

import ast
import contextlib
import dis
import inspect
import sys
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from types import CodeType, FunctionType
from typing import Any

# From one (line, column) up to another.
Span = tuple[tuple[int, int], tuple[int, int]]
# The name of an operation of Python's bytecode, and its argument.
Instruction = tuple[str, Any]

READS_AN_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR", "IMPORT_FROM")
# These say nothing about what the code computes.
_PADDING = {"RESUME", "NOP", "EXTENDED_ARG", "COPY_FREE_VARS", "MAKE_CELL"}
_STORING_CALLS = {"append", "appendleft", "add", "extend"}
_REPORTING_CALLS = {"print", "write", "flush", "sleep", "kill", "exit", "_exit", "debug", "info"}


def is_users(value: Any) -> bool:
    """Tell whether a module, class or function is outside pdmp, Python and installed packages."""
    name = value.__name__ if inspect.ismodule(value) else str(getattr(value, "__module__", ""))
    package = name.split(".")[0]
    if package in ("pdmp", "numpy", "scipy") or package in sys.stdlib_module_names:
        return False
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return package == "__main__" or not ("site-packages" in file or "dist-packages" in file)


def instructions(code: CodeType, left_out: Sequence[Span] = ()) -> Iterator[Instruction]:
    """Yield the instructions, those of inner functions included, whatever their place in the file.

    The statements in `left_out` leave no trace, not even in the targets of jumps.
    """
    kept = [
        step
        for step in dis.get_instructions(code)
        if step.opname not in _PADDING and not _within(step, left_out)
    ]
    offsets = [step.offset for step in kept]
    for step in kept:
        if isinstance(step.argval, CodeType):
            yield from instructions(step.argval)
        elif step.opcode in dis.hasjrel:
            target = bisect_left(offsets, step.argval)
            yield step.opname, target
        else:
            yield step.opname, step.argval


def _within(step: dis.Instruction, spans: Sequence[Span]) -> bool:
    place = step.positions
    if place is None or place.lineno is None or place.col_offset is None:
        return False
    return any(start <= (place.lineno, place.col_offset) < end for start, end in spans)


def closure(function: FunctionType) -> dict[str, Any]:
    """Return the values of the variables that a function takes from those around it."""
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # A variable that is not yet assigned.
            values[name] = cell.cell_contents
    return values


def definition(value: Any) -> tuple[ast.stmt | None, int]:
    """Return the syntax tree of a function or class, and what to add to its line numbers.

    The tree is None if there is no source.
    """
    try:
        lines, first = inspect.getsourcelines(value)
        # An indented definition keeps its columns as the body of a block.
        if lines[0][0].isspace():
            block: Any = ast.parse("if True:\n" + "".join(lines)).body[0]
            return block.body[0], first - 2
        return ast.parse("".join(lines)).body[0], first - 1
    except (OSError, TypeError, SyntaxError, IndexError):
        return None, 0


def bookkeeping(function: Any) -> list[Span]:
    """Return the statements of a question that only log, count or stop the run.

    They cannot change an answer. One that writes to a variable is among them only if the rest of
    the function cannot read that back.
    """
    if not inspect.isfunction(function) or function.__name__ == "<lambda>":
        return []
    code = function.__code__
    tree, line_shift = definition(code)
    if not isinstance(tree, ast.FunctionDef) or tree.name != code.co_name:
        return []
    # Iterate to a fixed point: a statement that stays makes its names readable, which may make
    # another statement stay. `readable` only grows, so this ends.
    readable = {*code.co_varnames, *code.co_cellvars}
    while True:
        left_out = [statement for statement in tree.body if _is_bookkeeping(statement, readable)]
        staying = [statement for statement in tree.body if statement not in left_out]
        names = names_in(*staying)
        if names <= readable:
            return [_span(statement, line_shift) for statement in left_out]
        readable |= names


def names_in(*trees: ast.AST) -> set[str]:
    """Return the names of all variables that occur in some syntax trees."""
    nodes = (node for tree in trees for node in ast.walk(tree))
    return {node.id for node in nodes if isinstance(node, ast.Name)}


def _span(statement: ast.stmt, line_shift: int) -> Span:
    start = (statement.lineno + line_shift, statement.col_offset)
    end = ((statement.end_lineno or 0) + line_shift, statement.end_col_offset or 0)
    return start, end


def _is_bookkeeping(statement: ast.stmt, readable: set[str]) -> bool:
    if isinstance(statement, (ast.If, ast.With)):
        inner = [*statement.body, *getattr(statement, "orelse", [])]
        return all(_is_bookkeeping(each, readable) for each in inner)
    if isinstance(statement, ast.AugAssign):
        return _is_unread(statement.target, readable)
    if isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Call):
        called = statement.value.func
        # The name of a method, or else of a function.
        name = getattr(called, "attr", getattr(called, "id", ""))
        return name in _REPORTING_CALLS or (name in _STORING_CALLS and _is_unread(called, readable))
    return isinstance(statement, (ast.Raise, ast.Assert, ast.Global, ast.Nonlocal))


def _is_unread(target: ast.expr, readable: set[str]) -> bool:
    """Tell whether the variable at the root of an expression such as `a.b[0]` is never read."""
    while isinstance(target, (ast.Attribute, ast.Subscript)):
        target = target.value
    return isinstance(target, ast.Name) and target.id not in readable
