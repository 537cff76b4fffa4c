"""Many limited agents at balanced gains, against the simulator that follows every agent."""

import control as ct
import numpy as np
import pytest
from oracles import population

import sce_control as sce
from sce_control.hybrid.crowd.batching import BatchingSimulation
from sce_control.loop.network import crowded

SHARED = "shared dynamics"
pytestmark = pytest.mark.filterwarnings("ignore:The paper.s controller does not know")


def random_market(seed, count=30, floor=None, spread=20.0):
    """Both limits bind; some agents have none, and some are pinned."""
    rng = np.random.default_rng(seed)
    q, demand = np.exp(rng.uniform(0, np.log(spread), count)), rng.uniform(1, 5, count)
    lower = np.where(rng.random(count) < 0.8, rng.choice([0, 0.3], count), -np.inf)
    upper = np.where(rng.random(count) < 0.6, demand * rng.uniform(0.6, 2, count), np.inf)
    lower[0] = upper[0] = 1.0
    a = demand * rng.uniform(0.1, 0.9, count) * (1 if floor is None else 2.6)
    return sce.Market(q, -q * demand - 10, a, x_min=lower, x_max=upper, price_floor=floor)


def balanced(market, cap=4, controller="split-range", **options):
    return sce.closed_loop(
        market, cap, sce.Gains.balanced(market), controller=controller, **options
    )


@pytest.fixture
def compare(monkeypatch):
    """Run a loop both ways, check that they agree, and give the two responses."""

    def run(loop, times, *arguments, **options):
        monkeypatch.setattr(crowded, "_MOST_STEPS_EACH", np.inf)
        monkeypatch.setattr(crowded, "FEWEST_AGENTS", np.inf)
        whole = sce.market_response(loop, times, *arguments, **options)
        monkeypatch.setattr(crowded, "FEWEST_AGENTS", 2)
        fast = sce.market_response(loop, times, *arguments, **options)
        assert SHARED in fast.method
        assert SHARED not in whole.method
        assert fast.output_labels == whole.output_labels
        assert fast.state_labels == whole.state_labels
        for name in ("outputs", "states", "imbalance", "total_consumption", "spill", "final_state"):
            found, wanted = (np.asarray(getattr(each, name)) for each in (fast, whole))
            size = np.abs(whole.total_consumption if name == "imbalance" else wanted).max()
            np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-10 * size, err_msg=name)
        assert fast.initially_held == whole.initially_held
        found, wanted = (sorted(r.switches, key=lambda s: (s.state, s.time)) for r in (fast, whole))
        assert [(s.state, s.kind) for s in found] == [(s.state, s.kind) for s in wanted]
        np.testing.assert_allclose(*([s.time for s in each] for each in (found, wanted)), 0, 1e-9)
        assert (np.diff([s.time for s in fast.switches]) >= 0).all()
        assert fast.peak_price == pytest.approx(whole.peak_price, rel=1e-10)
        return fast, whole

    return run


def kinds(response):
    return {switch.kind for switch in response.switches if switch.state.startswith("x[")}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("controller", ["split-range", "integral", "primal-dual"])
def test_random_markets(compare, controller, seed):
    fast, _ = compare(balanced(random_market(seed), controller=controller), np.linspace(0, 30, 61))
    assert kinds(fast) == {"lower", "upper", "release"}


@pytest.mark.parametrize(
    "links", [None, sce.Links(0.5), sce.Links(period=0.4), sce.Links(0.3, 0.25)], ids=str
)
@pytest.mark.parametrize("floor", [None, 3.0])
def test_links_and_a_floor(compare, links, floor):
    fast, _ = compare(balanced(random_market(5, 16, floor), links=links), np.linspace(0, 20, 41))
    assert "release" in kinds(fast)
    assert fast.spill.any() == (floor is not None)


@pytest.mark.parametrize("interpolation", ["linear", "hold"])
@pytest.mark.parametrize("controller", ["split-range", "integral", "primal-dual"])
def test_schedules_and_chosen_agents(compare, controller, interpolation):
    market, times, rng = random_market(6, 20), np.linspace(2, 26, 9), np.random.default_rng(0)
    a, c = (values[:, None] * rng.uniform(0.7, 1.3, (20, 9)) for values in (market.a, market.c))
    cap = rng.uniform(3, 6, 9)
    for table in (a, c, cap):
        table[..., -1] = table[..., -2]
    options = {"a": a, "c": c, "price_cap": cap, "interpolation": interpolation}
    compare(balanced(market, controller=controller), times, agents=[7, 0, 13], **options)


def test_a_controller_of_ones_own(compare):
    market = random_market(7, 20)
    law = ct.ss(-0.01, [[0.3, -0.3]], 1, [[0.1, -0.1]], inputs=["price", "price_cap"], outputs="v")
    block = sce.interconnect(
        [law, sce.saturation(0, 90, inputs="v", outputs="nu")],
        inputs=["price", "price_cap"],
        outputs="nu",
    )
    assert "lower" in kinds(compare(balanced(market, controller=block), 40)[0])


