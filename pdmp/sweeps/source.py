"""What a function's code says: its instructions, the names in it, and the statements that cannot change its result."""

from __future__ import annotations

import ast
import dis
import inspect
import sys
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from types import CodeType
from typing import Any

# From one (line, column) up to another.
Span = tuple[tuple[int, int], tuple[int, int]]

READS_AN_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR", "IMPORT_FROM")
_PADDING = {"RESUME", "NOP", "EXTENDED_ARG", "COPY_FREE_VARS", "MAKE_CELL"}
_STORING_CALLS = {"append", "appendleft", "add", "extend"}
_REPORTING_CALLS = {"print", "write", "flush", "sleep", "kill", "exit", "_exit", "debug", "info"}


def is_users(value: Any) -> bool:
    """Tell whether a module, class or function comes from outside pdmp, the standard library and installed packages."""
    name = value.__name__ if inspect.ismodule(value) else str(getattr(value, "__module__", ""))
    package = name.split(".")[0]
    if package in ("pdmp", "numpy", "scipy") or package in sys.stdlib_module_names:
        return False
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return package == "__main__" or not ("site-packages" in file or "dist-packages" in file)


def instructions(code: CodeType, left_out: Sequence[Span] = ()) -> Iterator[tuple[str, Any]]:
    """Yield each operation with its argument, those of inner functions included, whatever their place in the file."""
    kept = [step for step in dis.get_instructions(code) if step.opname not in _PADDING and not _within(step, left_out)]
    offsets = [step.offset for step in kept]
    for step in kept:
        if isinstance(step.argval, CodeType):
            yield from instructions(step.argval)
        elif step.opcode in dis.hasjrel:
            yield step.opname, bisect_left(offsets, step.argval)
        else:
            yield step.opname, step.argval


def _within(step: dis.Instruction, spans: Sequence[Span]) -> bool:
    place = step.positions
    if place is None or place.lineno is None or place.col_offset is None:
        return False
    return any(start <= (place.lineno, place.col_offset) < end for start, end in spans)


def definition(value: Any) -> tuple[ast.stmt, int] | None:
    """Return the syntax tree of a function or class, and what to add to its line numbers. None without a source."""
    try:
        lines, first = inspect.getsourcelines(value)
        # An indented definition keeps its columns as the body of a block.
        if lines[0][0].isspace():
            block: Any = ast.parse("if True:\n" + "".join(lines)).body[0]
            return block.body[0], first - 2
        return ast.parse("".join(lines)).body[0], first - 1
    except (OSError, TypeError, SyntaxError, IndexError):
        return None


def bookkeeping(function: Any) -> list[Span]:
    """Return the statements of a question that only log, count or stop the run, and so cannot change an answer."""
    if not inspect.isfunction(function) or function.__name__ == "<lambda>":
        return []
    code = function.__code__
    tree, shift = definition(code) or (None, 0)
    if not isinstance(tree, ast.FunctionDef) or tree.name != code.co_name:
        return []
    # A statement that writes to a variable is bookkeeping only if the rest of the function cannot read that back.
    readable = {*code.co_varnames, *code.co_cellvars}
    while True:
        idle = [statement for statement in tree.body if _is_bookkeeping(statement, readable)]
        rest = [node for statement in tree.body if statement not in idle for node in ast.walk(statement)]
        names = {node.id for node in rest if isinstance(node, ast.Name)}
        if names <= readable:
            break
        readable |= names
    return [
        ((each.lineno + shift, each.col_offset), ((each.end_lineno or 0) + shift, each.end_col_offset or 0))
        for each in idle
    ]


def _is_bookkeeping(statement: ast.stmt, readable: set[str]) -> bool:
    if isinstance(statement, (ast.If, ast.With)):
        inner = [*statement.body, *getattr(statement, "orelse", [])]
        return all(_is_bookkeeping(each, readable) for each in inner)
    if isinstance(statement, ast.AugAssign):
        return _is_unread(statement.target, readable)
    if isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Call):
        called = statement.value.func
        name = getattr(called, "attr", getattr(called, "id", ""))
        return name in _REPORTING_CALLS or (name in _STORING_CALLS and _is_unread(called, readable))
    return isinstance(statement, (ast.Raise, ast.Assert, ast.Global, ast.Nonlocal))


def _is_unread(target: ast.expr, readable: set[str]) -> bool:
    while isinstance(target, (ast.Attribute, ast.Subscript)):
        target = target.value
    return isinstance(target, ast.Name) and target.id not in readable
