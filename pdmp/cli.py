"""The `pdmp` command: arguments in, one library call, text out."""

from __future__ import annotations

import argparse
import json
import os
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from . import __version__
from .census import assess
from .census.fitting.estimation import MODELS
from .reporting import files, text
from .studies import STUDIES, batch

_DEFAULT_FOLDER = Path("pdmp-results")
_SIZE_WITHOUT_TERMINAL = (132, 24)  # columns and lines
# As a shell reports the end of a command by a signal: 128 and the signal's number.
_EXIT_INTERRUPTED = 130
_EXIT_BROKEN_PIPE = 141
# The options of read_census, each with its placeholder and its help.
_READING = {
    "time": ("COLUMN", "the column of years or dates, by name or by number from 1"),
    "count": ("COLUMN", "the column of counts; or their row, if the years run across"),
    "sheet": ("NAME", "the sheet of a workbook"),
    "encoding": ("NAME", "the encoding of a text file, such as cp1250"),
    "separator": ("NAME", "comma, semicolon, tab, bar or space"),
    "decimal": ("MARK", "the decimal mark: . or ,"),
    "dates": ("ORDER", "the order of day, month and year: dmy, mdy or ymd"),
    "since": ("YEAR", "the earliest year that a year of two digits can stand for"),
    "missing": ("TEXT", "one more text that means no count, such as --missing=-999"),
    "repeated": ("HOW", "how to merge counts that share a time: mean, sum, max, first or last"),
}


