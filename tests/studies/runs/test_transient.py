import pickle

import control as ct
import matplotlib.pyplot as plt
import mpmath
import mpmath as mp
import numpy as np
import pytest
from oracles import assert_same_run, integrate, paper_rhs, population

import sce_control as sce

PAPER = sce.cases.four_agents()
SWITCHES = [
    3.109044858784,
    5.010429566561,
    6.330439848915,
    11.225929208173,
    13.490028534248,
    14.126084657341,
]


@pytest.mark.parametrize("times", [[0, 10, 100, 1000], np.linspace(0, 1000, 100_001)])
def test_the_papers_transient_on_any_grid(times):
    response = sce.market_response(sce.closed_loop(PAPER, 4), times)
    assert isinstance(response, ct.TimeResponseData)
    assert response.initially_held == {"mu": "lower"}
    assert [s.time for s in response.switches] == pytest.approx(SWITCHES, abs=1e-11)
    assert [s.kind for s in response.switches] == ["release", "lower"] * 3
    prices = response.price[np.searchsorted(times, [10, 100, 1000])]
    assert prices == pytest.approx([3.411990215302, 3.194811113311, 4.000083174436], abs=1e-11)
    assert response.peak_price == pytest.approx(13.44532, abs=5e-6)
    assert response.peak_time == pytest.approx(8.948, abs=5e-4)
    assert response.settling_time == pytest.approx(451.9, abs=0.05)
    assert response.states["mu"].min() == 0


def test_a_cap_just_above_the_competitive_price():
    switches = sce.market_response(sce.closed_loop(PAPER, 8.3), [0, 1000]).switches
    assert (len(switches), switches[-1].time) == (111, pytest.approx(289.10107, abs=5e-6))


@pytest.mark.parametrize(
    ("q", "cap", "end", "step"),
    [
        (PAPER.q, 8.3, 100, 0.02),
        (np.full(4, 3.0), 1, 40, 0.02),
        (np.full(4, np.sqrt(2)), 14, 40, 0.02),
        (np.array([np.sqrt(2), np.sqrt(2), 2, 2]), 9, 40, 0.02),
        (PAPER.q * 1e-3, 4, 10, 0.002),
        (PAPER.q * 1e3, 4, 0.2, 2e-5),
    ],
    ids=["paper", "identical", "undamped", "pairs", "q small", "q large"],
)
def test_against_integration_from_the_zero_state(q, cap, end, step):
    market, times = sce.Market(q, PAPER.c, PAPER.a), np.linspace(0, end, 21)
    lower, held = np.append(np.full(22, -np.inf), 0), np.append(np.zeros(22, dtype=int), -1)
    expected = integrate(
        paper_rhs(market, cap), lower, np.full(23, np.inf), np.zeros(23), times, step, held
    )
    assert_same_run(sce.market_response(sce.closed_loop(market, cap), times), *expected)


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_a_long_stiff_run_against_forty_digits(factor):
    market = sce.Market(PAPER.q[[0, 3]] * factor, PAPER.c[[0, 3]], PAPER.a[[0, 3]])
    loop = sce.closed_loop(market, 4)
    response = sce.market_response(loop, [0, 1000])
    last = response.switches[-1].time if response.switches else 0
    system, start = loop.system, sce.market_response(loop, [0, last or 1e-300]).final_state
    matrix = np.pad(system.A, (0, 1))
    matrix[:-1, -1] = system.B @ np.concatenate([market.c, market.a, [4]])
    matrix[-2] *= response.final_state[-1] > 0
    with mpmath.workdps(40):
        exact = mpmath.expm(mpmath.matrix(matrix.tolist()) * (1000 - last)) * mpmath.matrix(
            [*start, 1]
        )
    exact = np.array(exact.tolist(), dtype=float)[:-1, 0]
    np.testing.assert_allclose(response.final_state, exact, rtol=0, atol=1e-9 * np.abs(exact).max())


