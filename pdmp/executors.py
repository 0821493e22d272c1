"""Hand tasks to a `concurrent.futures` executor or a Dask client. The scheduling is theirs."""

from __future__ import annotations

import pickle
import uuid
from collections import OrderedDict
from collections.abc import Callable, Generator, Iterable
from concurrent import futures
from itertools import islice
from typing import Any, Generic, TypeVar, cast

from .checks import show

Value = TypeVar("Value")
Tag = TypeVar("Tag")

# The capacity to assume where an executor does not tell its own.
_USUAL_CAPACITY = 8
# What this process has made from its latest parcels, by their names.
_OPENED: OrderedDict[str, Any] = OrderedDict()
_MOST_OPENED = 8


def check(executor: Any) -> None:
    if executor is None or isinstance(executor, futures.Executor):
        return
    if not _is_dask_client(executor):
        raise TypeError(
            "executor must be a concurrent.futures executor, such as ProcessPoolExecutor(), or a "
            f"dask.distributed.Client, got {show(executor)}"
        )


def _is_dask_client(executor: Any) -> bool:
    return hasattr(executor, "get_executor")


def capacity(executor: Any) -> int:
    """Return how many tasks can run at once."""
    if hasattr(executor, "nthreads"):
        # A cluster that has no workers yet may be about to get some.
        return int(sum(executor.nthreads().values())) or _USUAL_CAPACITY
    return int(getattr(executor, "_max_workers", _USUAL_CAPACITY))


class Parcel(Generic[Value]):
    """A value that is made once in each process that needs it, however many tasks carry it."""

    def __init__(self, make: Callable[[], Value], executor: Any) -> None:
        self._name = uuid.uuid4().hex
        # Threads share the value itself. A process is sent the function that makes it.
        self._content: tuple[Value] | bytes
        if isinstance(executor, futures.ThreadPoolExecutor):
            self._content = (make(),)
        else:
            self._content = _pickled(make)

    def open(self) -> Value:
        if isinstance(self._content, tuple):
            return self._content[0]
        value = _OPENED.get(self._name)
        if value is None:
            make = pickle.loads(self._content)
            value = make()
            _OPENED[self._name] = value
            while len(_OPENED) > _MOST_OPENED:
                _OPENED.popitem(last=False)
        return cast(Value, value)


def _pickled(value: Any) -> bytes:
    try:
        from cloudpickle import dumps
    except ImportError:
        from pickle import dumps  # type: ignore[assignment,unused-ignore]
    try:
        return bytes(dumps(value))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            f"the model or its question cannot be sent to another process: {error}. Lambdas, and "
            "classes from a script or a notebook, need cloudpickle (pip install cloudpickle); "
            "a lock or an open file cannot go at all"
        ) from error


def results(
    executor: Any, tasks: Iterable[tuple[Tag, Callable[[], Value]]], window: int
) -> Generator[tuple[Tag, Value], None, None]:
    """Yield each task's tag and result as it ends, with at most `window` under way.

    Closing the generator cancels the rest.
    """
    pool = executor.get_executor(pure=False) if _is_dask_client(executor) else executor
    waiting = iter(tasks)
    running: dict[futures.Future[Value], Tag] = {}
    try:
        while True:
            for tag, task in islice(waiting, window - len(running)):
                running[pool.submit(task)] = tag
            if not running:
                return
            # The timeout lets Ctrl-C through on every platform.
            done, _ = futures.wait(running, timeout=0.2, return_when=futures.FIRST_COMPLETED)
            for future in done:
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()
