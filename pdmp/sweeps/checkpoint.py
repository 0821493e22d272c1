"""A folder that keeps a sweep's answers as they come. docs/sweeps.md gives the format.

A kill at any moment leaves it usable: the header is replaced atomically, and the answers are only
appended, each on a line with its own checksum. A checkpoint that is refused is left unchanged.
"""

from __future__ import annotations

import json
import math
import os
import time
import zlib
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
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
_HEADER = "sweep.json"
_ANSWERS = "answers.jsonl"
_SECONDS_BETWEEN_SYNCS = 1.0
# If a change could have gone unseen, at least this many points are asked again.
_FEWEST_CHECKS = 3

#: Asks the question at some numbered points, and yields each number with its outcome.
Ask = Callable[[dict[int, Point]], Generator[tuple[int, Outcome], None, None]]


class Checkpoint:
    """The checkpoint of one sweep. Entering it locks the folder and checks the stored header.

    Attributes
    ----------
    header : dict
        The header that describes this sweep, which need not be the stored one.
    seed : int
        Once entered, the seed that the stored answers were made with.
    """

    def __init__(
        self,
        folder: Any,
        model: Any,
        question: Question,
        grids: dict[str, Any],
        seed: int,
        seed_is_given: bool,
    ) -> None:
        self.folder = Path(folder)
        self._inputs = _inputs_of(model, question, grids)
        self.header = _header_of(model, question, grids, seed, self._inputs)
        self._seed_is_given = seed_is_given
        self._last_sync = time.monotonic()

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
            # Closing is not enough: a worker forked meanwhile shares the lock, and would keep it.
            self._lock(release=True)

    def _lock(self, release: bool = False) -> None:
        if os.name == "posix":
            import fcntl

            operation = fcntl.LOCK_UN if release else fcntl.LOCK_EX | fcntl.LOCK_NB
            try:
                fcntl.flock(self._file, operation)
            except BlockingIOError:
                raise self._refusal("is in use by another sweep that is still running") from None
            except OSError:
                pass  # Some network file systems have no locks.

    def _refusal(self, why: str) -> ValueError:
        advice = "It is unchanged; give checkpoint= another folder"
        return ValueError(f"the checkpoint in {self.folder} {why}. {advice}")

    def _read_header(self) -> dict[str, Any]:
        """Return the stored header if it fits this sweep. A new folder is given one."""
        path = self.folder / _HEADER
        if not path.exists():
            has_answers = self._file.tell() > 0
            if has_answers:
                raise self._refusal(f"has lost its {_HEADER}")
            self._write_header(self.header)
        try:
            stored: dict[str, Any] = json.loads(path.read_bytes())
            self._check_header(stored)
            self._same_code = (
                stored["code"] == self.header["code"]
                and stored["parameters"].keys() == self.header["parameters"].keys()
            )
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError, AttributeError):
            raise self._refusal(f"has a {_HEADER} that is damaged, or is not pdmp's") from None
        return stored

    def _check_header(self, stored: dict[str, Any]) -> None:
        """Refuse a checkpoint of another format, grid, model or seed."""
        now = self.header
        if stored["format"] > FORMAT:
            raise self._refusal(
                f"has format {stored['format']}, which needs a later version of pdmp"
            )
        # Only the stored parameters count: one that a later version adds to a built-in model does
        # not make it another model.
        same_parameters = all(
            now["parameters"].get(name) == digest for name, digest in stored["parameters"].items()
        )
        if stored["grids"] != now["grids"]:
            shown = ", ".join(f"{size} values of {name}" for name, size, _ in stored["grids"])
            raise self._refusal(f"is for another grid, with {shown}")
        if stored["model"] != now["model"] or not same_parameters:
            raise self._refusal(f"is for another model, {stored['description']}")
        if self._seed_is_given and int(stored["seed"]) != now["seed"]:
            raise self._refusal("is for another rng")

    def _write_header(self, header: dict[str, Any]) -> None:
        path = self.folder / _HEADER
        draft = path.with_suffix(".new")
        with draft.open("w", encoding="utf-8") as file:
            json.dump(header, file, indent=1)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)

    def load(self, every: list[Point], ask: Ask) -> dict[int, Outcome]:
        """Return the answers kept so far, by the number of their point, once they are verified."""
        text = (self.folder / _ANSWERS).read_bytes()
        outcomes = _decode(text, len(every))
        doubted = {k: every[k] for k in self._in_doubt(sorted(outcomes))}
        if doubted:
            self._verify(doubted, outcomes, ask)
        self._update_header(has_answers=bool(outcomes))
        if text and not text.endswith(b"\n"):
            # A line that a kill cut short must not run into the next answer.
            self._file.write(b"\n")
        return outcomes

    def _in_doubt(self, known: list[int]) -> list[int]:
        """Return the points to ask again: all after a change, and some if one could be unseen."""
        inputs = self._inputs
        if "inputs" in self._stored:
            changed = self._stored["inputs"] != self.header["inputs"]
            if not changed and inputs.complete:
                return []
        else:
            # Such a header has only the digest `code`, which covers the constants that the code
            # names and no more.
            changed = inputs.has_mutable or (inputs.has_constants and not self._same_code)
        if changed or len(known) <= _FEWEST_CHECKS:
            return known
        count = max(_FEWEST_CHECKS, int(math.log2(len(known))))
        evenly_spaced = np.linspace(0, len(known) - 1, count).round().astype(int)
        return [known[k] for k in evenly_spaced]

    def _verify(self, doubted: dict[int, Point], outcomes: dict[int, Outcome], ask: Ask) -> None:
        """Refuse the checkpoint unless the question still gives the answers kept at these points.

        Code and settings can differ and still mean the same, so a digest alone never refuses it.
        """

        def ask_again(point: Point, replicate: int | None) -> Outcome:
            return dict(ask({0: replace(point, replicate=replicate)}))[0]

        same_build = self._stored.get("build") == self.header["build"]
        with closing(ask(doubted)) as asked:
            for k, found in asked:
                point = doubted[k]
                kept = outcomes[k].numbers
                assert kept is not None
                if found.numbers is None:
                    raise self._refusal(
                        f"has an answer at {point}, but this question fails there ({found.failure})"
                    )
                if not agreement.agrees(kept, found, partial(ask_again, point), same_build):
                    raise self._refusal(
                        f"is for another model or question: the answer at {point} is now "
                        f"{show(found.numbers[0])}, and the one kept is {show(kept[0])}"
                    )

    def _update_header(self, has_answers: bool) -> None:
        """Record that the answers are this question's, so the next call need not ask them again."""
        stored = self._stored
        if "inputs" not in stored:
            return  # A header from before that digest existed is left as it was written.
        current = self.header | {"seed": self.seed}
        if not has_answers and stored != current:
            self._write_header(current)
        elif stored["inputs"] != current["inputs"]:
            self._write_header(stored | {"inputs": current["inputs"]})

    def add(self, k: int, outcome: Outcome) -> None:
        """Append the answer at point number k. A failure is not kept, so it is tried again."""
        if outcome.numbers is None:
            return
        self._file.write(_encode(k, outcome.numbers, outcome.warnings))
        # Flushing is enough to survive a kill. Surviving a power cut takes a sync, which is slow.
        self._file.flush()
        if time.monotonic() > self._last_sync + _SECONDS_BETWEEN_SYNCS:
            os.fsync(self._file.fileno())
            self._last_sync = time.monotonic()