@pytest.mark.parametrize("market", [PAPER, population(30), population(3000)])
def test_a_cap_at_the_competitive_price_does_not_chatter(market):
    gains = None if market is PAPER else sce.Gains.balanced(market)
    loop = sce.closed_loop(market, sce.competitive_equilibrium(market).price, gains)
    response = sce.market_response(loop, np.linspace(0, 1e5, 1001))
    times = np.array([s.time for s in response.switches])
    # By then the true motion has shrunk by exp(-34), to the rounding of the state.
    assert times[-1] * sce.stability(loop).decay_rate > 20 or gains
    assert times[-1] * sce.stability(loop).decay_rate < 34
    assert np.diff(times).min() > 1e-3
    assert response.states["mu"].min() == 0
    size = np.abs(loop.equilibrium_state).max()
    np.testing.assert_allclose(response.final_state, loop.equilibrium_state, atol=1e-11 * size)


@pytest.mark.parametrize("reduced", [False, True])
def test_the_plant_alone_reaches_the_competitive_equilibrium(reduced):
    response = sce.market_response(
        sce.closed_loop(PAPER, 4, reduced=reduced, controller="off"), [0, 3000]
    )
    assert response.price[-1] == pytest.approx(8.256881, abs=1e-6)
    assert response.x[:, -1] == pytest.approx([41.743119, 34.495413, 3.174312, 0.587156], abs=1e-6)
    assert not response.u.any()


def test_the_default_run_settles_and_shows_the_oscillation():
    response = sce.market_response(sce.closed_loop(PAPER, 4))
    assert 451.9 < response.time[-1] < 2000
    assert response.time[1] < 2 * np.pi / 20 / 10


def test_a_slow_loop_gets_a_finite_run_and_the_balanced_settling_time():
    market = sce.Market(PAPER.q * 1e-2, PAPER.c, PAPER.a)
    quick = sce.market_response(
        sce.closed_loop(market, 4, sce.Gains.balanced(market))
    ).settling_time
    with pytest.warns(sce.LoopWarning, match=f"too slow to settle.*balanced.* t = {quick:.4g}"):
        assert sce.market_response(sce.closed_loop(market, 4)).settling_time is None


def test_an_undamped_loop_says_that_it_does_not_converge():
    with pytest.warns(sce.LoopWarning, match="undamped oscillation and does not converge"):
        assert (
            sce.market_response(sce.closed_loop(sce.Market([1], [-10], [1]), 40)).settling_time
            is None
        )


def test_a_run_that_ends_while_passing_through_the_band_has_not_settled():
    loop = sce.closed_loop(PAPER, 4)
    fine = sce.market_response(loop, np.linspace(0, 400, 40_001))
    for end in fine.time[abs(fine.price - 4) < 0.07][20::150]:
        assert sce.market_response(loop, [0, end]).settling_time is None


def test_settling_at_a_price_of_zero_uses_the_peak_distance():
    response = sce.market_response(sce.closed_loop(PAPER, 0), np.linspace(0, 900, 90_001))
    distance = np.abs(response.price)
    assert response.settling_time == pytest.approx(
        response.time[distance > 0.02 * distance.max()][-1], abs=0.01
    )


def test_a_run_from_the_equilibrium_stays_there():
    loop = sce.closed_loop(PAPER, 4)
    response = sce.market_response(loop, [2, 500], loop.equilibrium_state)
    assert (response.switches, response.settling_time) == ([], 2)
    assert response.peak_price == pytest.approx(4, abs=1e-12)


def test_a_schedule_for_one_agent_and_its_plot():
    market = sce.Market(PAPER.q, PAPER.c, PAPER.a, names=["roof", "$x_$", "_c", "d"])
    loop, times = sce.closed_loop(market, 9, sce.Gains.balanced(market)), [0, 300, 900]
    response = sce.market_response(loop, times, a={"roof": [48, 40, 40]}, interpolation="hold")
    assert response.price[1:] == pytest.approx([8.256881, 9], abs=1e-4)
    assert 300 < response.settling_time < 400
    plot = response.plot()
    assert [ax.get_ylabel() for ax in plot.axes.flat][-1] == "generation a"
    assert [text.get_text() for text in plot.axes[0, 0].get_legend().get_texts()] == list(
        market.names
    )
    plot.figure.canvas.draw()


