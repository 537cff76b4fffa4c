import json
from pathlib import Path

import pytest

from sce_control.app.cli import main

pytestmark = pytest.mark.usefixtures("in_empty_folder")

SAMPLES = Path(__file__).parents[1] / "files" / "tables" / "samples"
AT = ("--at", "2017-06-15T17:00", "--price-cap", "0.4", "--gains", "balanced")


def exported(capsys, *arguments):
    assert main(["export", *map(str, arguments), *AT]) == 0
    market = json.loads(Path("sce-export/case.json").read_text())["market"]
    return [market[name] for name in ("names", "q", "c", "a")], capsys.readouterr().out


def test_several_files_and_counters_give_the_clean_market(capsys):
    clean, _ = exported(capsys, SAMPLES / "clean.csv")
    market, out = exported(capsys, *sorted((SAMPLES / "one_file_each").iterdir()))
    assert market == clean
    assert out.startswith(
        "Read 'north.csv and 1 more' as a file for each home: 2 homes, 24 readings, in kWh"
    )
    assert exported(capsys, SAMPLES / "counters.csv", "--cumulative")[0] == clean


def test_the_day_says_how_it_read_the_file_and_in_which_unit(capsys):
    span = ("--start", "2017-06-15T17:00", "--end", "2017-06-15T17:00")
    arguments = ["day", str(SAMPLES / "mixed_units.csv"), "--price-cap", "0.4", "--supply", "2"]
    assert main([*arguments, *span, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["unit"], "Wh converted" in found["read_as"]) == ("kWh", True)
    assert "A firm supply of 2 kWh" in Path("sce-day/report.html").read_text()


def test_suppliers_meet_the_load(capsys):
    assert (
        main(["export", str(SAMPLES / "suppliers.csv"), "--price-cap", "20", "--load", "975"]) == 0
    )
    header, row = Path("sce-export/equilibria.csv").read_text().split()[:2]
    assert float(row.split(",")[header.split(",").index("price_before")]) == pytest.approx(9.4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["clean.csv", "--column", "time="], "--column time= has nothing after the ="),
        (["clean.csv", "--column", "load=a", "--column", "load=b"], "two columns for load"),
        (["clean.csv", "--load", "5"], "for a table of suppliers"),
        (["suppliers.csv"], "--load"),
        (["suppliers.csv", "clean.csv"], "Give it alone"),
        (["suppliers.csv", "--load", "975", "--cumulative"], "is for a meter file"),
        (["--load", "975"], "is for a table of your own"),
    ],
)
def test_refused_with_the_cause(capsys, arguments, message):
    paths = [str(SAMPLES / one) if one.endswith(".csv") else one for one in arguments]
    assert main(["study", *paths, "--price-cap", "1"]) == 2
    assert message in capsys.readouterr().err
