"""Runs on a feeder, against a fixed-step integrator and a QP solver."""

import control as ct
import numpy as np
import pytest
from feeder_oracle import feeder_loop, stepped
from market_oracles import behind, least_adjustment, welfare_qp
from oracles import population

import sce_control as sce
from sce_control.loop.feeder import running

LINKS = [{}, {"delay": 0.25}, {"delay": 0.25, "period": 0.5}, {"period": 0.25}, {}]
STEP = 0.0125


def two_buses(limit, **options):
    feeder = sce.Feeder([("near", "far", limit)])
    return sce.Market([1, 1], [-10, -10], [8, 0], ["near", "far"], feeder=feeder, **options)


def assert_follows(response, wanted):
    for found, values in zip((response.x, response.prices, response.flows), wanted, strict=True):
        np.testing.assert_allclose(found, values, rtol=0, atol=1e-3)


@pytest.mark.parametrize("seed", range(7))
def test_random_trees_follow_the_law_and_report_their_overloads(seed):
    loop = feeder_loop(seed, **LINKS[seed % 5])
    response = sce.market_response(loop, np.arange(401) * STEP)
    _, prices, flows = wanted = stepped(loop, 5, STEP)
    assert_follows(response, wanted)
    assert prices.max() - 1e-3 < response.peak_price <= loop.price_cap
    limits, found = loop.market.feeder.limits[:, None], response.overloads
    assert found["overload"].max() > 0
    np.testing.assert_allclose(found["overload"], (abs(flows) - limits).max(1).clip(0), atol=1e-3)
    times = (abs(flows) > 1.01 * limits).sum(axis=1) * STEP
    np.testing.assert_allclose(found["time_overloaded"], times, atol=3 * STEP)


@pytest.mark.parametrize("seed", [1, 2])
def test_generation_may_follow_a_schedule(seed):
    loop, times = feeder_loop(seed, **LINKS[seed - 1]), np.arange(5.0)

    def a(time):
        return loop.market.a * np.interp(time, [1, 2, 4], [1, 2.5, 0.5]) ** (loop.market.q > 2)

    response = sce.market_response(loop, times, a=np.transpose([a(time) for time in times]))
    assert_follows(response, [each[:, ::80] for each in stepped(response.loop, 4, STEP, a)])


def test_the_cap_and_the_utilities_may_follow_schedules():
    loop, caps = sce.closed_loop(two_buses(1, x_min=0), 5), [5, 20, 2, 2]
    for c, far in (None, 9), ({"far": [-10, -12, -12, -12]}, 11):
        run = sce.market_response(
            loop, [0, 99, 198, 297], c=c, price_cap=caps, interpolation="hold"
        )
        np.testing.assert_allclose(run.x[:, 1:].T, [[7, 1]] * 3, atol=1e-6)
        np.testing.assert_allclose(run.prices[:, 1:].T, [[3, 9], [2, 2], [2, 2]], atol=1e-6)
        assert run.u[1, -1] == pytest.approx(far - 2)


@pytest.mark.parametrize("seed", range(20, 28))
def test_random_trees_reach_the_least_adjustment(seed):
    loop = feeder_loop(seed, x_max=False, **LINKS[seed % 5])
    market, response = loop.market, sce.market_response(loop)
    best = sce.socially_acceptable_equilibrium(market, loop.price_cap)
    needed = (-market.q * best.x - market.c - loop.price_cap).clip(0)
    assert needed @ needed == pytest.approx(least_adjustment(market, loop.price_cap), abs=1e-6)
    assert response.x[:, -1] == pytest.approx(best.x, abs=0.02 * abs(best.x).max())
    assert response.prices.max() <= response.peak_price <= loop.price_cap
    assert response.time_above(loop.price_cap) == 0
    at_rest = sce.market_response(loop, [0, 3], loop.equilibrium_state)
    assert at_rest.x[:, -1] == pytest.approx(best.x, abs=1e-9)
    assert at_rest.flows[:, -1] == pytest.approx(best.flows, abs=1e-9)
    assert not at_rest.overloads["overload"].any()


def test_under_a_high_cap_the_run_ends_at_the_greatest_welfare():
    market = feeder_loop(3).market
    response = sce.market_response(sce.closed_loop(market, 1e3, sce.Gains.balanced(market)), 3000)
    x, _, prices = welfare_qp(market)
    np.testing.assert_allclose([response.x[:, -1], response.prices[:, -1]], [x, prices], atol=1e-6)


