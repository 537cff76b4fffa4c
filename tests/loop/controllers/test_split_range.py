import numpy as np
import pytest
from oracles import homes_at_five, population, random_market
from scipy.integrate import solve_ivp

import sce_control as sce

PAPER = sce.cases.four_agents()


def split(market, cap, gains=None, **links):
    return sce.closed_loop(market, cap, gains, controller="split-range", links=sce.Links(**links))


def with_floor(market, floor, more=1.0):
    limits = {"x_min": market.x_min, "x_max": market.x_max}
    return sce.Market(market.q, market.c, more * market.a, **limits, price_floor=floor)


@pytest.mark.parametrize(
    ("delay", "gain", "s", "x"),
    [
        (0, 0.275229357798, [-6.244619926, 8.433628592], [49.875168215, 40.409957837]),
        (0.5, 0.137614678899, [-10.636802518, 8.464546069], [49.488044609, 41.968308452]),
    ],
)
def test_the_papers_market_gives_the_reference_values(delay, gain, s, x):
    loop = split(PAPER, 4, delay=delay)
    assert loop.gains.integral == pytest.approx(gain, abs=1e-12)
    assert loop.system.state_labels == ["x[0]", "x[1]", "x[2]", "x[3]", "s"]
    run = sce.market_response(loop, [0, 2, 10])
    np.testing.assert_allclose([run.states[-1][1:], run.x[0][1:]], [s, x], rtol=0, atol=2e-9)
    assert run.peak_price == 4
    assert run.time_above(4) == 0
    verdict = sce.stability(loop)
    assert (verdict.scope, verdict.converges, verdict.rest.acceptable) == ("global", True, True)
    assert verdict.gain_bound == pytest.approx(2 * gain)
    assert loop.equilibrium_state[-1] == pytest.approx(sce.competitive_equilibrium(PAPER).price)


def test_past_the_bound_the_verdict_is_only_local():
    verdict = sce.stability(split(PAPER, 4, sce.Gains(integral=0.6)))
    assert (verdict.scope, verdict.converges) == ("local", True)
    assert [check.passed for check in verdict.checks if check.name == "gain bound"] == [False]
    assert sce.stability(split(PAPER, 4, sce.Gains(integral=3), delay=0.5)).verdict == "unstable"


def stepped(loop, end, a=None):
    """The law as the manual gives it, by the method of steps."""
    market, cap, delay, gain = loop.market, loop.price_cap, loop.links.delay, loop.gains.integral
    q, floor, first = market.q, market.price_floor, (1 / market.q).sum()
    a, start, pieces = a or (lambda t: market.a), np.zeros(len(q) + 1), []

    def past(t):
        return start if t <= 0 else pieces[min(int(t / delay), len(pieces) - 1)](t)

    def spill(t):
        room = a(t).clip(0)
        return np.minimum(first * room / room.sum() * max(floor - past(t - delay)[-1], 0), room)

    def rhs(t, z):
        s, sent = past(t - delay)[-1], max(t - delay, 0)
        nu = first / (1 / q**2).sum() * max(s - cap, 0)
        imbalance = (past(sent)[:-1] - a(sent) + spill(sent)).sum()
        return np.append(-q * z[:-1] - market.c - np.clip(s, floor, cap) - nu / q, gain * imbalance)

    for time in np.arange(0, end, delay):
        span, state = (time, time + delay), past(time)
        pieces.append(
            solve_ivp(rhs, span, state, "DOP853", dense_output=True, rtol=1e-11, atol=1e-11).sol
        )
    return past(end), spill(end)


def test_a_floor_on_late_links_agrees_with_the_method_of_steps():
    loop = split(with_floor(PAPER, 1), 4, delay=0.5)
    a = np.column_stack([PAPER.a, [90, 50, 0, 3]])
    run = sce.market_response(loop, [0, 16], a=a)
    state, spill = stepped(loop, 16, lambda t: a @ [1 - t / 16, t / 16])
    np.testing.assert_allclose(run.final_state, state, atol=1e-6)
    np.testing.assert_allclose(run.spill[:, -1], spill, atol=1e-6)
    assert spill.sum() > 1
    assert run.imbalance[-1] == pytest.approx((state[:-1] - a[:, 1] + spill).sum(), abs=1e-6)


