"""Reading market and meter tables."""

from __future__ import annotations

import io
import os
from collections.abc import Mapping
from datetime import tzinfo
from difflib import get_close_matches
from pathlib import Path
from typing import TypeAlias, cast

import numpy as np
import pandas as pd

from sce_control.errors import InputError, require_choice
from sce_control.files.tables import limits
from sce_control.files.tables.agents import read_agents
from sce_control.files.tables.decimals import read_numbers
from sce_control.files.tables.delimited import read_delimited
from sce_control.files.tables.encoding import require_encoding
from sce_control.files.tables.frame import read_frame
from sce_control.files.tables.header import FEEDER, MARKET, METERS, HeaderSearch, Layout
from sce_control.files.tables.market_table import build_market
from sce_control.files.tables.meter_table import build_meters
from sce_control.files.tables.table import Table
from sce_control.files.tables.workbook import read_workbook
from sce_control.files.tables.zones import as_zone
from sce_control.market.feeders.feeder import Feeder
from sce_control.market.market import Market
from sce_control.market.meters import Meters

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"


def read_table(
    source: Source,
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | tzinfo | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Market | Meters:
    """Read a market table or a meter table, whichever the columns show it to be.

    Parameters
    ----------
    source : path or pandas.DataFrame
        A CSV, TSV or xlsx file. Its content decides, not its extension.
    columns : mapping, optional
        Our name for a column to yours, as in ``{'agent': 'Home'}``.
    decimal : {'.', ','}, optional
        The decimal mark, for a file whose numbers do not show it.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February, for a file whose dates do not show it.
    timezone : str or datetime.tzinfo, optional
        A zone such as ``'Europe/Berlin'`` or ``'+01:00'``. Times without an offset are on its
        clock; times with one are converted to it.
    encoding : str, optional
        The encoding of a text file that has no byte-order mark.
    sheet : str, optional
        The name of the sheet, for a workbook with several tables.

    Returns
    -------
    Market or Meters

    Raises
    ------
    InputError
        If the table is faulty or ambiguous, with the row and the remedy.

    Warns
    -----
    TableWarning
        If reading rests on an assumption, such as that an empty limit is no limit.

    Examples
    --------
    >>> read_table(sce.cases.four_agents().to_pandas())
    <Market: 4 agents, total generation 80>
    """
    return _read((MARKET, METERS), source, columns, decimal, dayfirst, timezone, encoding, sheet)


def read_market(
    source: Source,
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | tzinfo | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Market:
    """Read a table with the columns agent, q, c and a, and perhaps x_min and x_max.

    A limit may be ``inf`` or ``-inf``. An empty one is no limit, with a warning.

    Parameters
    ----------
    source : path or pandas.DataFrame
        A CSV, TSV or xlsx file with one row for each agent.
    columns, decimal, dayfirst, timezone, encoding, sheet : optional
        As for `read_table`. A market has no times, so `dayfirst` and `timezone` change nothing.

    Returns
    -------
    Market

    Examples
    --------
    >>> table = sce.cases.four_agents().to_pandas().rename(columns={"a": "Solar"})
    >>> sce.read_market(table, columns={"a": "Solar"})
    <Market: 4 agents, total generation 80>
    """
    market = _read((MARKET,), source, columns, decimal, dayfirst, timezone, encoding, sheet)
    return cast(Market, market)


def read_meters(
    source: Source,
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | tzinfo | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Meters:
    """Read a table with the columns time, agent, load and generation.

    ``load_kwh`` and ``pv_kwh`` are accepted names. The rows may come in any order.

    Parameters
    ----------
    source : path or pandas.DataFrame
        A CSV, TSV or xlsx file with one row for each time and agent.
    columns, decimal, dayfirst, timezone, encoding, sheet : optional
        As for `read_table`.

    Returns
    -------
    Meters

    Examples
    --------
    >>> meters = sce.read_meters(sce.cases.homes().to_pandas(), timezone="America/Los_Angeles")
    >>> print(meters.times[0])
    2017-06-15 00:00:00-07:00
    """
    meters = _read((METERS,), source, columns, decimal, dayfirst, timezone, encoding, sheet)
    return cast(Meters, meters)


def read_feeder(
    source: Source,
    head: str | int | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Feeder:
    """Read a table of lines, with the columns from, to and limit. An empty limit is none."""
    search = HeaderSearch((FEEDER,), columns)
    if isinstance(source, pd.DataFrame):
        table = read_frame(source, search)
    else:
        table = _read_file(Path(os.path.expanduser(source)), search, encoding, sheet)
    ends = [
        np.array(names)[codes] for names, codes in (read_agents(table, k) for k in ("from", "to"))
    ]
    limit = read_numbers(table, (), ("limit",), decimal)["limit"]
    return Feeder(list(zip(*ends, limit, strict=True)), head)


def _read(
    layouts: tuple[Layout, ...],
    source: Source,
    columns: Mapping[str, str] | None,
    decimal: str | None,
    dayfirst: bool | None,
    timezone: str | tzinfo | None,
    encoding: str | None,
    sheet: str | None,
) -> Market | Meters:
    if decimal is not None:
        require_choice("decimal= (--decimal)", decimal, (".", ","))
    if not isinstance(dayfirst, bool | np.bool_ | None):
        raise InputError(f"dayfirst must be True, False or None; got {dayfirst!r}.")
    if encoding is not None:
        require_encoding(encoding)
    zone = None if timezone is None else as_zone(timezone)
    search = HeaderSearch(layouts, columns)
    if isinstance(source, pd.DataFrame):
        table = read_frame(source, search)
    elif isinstance(source, str | os.PathLike):
        table = _read_file(Path(os.path.expanduser(source)), search, encoding, sheet)
    else:
        raise InputError(f"source must be a path or a DataFrame; got {type(source).__name__}.")
    if "time" in table.columns:
        return build_meters(table, decimal, dayfirst, zone)
    return build_market(table, decimal)


def _read_file(path: Path, search: HeaderSearch, encoding: str | None, sheet: str | None) -> Table:
    label = str(path)
    try:
        if path.is_dir():
            raise InputError(f"{label} is a folder. Give a CSV, TSV or xlsx file.")
        limits.require_within(label, path.stat().st_size, limits.MAX_FILE_BYTES, "bytes")
        with io.BufferedReader(io.FileIO(path)) as file:
            signature = file.peek(4)
            if signature.startswith(_ZIP_SIGNATURE):
                return read_workbook(label, file, search, sheet)
            if signature.startswith(_OLD_OFFICE_SIGNATURE):
                raise InputError(
                    f"{label} is an old xls workbook, or has a password. "
                    "Save it as xlsx or CSV, without a password."
                )
            if sheet is not None:
                raise InputError(f"{label} is not a workbook. Leave out sheet= (--sheet).")
            return read_delimited(label, file, search, encoding)
    except FileNotFoundError:
        raise InputError(f"There is no file {label}. {_path_hint(path)}") from None
    except OSError as error:
        raise InputError(
            f"{label} cannot be read: {error.strerror or error}. Check the path and its "
            "permissions, and close any program that holds the file."
        ) from None


def _path_hint(path: Path) -> str:
    neighbours = [one.name for one in path.parent.glob("*")]
    nearest = get_close_matches(path.name, neighbours, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else "Check the path."
