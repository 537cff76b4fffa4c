"""Every fast path against the system that python-control interconnects."""

import tracemalloc

import numpy as np
import pytest
from oracles import population

import sce_control as sce
from sce_control.hybrid.flows import choice, stride

TIMES = np.linspace(0, 60, 41)


def in_classes():
    """Three classes at unit gains, and two agents of their own."""
    mixed = population(38)
    return sce.Market(np.append(np.tile([1.0, np.sqrt(2), 6.0], 12), [2.5, 9]), mixed.c, mixed.a)


def assert_is_the_definition(loop, times=TIMES, interpolation="linear", **schedules):
    system, market = loop.system, loop.market
    start = np.random.default_rng(1).normal(size=system.nstates).clip(system.lower, system.upper)
    fast = sce.market_response(loop, times, start, "all", interpolation=interpolation, **schedules)
    inputs = {"c": market.c, "a": market.a, "price_cap": loop.price_cap} | schedules
    slow = sce.hybrid_response(system, times, inputs, start, interpolation)
    assert [(s.state, s.kind) for s in fast.switches] == [(s.state, s.kind) for s in slow.switches]
    assert [s.time for s in fast.switches] == pytest.approx(
        [s.time for s in slow.switches], abs=1e-9
    )
    assert (fast.output_labels, fast.initially_held) == (slow.output_labels, slow.initially_held)
    for name in ("states", "outputs", "inputs", "final_state"):
        np.testing.assert_allclose(getattr(fast, name), getattr(slow, name), rtol=0, atol=1e-9)
    np.testing.assert_allclose(fast.total_consumption, fast.x.sum(axis=0), atol=1e-9)
    return fast


@pytest.mark.parametrize("controller", ["primal-dual", "integral", "off"])
@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize("balanced", [False, True])
def test_the_class_reduction(controller, reduced, balanced):
    market = population(30) if balanced else in_classes()
    cap = sce.competitive_equilibrium(market).price - 0.05
    loop = sce.closed_loop(
        market, cap, sce.Gains.balanced(market) if balanced else None, reduced, controller
    )
    response = assert_is_the_definition(loop)
    assert "reduced to" in response.method
    assert response.switches or controller == "off" or not balanced
    for name, mode in sce.stability(loop).modes.items():
        poles = loop.mode(name).poles()
        assert mode.decay_rate == pytest.approx(-poles.real.max(), abs=1e-12)
        np.testing.assert_allclose(np.sort(mode.eigenvalues.real), np.sort(poles.real), atol=1e-9)


@pytest.mark.parametrize("interpolation", ["linear", "hold"])
@pytest.mark.parametrize("balanced", [False, True])
def test_schedules(interpolation, balanced):
    market, rng = population(20), np.random.default_rng(2)
    loop = sce.closed_loop(market, 4, sce.Gains.balanced(market) if balanced else None)
    times = np.array([1, 3, 4, 9, 20, 21.5])
    a, c = (column[:, None] * rng.uniform(0.5, 1.5, (20, 6)) for column in (market.a, market.c))
    assert_is_the_definition(loop, times, interpolation, a=a, c=c, price_cap=rng.uniform(4, 20, 6))


def test_peak_and_settling_through_the_reduction():
    market = population(30)
    loop = sce.closed_loop(market, 4, sce.Gains.balanced(market))
    fine, coarse = (
        sce.market_response(loop, np.linspace(0, 150, n), agents=[]) for n in (150_001, 2)
    )
    assert coarse.peak_price == pytest.approx(fine.price.max(), rel=1e-7)
    assert coarse.settling_time == pytest.approx(
        fine.time[abs(fine.price - 4) > 0.08][-1], abs=1e-3
    )
    assert coarse.time_above(4.1) == pytest.approx((fine.price > 4.1).sum() * 1e-3, abs=0.01)


def test_a_reduced_run_that_is_cut_short_ends_in_the_right_state():
    market = population(30)
    loop = sce.closed_loop(
        market, sce.competitive_equilibrium(market).price, sce.Gains.balanced(market)
    )
    second = sce.market_response(loop, TIMES).switches[1].time
    with pytest.raises(sce.SimulationError) as stopped:
        sce.market_response(loop, TIMES, max_switches=1)
    expected = sce.market_response(loop, [0, second]).final_state
    np.testing.assert_allclose(stopped.value.response.final_state, expected, atol=1e-9)


