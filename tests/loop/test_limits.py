"""Loops whose agents have limits, and the integral controller."""

import numpy as np
import pytest
from oracles import assert_same_run, homes_at_five, integrate, population, random_market

import sce_control as sce
from sce_control.loop.closed import rest_point
from sce_control.loop.controllers.integral import criterion_gain
from sce_control.loop.structured.transfer import Transfer
from sce_control.loop.structured.views import mode_equations

PAPER = sce.cases.four_agents()
DISPATCH = [
    sce.Market(
        [0.003124, 0.00388, 0.00964],
        [-7.92, -7.85, -7.97],
        [-850, 0, 0],
        None,
        [-600, -400, -200],
        [-150, -100, -50],
    ),
    sce.Market(
        [0.008, 0.012, 0.018],
        [-5.3, -5.5, -5.8],
        [-975, 0, 0],
        None,
        [-450, -350, -225],
        [-200, -150, -100],
    ),
]


def test_the_papers_controller_misses_the_cap_and_says_where_it_ends():
    market = homes_at_five(x_min=0)
    with pytest.warns(sce.LoopWarning, match="will end at a price of 0.6012"):
        loop = sce.closed_loop(market, 0.40, sce.Gains.balanced(market), controller="primal-dual")
    assert sce.market_response(loop, [0, 3000]).price[-1] == pytest.approx(0.6012, abs=5e-5)


@pytest.mark.parametrize("balanced", [False, True])
def test_the_integral_controller_is_the_default_and_holds_the_cap(balanced):
    market = homes_at_five(x_min=0)
    loop = sce.closed_loop(market, 0.40, sce.Gains.balanced(market) if balanced else None)
    response = sce.market_response(loop, np.linspace(0, 1000 if balanced else 20_000, 501))
    assert loop.controller == "integral"
    assert response.price[-1] == pytest.approx(0.40, abs=1e-6)
    assert response.x.min() == 0


@pytest.mark.parametrize("market", DISPATCH)
def test_dispatch_under_a_cap(market):
    cap = 0.8 * sce.competitive_equilibrium(market).price
    response = sce.market_response(
        sce.closed_loop(market, cap, sce.Gains.balanced(market)), [0, 3000]
    )
    assert response.price[-1] == pytest.approx(cap, rel=1e-6)
    assert response.x[:, -1] == pytest.approx(
        sce.socially_acceptable_equilibrium(market, cap).x, rel=1e-6
    )
    assert sce.stability(sce.closed_loop(market, cap)).converges


def test_the_gain_for_free_agents_alone_would_be_unstable():
    market = DISPATCH[0]
    careless = sce.Gains(integral=criterion_gain(market, sce.Gains(), False, None) / 2)
    verdict = sce.stability(sce.closed_loop(market, 0.8 * 9.14826257, careless))
    assert (verdict.verdict, verdict.converges) == ("unstable", False)
    assert (verdict.decay_rate, verdict.frequency) == pytest.approx((-2.9e-4, 0.570), rel=0.02)
    assert [c.passed for c in verdict.checks if c.name == "frequency criterion"] == [True, False]


def test_the_criterion_on_the_papers_market():
    assert 2 * sce.closed_loop(PAPER, 4, controller="integral").gains.integral == pytest.approx(
        0.42566, abs=5e-6
    )
    loops = (
        sce.closed_loop(PAPER, 4, sce.Gains(integral=k), controller="integral")
        for k in (0.42, 0.934, 0.935)
    )
    assert [(s.verdict, s.scope) for s in map(sce.stability, loops)] == [
        ("asymptotically stable", "global"),
        ("asymptotically stable", "local"),
        ("unstable", "local"),
    ]


@pytest.mark.parametrize("seed", range(8))
def test_the_criterion_against_the_dense_plant(seed):
    market = random_market(seed, limits=True)
    gains = sce.Gains.balanced(market) if seed % 2 else sce.Gains()
    loop = sce.closed_loop(market, sce.competitive_equilibrium(market).price - 0.2, gains)
    mode = loop.mode("free")
    poles, vectors = np.linalg.eig(mode.A[:-1, :-1])
    residues = vectors[mode.find_state("price")] * np.linalg.solve(vectors, mode.A[:-1, -1])
    poles, residues = poles[poles.real < -1e-12], residues[poles.real < -1e-12]
    near = poles.imag + poles.real * np.linspace(-4, 4, 801)[:, None]
    omega = np.append(np.geomspace(1e-5, 100, 20_001), near[near > 1e-5])
    lag = ((residues / (1j * omega[:, None] - poles)).sum(axis=1).imag / omega).max()
    assert 1 / criterion_gain(market, gains, False, rest_point(loop).held) == pytest.approx(
        lag, rel=1e-4
    )
    assert loop.gains.integral * lag <= 0.5 * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_limited_agents_against_integration(seed):
    market = random_market(seed, limits=True)
    loop = sce.closed_loop(market, sce.competitive_equilibrium(market).price - 1)
    system, times = loop.system, np.linspace(0, 20, 21)
    start = (
        np.random.default_rng(seed).uniform(0.5, 3, system.nstates).clip(system.lower, system.upper)
    )
    drive = system.B @ np.concatenate([market.c, market.a, [loop.price_cap]])
    expected = integrate(
        lambda t, z: system.A @ z + drive, system.lower, system.upper, start, times
    )
    assert_same_run(sce.market_response(loop, times, start), *expected)


