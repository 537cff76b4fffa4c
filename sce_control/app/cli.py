"""The arguments of ``sce-control``, and its exit codes. The numerical stack loads after them."""

from __future__ import annotations

import argparse
import io
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from sce_control import __version__
from sce_control.errors import InputError, SimulationError

_COMMANDS = {
    "study": "equilibria, transient, stability and margins of one market, with a report",
    "day": "run the loop through meter readings, with a report",
    "export": "write one market's trajectory, equilibria, models and case file",
}
_TIME_FLAGS = ("--at", "--start", "--end")
_PYTHON_ONLY = re.compile(r"error's `response`|^Raise max_switches|end the run earlier|timepts")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0; 2 for bad input; 1 for a run that failed; 130 for Ctrl-C."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        options = _parser().parse_args(_joined(sys.argv[1:] if arguments is None else arguments))
        from sce_control.app import commands

        commands.run(options)
        sys.stdout.flush()
    except (InputError, SimulationError) as error:
        print(f"sce-control: error: {_for_a_shell(error)}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except (KeyboardInterrupt, ImportError) as error:
        # Ctrl-C while a compiled module loads arrives as the cause of an ImportError.
        if not any(
            isinstance(e, KeyboardInterrupt) for e in (error, error.__cause__, error.__context__)
        ):
            raise
        print("sce-control: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader has gone; Python must not try to flush to it again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _for_a_shell(error: Exception) -> str:
    """The message, without control codes and without remedies that need Python."""
    sentences = re.split(r"(?<=\.) ", str(error))
    message = " ".join(each for each in sentences if not _PYTHON_ONLY.search(each)) or str(error)
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in message)


def _joined(arguments: Sequence[str]) -> list[str]:
    """Rejoin a date and its time, which the shell splits unless they are quoted."""
    joined: list[str] = []
    for word in arguments:
        if len(joined) > 1 and joined[-2] in _TIME_FLAGS and re.fullmatch(r"\d\d?:[\d:+Z-]+", word):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        message = f"{text!r} is not a number. Write it with a decimal point, as in 0.40"
        raise argparse.ArgumentTypeError(message) from None


class _Command(argparse.ArgumentParser):
    """Looks the controllers up only for its help: their table loads the numerical stack."""

    def format_help(self) -> str:
        from sce_control.loop.controllers.table import CONTROLLERS

        (flag,) = (action for action in self._actions if action.dest == "controller")
        flag.help = f"{', '.join(CONTROLLERS)}; default: by the market's limits, floor and feeder"
        return super().format_help()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sce-control",
        description="Study the loop that holds an energy market's price at a cap.",
        epilog="Try: sce-control study",
    )
    parser.add_argument("--version", action="version", version=f"sce-control {__version__}")
    commands = parser.add_subparsers(
        dest="command", required=True, metavar="COMMAND", parser_class=_Command
    )
    for name, summary in _COMMANDS.items():
        # Without abbreviations, a later flag cannot break a script.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        _add_loop_options(command, name)
        _add_meter_options(command, name)
        _add_reading_options(command)
    return parser


def _add_loop_options(command: argparse.ArgumentParser, name: str) -> None:
    files = (
        "a table of agents or suppliers, meter files or their folder, or a case (.json); by "
        "default the paper's market, or with --at the bundled homes"
    )
    if name == "day":
        files = "meter files, or their folder; by default the bundled week of 17 homes"
    add = command.add_argument
    add("files", nargs="*", type=Path, metavar="FILE", help=files)
    add("--price-cap", type=_number, metavar="X", help="the cap; needed for a table of your own")
    add("--price-floor", type=_number, metavar="X", help="generation that is worth less is spilled")
    gains = "balanced" if name == "day" else "unit, or those of the case"
    add("--gains", choices=("unit", "balanced", "tuned"), help=f"default: {gains}")
    add("--controller", metavar="NAME")
    add("--integral-gain", type=_number, metavar="K", help="default: half of what is proven safe")
    add("--link-delay", type=_number, metavar="T", help="of every message, each way; default: 0")
    add(
        "--link-period", type=_number, metavar="T", help="messages are sampled this often, and held"
    )
    add("--feeder", type=Path, metavar="FILE", help="a table of lines: from, to, limit")
    add("--head", metavar="BUS", help="the feeder's head; default: the bus that is never a 'to'")
    out = Path(f"sce-{name}")
    add("--out", type=Path, default=out, metavar="DIR", help=f"where to write; default: {out}")
    if name != "export":
        add("--json", action="store_true", help="print one JSON object instead of the summary")
    if name == "study":
        add("--certify", action="store_true", help="prove from which starts the loop converges")
    if name == "day":
        add("--no-compare", action="store_true", help="do not run the other controllers too")


def _add_meter_options(command: argparse.ArgumentParser, name: str) -> None:
    add = command.add_argument_group("for a meter file").add_argument
    if name == "day":
        add("--start", metavar="TIME", help="the first reading, as in 2017-06-15T06:00")
        add("--end", metavar="TIME", help="the last reading; a date includes that whole day")
        add(
            "--loop-time",
            type=_number,
            default=300,
            metavar="T",
            help="the loop's time units in one reading; default: 300",
        )
    else:
        add("--at", metavar="TIME", help="the reading to use, as in 2017-06-15T17:00")
    add("--tariff", type=_number, metavar="P", help="the price that the homes paid; default: 0.22")
    add("--elasticity", type=_number, metavar="E", help="its size, an assumption; default: 0.1")
    add("--nonnegative", action="store_true", help="no home consumes less than nothing")
    add(
        "--supply",
        type=_number,
        metavar="S",
        help="firm supply in each reading, in the file's unit (bundled homes: kWh); default: 0",
    )
    add(
        "--cumulative",
        action=argparse.BooleanOptionalAction,
        help="the numbers are meter counters, whose differences are the readings",
    )
    add("--drop", choices=("readings", "homes"), help="what to leave out where there are holes")


def _add_reading_options(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("for a file that does not settle these itself")
    add = group.add_argument
    add(
        "--column",
        action="append",
        metavar="OURS=THEIRS",
        help="as in load='Usage (kWh)'; repeatable",
    )
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    order = group.add_mutually_exclusive_group().add_argument
    order("--dayfirst", action="store_const", const=True, help="01/02 is 1 February")
    order(
        "--monthfirst",
        action="store_const",
        const=False,
        dest="dayfirst",
        help="01/02 is 2 January",
    )
    add("--timezone", metavar="ZONE", help="of the file's clock, as in Europe/Amsterdam")
    add("--encoding", metavar="NAME", help="as in cp1250")
    add("--sheet", metavar="NAME", help="the sheet of a workbook; '*' for all")
    add("--load", type=_number, metavar="L", help="for a table of suppliers: the load to meet")
