"""Reading tables of meter readings, agents, suppliers and lines."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from datetime import tzinfo
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, cast

import pandas as pd

from sce_control.errors import InputError
from sce_control.files.tables import limits
from sce_control.files.tables.cells.table import Table
from sce_control.files.tables.describe import describe, describe_meters
from sce_control.files.tables.layouts import home_columns
from sce_control.files.tables.layouts.home_files import with_homes_named
from sce_control.files.tables.layouts.layout import (
    FEEDER,
    MARKET,
    METERS,
    SUPPLIERS,
    Layout,
    Match,
    TableKind,
)
from sce_control.files.tables.options import Options
from sce_control.files.tables.readings.assemble import assemble
from sce_control.files.tables.readings.series import Readings, merged
from sce_control.files.tables.search import Search
from sce_control.files.tables.sources.frame import frame_grid
from sce_control.files.tables.sources.paths import PathLike, files_of, grids_of
from sce_control.files.tables.sources.workbook import ALL_SHEETS
from sce_control.market.feeders.feeder import Feeder
from sce_control.market.market import Market
from sce_control.market.meters import Meters

Source: TypeAlias = PathLike | pd.DataFrame
Sources: TypeAlias = Source | Sequence[PathLike]


class Read(NamedTuple):
    """What a source held, and one line on how it was read."""

    content: Market | Meters | Feeder
    how: str


def read_meters(
    source: Sources,
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | tzinfo | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    cumulative: bool | None = None,
    drop: str | None = None,
) -> Meters:
    """Read the load and generation of homes, as a utility or an inverter portal lays them out.

    The table may have a row for each time and home, for each register or for each day, or a
    column for each home; or each home may have a file. The titles show which, and the unit.

    Parameters
    ----------
    source : path, list of paths or pandas.DataFrame
        CSV, TSV, xlsx, xls or ods files, or a folder of them.
    columns : mapping, optional
        Our name for a column to yours, as in ``{'agent': 'Home'}``. Ours are ``time``, ``date``,
        ``timezone``, ``agent``, ``load``, ``generation``, ``register``, ``value`` and ``unit``.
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
        The name of the sheet, for a workbook with several tables; ``'*'`` for all.
    cumulative : bool, optional
        Whether the numbers are meter counters, whose differences are the readings. By default
        they are used as they stand, with a warning if they look like counters.
    drop : {'readings', 'homes'}, optional
        What to leave out, with a warning, where a home lacks a reading. By default that is refused.

    Returns
    -------
    Meters

    Raises
    ------
    InputError
        If the table is faulty or can be read in two ways, with the row and the remedy.

    Warns
    -----
    TableWarning
        If reading rests on an assumption, such as that a home has no generation.

    Examples
    --------
    >>> meters = sce.read_meters(sce.cases.homes().to_pandas(), timezone="America/Los_Angeles")
    >>> print(meters.times[0])
    2017-06-15 00:00:00-07:00
    """
    options = Options(columns, decimal, dayfirst, timezone, encoding, sheet, cumulative, drop)
    return cast(Meters, read_described(source, options, [METERS]).content)


def read_market(
    source: Source,
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | tzinfo | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    load: float | None = None,
) -> Market:
    """Read a table of agents, or a table of suppliers who meet a `load`.

    Agents have the columns agent, q, c and a, and perhaps x_min and x_max. Suppliers have
    quadratic_cost and linear_cost, as in `Supplier`, and perhaps agent, min_output and max_output.
    A limit may be infinite. An empty one is no limit, with a warning.

    Parameters
    ----------
    source : path or pandas.DataFrame
        A CSV, TSV, xlsx, xls or ods file with one row for each agent.
    columns, decimal, dayfirst, timezone, encoding, sheet : optional
        As for `read_meters`. A market has no times, so `dayfirst` and `timezone` change nothing.
    load : float, optional
        What the suppliers must make together, in the unit of their limits. It is the last agent.

    Returns
    -------
    Market

    Examples
    --------
    >>> table = sce.cases.four_agents().to_pandas().rename(columns={"a": "Solar"})
    >>> sce.read_market(table, columns={"a": "Solar"})
    <Market: 4 agents, total generation 80>
    """
    options = Options(columns, decimal, dayfirst, timezone, encoding, sheet, load=load)
    return cast(Market, read_described(source, options, [MARKET, SUPPLIERS]).content)


def read_feeder(
    source: Source,
    head: str | int | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Feeder:
    """Read a table of lines, with the columns from, to and limit.

    Lines may come in any order and direction. An empty limit is none, and a title such as
    ``limit (kW)`` gives the feeder its unit.

    Parameters
    ----------
    source : path or pandas.DataFrame
        A CSV, TSV, xlsx, xls or ods file with one row for each line.
    head : str, optional
        The bus from which flows are counted; by default the one that is never a `to`.
    columns, decimal, encoding, sheet : optional
        As for `read_meters`.

    Returns
    -------
    Feeder

    Examples
    --------
    >>> sce.read_feeder(sce.cases.homes_feeder().to_pandas())
    <Feeder: 18 buses from 'station', 17 lines, 5 with a limit>
    """
    options = Options(columns, decimal, encoding=encoding, sheet=sheet, head=head)
    return cast(Feeder, read_described(source, options, [FEEDER]).content)


def read_described(
    source: Sources,
    options: Options | None = None,
    kinds: Sequence[TableKind] = (MARKET, SUPPLIERS, METERS),
) -> Read:
    """Read whichever of these `kinds` of table the titles show `source` to be."""
    options = options or Options()
    if isinstance(source, Iterator):  # such as Path.glob gives, in no order
        source = sorted(source, key=str)
    if METERS not in kinds and isinstance(source, str | os.PathLike) and os.path.isdir(source):
        raise InputError(f"{source} is a folder. Give a CSV or TSV file, or a workbook.")
    search, label = Search(kinds, options), _label(source)
    files = [None] if isinstance(source, pd.DataFrame) else files_of(label, _paths(source))
    seen, parts, homes_files, numbers = [], [], [], 0
    for file in files:
        tables = _tables(file or source, search, options)
        for layout, match, table in tables:
            if layout.kind is not METERS and len(files) * len(tables) > 1:
                raise InputError(
                    f"{table.label} is a {layout.kind.name} table, but several files or sheets "
                    "can only be meter readings. Give it alone."
                )
            content = layout.read(table, match, options)
            if not isinstance(content, Readings):
                return Read(content, describe(layout, match, content))
            numbers += sum(len(one.values) for one in content.series)
            limits.require_within(label, numbers, limits.MAX_NUMBERS, "cells of readings")
            is_one_home = "agent" not in match.columns and layout is not home_columns.LAYOUT
            homes_files.append(file if is_one_home else None)
            seen.append((layout, match))
            parts.append(content)
        del tables, table  # The cells are as large as the readings.
    if options.load is not None:
        raise InputError(
            f"{label} has meter readings, with their own load. Leave out load= (--load), "
            "which is for a table of suppliers; a firm supply is --supply."
        )
    meters, notes = assemble(merged(label, with_homes_named(parts, homes_files)), options)
    return Read(meters, describe_meters(seen, parts, meters, notes))


def _tables(
    source: Path | pd.DataFrame, search: Search, options: Options
) -> list[tuple[Layout, Match, Table]]:
    """The table of one source, or that of each of its sheets."""
    if isinstance(source, pd.DataFrame):
        return [found.collect() for found in search.tables([frame_grid(source)], "home")]
    with grids_of(source, options.encoding, options.sheet) as grids:
        every = options.sheet == ALL_SHEETS
        return [found.collect() for found in search.tables(grids, source.stem, every)]


def _paths(source: object) -> list[Path]:
    paths: Sequence[Any] = source if isinstance(source, list | tuple) else [source]
    for path in paths:
        if not isinstance(path, str | os.PathLike):
            raise InputError(
                "source must be a path or a DataFrame, or a list of paths; "
                f"got {type(path).__name__}."
            )
    if not paths:
        raise InputError("source is an empty list. Give at least one file.")
    return [Path(os.path.expanduser(path)) for path in paths]


def _label(source: Sources) -> str:
    if isinstance(source, pd.DataFrame):
        return "The DataFrame"
    first, *others = _paths(source)
    return f"{first} with {len(others):,} more" if others else str(first)