@pytest.mark.parametrize("controller", ["split-range", "integral"])
def test_identical_agents_switch_together(compare, controller):
    few = random_market(8, 6)
    q, c, a, lower, upper = (np.tile(v, 7) for v in (few.q, few.c, few.a, few.x_min, few.x_max))
    fast, _ = compare(balanced(sce.Market(q, c, a, None, lower, upper), controller=controller), 30)
    times = [s.time for s in fast.switches if s.state.startswith("x[")]
    assert len(times) >= 14
    assert np.ptp(np.reshape(times, (-1, 7)), axis=1).max() < 1e-12


@pytest.mark.parametrize(("energy", "money"), [(1e6, 1e-3), (1e-6, 1e5), (1e9, 1e9)])
@pytest.mark.parametrize("controller", ["split-range", "integral"])
def test_other_units_give_the_same_switches(compare, controller, energy, money):
    plain = random_market(9, 20, spread=1e3)
    other = sce.Market(
        plain.q * money / energy,
        plain.c * money,
        plain.a * energy,
        x_min=plain.x_min * energy,
        x_max=plain.x_max * energy,
    )
    wanted, _ = compare(balanced(plain, controller=controller), 25)
    found = sce.market_response(balanced(other, 4 * money, controller), 25)
    assert [(s.state, s.kind) for s in found.switches] == [
        (s.state, s.kind) for s in wanted.switches
    ]
    np.testing.assert_allclose(*([s.time for s in r.switches] for r in (found, wanted)), 0, 1e-9)
    np.testing.assert_allclose(found.x / energy, wanted.x, rtol=0, atol=1e-9)


@pytest.mark.parametrize("end", [1e-12, 1e-3, 1e9])
def test_very_short_and_very_long_runs(compare, end):
    loop = balanced(random_market(10))
    fast, _ = compare(loop, end)
    assert np.allclose(fast.final_state, loop.equilibrium_state, 0, 1e-10) == (end > 1)


def test_agents_that_start_on_a_bound_with_no_force(compare):
    market = random_market(11, 20)
    c = np.where((np.arange(20) % 3 == 1) & (market.x_min == 0), 0.0, market.c)
    compare(balanced(sce.Market(market.q, c, market.a, None, market.x_min, market.x_max)), 20)


def test_a_run_from_the_equilibrium_stays_there(compare):
    loop = balanced(random_market(12))
    assert not compare(loop, 500, loop.equilibrium_state)[0].switches


def test_watched_signals(compare, monkeypatch):
    fast, whole = compare(balanced(random_market(13)), np.linspace(0, 200, 11))
    found = fast.peak_imbalance, fast.x_settling_time, fast.settling_time, fast.time_above(3)
    monkeypatch.setattr(crowded, "FEWEST_AGENTS", np.inf)
    wanted = whole.peak_imbalance, whole.x_settling_time, whole.settling_time, whole.time_above(3)
    assert found == pytest.approx(wanted, rel=1e-9)


def large_loop(count, **options):
    free = population(count)
    return balanced(sce.Market(free.q, free.c, 0.4 * free.a, x_min=0), **options)


def test_a_large_market_ends_at_its_equilibrium():
    loop = large_loop(3000)
    response = sce.market_response(loop, 1e6)
    assert SHARED in response.method
    np.testing.assert_allclose(response.final_state, loop.equilibrium_state, rtol=0, atol=1e-9)
    held = {f"x[{i}]" for i in np.flatnonzero(loop.equilibrium_state == 0)}
    assert {s.state for s in response.switches if s.kind == "lower"} == held


@pytest.mark.parametrize(("floor", "boost"), [(None, 1), (None, 8), (3.0, 3)])
def test_batches_find_the_switches_that_the_search_finds(monkeypatch, floor, boost):
    market = random_market(14, 600, floor)
    gains = sce.Gains.balanced(market).replace(integral=boost / (1 / market.q).sum())
    loop = sce.closed_loop(market, 4, gains, controller="split-range")
    batched, log = [], BatchingSimulation._log_batch

    def counted(self, times, *rest):
        batched.extend(times)
        log(self, times, *rest)

    monkeypatch.setattr(BatchingSimulation, "_log_batch", counted)
    fast = sce.market_response(loop, 8)
    assert len(batched) > 100
    monkeypatch.setattr(BatchingSimulation, "_leap", lambda *_: False)
    slow = sce.market_response(loop, 8)
    assert [(s.state, s.kind) for s in fast.switches] == [(s.state, s.kind) for s in slow.switches]
    np.testing.assert_allclose(*([s.time for s in r.switches] for r in (fast, slow)), 0, 1e-9)
    for name in ("states", "final_state", "imbalance"):
        np.testing.assert_allclose(getattr(fast, name), getattr(slow, name), rtol=0, atol=1e-9)
    assert fast.time_above(3.5) == pytest.approx(slow.time_above(3.5), abs=1e-9)


def test_the_limit_on_switches_holds():
    with pytest.raises(sce.SimulationError, match="limit of 50 switches") as caught:
        sce.market_response(large_loop(1000), 30, max_switches=50)
    assert len(caught.value.response.switches) == 50


def test_unlike_agents_take_the_general_path():
    loop = sce.closed_loop(large_loop(120).market, 4, controller="split-range")
    assert SHARED not in sce.market_response(loop, 0.1).method