@pytest.mark.parametrize("cap", [4, 9.5])
def test_the_sparse_flow(cap, monkeypatch):
    loop = sce.closed_loop(population(40), cap)
    start = np.zeros(203)
    slow = sce.hybrid_response(loop.system, [0, 400], [loop.market.c, loop.market.a, cap], start)
    monkeypatch.setattr(choice, "LARGEST_MODAL", 100)
    fast = sce.market_response(loop, [0, 400])
    assert ("modal" in slow.method, "modal" in fast.method) == (True, False)
    assert [s.time for s in fast.switches] == pytest.approx(
        [s.time for s in slow.switches], abs=1e-9
    )
    np.testing.assert_allclose(fast.final_state, slow.final_state, atol=1e-9)


@pytest.mark.parametrize("balanced", [False, True])
def test_a_large_market_builds_nothing_dense_and_records_a_few_agents(balanced):
    market = population(20_000)
    loop = sce.closed_loop(market, 4, sce.Gains.balanced(market) if balanced else None)
    tracemalloc.start()
    response = sce.market_response(loop, np.linspace(0, 400 if balanced else 0.2, 11))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 100_003**2 / 100
    assert response.x.shape == (8, 11)
    np.testing.assert_allclose(response.x[:, -1], response.final_state[response.agents], atol=1e-12)
    if balanced:
        best = sce.socially_acceptable_equilibrium(market, 4)
        np.testing.assert_allclose(response.final_state[:20_000], best.x, atol=1e-8)


def test_an_endless_run_is_refused_at_once():
    with pytest.raises(sce.InputError, match="Shorten timepts"):
        sce.market_response(sce.closed_loop(population(5000), 4), [0, 1e9])
    with pytest.raises(sce.InputError, match="Record fewer agents"):
        sce.market_response(sce.closed_loop(population(100_000), 4), 1, agents="all")


@pytest.mark.parametrize(
    ("cap", "controller"), [(4, None), (9.9, None), (30, None), (4, "integral")]
)
def test_strides(cap, controller, monkeypatch):
    loop, times = (
        sce.closed_loop(population(50), cap, controller=controller),
        np.linspace(0, 300, 77),
    )
    whole = sce.market_response(loop, times, agents="all")
    arcs, arc = [], stride.StrideFlow.arc
    monkeypatch.setattr(stride.StrideFlow, "arc", lambda *given: arcs.append(1) or arc(*given))
    monkeypatch.setattr(choice, "LARGEST_MODAL", 100)
    fast = sce.market_response(loop, times, agents=[3, 40])
    slow = sce.hybrid_response(loop.system, times, [loop.market.c, loop.market.a, cap])
    assert arcs
    assert [s.time for s in fast.switches] == pytest.approx(
        [s.time for s in slow.switches], abs=1e-9
    )
    np.testing.assert_allclose(fast.outputs, slow.outputs[fast.output_labels], atol=1e-9)
    np.testing.assert_allclose(fast.final_state, slow.final_state, atol=1e-9)
    np.testing.assert_allclose(fast.total_consumption, whole.total_consumption, atol=1e-9)
    level = loop.equilibrium_price + 0.1
    assert (fast.peak_price, fast.time_above(level)) == pytest.approx(
        (whole.peak_price, whole.time_above(level))
    )


@pytest.mark.parametrize("energy", [1e6, 1e-6])
def test_the_integral_loop_runs_alike_in_any_units(energy):
    def consumption(energy, money):
        given = population(20)
        q, c, a = given.q * money / energy, given.c * money, 0.4 * given.a * energy
        market = sce.Market(q, c, a, x_min=0, x_max=3 * energy)
        loop = sce.closed_loop(market, 4 * money, sce.Gains.balanced(market), True, "integral")
        return sce.market_response(loop, np.linspace(0, 8, 9)).x / energy

    np.testing.assert_allclose(consumption(energy, 1 / energy), consumption(1, 1), 0, 1e-9)