def test_chosen_agents_tables_and_pickling():
    loop = sce.closed_loop(PAPER, 4)
    everyone, some = (sce.market_response(loop, 20, agents=who) for who in (None, ["agent 3", 0]))
    np.testing.assert_allclose(some.x, everyone.x[[2, 0]], atol=1e-13)
    table = pickle.loads(pickle.dumps(some)).to_pandas()
    np.testing.assert_array_equal(table[["x[2]", "x[0]"]].T, some.x)
    assert table.loc[0, ["a[2]", "c[0]", "price_cap"]].tolist() == [1.5, -50, 4]


def test_plot_on_the_users_axes():
    figure, axes = plt.subplots(2, 2)
    loop = sce.closed_loop(PAPER, 4)
    for result in (sce.market_response(loop, 20), sce.stability(loop)):
        assert result.plot(ax=axes[0, 1]).figure is figure
    assert [bool(ax.lines) for ax in axes.flat] == [False, True, False, False]
    assert plt.get_fignums() == [figure.number]


def test_python_controls_own_plot_draws_the_outputs():
    response = sce.market_response(sce.closed_loop(PAPER, 4), 20, agents=[1])
    lines = ct.time_response_plot(response).lines
    np.testing.assert_array_equal(lines[3, 0][0].get_ydata(), response.price)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"initial_state": [0] * 22 + [-1e-300]}, "puts 'mu' at -1e-300"),
        ({"initial_state": [0] * 22}, "23 values are needed"),
        ({"agents": ["agent1"]}, "Did you mean 'agent 1'"),
        ({"agents": [4]}, "from 0 to 3"),
        ({"a": np.ones((3, 4))}, r"needs the shape \(4, 3\)"),
        ({"timepts": None, "price_cap": 5}, "needs its times"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(sce.InputError, match=message):
        sce.market_response(sce.closed_loop(PAPER, 4), **({"timepts": [0, 1, 2]} | arguments))


def test_a_run_that_rests_at_a_price_of_zero_has_settled():
    loop = sce.closed_loop(sce.cases.four_agents(), 0)
    assert sce.market_response(loop, 100, loop.equilibrium_state).settling_time == 0


def test_the_users_switch_limit_is_an_error_under_the_default_horizon_too():
    with pytest.raises(sce.SimulationError, match="limit of 2 switches"):
        sce.market_response(sce.closed_loop(sce.cases.four_agents(), 4), max_switches=2)


@pytest.mark.parametrize("kinds", [1, 3, 1000])
def test_a_large_market_records_agents_spread_evenly_by_q(kinds):
    q = 1.0 + np.random.default_rng(0).integers(kinds, size=211) / kinds
    market = sce.Market(q, np.full(211, -10.0), np.ones(211))
    response = sce.market_response(sce.closed_loop(market, 4), [0, 0.01])
    np.testing.assert_array_equal(response.agents, np.sort(q.argsort(kind="stable")[::30]))


@pytest.mark.parametrize("unit", [1e-6, 1e-9])
def test_with_a_tiny_q_the_controllers_states_keep_their_digits(unit):
    """Against 80 digits, up to the first switch; pi and nu are of the size of q**2."""
    paper = sce.cases.four_agents()
    market = sce.Market(paper.q * unit, paper.c * unit, paper.a)
    loop = sce.closed_loop(market, 4 * unit)
    response = sce.market_response(loop, [0, 2])
    mode = loop.mode("clamped" if response.initially_held else "free")
    drive = mode.B @ np.array([*market.c, *market.a, 4 * unit])
    with mp.workdps(80):
        whole = np.block([[mode.A, drive[:, None]], [np.zeros((1, mode.nstates + 1))]])
        exact = np.array(mp.expm(2 * mp.matrix(whole.tolist()))[:-1, -1].tolist(), float)[:, 0]
    assert not response.switches
    assert response.final_state[: mode.nstates] == pytest.approx(exact, rel=1e-9, abs=0)


def test_a_long_run_with_a_tiny_q_says_that_it_loses_those_digits():
    paper = sce.cases.four_agents()
    loop = sce.closed_loop(sce.Market(paper.q * 1e-7, paper.c * 1e-7, paper.a), 4e-7)
    with pytest.warns(sce.LoopWarning, match="may be off"):
        sce.market_response(loop, 600)
