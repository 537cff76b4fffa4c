import csv
import json
import os
from pathlib import Path

import control as ct
import numpy as np
import pandas as pd
import pytest
from oracles import random_market
from scipy.io import loadmat, savemat

import sce_control as sce

STORED = Path(__file__).parent
NAMES = ["<script>", "=1+1", "$x_$", "Müller"]


def named_market():
    paper = sce.cases.four_agents()
    return sce.Market(paper.q, paper.c, paper.a, NAMES)


def assert_same_system(first, second):
    for name in (
        "A",
        "B",
        "C",
        "D",
        "lower",
        "upper",
        "name",
        "input_labels",
        "output_labels",
        "state_labels",
    ):
        assert np.array_equal(getattr(first, name), getattr(second, name)), name


@pytest.mark.parametrize("limits", [False, True])
def test_a_case_comes_back_to_the_last_bit(limits, tmp_path):
    market = random_market(3, limits)
    loop = sce.closed_loop(market, 0.1 + 0.2, sce.Gains.balanced(market), reduced=limits)
    sce.write_case(loop, tmp_path / "case.json")
    json.loads((tmp_path / "case.json").read_text(), parse_constant=pytest.fail)
    back = sce.read_case(tmp_path / "case.json")
    assert (back.price_cap, back.controller, back.market.names) == (
        loop.price_cap,
        loop.controller,
        market.names,
    )
    assert_same_system(back.system, loop.system)
    assert np.array_equal(back.equilibrium_state, loop.equilibrium_state)


def test_files_of_format_1_still_open():
    loop = sce.read_case(STORED / "case_format_1.json")
    assert (loop.market.names, loop.price_cap, loop.controller) == (
        ("Müller", "=1+1"),
        3,
        "integral",
    )
    assert (loop.market.x_min.tolist(), loop.market.x_max.tolist()) == ([0, -np.inf], [np.inf, 4])
    assert (loop.gains.x.tolist(), loop.gains.price, loop.gains.integral) == ([2, 3], 0.5, 0.25)
    assert_same_system(sce.read_mat(STORED / "model_format_1.mat"), loop.system)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 3}, "has format 3.*up to format 2. Upgrade"),
        ({"format": None}, "no format version"),
        ({"price_cap": "high"}, "price_cap must hold real numbers"),
        ({"gain": {}}, "unknown entry 'gain'. Did you mean 'gains'"),
        ({"market": {"q": [1]}}, "market has no 'c'"),
        ({"market": []}, "must be a JSON object"),
        ({"reduced": "no"}, "true or false"),
    ],
)
def test_a_faulty_case_is_refused(change, message, tmp_path):
    (tmp_path / "case.json").write_text(
        json.dumps(json.loads((STORED / "case_format_1.json").read_text()) | change)
    )
    with pytest.raises(sce.InputError, match=message):
        sce.read_case(tmp_path / "case.json")


@pytest.mark.parametrize("read", [sce.read_case, sce.read_mat])
@pytest.mark.parametrize(
    "content", [b"", b"\xff\x00 not this", b'{"format": 1, "format": 1}', None]
)
def test_a_file_that_is_not_ours_is_refused(read, content, tmp_path):
    if content is not None:
        (tmp_path / "file").write_bytes(content)
    with pytest.raises(sce.InputError, match="file"):
        read(tmp_path / "file")


@pytest.mark.parametrize(
    "system",
    [
        sce.limited_integrator(name="one state"),
        sce.limited(
            ct.ss(-np.eye(3), np.ones((3, 2)), np.ones((1, 3)), 0, states=["Δp", "b", "long name"]),
            {0: (None, 2), 1: (-1, 1)},
        ),
        sce.limited(ct.ss([], [], [], [[1, 2]]), {}),
    ],
)
def test_a_limited_system_through_a_mat_file(system, tmp_path):
    sce.write_mat(system, tmp_path / "system.mat")
    assert_same_system(sce.read_mat(tmp_path / "system.mat"), system)


def test_a_loops_mat_file_has_its_blocks_and_modes(tmp_path):
    loop, path = sce.closed_loop(named_market(), 4), tmp_path / "model.mat"
    sce.write_mat(loop, path)
    stored = loadmat(path, simplify_cells=True)
    assert stored["agents"].tolist() == NAMES
    assert np.array_equal(stored["clamped"]["A"], loop.mode("clamped").A)
    assert np.array_equal(stored["plant"]["B"], sce.plant(loop.market).B)
    assert (stored["projection"]["lower"], stored["projection"]["upper"]) == (0, np.inf)
    assert sce.read_mat(path, "free").nstates == 23
    with pytest.raises(sce.InputError, match="Did you mean 'controller'"):
        sce.read_mat(path, "controler")
    savemat(path, {"format_version": 7})
    with pytest.raises(sce.InputError, match="has format 7"):
        sce.read_mat(path)


def test_csv_keeps_every_digit_and_no_formula(tmp_path):
    found, path = sce.socially_acceptable_equilibrium(named_market(), 4), tmp_path / "x.csv"
    sce.write_csv(found, path)
    rows = list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
    assert [row["agent"] for row in rows] == ["<script>", "'=1+1", "$x_$", "Müller"]
    assert [float(row["x"]) for row in rows] == found.x.tolist()
    sce.write_csv(pd.DataFrame({"@sum": [-1.5, 2], "text": ["-2+3", " +a"]}), path)
    assert path.read_text().splitlines() == ["'@sum,text", "-1.5,'-2+3", "2.0,' +a"]


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(fault, tmp_path, monkeypatch):
    def fail(_):
        raise fault

    (tmp_path / "x.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises((KeyboardInterrupt, sce.InputError)):
        sce.write_csv(named_market(), tmp_path / "x.csv")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("x.csv", "old")]


def test_csv_with_accents_tells_excel_its_encoding(tmp_path):
    market = sce.Market([1, 2], [-5, -6], [1, 1], names=["Müller", "b"])
    sce.write_csv(sce.competitive_equilibrium(market), tmp_path / "x.csv")
    assert (tmp_path / "x.csv").read_bytes().startswith(b"\xef\xbb\xbfagent,")
