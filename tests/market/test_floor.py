import numpy as np
import pytest
from market_oracles import assert_is_an_equilibrium, feeder_market, welfare_qp

import sce_control as sce
from sce_control.market.cost import account
from sce_control.market.market import replaced


def sunny(**options):
    return sce.Market([1, 1, 1], [-4, -4, -4], [12, 4, -1], **options)


def test_a_surplus_is_spilled_in_proportion_to_generation():
    assert sce.competitive_equilibrium(sunny()).price == -1
    found = sce.competitive_equilibrium(sunny(price_floor=1))
    assert (found.price, *found.x, *found.spill) == (1, 3, 3, 3, 4.5, 1.5, 0)
    assert found.to_pandas()["spill"].tolist() == [4.5, 1.5, 0]
    assert "spill 6" in repr(found)


def test_a_slack_floor_changes_nothing():
    found = sce.competitive_equilibrium(sunny(price_floor=-2))
    assert (found.price, *found.x, *found.spill) == (-1, 5, 5, 5, 0, 0, 0)


def test_the_price_falls_below_the_floor_once_all_is_spilled():
    found = sce.competitive_equilibrium(sunny(price_floor=10))
    assert (found.price, *found.spill) == pytest.approx((4 + 1 / 3, 12, 4, 0))


def test_spill_takes_what_the_limits_leave():
    with pytest.raises(sce.InputError, match="surplus of 9"):
        sce.competitive_equilibrium(sunny(x_min=2, x_max=2))
    found = sce.competitive_equilibrium(sunny(x_min=2, x_max=2, price_floor=0))
    assert (found.price_range, found.spill.sum()) == ((0, 0), 9)


def test_spill_comes_last_in_a_tie():
    market = sce.Market([0, 0], [-1, -1], [10, 0], None, [0, -5], [4, -1], price_floor=1)
    found = sce.competitive_equilibrium(market)
    assert (*found.x, *found.spill) == (4, -1, 7, 0)


@pytest.mark.parametrize("seed", range(30))
def test_against_a_qp_solver(seed):
    market = replaced(feeder_market(seed, floor=1 + seed % 5), feeder=None, bus=None)
    x, spill, prices = welfare_qp(market)
    found = sce.competitive_equilibrium(market)
    assert_is_an_equilibrium(found)
    np.testing.assert_allclose([found.x, found.prices], [x, prices], rtol=0, atol=1e-9)
    assert found.spill.sum() == pytest.approx(spill.sum(), abs=1e-9)


def test_bills_and_gains_count_the_spill():
    market = sunny(price_floor=1)
    table = sce.cap_cost(market, 2).to_pandas()
    assert table["bill_after"].tolist() == [-4.5, 0.5, 4]
    assert table["spill_after"].tolist() == [4.5, 1.5, 0]
    found = sce.competitive_equilibrium(market)
    gains = account(market, (-1.0, np.full(3, 5.0)), (found.price, found.x, found.spill))
    # Each home's utility is 7.5 at both 3 and 5, so the gain is the 6 spilled at 1.
    assert gains["net_gain"].sum() == 6


def test_a_floor_above_the_cap_is_refused():
    for ask in sce.socially_acceptable_equilibrium, sce.cap_cost:
        with pytest.raises(sce.InputError, match="floor 3 is above the price cap 2"):
            ask(sunny(price_floor=3), 2)
    assert sce.socially_acceptable_equilibrium(sunny(price_floor=2), 2).price == 2


def test_the_floor_is_never_dropped_in_silence():
    assert sce.combine(sunny(price_floor=1), sce.FixedLoad("pump", 2)).price_floor == 1
    with pytest.raises(sce.InputError, match="differ in their price_floor"):
        sce.combine(sunny(price_floor=1), sunny(price_floor=2, names=["x", "y", "z"]))
    with pytest.raises(sce.InputError, match="no price floor"):
        sce.duality.welfare_problem(sunny(price_floor=1))


def test_the_homes_at_noon_consume_as_at_the_floor():
    homes = sce.cases.homes()
    market = homes.market("2017-06-15 12:00", x_min=0, supply=10, price_floor=0.05)
    found = sce.socially_acceptable_equilibrium(market, 0.4)
    wanted = homes.load[:, 12] + 0.1 * homes.load.mean(axis=1) * (0.22 - 0.05) / 0.22
    assert found.price == 0.05
    assert found.spill.sum() == pytest.approx(homes.generation[:, 12].sum() + 10 - wanted.sum())
