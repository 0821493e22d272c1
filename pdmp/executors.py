"""Hand tasks to a `concurrent.futures` executor or a Dask client. The scheduling is theirs."""

from __future__ import annotations

import pickle
import uuid
from collections import OrderedDict
from collections.abc import Callable, Generator, Iterable
from concurrent import futures
from itertools import islice
from typing import Any, Generic, TypeVar

from .checks import show

Value = TypeVar("Value")
Tag = TypeVar("Tag")

_OPENED: OrderedDict[str, Any] = OrderedDict()


def check(executor: Any) -> None:
    if executor is not None and not isinstance(executor, futures.Executor) and not hasattr(executor, "get_executor"):
        raise TypeError(
            "executor must be a concurrent.futures executor, such as ProcessPoolExecutor(), or a "
            f"dask.distributed.Client, got {show(executor)}"
        )


def capacity(executor: Any) -> int:
    """Return how many tasks can run at once. A cluster that has no workers yet may be about to get some."""
    if hasattr(executor, "nthreads"):
        return int(sum(executor.nthreads().values())) or 8
    return int(getattr(executor, "_max_workers", 8))


class Parcel(Generic[Value]):
    """A function to be called once in each process that needs its result."""

    def __init__(self, make: Callable[[], Value], executor: Any) -> None:
        self._name = uuid.uuid4().hex
        self._content: Any = [make()] if isinstance(executor, futures.ThreadPoolExecutor) else _pickled(make)

    def open(self) -> Value:
        if isinstance(self._content, list):
            return self._content[0]  # type: ignore[no-any-return]
        if (found := _OPENED.get(self._name)) is None:
            _OPENED[self._name] = found = pickle.loads(self._content)()
            while len(_OPENED) > 8:
                _OPENED.popitem(last=False)
        return found  # type: ignore[no-any-return]


def _pickled(value: Any) -> bytes:
    try:
        from cloudpickle import dumps
    except ImportError:
        from pickle import dumps  # type: ignore[assignment,unused-ignore]
    try:
        return bytes(dumps(value))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            f"the model or its question cannot be sent to another process: {error}. Lambdas, and classes from a "
            "script or a notebook, need cloudpickle (pip install cloudpickle); a lock or an open file cannot go at all"
        ) from error


def results(
    executor: Any, tasks: Iterable[tuple[Tag, Callable[[], Value]]], window: int
) -> Generator[tuple[Tag, Value], None, None]:
    """Yield each task's tag and result as it ends, with at most `window` under way. Closing cancels the rest."""
    pool = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    waiting, running = iter(tasks), dict[futures.Future[Value], Tag]()
    try:
        while True:
            for tag, task in islice(waiting, window - len(running)):
                running[pool.submit(task)] = tag
            if not running:
                return
            # The timeout lets Ctrl-C through on every platform.
            for future in futures.wait(running, 0.2, futures.FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()