@pytest.mark.parametrize("seed", range(16))
def test_below_the_bound_any_start_converges_within_the_cap_and_the_floor(seed):
    rng, market = np.random.default_rng(seed), random_market(seed, limits=seed % 4 > 0)
    price = sce.competitive_equilibrium(market).price
    floor, cap = price + np.sort(rng.uniform(-3, 1.5, 2))
    market = with_floor(market, floor) if seed % 2 else market
    links = {
        "delay": rng.choice([0, rng.uniform(0.2, 1)]),
        "period": [None, rng.uniform(0.3, 1)][seed % 3 == 0],
    }
    gains = sce.Gains(x=rng.uniform(0.7, 2, len(market)) / market.q)
    bound = 2 * split(market, cap, gains, **links).gains.integral
    loop = split(market, cap, gains.replace(integral=rng.choice([0.5, 0.99]) * bound), **links)
    start = np.append(
        rng.normal(4, 4, len(market)).clip(market.x_min, market.x_max), rng.normal(price, 3)
    )
    best, state = sce.socially_acceptable_equilibrium(market, cap), start
    for _ in range(60):
        run = sce.market_response(loop, 100, state)
        assert run.peak_price <= cap
        assert run.price.min() >= (floor if seed % 2 else -np.inf)
        if np.abs(run.x[:, -1] - best.x).max() + abs(run.imbalance[-1]) < 1e-4:
            break
        state = run.final_state
    np.testing.assert_allclose(run.x[:, -1], best.x, atol=1e-4)
    np.testing.assert_allclose(run.spill[:, -1], best.spill, atol=1e-3)
    assert sce.stability(loop).scope == "global"


def test_a_floor_makes_it_the_default_and_is_its_own_mode():
    market = with_floor(PAPER, 1, more=2)
    loop = sce.closed_loop(market, 4)
    assert (loop.controller, loop.equilibrium_mode, loop.equilibrium_price) == (
        "split-range",
        "spilling",
        1,
    )
    inputs = np.concatenate([market.c, market.a, [4]])
    np.testing.assert_allclose(
        loop.system.dynamics(0, loop.equilibrium_state, inputs), 0, atol=1e-12
    )
    assert sce.stability(loop).decay_rate == pytest.approx(
        loop.gains.integral * (1 / PAPER.q).sum()
    )
    with pytest.raises(sce.InputError, match="above the price cap"):
        sce.market_response(loop, [0, 1], price_cap=[4, 0.5])


def test_a_floor_that_spilling_cannot_hold_is_refused():
    market = sce.Market([1, 1], [5, -1], [0, 1], price_floor=3)
    with pytest.raises(sce.InputError, match="cannot honour the price floor"):
        sce.closed_loop(market, 4)


@pytest.mark.parametrize("factor", [-1, 30])
def test_a_market_that_cannot_clear_for_a_while_does_not_wind_s_up(factor):
    market = sce.Market(PAPER.q, PAPER.c, PAPER.a, x_min=0, x_max=60)
    loop = split(market, 4)
    recovered = []
    for length in (300, 30_000):
        a = np.outer(market.a, [factor, 1, 1])
        run = sce.market_response(loop, [0, length, length + 20], a=a, interpolation="hold")
        recovered.append(run.final_state)
    np.testing.assert_allclose(*recovered, rtol=1e-6)


@pytest.mark.parametrize("count", [1, 30, 20_000])
@pytest.mark.parametrize("unit", [1e-6, 1e3])
def test_the_speed_ratio_at_balanced_gains_depends_on_neither_size_nor_units(count, unit):
    base = population(count)
    market = sce.Market(unit * base.q, unit * base.c, base.a)
    for mode in sce.stability(split(market, 4 * unit, sce.Gains.balanced(market))).modes.values():
        assert len(mode.eigenvalues) == count + 1
        assert mode.decay_rate / np.abs(mode.eigenvalues).max() >= 0.4999


@pytest.mark.parametrize("balanced", [False, True])
def test_many_agents_on_links_agree_with_the_whole_system(balanced):
    market = population(420)
    loop = split(market, 4, sce.Gains.balanced(market) if balanced else None, delay=0.5)
    run = sce.market_response(loop, [0, 4])
    whole = sce.hybrid_response(loop.system, [0, 4], {"c": market.c, "a": market.a, "price_cap": 4})
    np.testing.assert_allclose(run.final_state, whole.final_state, atol=1e-9)
    assert ("virtual" in run.method) == balanced


def test_the_homes_end_at_their_acceptable_equilibrium():
    market = homes_at_five(x_min=0)
    run = sce.market_response(split(market, 0.4, sce.Gains.balanced(market), delay=0.5))
    best = sce.socially_acceptable_equilibrium(market, 0.4)
    np.testing.assert_allclose(run.x[:, -1], best.x, atol=0.02 * best.x.max())
    assert run.x.min() == 0


def test_at_night_the_proof_decides_where_the_poles_cannot():
    market = sce.cases.homes().market("2017-06-15 23:00", x_min=0)
    loop = split(market, 0.4, sce.Gains.balanced(market))
    verdict, run = sce.stability(loop), sce.market_response(loop, 2000)
    assert (verdict.verdict, verdict.converges) == ("marginally stable", True)
    assert run.price[-1] == 0.4
    assert run.x[:, -1].max() < 1e-3
