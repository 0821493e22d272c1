"""All that a question and a model can be seen to depend on: their code, and the settings it uses.

The walk is depth first. It enters the user's own functions and classes, and knows those of a
library by name. Checkpoints store the digest, so a change in what is written to it, or in the
order, makes them ask all their points once more.
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import hashlib
import inspect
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
from .source import Instruction, Span, is_users

# Packages whose functions depend on their arguments alone, apart from those in `_READS_OUTSIDE`.
_PURE = {"pdmp", "numpy", "scipy"}
_PURE |= {"math", "builtins", "dataclasses", "functools", "itertools", "operator"}
_READS_OUTSIDE = {"open", "input", "eval", "exec", "globals", "__import__", "read_census"}
_READS_OUTSIDE |= {"load", "loadtxt", "genfromtxt", "fromfile", "memmap", "io"}
# Where a method, a decorator, a property or `np.vectorize` keeps the function that it wraps.
_WRAPPED = ("__func__", "__wrapped__", "fget", "func", "pyfunc")
_DEEPEST = 40
# A larger file is known by its size and its date.
_LARGEST_HASHED_FILE = 2**26


class Inputs:
    """A digest of all that the values added reach, through globals, closures, attributes and items.

    Parameters
    ----------
    apart_from : type, optional
        A model's class. The walk does not enter it, its bases or its instances.

    Attributes
    ----------
    names : set of str
        The attributes that the user's code reads, and the built-in functions that it calls.
    complete : bool
        False if the code can also read something that is not in the digest, such as a database.
    has_constants, has_mutable : bool
        Whether the code refers to a number, text or law outside itself; and to a container, object,
        file or variable of the environment.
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
        """Return the digest, with every file and environment variable that a string names."""
        texts = sorted(self._texts)
        folders = [text for text in texts if os.path.isdir(text)]
        for text in texts:
            with contextlib.suppress(UnicodeError):
                if text in os.environ:
                    self.has_mutable = True
                    self._write(text, os.environ[text])
        # The code may join a folder and a file's name, so every such pair is tried.
        joined = [os.path.join(folder, text) for folder in folders for text in texts]
        for path in texts + joined:
            if os.path.isfile(path):
                self.has_mutable = True
                self._add_file(path)
        return self._hash.hexdigest()

    def add_question(self, question: Any) -> None:
        """Add a question, without its statements that cannot change an answer."""
        if inspect.isfunction(question) and is_users(question):
            self._add_function(question, 0, source.bookkeeping(question))
        else:
            self.add(question)

    def add(self, value: Any, depth: int = 0) -> None:
        """Add a value, and all that it refers to."""
        if is_number(value):
            self._write(value if isinstance(value, int) else float(value))
        elif value is None or isinstance(value, (bytes, complex, range)):
            self._write(value)
        elif isinstance(value, (str, os.PathLike)):
            self._write(os.fspath(value))
            self._texts.add(os.fsdecode(value))
        elif depth > _DEEPEST or value is os.environ:
            self.complete = False
        elif id(value) in self._seen:
            # Its place in the walk is the same in every run, as its id is not.
            self._write(list(self._seen).index(id(value)))
        elif self._is_apart(value):
            self._write("model")
        else:
            self._seen[id(value)] = value
            for item in self._contents(value, depth):
                self.add(item, depth + 1)
            # A plain container is digested wherever it is met, so it is remembered only while it
            # could close a cycle.
            if not (callable(value) or inspect.ismodule(value) or hasattr(value, "__dict__")):
                del self._seen[id(value)]

    def _is_apart(self, value: Any) -> bool:
        if self._apart_from is None:
            return False
        is_a_base = any(value is cls for cls in self._apart_from.__mro__)
        return is_a_base or isinstance(value, self._apart_from)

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
            return [_class_body(value), value.__bases__]
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if inspect.isroutine(value) or isinstance(value, (type, property, np.ufunc, np.vectorize)):
            return self._library_contents(value)
        return self._members(value)

    def _library_contents(self, value: Any) -> Sequence[Any]:
        """Digest a callable by its name, and return what it wraps and what it is bound to."""
        name = getattr(value, "__name__", "")
        self._write(name)
        self._note_package(getattr(value, "__module__", None) or type(value).__module__)
        self.complete &= name not in _READS_OUTSIDE
        wrapped = [getattr(value, attribute, None) for attribute in _WRAPPED]
        owner = getattr(value, "__self__", None)
        return [*filter(callable, wrapped), None if inspect.ismodule(owner) else owner]

    def _members(self, value: Any) -> Sequence[Any]:
        if inspect.ismodule(value):
            self._write(value.__name__)
            self._note_package(value.__name__)
            return []
        cls = type(value)
        is_model = isinstance(cls, parameters.RemembersArguments)
        if is_model:
            return [cls, parameters.state(value)]
        is_namespace = cls in (SimpleNamespace, argparse.Namespace)
        if is_users(cls) or cls.__module__.startswith("pdmp.") or is_namespace:
            return [cls, _slots(value) | getattr(value, "__dict__", {})]
        if inspect.ismemberdescriptor(value):
            return []
        # Of a foreign object, such as a table or a connection, only the data that it shows as an
        # array are known.
        self.complete = False
        with contextlib.suppress(TypeError, ValueError):
            if hasattr(cls, "__array__"):
                return [np.asarray(value)]
        return []

    def _note_package(self, module: str) -> None:
        self.complete &= module.split(".")[0] in _PURE

    def _add_function(
        self, function: FunctionType, depth: int, left_out: Sequence[Span] = ()
    ) -> None:
        """Digest the bytecode of one of the user's functions, and then the settings it reads."""
        steps = list(source.instructions(function.__code__, left_out))
        self._add_instructions(steps, depth)

        variables = self._outer_variables(function, steps)
        attributes = self._attributes(function, steps)
        self.names |= attributes
        self.complete &= _READS_OUTSIDE.isdisjoint([*attributes, *variables])

        for setting in _settings(function, variables, attributes):
            self._note_setting(setting)
            self.add(setting, depth + 1)

    def _add_instructions(self, steps: list[Instruction], depth: int) -> None:
        for operation, argument in steps:
            self._write(operation)
            if operation == "LOAD_CONST":
                self.add(argument, depth + 1)  # A string may name a file.
            else:
                self._write(argument)
            if operation == "IMPORT_NAME":
                self._note_package(argument)

    def _outer_variables(self, function: FunctionType, steps: list[Instruction]) -> dict[str, Any]:
        """Return the globals and enclosed variables that are loaded, in the order of first use."""
        enclosed = source.closure(function)
        variables = {}
        for operation, name in steps:
            if operation in ("LOAD_GLOBAL", "LOAD_NAME"):
                variables[name] = function.__globals__.get(name)
                if name not in function.__globals__:
                    self.names.add(name)  # A built-in function.
            elif operation in ("LOAD_DEREF", "LOAD_CLOSURE") and name in enclosed:
                variables[name] = enclosed[name]
        return variables

    def _attributes(self, function: FunctionType, steps: list[Instruction]) -> set[str]:
        """Return the names of the attributes that are read."""
        enclosed = source.closure(function)
        attributes = set()
        just_loaded = None
        for operation, name in steps:
            # In `Model.depth`, the attribute is the class's, which a sweep does not change.
            is_of_the_class = isinstance(just_loaded, type) and self._is_apart(just_loaded)
            if operation in source.READS_AN_ATTRIBUTE and not is_of_the_class:
                attributes.add(name)
            just_loaded = None
            if operation in ("LOAD_GLOBAL", "LOAD_DEREF"):
                just_loaded = enclosed.get(name, function.__globals__.get(name))
        return attributes

    def _note_setting(self, value: Any) -> None:
        is_code = inspect.ismodule(value) or inspect.isroutine(value) or isinstance(value, np.ufunc)
        if value is None or is_code:
            return
        if (
            is_number(value)
            or isinstance(value, (str, tuple, np.ndarray))
            or is_distribution(value)
        ):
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


def _settings(function: FunctionType, variables: dict[str, Any], attributes: set[str]) -> list[Any]:
    """Return the values from outside a function that it can read."""
    settings = list(variables.values())
    settings += function.__defaults__ or ()
    settings += (function.__kwdefaults__ or {}).values()
    settings += vars(function).values()
    # Of the user's own module, as in `config.level`, only the members that are named count.
    own_modules = [item for item in settings if inspect.ismodule(item) and is_users(item)]
    for module in own_modules:
        members = vars(module)
        settings += [members[name] for name in sorted(attributes & members.keys())]
    return settings


def _class_body(cls: type) -> list[tuple[str, Any]]:
    """Return the methods and the data of a class, without the records that Python keeps in it."""
    return [
        (name, item)
        for name, item in vars(cls).items()
        if (callable(item) or not name.startswith("__")) and name != "_abc_impl"
    ]


def _slots(value: Any) -> dict[str, Any]:
    cls = type(value)
    names = [name for name in dir(cls) if inspect.ismemberdescriptor(getattr(cls, name, None))]
    return {name: getattr(value, name, None) for name in names if not name.startswith("__")}