def _inputs_of(model: Any, question: Question, grids: dict[str, Any]) -> Inputs:
    inputs = Inputs()
    inputs.add_question(question)
    inputs.add(type(model))
    inputs.add(_not_swept(parameters.state(model), grids))
    inputs.add(_grids_of_objects(grids))
    return inputs


def _header_of(
    model: Any, question: Question, grids: dict[str, Any], seed: int, inputs: Inputs
) -> dict[str, Any]:
    fixed = _not_swept(parameters.public(model), grids)
    versions = f"pdmp {__version__}, NumPy {np.__version__}, SciPy {scipy.__version__}"
    return {
        "format": FORMAT,
        "model": type(model).__name__,
        "description": repr(model),
        "parameters": {name: fingerprint.values(value) for name, value in fixed.items()},
        "grids": [
            [name, len(grid), fingerprint.values(list(grid))] for name, grid in grids.items()
        ],
        "code": fingerprint.code([model, question, _grids_of_objects(grids)]),
        "seed": seed,
        "inputs": inputs.digest(),
        "build": f"{versions}, {instruction_set()}",
    }


def _not_swept(attributes: dict[str, Any], grids: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in attributes.items() if name not in grids}


def _grids_of_objects(grids: dict[str, Any]) -> list[list[Any]]:
    """Return the grids that can hold code, such as laws or hooks. A grid of numbers is an array."""
    return [grid for grid in grids.values() if isinstance(grid, list)]


def _encode(k: int, numbers: Array, warnings: list[tuple[str, str]]) -> bytes:
    # Text keeps every digit, and JSON has no numbers for NaN and infinity.
    as_text = [repr(number) for number in numbers.ravel().tolist()]
    entry = [k, numbers.shape[1:], as_text, warnings]
    return json.dumps([_checksum(entry), entry]).encode() + b"\n"


def _decode(text: bytes, n_points: int) -> dict[int, Outcome]:
    """Return the answers by point. A line that is cut short or damaged is left out."""
    outcomes = {}
    for line in text.splitlines():
        try:
            checksum, (k, shape, as_text, warnings) = json.loads(line)
            if checksum == _checksum([k, shape, as_text, warnings]) and 0 <= k < n_points:
                numbers = np.array(as_text, float).reshape(3, *shape)
                outcomes[k] = Outcome(numbers, list(map(tuple, warnings)))
        except (ValueError, TypeError):
            continue
    return outcomes


def _checksum(entry: list[Any]) -> int:
    return zlib.crc32(json.dumps(entry).encode())
