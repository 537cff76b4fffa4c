"""Two days of two homes, and ways to write them into files."""

import csv
import warnings
from datetime import date, datetime, time

import numpy as np
import openpyxl
import pandas as pd
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow
from odf.text import P

from sce_control.errors import TableWarning

HOMES = ("north", "west")
TIMES = pd.date_range("2024-06-15", periods=48, freq="h")
HOUR = pd.Timedelta(hours=1)
LOAD, GENERATION = np.random.default_rng(0).integers(1, 3000, (2, 2, 48)) / 1000
GENERATION[:, (TIMES.hour < 6) | (TIMES.hour > 18)] = 0


def long_rows(titles, row, homes=HOMES):
    """`row(time, home, load, generation)` gives one row, or a tuple of several."""
    rows = [titles.split("|")]
    for j, moment in enumerate(TIMES):
        for i, home in enumerate(homes):
            made = row(moment, home, float(LOAD[i, j]), float(GENERATION[i, j]))
            rows += made if isinstance(made, tuple) else [made]
    return rows


def wide_rows(titles, *grids):
    """Each home's columns side by side, after the time."""
    numbers = np.stack(grids or (LOAD, GENERATION), axis=1).reshape(-1, len(TIMES)).T.tolist()
    header = [line.split("|") for line in titles.split("\n")]
    return header + [[str(t), *row] for t, row in zip(TIMES, numbers, strict=True)]


def day_rows(titles, title_of_hour, start, registers):
    """`start(day, home, register)` gives the first cells; `registers` maps names to grids."""
    rows = [[*titles.split("|"), *map(title_of_hour, range(24))]]
    for i, home in enumerate(HOMES):
        for day in (0, 24):
            for name, grid in registers.items():
                rows.append([*start(TIMES[day], home, name), *grid[i, day : day + 24].tolist()])
    return rows


def write(path, rows, separator=",", decimal=".", encoding="utf-8"):
    """A text file, or a workbook if the path says so. A dict of `rows` gives several sheets."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix in WORKBOOKS:
        sheets = rows if isinstance(rows, dict) else {"Data": rows}
        WORKBOOKS[path.suffix](path, {name: _cells(one) for name, one in sheets.items()})
        return path
    with path.open("w", newline="", encoding=encoding) as file:
        csv.writer(file, delimiter=separator).writerows(
            [str(one).replace(".", decimal) if isinstance(one, float) else one for one in row]
            for row in rows
        )
    return path


def heard(reader, *arguments, **options):
    """What a reader returns, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TableWarning)
        return reader(*arguments, **options), "\n".join(str(one.message) for one in caught)


def assert_clean(meters, names=HOMES, times=TIMES, generation=GENERATION):
    assert meters.names == tuple(names)
    assert list(meters.times) == list(times)
    np.testing.assert_allclose(meters.load, LOAD[: len(names)], rtol=0, atol=1e-12)
    np.testing.assert_allclose(meters.generation, generation[: len(names)], rtol=0, atol=1e-12)


def _cells(rows):
    """By (row, column) from zero. A cell (number, format) is a number shown as a date or clock."""
    if isinstance(rows, dict):
        return rows
    return {(i, j): one for i, row in enumerate(rows) for j, one in enumerate(row) if one != ""}


def _xlsx(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for (i, j), value in cells.items():
            cell = sheet.cell(i + 1, j + 1, value[0] if isinstance(value, tuple) else value)
            if isinstance(value, tuple):
                cell.number_format = value[1]
    book.save(path)


def _xls(path, sheets):
    book, styles = xlwt.Workbook(), {}
    for name, cells in sheets.items():
        sheet = book.add_sheet(name)
        for (i, j), value in cells.items():
            shown = "yyyy-mm-dd hh:mm" if isinstance(value, date | time) else "General"
            value, shown = value if isinstance(value, tuple) else (value, shown)
            sheet.write(i, j, value, styles.setdefault(shown, xlwt.easyxf(num_format_str=shown)))
    book.save(path)


def _ods(path, sheets):
    book = OpenDocumentSpreadsheet()
    for name, cells in sheets.items():
        table, last = Table(name=name), (-1, -1)
        for (i, j), value in sorted(cells.items()):
            if i > last[0]:
                if i > last[0] + 1:
                    table.addElement(TableRow(numberrowsrepeated=i - last[0] - 1))
                table.addElement(row := TableRow())
                last = i, -1
            if j > last[1] + 1:
                row.addElement(TableCell(numbercolumnsrepeated=j - last[1] - 1))
            row.addElement(cell := TableCell(**_ods_value(value)))
            cell.addElement(P(text=str(value)))
            last = i, j
        book.spreadsheet.addElement(table)
    book.save(path)


def _ods_value(value):
    if isinstance(value, tuple):
        minutes, seconds = divmod(round(value[0] * 86400, 9), 60)
        duration = f"PT{minutes // 60:02.0f}H{minutes % 60:02.0f}M{seconds:012.9f}S"
        return {"valuetype": "time", "timevalue": duration}
    if isinstance(value, date | datetime):
        return {"valuetype": "date", "datevalue": value.isoformat()}
    return (
        {"valuetype": "string"}
        if isinstance(value, str)
        else {"valuetype": "float", "value": value}
    )


WORKBOOKS = {".xlsx": _xlsx, ".xls": _xls, ".ods": _ods}
