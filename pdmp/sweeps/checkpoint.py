"""A folder that keeps a sweep's answers as they come. docs/sweeps.md gives the format."""

from __future__ import annotations

import json
import os
import time
import zlib
from pathlib import Path
from typing import Any, Self

import numpy as np

from .. import parameters
from . import fingerprint, points
from .points import Outcome, Point, Question

FORMAT = 1
_HEADER, _ANSWERS = "sweep.json", "answers.jsonl"
_SECONDS_BETWEEN_SYNCS = 1.0


class Checkpoint:
    def __init__(
        self, folder: Any, model: Any, question: Question, grids: dict[str, Any], seed: int, seed_is_given: bool
    ) -> None:
        self.folder, self.model, self.question = Path(folder), model, question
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

    def _lock(self) -> None:
        if os.name == "posix":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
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
            with (draft := path.with_suffix(".new")).open("w", encoding="utf-8") as file:
                json.dump(now, file, indent=1)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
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

    def load(self, every: list[Point]) -> dict[int, Outcome]:
        """Return the answers kept so far. A line that is cut short or damaged is left out, and so asked again."""
        outcomes, text = {}, (self.folder / _ANSWERS).read_bytes()
        for line in text.splitlines():
            try:
                checksum, (k, shape, numbers, warnings) = json.loads(line)
                if checksum == _checksum([k, shape, numbers, warnings]) and 0 <= k < len(every):
                    outcomes[k] = Outcome(np.array(numbers, float).reshape(3, *shape), list(map(tuple, warnings)))
            except (ValueError, TypeError):
                continue
        if not self._same_code:
            self._verify(every, outcomes)
        if text and not text.endswith(b"\n"):
            self._file.write(b"\n")
        return outcomes

    def _verify(self, every: list[Point], outcomes: dict[int, Outcome]) -> None:
        """Code can differ and still mean the same, so ask a few of the old points again."""
        known = sorted(outcomes)
        for k in dict.fromkeys([known[0], known[len(known) // 2], known[-1]] if known else []):
            old, new = outcomes[k].numbers, points.Asker(self.model, self.question, self.seed, False)(every[k])
            assert old is not None
            if new.numbers is None:
                raise self._refusal(f"has an answer at {every[k]}, but this question fails there ({new.failure})")
            if old.shape != new.numbers.shape or not np.allclose(old[0], new.numbers[0], 1e-9, 0, equal_nan=True):
                raise self._refusal(f"is for another model or question: the answer at {every[k]} is not the one kept")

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
