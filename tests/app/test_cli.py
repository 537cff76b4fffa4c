import json
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from oracles import population

import sce_control as sce
from sce_control.app import commands
from sce_control.app.cli import main
from sce_control.loop.controllers.table import CONTROLLERS

pytestmark = pytest.mark.usefixtures("in_empty_folder")


@pytest.fixture
def ask(capsys):
    def run(*arguments):
        assert main([*arguments, "--json"]) == 0
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return run


def write_market(name, **columns):
    pd.DataFrame({"agent": [f"n{i}" for i in range(len(columns["q"]))]} | columns).to_csv(
        name, index=False
    )


def test_the_papers_study_as_json(ask, in_empty_folder):
    found = ask("study")
    assert (found["format"], found["warnings"]) == (1, [])
    assert found["competitive"]["price"] == pytest.approx(8.256881)
    assert found["acceptable"]["u"] == pytest.approx(
        [5.307912, 3.538608, 0.530791, 0.265396], abs=1e-6
    )
    assert found["stability"]["decay_rate"] == pytest.approx(0.009403050611)
    assert len(found["simulation"]["switches"]) == 6
    assert found["simulation"]["settling_time"] == pytest.approx(451.9, abs=0.05)
    clamped, free = found["margins"]["clamped"], found["margins"]["free"]
    assert (clamped["u"]["gain"], free["u"]["gain"]) == pytest.approx((1.107696086, 1.068481011))
    assert (clamped["u"]["delay"], clamped["u"]["delay_frequency"]) == ("inf", None)
    assert free["links"]["delay"] == pytest.approx(0.007784688986)
    assert len(list((in_empty_folder / "sce-study").glob("*.png"))) == 5


def test_a_spreadsheets_meter_file_gives_the_report_and_its_warnings(capsys, in_empty_folder):
    table = sce.cases.homes().to_pandas()
    table.rename(columns={"agent": "Haus"}).to_csv(
        "m.csv",
        sep=";",
        decimal=",",
        index=False,
        encoding="utf-8-sig",
        date_format="%d.%m.%Y %H:%M",
    )
    assert (
        main(
            [
                "study",
                "m.csv",
                "--at",
                "2017-06-15T17:00",
                "--price-cap",
                "0.40",
                "--column",
                "agent=Haus",
            ]
        )
        == 0
    )
    printed = " ".join(capsys.readouterr().out.split())
    for expected in (
        "asymptotically stable: the price converges to 0.4",
        "competitive price is 1.6784",
        "negative in the acceptable equilibrium for 4 of 17",
        "very slow: its time constant is 1727. With balanced gains",
        "stands 0.339% more gain or any delay in the adjustment u",
    ):
        assert expected in printed
        assert expected in (in_empty_folder / "sce-study/report.html").read_text("utf-8")


def test_a_negative_price_and_limits(ask):
    found = ask("study", "--at", "2017-06-15T12:00", "--nonnegative", "--gains", "balanced")
    assert found["controller"] == "integral"
    assert "no export to a grid" in found["warnings"][0]


def test_a_loop_that_does_not_converge_says_so(ask):
    write_market("one.csv", q=[1], c=[-10], a=[1])
    found = ask("study", "one.csv", "--price-cap", "40")
    assert (found["stability"]["verdict"], found["simulation"]["settling_time"]) == (
        "marginally stable",
        None,
    )
    assert "does not converge" in found["warnings"][0]
    assert found["margins"]["free"]["u"]["gain"] is None
    assert ask("study", "one.csv", "--price-cap", "40", "--gains", "tuned")["stability"][
        "converges"
    ]


@pytest.mark.parametrize("controller", ["off", "integral", "primal-dual"])
def test_each_controller_on_a_market_with_limits(controller, ask):
    write_market("m.csv", q=[1, 2, 3], c=[-10, -12, -4], a=[1, 1, 0], x_min=[0, 0, 0])
    found = ask(
        "study", "m.csv", "--price-cap", "4", "--controller", controller, "--gains", "balanced"
    )
    at_cap = found["simulation"]["final_price"] == pytest.approx(4, abs=0.01)
    assert at_cap == (controller == "integral")
    assert any("will end at a price" in text for text in found["warnings"]) == (
        controller == "primal-dual"
    )