class _Parser(argparse.ArgumentParser):
    """A parser whose errors are one line, without the usage."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    try:
        return _dispatch(argv)
    except KeyboardInterrupt:
        print("pdmp: interrupted", file=sys.stderr)
        return _EXIT_INTERRUPTED
    except BrokenPipeError:
        # The reader has gone. Python would report the same error again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _EXIT_BROKEN_PIPE


def _dispatch(argv: Sequence[str] | None) -> int:
    parser = _Parser(prog="pdmp", description="Piecewise-deterministic Markov processes.")
    parser.add_argument("--version", action="version", version=f"pdmp {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    _add_assess(
        commands.add_parser("assess", help="report the extinction risk from a file of counts")
    )
    _add_study(commands.add_parser("study", help="reproduce and check a paper"))
    try:
        arguments = parser.parse_args(argv)
        if "run" not in arguments:
            parser.print_help()
            return 0
        return int(arguments.run(arguments))
    except SystemExit as stop:  # argparse's way to end, after --help or an error
        return int(stop.code or 0)


def _add_assess(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Fit models to a file of counts, and report the risk that the population falls to a level."
    )
    add = parser.add_argument
    add("file", metavar="FILE", help="a text file or an .xlsx workbook of years and counts")
    add(
        "--level",
        type=float,
        required=True,
        metavar="N",
        help="the count at which the population is as good as lost",
    )
    add("--years", type=int, default=100, metavar="T", help="how far to look ahead (default: 100)")
    add("--generation-time", type=float, metavar="G", help="in years, for the IUCN time spans")
    add("--model", metavar="NAME", help=f"{', '.join(MODELS)} (default: the best by AICc)")
    default = f"{_DEFAULT_FOLDER / 'FILE'}, less its suffix"
    add("--out", metavar="DIR", help=f"the folder for the report (default: {default})")
    _add_seed(parser)
    add("--json", action="store_true", help="print the results as JSON, in place of the summary")
    reading = parser.add_argument_group(
        "reading the file", "Needed only where a message asks for one."
    )
    for name, (metavar, meaning) in _READING.items():
        reading.add_argument(f"--{name}", metavar=metavar, help=meaning)
    parser.set_defaults(run=lambda arguments: _assess(parser, arguments))


def _assess(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> int:
    _check_out(parser, arguments)
    file = Path(os.path.expanduser(arguments.file))
    # A stem of dots alone would name the folder itself, or its parent.
    default = _DEFAULT_FOLDER / (file.stem.strip(". ") or "census")
    passed_on = ("years", "generation_time", "model", *_READING)
    options = {name: getattr(arguments, name) for name in passed_on}
    try:
        out = default if arguments.out is None else os.path.expanduser(arguments.out)
        assessment = assess(file, arguments.level, out=out, rng=arguments.seed, **options)
    except OSError as error:
        if error.filename:
            parser.error(f"cannot use {str(error.filename)!r}: {error.strerror}")
        parser.error(str(error))
    except (ValueError, ImportError) as error:
        parser.error(str(error))
    if arguments.json:
        _say(json.dumps(assessment.to_dict(), indent=2, allow_nan=False))
    else:
        paragraphs = [text.paragraph(words, _width(), _encoding()) for words in assessment.summary]
        _say("\n\n".join(paragraphs))
        _say(f"\nFor the full report, open {assessment.report}")
    return 0


def _add_study(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Reproduce a paper's figures and tables, and check its formulas by simulation."
    )
    add = parser.add_argument
    add("name", nargs="?", metavar="NAME", help=f"the study to run: {_study_names()}")
    add("--list", action="store_true", help="list the studies and stop")
    default = f"{_DEFAULT_FOLDER / 'NAME'}, or {_DEFAULT_FOLDER} for {batch.ALL}"
    add("--out", metavar="DIR", help=f"the folder for the files (default: {default})")
    _add_seed(parser)
    add("--quick", action="store_true", help="simulate fewer paths, for wider errors")
    parser.set_defaults(run=lambda arguments: _study(parser, arguments))


def _study_names() -> str:
    return f"{', '.join(STUDIES)}, or {batch.ALL}"


def _study(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> int:
    if arguments.list:
        width = max(map(len, STUDIES))
        _say("\n".join(f"{name:{width}}  {study.summary}" for name, study in STUDIES.items()))
        return 0
    if arguments.name is None:
        parser.error(f"name a study; choose from: {_study_names()}")
    if arguments.name not in (*STUDIES, batch.ALL):
        parser.error(f"there is no study {arguments.name!r}; choose from: {_study_names()}")

    folder = _prepare_study_folder(parser, arguments)
    run = _every_study if arguments.name == batch.ALL else _one_study
    try:
        return run(parser, arguments, folder)
    except BrokenPipeError:  # an OSError, but one for `main`
        raise
    except OSError as error:
        path = str(error.filename or folder)
        parser.exit(1, f"{parser.prog}: error: cannot write {path!r}: {error.strerror}\n")


def _prepare_study_folder(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> Path:
    """Make every folder that the run needs, so that a bad one is found before any work."""
    _check_out(parser, arguments)
    every = arguments.name == batch.ALL
    default = _DEFAULT_FOLDER if every else _DEFAULT_FOLDER / arguments.name
    folder = default if arguments.out is None else Path(os.path.expanduser(arguments.out))
    subfolders = [folder / name for name in STUDIES] if every else []
    for needed in [folder, *subfolders]:
        try:
            files.prepare(needed)
        except OSError as error:
            problem = f"cannot write to {str(needed)!r}: {error.strerror}"
            parser.error(f"{problem}; give --out a writable folder")
    return folder


def _every_study(
    parser: argparse.ArgumentParser, arguments: argparse.Namespace, folder: Path
) -> int:
    width = max(map(len, STUDIES))
    problems = []
    for outcome in batch.run(folder, arguments.seed, arguments.quick):
        _say(f"{outcome.name:{width}}  {outcome.verdict:6}  {outcome.seconds:5.1f} s")
        if outcome.problems:
            what = "the routes disagree on" if outcome.finished else "stopped by"
            details = "; ".join(outcome.problems)
            problems.append(f"{parser.prog}: {outcome.name}: {what}: {details}\n")
    _say(f"\nTo see the figures and tables, open {folder.absolute() / files.PAGE}")
    if problems:
        parser.exit(1, "".join(problems))
    return 0


def _one_study(parser: argparse.ArgumentParser, arguments: argparse.Namespace, folder: Path) -> int:
    report = STUDIES[arguments.name].run(arguments.seed, arguments.quick)
    written = files.write(report, folder)
    _say(text.render(report, _width(), _encoding()))
    _say(f"\nFigures and tables are in {folder.absolute()}")
    _say("\n".join(f"  {path.name}" for path in written))
    _say(f"To see them all on one page, open {folder.absolute() / files.PAGE}")
    if report.failures:
        parser.exit(1, f"{parser.prog}: the routes disagree on: {'; '.join(report.failures)}\n")
    return 0


def _add_seed(parser: argparse.ArgumentParser) -> None:
    meaning = "the random seed (default: 0)"
    parser.add_argument("--seed", type=_seed, default=0, metavar="N", help=meaning)


def _seed(value: str) -> int:
    if not value.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a whole number >= 0, got {value!r}")
    return int(value)


def _check_out(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    # An unset shell variable gives "", which as a path would mean the current folder.
    if arguments.out == "":
        parser.error("--out must name a folder, got ''")


def _width() -> int:
    return shutil.get_terminal_size(_SIZE_WITHOUT_TERMINAL).columns


def _encoding() -> str:
    return getattr(sys.stdout, "encoding", None) or "utf-8"


def _say(message: str) -> None:
    """Print at once, with escapes for the characters that the output cannot encode."""
    encoding = _encoding()
    print(message.encode(encoding, "backslashreplace").decode(encoding), flush=True)
