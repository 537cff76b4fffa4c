"""``--feeder`` on each command, for two homes whose figures follow by hand."""

import json
from pathlib import Path

import pandas as pd
import pytest

import sce_control as sce
from sce_control.app.cli import main

pytestmark = pytest.mark.usefixtures("in_empty_folder")

# At a price p, near wants 10 - p and far 12 - p. Only near generates, and the line carries 3.
MARKET = ["market.csv", "--price-cap", "6", "--feeder", "lines.csv", "--head", "near"]


@pytest.fixture(autouse=True)
def files(in_empty_folder):
    Path("market.csv").write_text("agent,q,c,a (kWh)\nnear,1,-10,10\nfar,1,-12,0\n")
    Path("lines.csv").write_text("from,to,limit\nfar,near,3\n")


def test_a_study_has_local_prices_and_says_that_the_line_overloads(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    assert main(["study", *MARKET]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    run = sce.market_response(sce.closed_loop(read_market(), 6))
    assert "On the way, 1 line is overloaded." in printed
    assert f"The largest overload is {run.flows.max() - 3:.3g} kWh" in printed
    # In a narrow terminal no number is cut, and a line is named the way that its flow counts.
    assert "far 3.0000 3.0000 3.0000 9.0000 6.0000 27.000 18.000" in printed
    assert "1: near to far 3.000 3.000 3.000 6.000 3.000" in printed
    page = Path("sce-study/report.html").read_text("utf-8")
    assert all(f">{name} (kWh)</th>" in page for name in ("x after", "limit", "peak overload"))
    assert "the flows on the fullest lines" in page


def read_market():
    feeder = sce.read_feeder("lines.csv", "near")
    return sce.Market([1, 1], [-10, -12], [10, 0], ["near", "far"], feeder=feeder)


def test_an_export_has_the_lines_and_its_case_keeps_the_feeder():
    assert main(["export", *MARKET]) == 0
    lines = pd.read_csv("sce-export/lines.csv")
    assert lines[["flow_after", "shadow_price_before"]].to_numpy().tolist() == [[3, 6]]
    assert sce.read_case("sce-export/case.json").market.feeder.head == "near"


def test_a_day_tells_when_the_line_binds_and_draws_the_dearest_such_reading(capsys):
    rows = [
        f"2024-03-01 0{hour}:00,near,5,{5 + load}\n2024-03-01 0{hour}:00,far,{load},0\n"
        for hour, load in enumerate([2, 3.5, 3.1, 2])
    ]
    Path("meters.csv").write_text("time,agent,load,generation\n" + "".join(rows))
    assert main(["day", "meters.csv", *MARKET[3:], "--price-cap", "0.3", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert [each["flows"][0] for each in found["readings"]] == pytest.approx([2, 3, 3, 2])
    assert found["lines"][0]["binding"] == 2
    page = Path("sce-day/report.html").read_text("utf-8")
    assert "<td>01:00 to 02:00</td>" in page
    assert "The feeder at 2024-03-01 01:00, the congested reading" in page