def test_leaving_out_idle_integrators_changes_nothing(monkeypatch):
    loop, runs = feeder_loop(5), []
    start = np.append(loop.market.a, loop.equilibrium_state[len(loop.market) :])
    for fewest in 1, np.inf:
        monkeypatch.setattr(running, "_FEWEST_LEFT_OUT", fewest)
        runs.append(sce.market_response(loop, [0, 5, 9], start))
    assert len(runs[0]._trace.price_rows) < len(runs[1]._trace.price_rows)
    assert runs[0].output_labels == runs[1].output_labels
    np.testing.assert_allclose(runs[0].outputs, runs[1].outputs, atol=1e-9)
    np.testing.assert_allclose(runs[0].final_state, runs[1].final_state, atol=1e-9)


@pytest.mark.parametrize("limit", [None, 1e6])
def test_lines_that_cannot_bind_leave_the_plain_loop_and_its_fast_path(limit):
    crowd, gains = population(300), {"controller": "split-range"}
    feeder = sce.Feeder([(bus // 2, bus, limit) for bus in range(1, 300)])
    gains["gains"], runs = sce.Gains.balanced(crowd), []
    for lines in {}, {"feeder": feeder, "bus": range(300)}:
        loop = sce.closed_loop(sce.Market(crowd.q, crowd.c, crowd.a, x_min=0, **lines), 4, **gains)
        runs.append(sce.market_response(loop, [0, 2]))
    assert runs[0].method == runs[1].method
    assert np.array_equal(runs[0].final_state, runs[1].final_state)
    assert not runs[1].overloads["overload"].any()
    assert sce.stability(loop).scope == "global"


def test_a_line_without_a_controller_still_reports_an_overload_from_the_start():
    loop = sce.closed_loop(two_buses(20, x_min=0), 5)
    assert loop.system.state_labels == ["x[0]", "x[1]", "s"]
    assert sce.market_response(loop, 5, [0, 23, 0]).overloads["overload"][0] == pytest.approx(3)


def test_agents_alike_are_reduced_and_unrecorded_agents_count_in_the_flows():
    crowd, feeder = population(40), sce.Feeder([(0, 1, 1), (1, 2, 0.5)])
    market = sce.Market(crowd.q, crowd.c, crowd.a, feeder=feeder, bus=np.arange(40) % 3)
    loop = sce.closed_loop(market, 4, sce.Gains.balanced(market))
    response = sce.market_response(loop, [0, 2, 4], agents=[0])
    assert "virtual agents" in response.method
    inputs = {"c": market.c, "a": market.a, "price_cap": 4}
    x = sce.hybrid_response(loop.system, [0, 2, 4], inputs).states[:40]
    np.testing.assert_allclose(response.flows, behind(market) @ (x.T - market.a).T, atol=1e-9)
    assert sce.stability(loop).decay_rate == pytest.approx(-loop.mode().poles().real.max())


def test_a_run_that_creeps_is_reported_as_unsettled():
    # Both agents behind the line are held while an overload of 0.009 raises its signal to 1000.
    feeder = sce.Feeder([("near", "far", 1.001)])
    limits = {"x_min": [-np.inf, 1, 0], "feeder": feeder, "bus": ["near", "far", "far"]}
    market = sce.Market([1, 1, 1], [-10, -1, -1000], [8, 0, 0], x_max=[99, 9, 0.01], **limits)
    loop = sce.closed_loop(market, 2000, sce.Gains.balanced(market))
    with pytest.warns(sce.LoopWarning, match="does not settle"):
        assert sce.market_response(loop).settling_time is None


def test_a_signal_that_no_agent_follows_is_no_oscillation():
    loop = sce.closed_loop(two_buses(1, x_min=[7, 0], x_max=[7, 9]), 20)
    assert sce.market_response(loop).x[:, -1] == pytest.approx([7, 1], abs=0.02)


def test_a_meter_filter_moves_no_rest_and_settling_waits_for_every_bus():
    homes, feeder = population(30), sce.Feeder([(0, 1, 1)])
    market = sce.Market(homes.q, homes.c, homes.a, x_min=0, feeder=feeder, bus=np.arange(30) % 2)
    plain = sce.closed_loop(market, 4, sce.Gains.balanced(market))
    filtered = sce.insert(plain, "flow", ct.tf(1, [0.2, 1]))
    assert filtered.equilibrium_state[:30] == pytest.approx(plain.equilibrium_state[:30])
    loop = sce.closed_loop(two_buses(1), 20)
    times = [
        sce.market_response(each, 60).settling_time for each in (loop, sce.insert(loop, "flow", 1))
    ]
    assert times[0] == pytest.approx(times[1])
