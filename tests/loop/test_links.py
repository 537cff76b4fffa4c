import control as ct
import numpy as np
import pytest
from controller_blocks import pi_block, proportional
from oracles import homes_at_five, population
from scipy.linalg import expm

import sce_control as sce
from sce_control.studies.runs.transient import continued_run

PAPER = sce.cases.four_agents()
THRESHOLDS = [
    (4, "delay", 0.008772855218), (10, "delay", 0.007784688986),
    (4, "period", 0.01754297969), (10, "period", 0.01556685451),
]  # fmt: skip


@pytest.mark.parametrize(("cap", "kind", "limit"), THRESHOLDS)
def test_the_papers_loop_turns_unstable_at_its_margins(cap, kind, limit):
    loops = [
        sce.closed_loop(PAPER, cap, links=sce.Links(**{kind: f * limit})) for f in (0.9999, 1.0001)
    ]
    assert [sce.stability(loop).verdict for loop in loops] == ["asymptotically stable", "unstable"]
    assert sce.stability(loops[0]).scope == "local"


@pytest.mark.parametrize(
    ("kind", "value"), [("delay", 0.1), ("delay", 0.25), ("period", 0.2), ("period", 0.5)]
)
def test_a_run_grows_or_decays_at_the_rate_of_the_verdict(kind, value):
    loop = sce.closed_loop(PAPER, 4, sce.Gains.balanced(PAPER), links=sce.Links(**{kind: value}))
    start = loop.equilibrium_state + 1e-6 * np.eye(23)[12]
    run = sce.market_response(loop, np.linspace(0, 120, 1201), start)
    early, late = np.abs(run.price[400:1200] - 4).reshape(2, -1).max(axis=1)
    rate = sce.stability(loop).decay_rate
    assert (rate > 0) == (value < {"delay": 0.17, "period": 0.333}[kind])
    assert np.log(early / late) / 40 == pytest.approx(rate, abs=0.012)


def test_sampled_messages_follow_their_exact_map():
    loop = sce.closed_loop(PAPER, 4, controller=proportional(0.2), links=sce.Links(period=0.1))
    ideal = sce.closed_loop(PAPER, 4, controller=proportional(0.2)).system
    drive = ideal.B @ np.concatenate([PAPER.c, PAPER.a, [4]])
    at_agents = np.arange(13) < 8
    sampled = ideal.A * (at_agents[:, None] != at_agents)
    step = expm(0.1 * np.block([[ideal.A - sampled, np.eye(13)], [np.zeros((13, 26))]]))[:13]
    state = start = np.linspace(0, 1, 13)
    for _ in range(30):
        state = step @ np.append(state, sampled @ state + drive)
    np.testing.assert_allclose(
        sce.market_response(loop, [0, 3], start).final_state, state, atol=1e-10
    )


@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize(
    "controller", ["primal-dual", "integral", "off", "split-range", pi_block(0.05, 0.1)]
)
def test_links_of_every_controller_turn_it_unstable_where_its_margins_say(controller, reduced):
    ideal = sce.closed_loop(PAPER, 4, sce.Gains.balanced(PAPER), reduced, controller)
    limits = {
        "delay": sce.margins(sce.loop_transfer(ideal, "links")).delay,
        "period": sce.sampling_limit(ideal),
    }
    for kind, limit in limits.items():
        for factor in (0.99, 1.01) if limit < np.inf else ():
            links = sce.Links(**{kind: factor * limit})
            loop = sce.closed_loop(PAPER, 4, ideal.gains, reduced, controller, links=links)
            assert sce.stability(loop).converges == (factor < 1)
    assert min(limits.values()) < np.inf or reduced


def test_the_margins_of_a_loop_on_links_are_what_is_left():
    gains = sce.Gains.balanced(PAPER)
    whole = sce.margins(sce.loop_transfer(sce.closed_loop(PAPER, 4, gains), "links")).delay
    loop = sce.closed_loop(PAPER, 4, gains, links=sce.Links(0.1))
    assert sce.margins(sce.loop_transfer(loop, "links")).delay == pytest.approx(
        whole - 0.1, rel=1e-6
    )


