import numpy as np
import pytest
from market_oracles import (
    assert_is_an_equilibrium,
    feeder_market,
    hard_market,
    least_adjustment,
    welfare_qp,
)

import sce_control as sce
from sce_control.market.feeders.feeder import tree_of
from sce_control.market.market import bus_numbers, replaced
from sce_control.market.signals import uncapped_signals

FLOORS = [None, 0, 2]


def two_buses(limit, **options):
    feeder = sce.Feeder([("far", "near", limit)], head="near")
    return sce.Market([1, 1], [-10, -10], [8, 0], ["near", "far"], feeder=feeder, **options)


def test_two_buses_in_closed_form():
    cost = sce.cap_cost(two_buses(1), 5)
    before, after = cost.before, cost.after
    assert (before.price, *before.prices, *before.x, *before.flows) == (3, 3, 9, 7, 1, 1)
    assert (before.binding_lines, after.binding_lines) == (
        {("far", "near"): 6},
        {("far", "near"): 2},
    )
    assert (*after.prices, *after.x, *after.u) == (3, 5, 7, 1, 0, 4)
    assert (cost.rent_before, cost.rent_after, cost.welfare_lost) == (6, 2, 0)
    assert cost.to_pandas()["net_gain"].tolist() == [0, 4]
    assert before.lines.iloc[0].tolist() == ["far", "near", 1, 1, True, 6]
    assert before.to_pandas().loc["far"].tolist() == [1, 0, "far", 9]


@pytest.mark.parametrize(("limit", "prices"), [(None, [6, 6]), (4, [6, 6]), (0, [2, 10])])
def test_a_line_that_is_ample_just_enough_or_shut(limit, prices):
    assert sce.competitive_equilibrium(two_buses(limit)).prices.tolist() == prices


def test_without_a_feeder_there_is_one_price_and_no_line():
    found = sce.competitive_equilibrium(sce.cases.four_agents())
    assert found.prices.tolist() == [found.price] * 4
    assert (len(found.flows), len(found.lines), found.binding_lines) == (0, 0, {})
    assert found.congestion_rent == found.spill.sum() == 0


def test_a_price_that_nobody_sets_follows_its_neighbour():
    found = sce.competitive_equilibrium(two_buses(1, x_min=[0, 1], x_max=[9, 1]))
    assert (found.prices.tolist(), found.price_is_unique) == ([3, 3], True)
    found = sce.competitive_equilibrium(two_buses(1, x_min=[7, 0], x_max=[7, 9]))
    assert (found.prices.tolist(), found.price_range) == ([9, 9], (-np.inf, 9))


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        (
            {"x_min": [0, 3.5]},
            r"behind the line 'far' to 'near' \(limit 1, shortfall 2.5\).*flow in",
        ),
        (
            {"x_max": [99, -3]},
            r"behind the line 'far' to 'near' \(limit 1, shortfall 2\).*flow out",
        ),
        ({"x_max": [4, 99]}, "head's side of the line 'far' to 'near'.*surplus of 3"),
        ({"x_min": [12, -9]}, "head's side of the line 'far' to 'near'.*shortfall of 3"),
        ({"x_min": [9, 0]}, "still a shortfall of 1"),
    ],
)
def test_a_market_that_cannot_clear_names_the_line(limits, message):
    with pytest.raises(sce.InputError, match=message):
        sce.competitive_equilibrium(two_buses(1, **limits))


def test_a_line_that_is_enough_but_for_rounding():
    loads = sce.FixedLoad("one", 0.1), sce.FixedLoad("two", 0.2)
    feeder = sce.Feeder([("a", "b", 0.3)])
    market = sce.combine(sce.Supplier("gas", 0, 7), *loads, feeder=feeder, bus=["a", "b", "b"])
    found = sce.competitive_equilibrium(market)
    assert (*found.prices, *found.flows) == (7, 7, 7, 0.3)


@pytest.mark.parametrize("seed", range(60))
def test_the_competitive_equilibrium_against_a_qp_solver(seed):
    market = feeder_market(seed, FLOORS[seed % 3])
    x, spill, prices = welfare_qp(market)
    found = sce.competitive_equilibrium(market)
    assert_is_an_equilibrium(found)
    np.testing.assert_allclose([found.x, found.prices], [x, prices], rtol=0, atol=1e-9)
    assert found.spill.sum() == pytest.approx(spill.sum(), abs=1e-9)