def test_export_and_study_the_case(ask, capsys, in_empty_folder):
    assert main(["export", "--price-cap", "5", "--gains", "balanced", "--out", "out"]) == 0
    assert capsys.readouterr().out.count("Wrote") == 4
    found = ask("study", "out/case.json")
    trajectory, equilibria = (
        pd.read_csv(f"out/{name}.csv") for name in ("trajectory", "equilibria")
    )
    assert (
        trajectory["price"].iloc[-1]
        == pytest.approx(found["simulation"]["final_price"])
        == pytest.approx(5, abs=0.01)
    )
    np.testing.assert_allclose(equilibria["u"], found["acceptable"]["u"])
    assert sce.read_mat("out/model.mat", "clamped").nstates == 22
    before = (in_empty_folder / "out/case.json").read_bytes()
    assert main(["export", "out/case.json", "--price-cap", "6", "--out", "out"]) == 2
    assert "would overwrite the input" in capsys.readouterr().err
    assert (in_empty_folder / "out/case.json").read_bytes() == before


def test_day(ask, capsys):
    span = ["--start", "2017-06-15T17:00", "--end", "2017-06-15T22:00", "--nonnegative"]
    readings = ask("day", *span)["readings"]
    assert (readings[0]["time"], readings[0]["open"], readings[-1]["open"]) == (
        "2017-06-15T17:00:00",
        True,
        False,
    )
    assert readings[0]["competitive_price"] == pytest.approx(1.957522883)
    assert readings[0]["price"] == pytest.approx(0.40, abs=0.004)
    assert readings[-1]["price"] is None
    assert main(["day", "--end", "2017-06-15T02:00", "--nonnegative"]) == 0
    assert "closed in every reading" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("study missing.csv --price-cap 1", "missing.csv"),
        ("study market.csv", "Add --price-cap"),
        ("study market.csv --price-cap nan", "price_cap is nan"),
        ("study market.csv --price-cap 1 --supply 0", "--supply is for a meter file"),
        ("study meters.csv --price-cap 1", "Choose one with --at"),
        ("study meters.csv --price-cap 1 --at 2030-01-01", "no reading at 2030-01-01"),
        ("study meters.csv --price-cap 1 --column agent", "OURS=THEIRS"),
        ("study large.csv --price-cap 4", "too large"),
        ("study --integral-gain 2", "--controller integral"),
        ("study --at 2017-06-15T17:00 --nonnegative --gains tuned", "tunes the paper's controller"),
        ("day market.csv --price-cap 1", "time"),
        ("study --controller pid", "'split-range'"),
        ("study --price-floor 5", "floor"),
        ("day --price-floor 0 --controller integral", "cannot honour"),
        ("study --link-delay -1", "0 or more"),
        ("export --head b", "Add --feeder"),
        ("day --loop-time 0", "loop_time must be above zero"),
    ],
)
def test_bad_input_exits_2_with_a_message(arguments, message, capsys):
    write_market("market.csv", q=[1, 2], c=[-10, -12], a=[1, 1])
    sce.cases.homes().to_pandas().head(34).to_csv("meters.csv", index=False)
    population(700).to_pandas().to_csv("large.csv", index=False)
    assert main(arguments.split()) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert not printed.out


def test_an_unwritable_folder_is_reported_before_the_computing(
    capsys, in_empty_folder, monkeypatch
):
    (in_empty_folder / "file").touch()
    monkeypatch.setattr(commands, "study", pytest.fail)
    assert main(["study", "--out", "file/results"]) == 2
    assert "Cannot write in the folder" in capsys.readouterr().err


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_needs_no_numerical_stack(flag):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "sce_control", flag],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "sce-control" in run.stdout
    assert "argparse" in run.stderr
    assert "numpy" not in run.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="no SIGINT to another process")
