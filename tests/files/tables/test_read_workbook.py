import zipfile
from datetime import date, datetime, time

import openpyxl
import pandas as pd
import pytest
from meter_files import WORKBOOKS, heard, write

from sce_control.errors import InputError
from sce_control.files.tables import limits
from sce_control.files.tables.options import Options
from sce_control.files.tables.read import read_described

MARKET = [["agent", "q", "c", "a"], ["007", 1.234, -50, 48], [12, 2, "-60,5", 0.1]]
METER_TITLES = ["date", "time", "agent", "load", "pv"]


def read_table(path, **options):
    return read_described(path, Options(**options)).content


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


def test_the_table_is_found_behind_notes_and_a_title(workbook):
    rows = [[], [None, "Prices"], *([None, *row] for row in MARKET)]
    market = read_table(workbook(Notes=[["Read me"]], Data=rows))
    assert market.to_pandas().to_numpy().tolist() == [
        ["007", 1.234, -50, 48],
        ["12", 2, -60.5, 0.1],
    ]


@pytest.mark.parametrize("bad", [None, True, "#DIV/0!", date(2024, 5, 1)])
def test_a_bad_cell_has_the_row_that_the_sheet_shows(workbook, bad):
    with pytest.raises(InputError, match="sheet 'Data', row 7: 'q'"):
        read_table(workbook(Data=[[], [], *MARKET, [], ["x", bad, 1, 1]]))


def test_several_tables_need_a_choice(workbook):
    path = workbook(June=MARKET, July=MARKET[:2])
    with pytest.raises(InputError, match=r"'June', 'July'.*--sheet"):
        read_table(path)
    with pytest.raises(InputError, match="Did you mean 'July'"):
        read_table(path, sheet="july")
    assert len(read_table(path, sheet="July")) == 1


def test_times_are_rounded_to_the_second(workbook):
    times = [datetime(2024, 6, 1, 22, 59, 59, 997_000), datetime(2024, 6, 2)]
    rows = [["time", "agent", "load", "pv"], *([when, "x", 1, 0] for when in times)]
    assert list(read_table(workbook(Data=rows)).times) == [datetime(2024, 6, 1, 23), times[1]]


def test_date_and_clock_cells(workbook):
    clocks = [time(0), time(0, 59, 59, 997_000)]
    rows = [["date", "time", "agent", "load", "pv"]]
    rows += [[date(2024, 6, 1), clock, "x", 1, 0] for clock in clocks]
    assert list(read_table(workbook(Data=rows)).times) == [datetime(2024, 6, 1, h) for h in (0, 1)]


def test_unpacked_size_is_limited(workbook, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="1,000 bytes when unpacked"):
        read_table(workbook(Data=MARKET))


def test_broken_workbooks(workbook):
    path = workbook()
    with pytest.raises(InputError, match="is empty"):
        read_table(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="damaged"):
        read_table(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("market.csv", "agent,q,c,a")
    with pytest.raises(InputError, match="not an xlsx workbook"):
        read_table(path)


def filled_down(count, start):
    clock = start
    for _ in range(count):
        yield clock, "hh:mm"
        clock += 1 / 24


@pytest.mark.parametrize("suffix", WORKBOOKS)
@pytest.mark.parametrize("last", [0.9999999999999996, 1, 1.0000000000000002])
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_filled_down_clock_ends_its_day(tmp_path, suffix, last, shuffled):
    clocks = [*filled_down(23, 1 / 24), (last, "hh:mm")]
    rows = [[date(2024, 6, 1), clock, "x", i % 7, 0] for i, clock in enumerate(clocks)]
    rows = rows[1::2] + rows[-2::-2] if shuffled else rows
    meters = read_table(write(tmp_path / f"x{suffix}", [METER_TITLES, *rows]))
    assert list(meters.times) == list(pd.date_range("2024-06-01 01:00", periods=24, freq="h"))
    assert meters.load[0].tolist() == [i % 7 for i in range(24)]


@pytest.mark.parametrize("suffix", WORKBOOKS)
@pytest.mark.parametrize("first", [0, 1])
def test_a_clock_filled_down_through_several_days(tmp_path, suffix, first):
    clocks = enumerate(filled_down(72, first / 24))
    rows = [[date(2024, 6, 1 + i // 24), clock, "x", i % 7, 0] for i, clock in clocks]
    meters = read_table(write(tmp_path / f"x{suffix}", [METER_TITLES, *rows]))
    assert list(meters.times) == list(pd.date_range(f"2024-06-01 {first}:00", periods=72, freq="h"))


@pytest.mark.parametrize("suffix", WORKBOOKS)
@pytest.mark.parametrize("first", [0, 1])
def test_clocks_filled_across_as_titles(tmp_path, suffix, first):
    rows = [["date", "type", *filled_down(24, first / 24)]]
    rows += [[date(2024, 6, 1), name, *(i % 7 for i in range(24))] for name in ("load", "pv")]
    meters = read_table(write(tmp_path / f"x{suffix}", rows))
    assert list(meters.times) == list(pd.date_range("2024-06-01", periods=24, freq="h"))


@pytest.mark.parametrize("suffix", [".xlsx", ".xls"])
@pytest.mark.parametrize("shown", ["yyyy-mm-dd", "[h]:mm"])
@pytest.mark.parametrize("number", [-1e20, -1, 2_958_466, 5e9 + 0.5, 1e300])
def test_a_date_out_of_range_matters_only_where_it_is_used(tmp_path, capfd, suffix, shown, number):
    path, cell = tmp_path / f"x{suffix}", (number, shown)
    assert len(read_table(write(path, [MARKET[0], [*MARKET[1], cell]]))) == 1
    for row in ([cell, (0.5, "hh:mm")], [date(2024, 6, 1), cell]):
        with pytest.raises(InputError, match="row 2"):
            read_table(write(path, [METER_TITLES, [*row, "x", 1, 0]]))
    assert not capfd.readouterr().err


@pytest.mark.parametrize("suffix", WORKBOOKS)
@pytest.mark.parametrize("corner", ["far", "right", "below"])
def test_a_stray_cell_is_named_and_another_sheets_does_not_matter(tmp_path, suffix, corner):
    last, name = ((65535, 255), "IV65536") if suffix == ".xls" else ((1048575, 16383), "XFD1048576")
    cells = {(i, j): one for i, row in enumerate(MARKET) for j, one in enumerate(row)}
    stray = {"far": last, "right": (1, last[1]), "below": (last[0], 2)}[corner]
    path = tmp_path / f"x{suffix}"
    market, said = heard(read_table, write(path, {"Data": cells | {stray: "note"}}))
    assert market.names == ("007", "12")
    assert (name in said) == (corner == "far")
    market, said = heard(read_table, write(path, {"Notes": {(0, 0): 1, stray: 2}, "Data": cells}))
    assert (len(market), said) == (2, "")


def test_a_sheet_that_is_too_wide_for_its_height_is_refused(tmp_path):
    cells = {(i, j): one for i, row in enumerate(MARKET) for j, one in enumerate(row)}
    cells |= {(5000 + i, 16000): 1 for i in range(5)} | {(9000, j): 1 for j in range(30)}
    cells |= {(10 + i, 16000): 1 for i in range(20)}
    with pytest.raises(InputError, match="9,001 rows and 16,001 columns, out to A9001 and WQK11"):
        read_table(write(tmp_path / "x.xlsx", {"Data": cells}))