def capped(seed, x_max=True):
    market = feeder_market(seed, FLOORS[seed % 3], x_max)
    cap = max(np.quantile(sce.competitive_equilibrium(market).prices, 0.7) - 1, 2)
    return market, cap, sce.cap_cost(market, cap)


@pytest.mark.parametrize("seed", range(60))
def test_the_adjustment_against_a_qp_solver(seed):
    market, cap, cost = capped(seed, x_max=False)
    assert_is_an_equilibrium(cost.after, cap)
    assert cost.after.proven_minimum
    assert cost.after.u @ cost.after.u == pytest.approx(least_adjustment(market, cap), abs=1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_the_accounts_balance(seed):
    market, cap, cost = capped(seed)
    assert_is_an_equilibrium(cost.after, cap)
    totals = cost.to_pandas().sum()
    assert totals["bill_before"] == pytest.approx(cost.rent_before, abs=1e-9)
    assert totals["bill_after"] == pytest.approx(cost.rent_after, abs=1e-9)
    lost = sce.duality.welfare(market, cost.before.x) - sce.duality.welfare(market, cost.after.x)
    assert cost.welfare_lost == pytest.approx(lost, abs=1e-9)
    assert totals["net_gain"] + cost.rent_after - cost.rent_before == pytest.approx(-lost, abs=1e-9)


def test_a_shadow_price_is_the_welfare_of_a_larger_limit():
    market = feeder_market(9)
    found = sce.competitive_equilibrium(market)
    for line, shadow in enumerate(found.shadow_prices):
        lines = market.feeder.to_pandas()
        lines.loc[line, "limit"] += 1e-6
        wider = sce.competitive_equilibrium(replaced(market, feeder=sce.Feeder(lines, 0)))
        gain = sce.duality.welfare(market, wider.x) - sce.duality.welfare(market, found.x)
        assert gain / 1e-6 == pytest.approx(shadow, abs=1e-4)
    assert found.shadow_prices.max() > 0.1


@pytest.mark.parametrize("seed", range(60))
def test_one_signal_at_each_bus_gives_the_equilibrium(seed):
    market, cap, cost = capped(seed)
    found, q, floor = cost.after, market.q, market.price_floor
    by_bus, tree = uncapped_signals(found), tree_of(market.feeder)
    steps = by_bus[tree.far] - by_bus[tree.near]
    assert (steps * found.flows >= -1e-12).all()
    assert not steps[np.abs(found.flows) < market.feeder.limits].any()
    s, price = by_bus[bus_numbers(market)], found.prices
    if floor is not None:
        weights = market.a / market.a.sum() * (1 / q).sum()
        assert (weights * (floor - s)).clip(0, market.a) == pytest.approx(found.spill, abs=1e-9)
    reached = price >= (-np.inf if floor is None else floor)
    assert s.clip(floor, cap)[reached] == pytest.approx(price[reached], abs=1e-9)
    u = (1 / q).sum() / (1 / q**2).sum() * (s - cap).clip(0) / q
    x = (-(market.c + price + u) / q).clip(market.x_min, market.x_max)
    assert x == pytest.approx(found.x, abs=1e-9)


@pytest.mark.parametrize("seed", range(1, 60, 2))
def test_prices_that_are_not_unique_still_fit_the_flows(seed):
    market, size = hard_market(seed, feeder=True, linear=False)
    market = replaced(market, q=np.full(len(market), 64 / size))
    assert_is_an_equilibrium(sce.competitive_equilibrium(market), tolerance=1e-9 * max(size, 1))
    found = sce.socially_acceptable_equilibrium(market, 210)
    assert_is_an_equilibrium(found, 210, 1e-9 * max(size, 1))


def test_a_path_ten_thousand_buses_deep():
    """Each line carries one less than the one before, so each bus gets 1 and has its own price."""
    count = 10_000
    feeder = sce.Feeder([(bus - 1, bus, count - bus) for bus in range(1, count)])
    worth, a = 2.0 + np.arange(count), np.pad([count], (0, count - 1))
    market = sce.Market(np.ones(count), -worth, a, x_min=0, feeder=feeder, bus=range(count))
    cost = sce.cap_cost(market, 5000)
    np.testing.assert_allclose(cost.before.prices, worth - 1, rtol=0, atol=1e-9)
    np.testing.assert_allclose(cost.after.u, (worth - 5001).clip(0), rtol=0, atol=1e-9)
    assert len(cost.after.binding_lines) == count - 1
