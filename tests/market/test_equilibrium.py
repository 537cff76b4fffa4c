import numpy as np
import pytest
from oracles import homes_at_five, random_market, solve_qp

import sce_control as sce

UNITS_850 = [(0.001562, 7.92, 150, 600), (0.00194, 7.85, 100, 400), (0.00482, 7.97, 50, 200)]
UNITS_975 = [(0.004, 5.3, 200, 450), (0.006, 5.5, 150, 350), (0.009, 5.8, 100, 225)]


def dispatch(units, load):
    suppliers = [sce.Supplier(f"unit{i + 1}", *unit) for i, unit in enumerate(units)]
    return sce.combine(*suppliers, sce.FixedLoad("load", load))


def test_the_papers_market():
    market = sce.cases.four_agents()
    before, after = (
        sce.competitive_equilibrium(market),
        sce.socially_acceptable_equilibrium(market, 4),
    )
    assert before.price == pytest.approx(8.256881, abs=5e-7)
    assert before.x == pytest.approx([41.743119, 34.495413, 3.174312, 0.587156], abs=5e-7)
    assert after.price == 4
    assert after.x == pytest.approx([40.692088, 34.974261, 3.546921, 0.786730], abs=5e-7)
    assert after.u == pytest.approx([5.307912, 3.538608, 0.530791, 0.265396], abs=5e-7)


@pytest.mark.parametrize(
    ("x_min", "price", "nu", "norm", "at_or_below_zero"),
    [
        (None, 1.678399567, 1.543638550, 4.967140510, 4),
        (0, 1.957522883, 1.808774099, 5.244814005, 5),
    ],
)
def test_the_homes(x_min, price, nu, norm, at_or_below_zero):
    market = homes_at_five(x_min=x_min)
    after = sce.socially_acceptable_equilibrium(market, 0.40)
    assert sce.competitive_equilibrium(market).price == pytest.approx(price, abs=1e-9)
    assert (after.nu, np.linalg.norm(after.u)) == pytest.approx((nu, norm), abs=1e-9)
    assert (after.x <= 0).sum() == at_or_below_zero
    assert list(after.binding.values()) == ([] if x_min is None else ["x_min"] * 5)


def test_textbook_dispatch():
    """Wood and Wollenberg's three-unit example, and one with a unit at capacity."""
    free, capped = (
        sce.competitive_equilibrium(dispatch(*case))
        for case in ((UNITS_850, 850), (UNITS_975, 975))
    )
    assert free.price == pytest.approx(9.14826257, abs=1e-8)
    assert list(free.output.values()) == pytest.approx([393.2, 334.6, 122.2], abs=0.05)
    assert capped.price == pytest.approx(9.4)
    assert capped.output == pytest.approx({"unit1": 450, "unit2": 325, "unit3": 200})
    assert set(capped.binding) == {"unit1", "load"}
    assert capped.to_pandas().loc["unit2", "output"] == pytest.approx(325)


def box(market):
    eye = np.eye(len(market))
    rows, bounds = np.vstack([eye, -eye]), np.append(market.x_max, -market.x_min)
    return rows[np.isfinite(bounds)], bounds[np.isfinite(bounds)]


@pytest.mark.parametrize("seed", range(40))
def test_the_competitive_equilibrium_with_limits_against_a_qp_solver(seed):
    market = random_market(seed, limits=True)
    ones = np.ones((1, len(market)))
    x, multipliers = solve_qp(np.diag(market.q), market.c, ones, [market.a.sum()], *box(market))
    found = sce.competitive_equilibrium(market)
    np.testing.assert_allclose(found.x, x, atol=1e-7)
    assert found.price == pytest.approx(multipliers[0], abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_the_adjustment_with_limits_against_a_qp_solver(seed):
    market = random_market(seed, limits=True)
    count, cap = len(market), sce.competitive_equilibrium(market).price - 1 - seed % 3
    found = sce.socially_acceptable_equilibrium(market, cap)
    chosen = (-(market.c + found.u + cap) / market.q).clip(market.x_min, market.x_max)
    np.testing.assert_allclose(found.x, chosen, atol=1e-12)
    assert found.x.sum() == pytest.approx(market.a.sum(), rel=1e-13)
    wanted = -(market.c + cap) / market.q
    assert found.proven_minimum == (wanted <= market.x_max).all()
    if found.proven_minimum:
        # In (x, u): x is at least what the agent would choose, and at least its limit.
        rows, bounds = box(sce.Market(market.q, market.c, market.a, x_min=market.x_min))
        G = np.block([[-np.eye(count), -np.diag(1 / market.q)], [rows, 0 * rows]])
        P, total = np.diag(np.repeat([0.0, 1.0], count)), np.repeat([[1.0, 0.0]], count, axis=1)
        best, _ = solve_qp(
            P, np.zeros(2 * count), total, [market.a.sum()], G, np.append(-wanted, bounds)
        )
        assert found.u @ found.u == pytest.approx(best[count:] @ best[count:], rel=1e-8)
    else:
        assert "not a proven minimum" in repr(found)


@pytest.mark.parametrize(
    ("a", "price", "price_range"), [(0, 10, (10, np.inf)), (2, 4, (4, 8)), (5, 1, (-np.inf, 1))]
)
def test_a_price_that_is_not_unique(a, price, price_range):
    market = sce.Market([1, 1], [-10, -4], [a, 0], x_min=0, x_max=[2, 3])
    found = sce.competitive_equilibrium(market)
    assert (found.price, found.price_range, found.price_is_unique) == (price, price_range, False)
    assert sce.socially_acceptable_equilibrium(market, 0.5).price == 0.5
    assert sce.socially_acceptable_equilibrium(market, 20).price_range[1] == min(price_range[1], 20)


def test_scarcity_is_recognized_through_rounding():
    market = sce.Market([1, 1, 1], [-3, -2, -1], [0.1, 0.2, 0], x_min=[0, 0, 0.3])
    assert sce.competitive_equilibrium(market).price_range == (3, np.inf)


@pytest.mark.parametrize(("load", "message"), [(1100, "shortfall of 75"), (400, "surplus of 50")])
def test_a_market_that_cannot_clear(load, message):
    with pytest.raises(sce.InputError, match=message):
        sce.competitive_equilibrium(dispatch(UNITS_975, load))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sce.Supplier("gas", -1, 5), "quadratic_cost of 'gas' must not be negative"),
        (lambda: sce.Supplier("gas", 1, 5, -400, -100), "Outputs are positive"),
        (lambda: sce.FixedLoad("town", -3), "must not be negative"),
        (lambda: sce.combine(sce.FixedLoad("town", 3)), "Nobody here responds"),
        (lambda: sce.combine([sce.Supplier("gas", 1, 5)]), "separate arguments"),
    ],
)
def test_bad_participants(make, message):
    with pytest.raises(sce.InputError, match=message):
        make()


def test_the_cost_of_the_cap_has_its_closed_form():
    market = sce.cases.four_agents()
    cost = sce.cap_cost(market, 4)
    table = cost.to_pandas()
    assert cost.welfare_lost == pytest.approx(market.q @ (cost.after.x - cost.before.x) ** 2 / 2)
    assert table["net_gain"].sum() == pytest.approx(-cost.welfare_lost)
    assert table.loc["agent 2", "bill_after"] == pytest.approx(4 * (34.974261 - 30))
    assert sce.cap_cost(market, 9).welfare_lost == 0