def test_the_sampling_limit_on_late_links_is_where_the_verdict_turns():
    loop = sce.closed_loop(PAPER, 4, controller="split-range", links=sce.Links(0.5))
    period = sce.sampling_limit(loop)
    for factor in (0.99, 1.01):
        links = sce.Links(0.5, factor * period)
        sampled = sce.closed_loop(PAPER, 4, loop.gains, controller="split-range", links=links)
        assert sce.stability(sampled).converges == (factor < 1)


def test_the_frequency_response_has_the_exact_delay():
    loop = sce.closed_loop(PAPER, 10, controller="split-range", links=sce.Links(0.5))
    s = 0.7j
    opened = loop.gains.integral / s * np.exp(-0.5 * s)
    wanted = -opened / (1 + opened * np.exp(-0.5 * s) * (1 / (s + PAPER.q)).sum())
    assert sce.frequency_response(loop, [0.7]).frdata.item() == pytest.approx(wanted)


@pytest.mark.parametrize("links", [sce.Links(0.02), sce.Links(period=0.04)])
def test_any_link_makes_the_hidden_oscillation_of_held_agents_grow(links):
    market = homes_at_five(x_min=0)
    verdict = sce.stability(sce.closed_loop(market, 0.4, sce.Gains.balanced(market), links=links))
    assert (verdict.verdict, verdict.converges) == ("unstable", False)
    assert "held agents" in verdict.reason
    # Two integrators in a ring, each 0.02 late: the poles move right by w**2 times that.
    assert -verdict.decay_rate == pytest.approx(0.02 / (1.6 * 0.78), rel=0.01)


def test_virtual_agents_on_links_agree_with_the_whole_system():
    market = population(24)
    loop = sce.closed_loop(market, 4, sce.Gains.balanced(market), links=sce.Links(0.1, 0.15))
    run = sce.market_response(loop, [0, 1, 2])
    inputs = {"c": market.c, "a": market.a, "price_cap": 4}
    assert "virtual" in run.method
    np.testing.assert_allclose(
        run.outputs, sce.hybrid_response(loop.system, [0, 1, 2], inputs).outputs, atol=1e-9
    )
    assert sce.stability(loop).decay_rate == pytest.approx(
        sce.stability(loop.system, inputs).decay_rate
    )


def test_a_run_goes_on_with_the_messages_that_are_on_their_way():
    loop = sce.closed_loop(PAPER, 4, controller="split-range", links=sce.Links(0.5, 0.4))
    second = continued_run(loop, 1.3, continued_run(loop, 1.3, None, 100, False), 100, False)
    np.testing.assert_allclose(
        second.final_state, sce.market_response(loop, 2.6).final_state, atol=1e-10
    )


def test_links_change_no_default_and_perfect_ones_are_none():
    assert sce.closed_loop(PAPER, 4, links=sce.Links(0.001)).controller == "primal-dual"
    assert isinstance(sce.closed_loop(PAPER, 4, links=sce.Links()).mode(), ct.StateSpace)


@pytest.mark.parametrize(
    "call",
    [
        lambda: sce.Links(-1),
        lambda: sce.Links(0, 0),
        lambda: sce.Links(np.nan),
        lambda: sce.closed_loop(PAPER, 4, links=0.5),
    ],
)
def test_bad_links_are_refused(call):
    with pytest.raises(sce.InputError, match="links"):
        call()


def test_a_run_on_late_links_goes_on_from_time_zero():
    loop = sce.closed_loop(PAPER, 4, controller="split-range", links=sce.Links(0.5))
    second = continued_run(loop, 1.3, continued_run(loop, 1.3, None, 100, False), 100, False)
    assert second.time[0] == 0
    whole = sce.market_response(loop, 2.6)
    np.testing.assert_allclose(second.final_state, whole.final_state, atol=1e-10)


@pytest.mark.parametrize("start", [8400, 1e5])
def test_homes_on_late_links_switch_at_late_times_as_at_early_ones(start):
    homes = sce.cases.homes()
    markets = [homes.market(f"2017-06-15 {hour}:00", x_min=0, supply=10) for hour in (21, 22)]
    before, loop = (
        sce.closed_loop(
            m, 0.4, sce.Gains.balanced(m), controller="split-range", links=sce.Links(0.5)
        )
        for m in markets
    )
    early, late = (
        sce.market_response(loop, [t, t + 30], before.equilibrium_state) for t in (0, start)
    )
    np.testing.assert_allclose(late.final_state, early.final_state, atol=1e-9)
    assert len(late.switches) == len(early.switches) > 5