def test_ctrl_c_leaves_no_traceback_and_no_file(in_empty_folder):
    with subprocess.Popen(
        [sys.executable, "-m", "sce_control", "day", "--nonnegative", "--supply", "10"],
        stderr=subprocess.PIPE,
        text=True,
        # A test runner in the background ignores SIGINT, and its children would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not (in_empty_folder / "sce-day").exists() and process.poll() is None:
            time.sleep(0.05)
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        assert process.stderr.read() == "sce-control: interrupted\n"
    assert process.returncode == 130
    assert not list((in_empty_folder / "sce-day").iterdir())


def test_day_sends_a_single_market_to_study(capsys):
    write_market("m.csv", q=[1, 2], c=[-10, -12], a=[1, 1])
    sce.write_case(sce.closed_loop(sce.cases.four_agents(), 4), "case.json")
    for name in ("m.csv", "case.json"):
        assert main(["day", name, "--price-cap", "4"]) == 2
        assert "Use sce-control study" in capsys.readouterr().err


def test_a_time_may_be_unquoted_but_not_left_out(ask, capsys):
    assert main(["study", "--at", "2017-06-15"]) == 2
    assert "is a whole day" in capsys.readouterr().err
    found = ask("day", "--start", "2017-06-15", "17:00", "--end", "2017-06-15", "17:00")
    assert [each["time"] for each in found["readings"]] == ["2017-06-15T17:00:00"]


def test_a_long_trajectory_is_thinned_and_keeps_its_end(monkeypatch):
    monkeypatch.setattr(commands, "_MOST_CELLS", 50_000)
    assert main(["export"]) == 0
    table = pd.read_csv("sce-export/trajectory.csv")
    whole = sce.market_response(sce.closed_loop(sce.cases.four_agents(), 4))
    assert 25_000 < table.size <= 50_000 + table.shape[1]
    assert table["price"].iloc[-1] == pytest.approx(whole.price[-1], rel=1e-14)


def test_a_failed_run_asks_for_nothing_that_a_shell_lacks(capsys, monkeypatch):
    loop = sce.closed_loop(sce.cases.four_agents(), 4)
    monkeypatch.setattr(commands, "study", lambda _: sce.market_response(loop, 9, max_switches=1))
    assert main(["study"]) == 1
    assert capsys.readouterr().err.endswith("the limit of 1 switches at t = 5.01043.\n")


def test_a_commands_help_offers_every_controller(capsys):
    with pytest.raises(SystemExit):
        main(["day", "--help"])
    assert ",".join(CONTROLLERS) in "".join(capsys.readouterr().out.split())


def test_a_floor_and_links_survive_export_and_flags_override_them(ask, capsys):
    flags = ["--price-floor", "1", "--link-delay", "0.5", "--link-period", "0.25"]
    assert main(["export", *flags]) == 0
    assert "model.mat is left out" in capsys.readouterr().out
    found = ask("study", "sce-export/case.json", "--link-delay", "0.25")
    assert (found["controller"], found["price_floor"]) == ("split-range", 1)
    assert found["links"] == {"delay": 0.25, "period": 0.25}
    assert (found["simulation"]["peak_price"], found["simulation"]["cap_holds_from"]) == (4, 0)


@pytest.mark.parametrize("controller", ["integral", "primal-dual"])
def test_another_controller_takes_over_neither_the_stored_k_nor_its_plant(ask, controller):
    loop = sce.closed_loop(sce.cases.four_agents(), 4, controller="split-range")
    sce.write_case(loop, "case.json")
    found = ask("study", "case.json", "--controller", controller)
    alone = sce.closed_loop(sce.cases.four_agents(), 4, controller=controller)
    assert found["stability"]["decay_rate"] == pytest.approx(sce.stability(alone).decay_rate)
    assert found["warnings"] == []


def test_the_controllers_compared(ask):
    span = ["--start", "2017-06-15T15:00", "--end", "2017-06-15T17:00", "--supply", "10"]
    found = ask("day", *span, "--price-floor", "0.05", "--link-delay", "0.5")
    ours, *rivals = found["comparison"]
    assert [each["controller"] for each in found["comparison"]] == [
        "split-range",
        "primal-dual",
        "integral",
    ]
    assert (ours["time_above_cap"], ours["peak_price"], ours["lowest_price"]) == (0, 0.4, 0.05)
    markets = [
        sce.cases.homes().market(f"2017-06-15 {hour}:00", supply=10, price_floor=0.05)
        for hour in (15, 16, 17)
    ]
    spills = [sce.competitive_equilibrium(market).spill.sum() for market in markets]
    assert ours["spill"] == pytest.approx(sum(spills))
    # At rest the loop is k S1 exp(-2 T s) / (s (s + 1)), with k S1 = 1/4.
    omega = np.sqrt((np.sqrt(1.25) - 1) / 2)
    assert ours["delay_margin"] == pytest.approx((np.pi / 2 - np.arctan(omega)) / omega / 2)
    for rival in rivals:
        alone = ask("day", *span, "--controller", rival["controller"], "--no-compare")
        assert alone["comparison"] == [rival | {"notes": []}]
        assert "does not stand this delay" in rival["notes"][0]


def test_an_unstable_day_is_not_said_to_hold_the_cap(capsys):
    span = ["--start", "2017-06-15T17:00", "--end", "2017-06-15T18:00", "--no-compare"]
    assert main(["day", *span, "--controller", "integral", "--integral-gain", "1000"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "The cap of 0.4 does not hold" in printed
    assert "the loop is unstable" in printed


def test_a_brief_time_above_the_cap_does_not_read_as_none(capsys):
    span = ["--end", "2017-06-15T00:00", "--loop-time", "1e6", "--no-compare"]
    assert main(["day", *span]) == 0
    assert "above 0.404 for <0.1% of the open time" in " ".join(capsys.readouterr().out.split())
