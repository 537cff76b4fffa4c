"""From paths to files, and from a file to its grids."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import TypeAlias

from sce_control.errors import InputError
from sce_control.files.tables import limits
from sce_control.files.tables.sources.delimited import delimited_grids
from sce_control.files.tables.sources.grid import Grid
from sce_control.files.tables.sources.workbook import SIGNATURES, workbook_grids

PathLike: TypeAlias = str | os.PathLike[str]

_TABLE_NAME = re.compile(
    r"(?![.~]|(readme|licen[cs]e)\b).*\.(csv|tsv|txt|xlsx|xlsm|xls|ods)", re.IGNORECASE
)


def files_of(label: str, paths: Sequence[Path]) -> list[Path]:
    """The `paths`, with each folder replaced by the tables in it."""
    files, size = [], 0
    for path in paths:
        with _failure_reported(path):
            found = _tables_in(path) if path.is_dir() else [path]
            size += sum(file.stat().st_size for file in found)
        files += found
    limits.require_within(label, size, limits.MAX_FILE_BYTES, "bytes")
    return files


@contextmanager
def grids_of(path: Path, encoding: str | None, sheet: str | None) -> Iterator[list[Grid]]:
    """The grids in which a file's table may stand. Its content decides, not its extension."""
    label = str(path)
    with _failure_reported(path), io.BufferedReader(io.FileIO(path)) as file:
        if file.peek(4).startswith(SIGNATURES):
            yield workbook_grids(label, file, sheet)
        elif sheet is not None:
            raise InputError(f"{label} is not a workbook. Leave out sheet= (--sheet).")
        else:
            yield delimited_grids(label, file, encoding)


def _tables_in(folder: Path) -> list[Path]:
    files = [one for one in folder.iterdir() if _TABLE_NAME.fullmatch(one.name) and one.is_file()]
    if not files:
        raise InputError(
            f"{folder} is a folder with no CSV, TSV or workbook in it. Give the files themselves."
        )
    # As a file manager shows them: home 2 before home 10.
    return sorted(files, key=lambda one: (re.sub(r"\d+", _padded, one.stem.casefold()), one.name))


def _padded(number: re.Match[str]) -> str:
    return number[0].zfill(30)


@contextmanager
def _failure_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        nearest = get_close_matches(path.name, [one.name for one in path.parent.glob("*")], n=1)
        hint = f"Did you mean {nearest[0]!r}?" if nearest else "Check the path."
        raise InputError(f"There is no file {path}. {hint}") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror or error}. Check the path and its "
            "permissions, and close any program that holds the file."
        ) from None
