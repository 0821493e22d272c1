"""A folder that keeps a sweep's answers as they come. docs/sweeps.md gives the format."""

from __future__ import annotations

import json
import math
import os
import time
import zlib
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import scipy

from .. import parameters
from .._version import __version__
from ..checks import Array, show
from ..vm._vm import instruction_set
from . import agreement, fingerprint
from .inputs import Inputs
from .points import Outcome, Point, Question

FORMAT = 1
_HEADER, _ANSWERS = "sweep.json", "answers.jsonl"
_SECONDS_BETWEEN_SYNCS = 1.0
_FEWEST_CHECKS = 3

#: Asks the question at some numbered points, and yields each number with its outcome.
Ask = Callable[[dict[int, Point]], Generator[tuple[int, Outcome], None, None]]


class Checkpoint:
    def __init__(
        self, folder: Any, model: Any, question: Question, grids: dict[str, Any], seed: int, seed_is_given: bool
    ) -> None:
        self.folder = Path(folder)
        self._inputs = Inputs()
        self._inputs.add_question(question)
        self._inputs.add(type(model))
        self._inputs.add({name: value for name, value in parameters.state(model).items() if name not in grids})
        self._inputs.add([grid for grid in grids.values() if isinstance(grid, list)])
        self.header: dict[str, Any] = {
            "format": FORMAT,
            "model": type(model).__name__,
            "description": repr(model),
            "parameters": {
                name: fingerprint.values(value) for name, value in parameters.public(model).items() if name not in grids
            },
            "grids": [[name, len(grid), fingerprint.values(list(grid))] for name, grid in grids.items()],
            "code": fingerprint.code([model, question, [grid for grid in grids.values() if isinstance(grid, list)]]),
            "seed": seed,
            "inputs": self._inputs.digest(),
            "build": f"pdmp {__version__}, NumPy {np.__version__}, SciPy {scipy.__version__}, {instruction_set()}",
        }
        self._seed_is_given, self._synced = seed_is_given, time.monotonic()

    def __enter__(self) -> Self:
        self.folder.mkdir(parents=True, exist_ok=True)
        self._file = (self.folder / _ANSWERS).open("ab")
        try:
            self._lock()
            self._stored = self._read_header()
        except BaseException:
            self._file.close()
            raise
        self.seed: int = self._stored["seed"]
        return self

    def __exit__(self, *exception: object) -> None:
        with self._file:
            os.fsync(self._file.fileno())
            # Closing is not enough: a worker that was forked meanwhile shares the lock, and would keep it.
            self._lock(release=True)

    def _lock(self, release: bool = False) -> None:
        if os.name == "posix":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_UN if release else fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise self._refusal("is in use by another sweep that is still running") from None
            except OSError:
                pass  # Some network file systems have no locks.

    def _refusal(self, why: str) -> ValueError:
        return ValueError(f"the checkpoint in {self.folder} {why}. It is unchanged; give checkpoint= another folder")

    def _read_header(self) -> dict[str, Any]:
        path, now = self.folder / _HEADER, self.header
        if not path.exists():
            if self._file.tell():
                raise self._refusal(f"has lost its {_HEADER}")
            self._write_header(now)
        try:
            stored: dict[str, Any] = json.loads(path.read_bytes())
            if stored["format"] > FORMAT:
                raise self._refusal(f"has format {stored['format']}, which needs a later version of pdmp")
            # A parameter that a later version adds to a built-in model does not make it another model.
            changed = [name for name, digest in stored["parameters"].items() if now["parameters"].get(name) != digest]
            if stored["grids"] != now["grids"]:
                shown = ", ".join(f"{size} values of {name}" for name, size, _ in stored["grids"])
                raise self._refusal(f"is for another grid, with {shown}")
            if stored["model"] != now["model"] or changed:
                raise self._refusal(f"is for another model, {stored['description']}")
            if self._seed_is_given and int(stored["seed"]) != now["seed"]:
                raise self._refusal("is for another rng")
            self._same_code = stored["code"] == now["code"] and stored["parameters"].keys() == now["parameters"].keys()
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError, AttributeError):
            raise self._refusal(f"has a {_HEADER} that is damaged, or is not pdmp's") from None
        return stored

    def _write_header(self, header: dict[str, Any]) -> None:
        path = self.folder / _HEADER
        draft = path.with_suffix(".new")
        with draft.open("w", encoding="utf-8") as file:
            json.dump(header, file, indent=1)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)

    def load(self, every: list[Point], ask: Ask) -> dict[int, Outcome]:
        """Return the answers kept so far. A line that is cut short or damaged is left out, and so asked again."""
        outcomes, text = {}, (self.folder / _ANSWERS).read_bytes()
        for line in text.splitlines():
            try:
                checksum, (k, shape, numbers, warnings) = json.loads(line)
                if checksum == _checksum([k, shape, numbers, warnings]) and 0 <= k < len(every):
                    outcomes[k] = Outcome(np.array(numbers, float).reshape(3, *shape), list(map(tuple, warnings)))
            except (ValueError, TypeError):
                continue
        self._verify({k: every[k] for k in self._in_doubt(sorted(outcomes))}, outcomes, ask)
        stored, now = self._stored, self.header
        # The answers are now known to be this question's, so the next call need not ask them all again.
        if not outcomes and "inputs" in stored and stored != now | {"seed": self.seed}:
            self._write_header(now | {"seed": self.seed})
        elif stored.get("inputs", now["inputs"]) != now["inputs"]:
            self._write_header(stored | {"inputs": now["inputs"]})
        if text and not text.endswith(b"\n"):
            self._file.write(b"\n")
        return outcomes

    def _in_doubt(self, known: list[int]) -> list[int]:
        """Return the points to ask again: all after a visible change, and some if a change could have gone unseen."""
        inputs = self._inputs
        if "inputs" in self._stored:
            changed = self._stored["inputs"] != self.header["inputs"]
            if not changed and inputs.complete:
                return []
        else:
            # Such a header has only the digest `code`, which covers the constants that the code names and no more.
            changed = inputs.has_mutable or (inputs.has_constants and not self._same_code)
        if changed or len(known) <= _FEWEST_CHECKS:
            return known
        count = max(_FEWEST_CHECKS, int(math.log2(len(known))))
        return [known[k] for k in np.linspace(0, len(known) - 1, count).round().astype(int)]

    def _verify(self, doubted: dict[int, Point], outcomes: dict[int, Outcome], ask: Ask) -> None:
        """Code and settings can differ and still mean the same, so compare the answers."""
        if not doubted:
            return
        with closing(ask(doubted)) as asked:
            for k, found in asked:
                kept, point = outcomes[k].numbers, doubted[k]
                assert kept is not None
                if found.numbers is None:
                    raise self._refusal(f"has an answer at {point}, but this question fails there ({found.failure})")
                if not (agreement.is_same(kept, found.numbers) or self._is_noise(kept, found, point, ask)):
                    raise self._refusal(
                        f"is for another model or question: the answer at {point} is now {show(found.numbers[0])}, "
                        f"and the one kept is {show(kept[0])}"
                    )

    def _is_noise(self, kept: Array, found: Outcome, point: Point, ask: Ask) -> bool:
        """Tell whether an answer may differ from the one kept although the question is the same."""

        def again(replicate: int | None) -> Outcome:
            return dict(ask({0: replace(point, replicate=replicate)}))[0]

        if self._stored.get("build") == self.header["build"]:
            # One build repeats every digit, unless the question has random numbers that the sweep does not seed.
            second = again(None).numbers
            if second is None or found.numbers is None or agreement.is_same(second, found.numbers):
                return False
            found = replace(found, simulated=True)
        return agreement.is_within_errors(kept, found, again)

    def add(self, k: int, outcome: Outcome) -> None:
        if outcome.numbers is None:
            return  # A failure is tried again next time.
        # Text keeps every digit, and JSON has no numbers for NaN and infinity.
        entry = [k, outcome.numbers.shape[1:], list(map(repr, outcome.numbers.ravel().tolist())), outcome.warnings]
        self._file.write(json.dumps([_checksum(entry), entry]).encode() + b"\n")
        self._file.flush()
        if time.monotonic() > self._synced + _SECONDS_BETWEEN_SYNCS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()


def _checksum(entry: list[Any]) -> int:
    return zlib.crc32(json.dumps(entry).encode())
