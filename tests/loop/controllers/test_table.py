import re
from pathlib import Path

import pytest

import sce_control as sce
from sce_control.loop.controllers.table import CONTROLLERS
from sce_control.studies.study import study

ROOT = Path(__file__).parents[3]


def test_the_manuals_controller_needs_one_line_in_the_table(monkeypatch, tmp_path):
    page, names = (ROOT / "docs/contributing.md").read_text("utf-8"), {}
    exec(re.search(r"```{code-block} python\n(from sce_control.loop.*?)```", page, re.S)[1], names)
    monkeypatch.setitem(CONTROLLERS, "leaky", names["Leaky"])
    market = sce.cases.four_agents()
    loop = sce.closed_loop(market, 4, sce.Gains.balanced(market), controller="leaky")
    share = 10 * (1 / market.q**2).sum() / (1 / market.q).sum()
    price = (sce.competitive_equilibrium(market).price + 4 * share) / (1 + share)
    found = study(loop)
    assert found.stability.converges
    assert found.response.price[-1] == pytest.approx(price, rel=1e-3)
    sce.write_case(loop, tmp_path / "case.json")
    assert sce.read_case(tmp_path / "case.json").equilibrium_price == pytest.approx(price)
