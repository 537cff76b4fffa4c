import numpy as np
import pandas as pd
import pytest
from meter_files import heard, write

from sce_control.errors import InputError
from sce_control.files.tables.read import read_feeder

pytestmark = pytest.mark.filterwarnings("error::sce_control.errors.TableWarning")

LINES = [[7, "Mühle", ""], ["station", 7, 2.5], [7, "007", 0.25]]
EXPECTED = (("7", "Mühle", np.inf), ("station", "7", 2.5), ("7", "007", 0.25))


@pytest.mark.parametrize(
    ("titles", "unit"),
    [
        (["from", "to", "limit"], None),
        ([" From", "TO", "Limit [kW]"], "kW"),
        (["from_bus", "to_bus", "capacity_mw"], "MW"),
        (["Von Knoten", "Nach Knoten", "Grenzwert (kWh)"], "kWh"),
        (["Noeud amont", "Noeud aval", "Puissance max (kW)"], "kW"),
        (["Bus1", "Bus2", "Thermal limit"], None),
    ],
)
@pytest.mark.parametrize("name", ["x.csv", "x.xlsx", "x.xls", "x.ods"])
def test_lines_in_any_file(tmp_path, name, titles, unit):
    path = write(tmp_path / name, [["Our street"], [], titles, *LINES], ";", ",", "cp1252")
    feeder = read_feeder(path)
    assert (feeder.lines, feeder.head, feeder.unit) == (EXPECTED, "station", unit)


def test_a_head_and_titles_of_your_own():
    table = pd.DataFrame(LINES, columns=["x", "y", "z"])
    feeder = read_feeder(table, 7, columns={"from": "x", "to": "y", "limit": "z"})
    assert (feeder.lines, feeder.head) == (EXPECTED, "7")


def test_apparent_power_is_taken_aloud():
    feeder, said = heard(read_feeder, pd.DataFrame(LINES, columns=["from", "to", "limit (kVA)"]))
    assert (feeder.unit, "power factor" in said) == ("kW", True)


@pytest.mark.parametrize(
    ("title", "line", "message"),
    [
        ("limit", ["farm", 7, 1], r"x\.csv: The head is not clear.*--head"),
        ("limit", ["007", "Mühle", 1], r"x\.csv: .*cycle"),
        ("limit", [7, "farm", -1], "row 5.*'7' to 'farm' is negative"),
        ("limit", [7, "", 1], "row 5: 'to' is empty"),
        ("limit", [7, "farm", "big"], "row 5.*not a number"),
        ("limit (A)", [7, "farm", 1], "not a limit on power"),
        ("length", [7, "farm", 1], "no column limit.*needs: from, to, limit"),
    ],
)
def test_refused_with_the_cause(tmp_path, title, line, message):
    with pytest.raises(InputError, match=message):
        read_feeder(write(tmp_path / "x.csv", [["from", "to", title], *LINES, line]))
