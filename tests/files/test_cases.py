from importlib.resources import files

import pytest

from sce_control.files import cases


def competitive_price(market):
    return -((market.c / market.q).sum() + market.a.sum()) / (1 / market.q).sum()


def test_four_agents_have_the_papers_price():
    assert competitive_price(cases.four_agents()) == pytest.approx(8.256881, abs=1e-6)


def test_homes_are_a_week_of_17():
    homes = cases.homes()
    assert homes.load.shape == (17, 168)
    assert (homes.names[0], homes.load[0, 0]) == ("B01", 0.3805)
    assert competitive_price(homes.market("2017-06-15T17:00")) == pytest.approx(1.678399567)


@pytest.mark.parametrize("name", ["homes_LICENSE.txt", "homes_CREDIT.txt"])
def test_the_data_keep_their_credit(name):
    assert "Vazquez-Canteli" in (files("sce_control.files") / "data" / name).read_text("utf-8")