def test_nu_does_not_wind_up():
    market = sce.Market([1, 2], [-10, -12], [3, 3], x_min=0)
    loop = sce.closed_loop(market, 4, sce.Gains.balanced(market))
    times = np.array([0, 5000, 5300])
    response = sce.market_response(
        loop, times, a=np.outer([3, 3], [0, 1, 1]), price_cap=[4, 4, 4], interpolation="hold"
    )
    assert response.states["nu"].max() <= 2 * (12 - 4) == loop.system.limits["nu"][1]
    assert response.price[-1] == pytest.approx(4, abs=1e-3)


@pytest.mark.filterwarnings("ignore:The paper's controller does not know")
@pytest.mark.parametrize("controller", ["integral", "primal-dual", "off"])
@pytest.mark.parametrize("balanced", [False, True])
def test_held_agents_oscillate_unseen(controller, balanced):
    market = homes_at_five(x_min=0)
    loop = sce.closed_loop(
        market, 0.40, sce.Gains.balanced(market) if balanced else None, controller=controller
    )
    verdict, poles = sce.stability(loop), loop.mode().poles()
    assert (verdict.verdict, verdict.converges, verdict.scope) == (
        "marginally stable",
        True,
        "local",
    )
    assert "never reaches x or the price" in verdict.reason
    assert verdict.decay_rate == pytest.approx(-poles.real[poles.real < -1e-12].max())
    found = verdict.modes[verdict.mode]
    np.testing.assert_allclose(np.sort(found.eigenvalues.imag), np.sort(poles.imag), atol=1e-6)
    assert found.lyapunov_matrix is None
    peak = sce.frequency_response(loop).magnitude.max()
    assert sce.norms(loop, "a[0]").hinf == pytest.approx(peak, rel=4e-3)
    assert sce.norms(loop, "a", "rho").hinf == np.inf


def test_with_nothing_to_trade_the_price_does_not_converge():
    verdict = sce.stability(
        sce.closed_loop(sce.cases.homes().market("2017-06-15 01:00", x_min=0), 0.4)
    )
    assert not verdict.converges
    assert "not unique" in verdict.reason


def test_many_limited_agents():
    free = population(120)
    market = sce.Market(free.q, free.c, 0.4 * free.a, x_min=0)
    loop = sce.closed_loop(market, 4, sce.Gains.balanced(market))
    response = sce.market_response(loop, [0, 1500])
    best = sce.socially_acceptable_equilibrium(market, 4)
    assert len(best.binding) > 10
    np.testing.assert_allclose(response.x[:, -1], best.x, atol=1e-6)


def test_under_scarcity_the_equilibrium_is_a_valid_start():
    market = sce.Market([3, 1], [-1, -0.5], [0, 0], x_min=0)
    loop = sce.closed_loop(market, 0.4, sce.Gains(integral=0.1))
    response = sce.market_response(loop, [0, 1], loop.equilibrium_state)
    np.testing.assert_allclose(response.final_state, loop.equilibrium_state, atol=1e-12)


def test_the_criterions_plant_is_accurate_beside_the_pole_of_held_agents():
    market = sce.Market([1, 2, 3], [-10, -12, -1], [3, 3, 0], x_min=0)
    loop = sce.closed_loop(market, 4, sce.Gains(integral=0.01))
    plant = mode_equations(loop, "free").without("nu")
    assert plant.held.tolist() == [False, False, True]
    omega = 1 + np.array([-1e-3, -1e-7, 0, 1e-9, 1e-7])
    found = Transfer(plant, [("nu", 0)], [("price", 0)])(omega)[0].ravel()
    dense = loop.mode("free")
    A, B, price = dense.A[:-1, :-1], dense.A[:-1, -1], dense.state_index["price"]
    expected = [np.linalg.solve(1j * w * np.eye(len(A)) - A, B)[price] for w in omega]
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("q", [1e-8, 1e-12, 1e-17])
@pytest.mark.parametrize(
    ("limits", "pi"),
    [
        ({"x_min": 1}, [0.01, 0, 0, -0.01]),
        ({"x_max": 35}, [-14 / 9 + 7 / 15, 14 / 9, -28 / 75, -7 / 75]),
    ],
)
def test_the_papers_controller_at_rest_with_a_nearly_linear_cost(q, limits, pi):
    """As q falls u goes to the first agent alone; pi = -(q x + c + cap) / q**2 for the others."""
    market = sce.Market([q, *PAPER.q[1:]], PAPER.c, PAPER.a, **limits)
    with pytest.warns(sce.LoopWarning, match="does not know"):
        loop = sce.closed_loop(market, 4, controller="primal-dual")
    np.testing.assert_allclose(loop.equilibrium_state[17:21], pi, atol=1e-6)
