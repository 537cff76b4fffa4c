import numpy as np
import pytest
from market_oracles import exact_dispatch, hard_market
from scipy.optimize import linprog

import sce_control as sce


def dispatch(load, *units):
    suppliers = [sce.Supplier(name, *unit) for name, unit in zip("abcd", units, strict=False)]
    return sce.combine(*suppliers, sce.FixedLoad("load", load))


def merit_order(quadratic, load=700):
    return dispatch(load, (quadratic, 200, 0, 400), (quadratic, 300, 0, 1000))


@pytest.mark.parametrize("quadratic", [1e-12, 1e-16, 1e-17, 1e-300, 5e-324, 0])
def test_nearly_linear_costs(quadratic):
    found = sce.competitive_equilibrium(merit_order(quadratic))
    assert found.price == pytest.approx(300 + 600 * quadratic, rel=1e-15)
    assert found.output == {"a": 400, "b": 300}
    assert found.price_is_unique


@pytest.mark.parametrize(
    ("load", "prices"), [(400, (200, 300)), (1400, (300, np.inf)), (0, (-np.inf, 200))]
)
def test_a_load_on_a_step_of_the_merit_order(load, prices):
    assert sce.competitive_equilibrium(merit_order(0, load)).price_range == prices


def test_a_step_is_recognized_through_rounding():
    market = dispatch(0.3, (0, 1, 0, 0.1), (0, 2, 0, 0.2), (0, 3, 0, 1))
    found = sce.competitive_equilibrium(market)
    assert (found.price_range, found.output) == ((2, 3), {"a": 0.1, "b": 0.2, "c": 0})


def test_tied_suppliers_make_equal_outputs_as_far_as_their_limits_allow():
    market = dispatch(700, (0, 30, 0, 100), (0, 30), (0, 30, 0, 900), (0, 30, 300, 900))
    assert sce.competitive_equilibrium(market).output == {"a": 100, "b": 150, "c": 150, "d": 300}


def test_tiny_quadratic_costs_still_decide_a_tie():
    found = sce.competitive_equilibrium(dispatch(400, (1e-20, 300), (3e-20, 300)))
    assert found.output == pytest.approx({"a": 300, "b": 100}, rel=1e-14)


@pytest.mark.parametrize("q", [0, 1e-200, 1e-17])
def test_a_grid_at_a_fixed_price_takes_up_the_balance(q):
    found = sce.competitive_equilibrium(sce.Market([1, 2, q], [-10, -12, -4], [1, 2, 0]))
    assert (found.price, *found.x) == pytest.approx((4, 6, 4, -7), rel=1e-15)


def test_trade_without_end_is_refused_unless_a_line_bounds_it():
    agents = [0, 0], [-10, -5], [0, 0], ["buyer", "seller"], [0, -np.inf], [np.inf, 0]
    with pytest.raises(sce.InputError, match="'buyer', 'seller' would trade without end"):
        sce.competitive_equilibrium(sce.Market(*agents))
    with pytest.raises(sce.InputError, match="would trade without end"):
        sce.competitive_equilibrium(
            sce.Market(*agents, feeder=sce.Feeder([("seller", "buyer", None)]))
        )
    found = sce.competitive_equilibrium(
        sce.Market(*agents, feeder=sce.Feeder([("seller", "buyer", 3)]))
    )
    assert (*found.x, *found.prices) == (3, -3, 10, 5)


@pytest.mark.parametrize("seed", range(20))
def test_linear_costs_against_an_lp_solver(seed):
    rng = np.random.default_rng(seed)
    cost, most = rng.integers(1, 6, 12), rng.uniform(1, 9, 12)
    load = rng.uniform(0, most.sum())
    best = linprog(cost, A_eq=np.ones((1, 12)), b_eq=[load], bounds=np.c_[0 * most, most])
    found = sce.competitive_equilibrium(
        sce.Market(0 * cost, -cost, [-load / 12] * 12, None, -most, 0)
    )
    assert (found.price, -cost @ found.x) == pytest.approx((best.eqlin.marginals[0], best.fun))


@pytest.mark.parametrize("feeder", [False, True])
@pytest.mark.parametrize("cap", [None, 250])
@pytest.mark.parametrize("seed", range(40))
def test_hard_markets_against_high_precision(seed, cap, feeder):
    market, size = hard_market(seed, feeder, linear=cap is None)
    found = sce.cap_cost(market, cap).after if cap else sce.competitive_equilibrium(market)
    x, spill, prices = exact_dispatch(market, cap or np.inf)
    np.testing.assert_allclose([found.x, found.spill], [x, spill], rtol=0, atol=1e-13 * size)
    free = (market.x_min < found.x) & (found.x < market.x_max)
    np.testing.assert_allclose(found.prices[free], prices[free], rtol=1e-9)


def test_a_cap_says_when_it_needs_a_quadratic_cost():
    with pytest.raises(sce.InputError, match="A cap of 250 needs q > 0 for 'b':"):
        sce.socially_acceptable_equilibrium(merit_order(0), 250)
    assert sce.cap_cost(merit_order(0), 300).welfare_lost == 0


def test_a_linear_supplier_at_capacity_needs_no_adjustment():
    market = sce.combine(sce.Supplier("wind", 0, 1, 0, 4), sce.Market([2], [-20], [0]))
    found = sce.socially_acceptable_equilibrium(market, 5)
    assert (found.price, *found.x, *found.u) == (5, -4, 4, 0, 7)


@pytest.mark.parametrize("quadratic", [1e-12, 1e-17, 1e-100])
def test_a_cap_on_nearly_linear_costs(quadratic):
    cost = sce.cap_cost(merit_order(quadratic), 250)
    assert cost.after.output == {"a": 400, "b": 300}
    assert cost.after.u == pytest.approx([0, 50, 0], abs=1e-9)
    assert cost.welfare_lost == 0


def test_a_small_loss_of_welfare_keeps_its_digits():
    market = sce.Market([1, 3], [-1e6 - 8, -1e6 - 8], [2, 2])
    gap = 2.0**-16
    cost = sce.cap_cost(market, 1e6 + 5 - gap)
    assert cost.welfare_lost == pytest.approx(2 * (gap / 5) ** 2, rel=1e-4)


@pytest.mark.parametrize(
    "ask",
    [
        sce.duality.welfare_problem,
        sce.duality.map_matrix,
        lambda market: sce.duality.slack_problem(market, 1),
        lambda market: sce.duality.demand(market, 1),
        lambda market: sce.duality.complementarity(market, 2, 1),
    ],
)
def test_what_divides_by_q_says_so(ask):
    with pytest.raises(sce.InputError, match="needs q > 0, but q is zero for 'agent 2'"):
        ask(sce.Market([1, 0], [-5, -3], [1, 1]))


def test_demand_is_not_rounded_to_a_distant_limit():
    assert sce.duality.demand(merit_order(1e-17), 300).tolist() == [-400, 0, 700]
