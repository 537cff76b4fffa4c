"""From the command line's files and reading flags to what the files hold."""

from __future__ import annotations

from argparse import Namespace
from typing import NamedTuple, cast

from sce_control.errors import InputError
from sce_control.files.tables.options import Options
from sce_control.files.tables.read import read_described
from sce_control.market.market import Market
from sce_control.market.meters import Meters

_FLAGS = ("decimal", "dayfirst", "timezone", "encoding", "sheet", "cumulative", "drop", "load")


class Files(NamedTuple):
    """What the files hold, a name for them, and a sentence on how they were read."""

    content: Market | Meters
    name: str
    read_as: str


def read_files(options: Namespace) -> Files:
    """The market or the meter readings in the command's files."""
    flags = {name: getattr(options, name) for name in _FLAGS}
    content, how = read_described(options.files, Options(_columns(options), **flags))
    first, *others = options.files
    name = first.name or str(first)
    if others:
        name += f" and {len(others):,} more"
    return Files(cast(Market | Meters, content), name, f"Read {name!r} as {how}.")


def refuse_table_flags(options: Namespace, what: str) -> None:
    """Refuse the flags that would change a table's numbers, where there is no table."""
    for name in ("cumulative", "drop", "load"):
        if getattr(options, name) is not None:
            raise InputError(f"--{name} is for a table of your own, but this is {what}.")


def _columns(options: Namespace) -> dict[str, str]:
    columns: dict[str, str] = {}
    for pair in options.column or []:
        ours, equals, theirs = (part.strip() for part in pair.partition("="))
        if not (ours and equals):
            raise InputError(f"--column takes OURS=THEIRS, as in load=Usage; got {pair!r}.")
        if not theirs:
            raise InputError(
                f"--column {ours}= has nothing after the =. Write the column's title there, or "
                f"for a column without one its number, as in --column {ours}=#1."
            )
        if columns.setdefault(ours, theirs) != theirs:
            raise InputError(f"--column names two columns for {ours}. Keep one.")
    return columns
