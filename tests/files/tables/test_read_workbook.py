import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest

from sce_control.errors import InputError
from sce_control.files.tables import limits
from sce_control.files.tables.read import read_table

MARKET = [["agent", "q", "c", "a"], ["007", 1.234, -50, 48], [12, 2, "-60,5", 0.1]]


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


def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_loaded(workbook):
    path = workbook(Data=MARKET)
    book = openpyxl.load_workbook(path)
    book["Data"]["XFD2000"] = 1
    book.save(path)
    with pytest.raises(InputError, match="2,000 rows and 16,384 columns"):
        read_table(path)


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
