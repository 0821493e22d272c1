"""All that a question and a model can be seen to depend on: their code, and the settings that it refers to."""

from __future__ import annotations

import argparse
import contextlib
import functools
import hashlib
import inspect
import itertools
import os
from collections import deque
from collections.abc import Mapping, Sequence
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from .. import parameters
from ..checks import is_number
from ..laws import is_distribution
from . import fingerprint, source
from .source import Span, is_users

# Packages whose functions depend on their arguments alone, apart from those in `_READS_OUTSIDE`.
_PURE = {"pdmp", "numpy", "scipy", "math", "builtins", "dataclasses", "functools", "itertools", "operator"}
_READS_OUTSIDE = {"open", "input", "eval", "exec", "globals", "__import__", "read_census"}
_READS_OUTSIDE |= {"load", "loadtxt", "genfromtxt", "fromfile", "memmap", "io"}
_DEEPEST = 40
# A larger file is known by its size and its date.
_LARGEST_HASHED_FILE = 2**26


class Inputs:
    """A digest of all that can be reached from the values added, through globals, closures, attributes and items.

    Attributes
    ----------
    names : set of str
        The attributes that the user's code reads, and the built-in functions that it calls.
    complete : bool
        False if the code can also read something that is not in the digest, such as a database.
    has_constants, has_mutable : bool
        Whether the code refers to a number, text or law outside itself; and to a container, object, file or variable
        of the environment.
    """

    def __init__(self, apart_from: type | None = None) -> None:
        self.names: set[str] = set()
        self.complete = True
        self.has_constants = False
        self.has_mutable = False
        self._apart_from = apart_from
        self._hash = hashlib.sha256()
        self._texts: set[str] = set()
        # Holding each object keeps its id from being used again.
        self._seen: dict[int, Any] = {}

    def digest(self) -> str:
        """Return the digest, with every file and variable of the environment that a string names."""
        texts = sorted(self._texts)
        folders = [text for text in texts if os.path.isdir(text)]
        for text in texts:
            with contextlib.suppress(UnicodeError):
                if text in os.environ:
                    self.has_mutable = True
                    self._write(text, os.environ[text])
        for path in [*texts, *itertools.starmap(os.path.join, itertools.product(folders, texts))]:
            if os.path.isfile(path):
                self.has_mutable = True
                self._add_file(path)
        return self._hash.hexdigest()

    def add_question(self, question: Any) -> None:
        if inspect.isfunction(question) and is_users(question):
            self._add_function(question, 0, source.bookkeeping(question))
        else:
            self.add(question)

    def add(self, value: Any, depth: int = 0) -> None:
        if is_number(value):
            self._write(value if isinstance(value, int) else float(value))
        elif value is None or isinstance(value, (bytes, complex, range)):
            self._write(value)
        elif isinstance(value, (str, os.PathLike)):
            self._write(os.fspath(value))
            self._texts.add(os.fsdecode(value))
        elif depth > _DEEPEST or value is os.environ:
            self.complete = False
        elif id(value) not in self._seen and not self._is_apart(value):
            self._seen[id(value)] = value
            for item in self._contents(value, depth):
                self.add(item, depth + 1)
            # A value that is met again is digested again, so that it matters where it is used. Only cycles are cut.
            if not (callable(value) or inspect.ismodule(value) or hasattr(value, "__dict__")):
                del self._seen[id(value)]
        else:
            self._write(list(self._seen).index(id(value)) if id(value) in self._seen else "model")

    def _is_apart(self, value: Any) -> bool:
        apart = self._apart_from
        return apart is not None and (isinstance(value, apart) or any(value is cls for cls in apart.__mro__))

    def _write(self, *parts: Any) -> None:
        self._hash.update(ascii(parts).encode())

    def _contents(self, value: Any, depth: int) -> Sequence[Any]:
        """Digest what a value holds itself, and return the values that it refers to."""
        self._write(type(value).__name__)
        if isinstance(value, np.ndarray):
            if value.dtype.hasobject:
                return [value.tolist()]
            self._write(value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).hexdigest())
            return []
        if isinstance(value, Mapping):
            return list(value.items())
        if isinstance(value, (list, tuple, deque, set, frozenset)):
            self._write(len(value))
            return sorted(value, key=repr) if isinstance(value, (set, frozenset)) else list(value)
        if not isinstance(value, type) and is_distribution(value):
            # A family without its shapes, such as `stats.beta`, has no quantiles.
            with contextlib.suppress(TypeError, ValueError):
                self._write(fingerprint.values(value))
            return [getattr(value, "args", None), getattr(value, "kwds", None)]
        if callable(value) or isinstance(value, (property, classmethod, functools.cached_property)):
            return self._callable_contents(value, depth)
        return self._members(value)

    def _callable_contents(self, value: Any, depth: int) -> Sequence[Any]:
        if inspect.isfunction(value) and is_users(value):
            self._add_function(value, depth)
            return []
        if isinstance(value, type) and is_users(value):
            own = [(name, item) for name, item in vars(value).items() if callable(item) or not name.startswith("__")]
            return [[pair for pair in own if pair[0] != "_abc_impl"], value.__bases__]
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if inspect.isroutine(value) or isinstance(value, (type, property, np.ufunc, np.vectorize)):
            self._write(getattr(value, "__name__", ""))
            inner = [getattr(value, name, None) for name in ("__func__", "__wrapped__", "fget", "func", "pyfunc")]
            owner = getattr(value, "__self__", None)
            self._note_package(getattr(value, "__module__", None) or type(value).__module__)
            self.complete &= getattr(value, "__name__", "") not in _READS_OUTSIDE
            return [*filter(callable, inner), None if inspect.ismodule(owner) else owner]
        return self._members(value)

    def _members(self, value: Any) -> Sequence[Any]:
        if inspect.ismodule(value):
            self._write(value.__name__)
            self._note_package(value.__name__)
            return []
        cls = type(value)
        is_model = isinstance(cls, parameters.RemembersArguments)
        if is_model:
            return [cls, parameters.state(value)]
        if is_users(cls) or cls.__module__.startswith("pdmp.") or cls in (SimpleNamespace, argparse.Namespace):
            slots = [name for name in dir(cls) if inspect.ismemberdescriptor(getattr(cls, name, None))]
            held = {name: getattr(value, name, None) for name in slots if not name.startswith("__")}
            return [cls, held | getattr(value, "__dict__", {})]
        if inspect.ismemberdescriptor(value):
            return []
        # Of a foreign object, such as a table or a connection, only the data that it shows as an array are known.
        self.complete = False
        with contextlib.suppress(TypeError, ValueError):
            if hasattr(cls, "__array__"):
                return [np.asarray(value)]
        return []

    def _note_package(self, module: str) -> None:
        self.complete &= module.split(".")[0] in _PURE

    def _add_function(self, function: FunctionType, depth: int, left_out: Sequence[Span] = ()) -> None:
        code = function.__code__
        scope = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # A variable that is not yet assigned.
                scope[name] = cell.cell_contents
        referred: dict[str, Any] = {}
        attributes = set()
        owner = None
        for operation, argument in source.instructions(code, left_out):
            self._write(operation)
            # In `Model.depth`, the attribute is the class's, which a sweep does not change.
            is_of_the_class = isinstance(owner, type) and self._is_apart(owner)
            is_variable = operation in ("LOAD_GLOBAL", "LOAD_DEREF")
            owner = scope.get(argument, function.__globals__.get(argument)) if is_variable else None
            if operation == "LOAD_CONST":
                self.add(argument, depth + 1)
                continue
            self._write(argument)
            if operation in source.READS_AN_ATTRIBUTE and not is_of_the_class:
                attributes.add(argument)
            elif operation in ("LOAD_GLOBAL", "LOAD_NAME"):
                if argument not in function.__globals__:
                    self.names.add(argument)
                referred[argument] = function.__globals__.get(argument)
            elif operation in ("LOAD_DEREF", "LOAD_CLOSURE") and argument in scope:
                referred[argument] = scope[argument]
            elif operation == "IMPORT_NAME":
                self._note_package(argument)
        self.names |= attributes
        self.complete &= _READS_OUTSIDE.isdisjoint([*attributes, *referred])

        settings = [*referred.values(), *(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        settings += vars(function).values()
        for module in [item for item in settings if inspect.ismodule(item) and is_users(item)]:
            settings += [vars(module)[name] for name in sorted(attributes & vars(module).keys())]
        for setting in settings:
            self._note_setting(setting)
            self.add(setting, depth + 1)

    def _note_setting(self, value: Any) -> None:
        if value is None or inspect.ismodule(value) or inspect.isroutine(value) or isinstance(value, np.ufunc):
            return
        if is_number(value) or isinstance(value, (str, tuple, np.ndarray)) or is_distribution(value):
            self.has_constants = True
        elif not isinstance(value, type) or is_users(value):
            self.has_mutable = True

    def _add_file(self, path: str) -> None:
        with contextlib.suppress(OSError):
            status = os.stat(path)
            if status.st_size > _LARGEST_HASHED_FILE:
                self._write(status.st_size, status.st_mtime_ns)
            else:
                with open(path, "rb") as file:
                    self._write(hashlib.file_digest(file, "sha256").hexdigest())
