import pickle

import control as ct
import numpy as np
import pytest
from controller_blocks import (
    READS,
    pi_block,
    plant_rhs,
    proportional,
    same_poles,
    saturated_pi,
    scaled_pi,
)
from oracles import homes_at_five, population
from scipy.integrate import solve_ivp

import sce_control as sce

PAPER = sce.cases.four_agents()
KAPPA = (1 / PAPER.q).sum() / (1 / PAPER.q**2).sum()
TIMES = np.linspace(0, 40, 41)


def twins(market, cap, name, gains=None):
    """A built-in loop, and the same with its controller given as a block."""
    own = sce.closed_loop(market, cap, gains, controller=name)
    if name == "integral":
        block = sce.integral_controller(market, cap, gains)
    else:
        block = sce.controller(market, gains, projection=True)
    return own, sce.closed_loop(market, cap, gains, controller=block)


@pytest.mark.parametrize("cap", [4, 10])
@pytest.mark.parametrize("name", ["integral", "primal-dual"])
def test_every_study_of_a_block_agrees_with_the_built_in_controller(name, cap):
    own, custom = twins(PAPER, cap, name)
    assert custom.controller == "custom"
    assert custom.equilibrium_mode == own.equilibrium_mode
    np.testing.assert_allclose(custom.equilibrium_state, own.equilibrium_state, atol=1e-11)
    schedule = {"a": np.outer(PAPER.a, 1 + 0.1 * np.sin(TIMES)), "price_cap": cap + TIMES / 40}
    runs = [sce.market_response(loop, TIMES, **schedule) for loop in (own, custom)]
    for signal in ("price", "x", "u", "imbalance", "final_state", "peak_price"):
        np.testing.assert_allclose(*(getattr(run, signal) for run in runs), atol=1e-9)
    np.testing.assert_allclose(*([s.time for s in run.switches] for run in runs), atol=1e-9)
    for mode in ("clamped", "free"):
        assert same_poles(*(sce.stability(loop).modes[mode].eigenvalues for loop in (own, custom)))
        assert sce.norms(custom, mode=mode).hinf == pytest.approx(sce.norms(own, mode=mode).hinf)
        responses = (
            sce.frequency_response(loop, [0.1, 2], "a", ["u", "price"], mode)
            for loop in (own, custom)
        )
        np.testing.assert_allclose(*(each.frdata for each in responses), atol=1e-10)
    gains = [sce.margins(sce.loop_transfer(loop, "u", "free")).gain for loop in (own, custom)]
    assert gains[0] == pytest.approx(gains[1])


@pytest.mark.parametrize("balanced", [False, True])
def test_held_agents_are_treated_as_for_the_built_in_controller(balanced):
    market = homes_at_five(x_min=0)
    own, custom = twins(market, 0.4, "integral", sce.Gains.balanced(market) if balanced else None)
    wanted, found = sce.stability(own), sce.stability(custom)
    assert (found.verdict, found.converges) == ("marginally stable", True)
    assert same_poles(found.modes["free"].eigenvalues, wanted.modes["free"].eigenvalues, 1e-6)
    assert found.decay_rate == pytest.approx(wanted.decay_rate, rel=1e-6)
    assert sce.norms(custom).hinf == pytest.approx(sce.norms(own).hinf, rel=1e-6)
    assert sce.sampling_limit(custom) == pytest.approx(sce.sampling_limit(own), rel=1e-6)
    assert "hidden" in sce.loop_transfer(custom, "links").caveat
    runs = [sce.market_response(loop, 5) for loop in (own, custom)]
    np.testing.assert_allclose(runs[1].x, runs[0].x, atol=1e-9)
    assert runs[1].x.min() == 0


def test_a_proportional_controller_converges_and_misses_the_cap():
    loop = sce.closed_loop(PAPER, 4, controller=proportional(0.2))
    share = 0.2 / KAPPA
    price = (sce.competitive_equilibrium(PAPER).price + share * 4) / (1 + share)
    verdict = sce.stability(loop)
    assert (verdict.converges, verdict.scope) == (True, "global")
    assert verdict.rest.price_error == pytest.approx(price - 4)
    assert "above the cap" in verdict.reason
    assert sce.market_response(loop).price[-1] == pytest.approx(price, rel=1e-3)


def test_a_saturated_pi_controller_agrees_with_an_ode_solver():
    loop = sce.closed_loop(PAPER, 4, controller=saturated_pi(0.1, 0.2, 5.5))

    def rhs(t, z):
        error = z[-2] - 4
        wanted = z[-1] + 0.1 * error
        nu = np.clip(wanted, 0, 5.5)
        return np.append(
            plant_rhs(PAPER, sce.Gains(), z[:-1], nu / PAPER.q), 0.2 * error + nu - wanted
        )

    wanted = solve_ivp(rhs, (0, 40), np.zeros(14), "DOP853", TIMES, rtol=1e-12, atol=1e-12).y
    run = sce.market_response(loop, TIMES)
    np.testing.assert_allclose(run.states, wanted, atol=1e-7)
    assert {s.kind for s in run.switches} == {"upper", "release"}
    assert sce.stability(loop).rest.acceptable


def test_a_saturation_that_binds_at_rest_shows_in_the_verdict():
    verdict = sce.stability(sce.closed_loop(PAPER, 4, controller=saturated_pi(0.1, 0.2, 2)))
    assert (verdict.mode, verdict.converges, verdict.scope) == ("clamped", True, "local")
    assert verdict.rest.price == pytest.approx(sce.competitive_equilibrium(PAPER).price - 2 / KAPPA)


def test_an_ideal_pid_is_the_limit_of_a_filtered_one():
    def on_price(lag):
        law = ct.tf([0.05, 0.1], [lag, 1], inputs="price", outputs="nu")
        return sce.closed_loop(PAPER, 4, controller=law)

    ideal, filtered = on_price(0), on_price(1e-5)
    runs = [sce.market_response(each, TIMES) for each in (ideal, filtered)]
    np.testing.assert_allclose(runs[0].price, runs[1].price, atol=2e-4)
    assert len(ideal.equilibrium_state) == len(runs[0].final_state) == 13
    assert sce.stability(ideal).decay_rate == pytest.approx(
        sce.stability(filtered).decay_rate, rel=1e-3
    )


def test_a_digital_controller_has_the_poles_of_the_sampled_loop():
    digital = ct.ss(1, [[0.1, -0.1]], 1, [[0.05, -0.05]], 0.5, inputs=READS, outputs="nu")
    verdict = sce.stability(sce.closed_loop(PAPER, 4, controller=digital))
    plant = sce.plant(PAPER)
    from_nu = ct.ss(plant.A, plant.B[:, :4] @ (1 / PAPER.q[:, None]), plant.C[-1:], 0)
    closed = ct.feedback(ct.c2d(from_nu, 0.5), ct.ss(1, 0.1, 1, 0.05, 0.5), sign=1)
    assert verdict.decay_rate == pytest.approx(-np.log(np.abs(closed.poles()).max()) / 0.5)
    assert verdict.rest.acceptable


def test_a_loop_with_no_equilibrium_runs_and_says_so():
    winding = ct.ss(0, [[0, 1]], 0, [[0.1, 0]], inputs=READS, outputs="nu")
    loop = sce.closed_loop(PAPER, 4, controller=winding)
    assert "no equilibrium" in repr(loop)
    verdict = sce.stability(loop)
    assert (verdict.converges, verdict.verdict) == (False, "unknown")
    assert sce.market_response(loop, 10).final_state[-1] == pytest.approx(40)
    with pytest.warns(sce.LoopWarning, match="No equilibrium"):
        sce.market_response(loop)


def test_a_relay_on_its_threshold_is_not_judged():
    error = ct.summing_junction(["price", "-price_cap"], "e")
    relay = sce.relay(0, 0, high=10, low=0, inputs="e", outputs="nu")
    block = sce.interconnect([error, relay], inputs=READS, outputs="nu")
    verdict = sce.stability(sce.closed_loop(PAPER, 4, controller=block))
    assert (verdict.verdict, verdict.converges) == ("unknown", False)


@pytest.mark.parametrize("block", [pi_block(1e-3, 2e-3), saturated_pi(1e-3, 2e-3)])
@pytest.mark.parametrize("balanced", [False, True])
def test_the_paths_for_many_agents_agree_with_the_whole_system(block, balanced):
    market = population(150)
    loop = sce.closed_loop(
        market, 4, sce.Gains.balanced(market) if balanced else None, controller=block
    )
    times, start = np.linspace(0, 2, 5), np.random.default_rng(0).uniform(0, 1, 452)
    a = np.outer(market.a, 1 + times) + times**2
    run = sce.market_response(loop, times, start, agents=[7, 3], a=a)
    whole = sce.hybrid_response(loop.system, times, {"c": market.c, "a": a, "price_cap": 4}, start)
    assert ("virtual" in run.method) == balanced
    np.testing.assert_allclose(run.outputs, whole.outputs[run.output_labels], atol=1e-9)
    np.testing.assert_allclose(run.final_state, whole.final_state, atol=1e-9)
    inputs = np.concatenate([market.c, market.a, [4]])
    np.testing.assert_allclose(
        loop.system.dynamics(0, loop.equilibrium_state, inputs), 0, atol=1e-9
    )
    found = sce.frequency_response(loop, [0.3], ["a[2]", "price_cap"], ["x[2]", "price"])
    wanted = loop.mode()[["x[2]", "price"], ["a[2]", "price_cap"]](0.3j)
    np.testing.assert_allclose(found.frdata[:, :, 0], wanted, atol=1e-10)


def test_ten_thousand_agents_reach_the_cap():
    market = population(10_000)
    loop = sce.closed_loop(market, 4, sce.Gains.balanced(market), controller=scaled_pi)
    assert sce.stability(loop).rest.acceptable
    assert sce.market_response(loop).price[-1] == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize("count", [30, 10_000])
def test_many_limited_agents_rest_where_a_proportional_controller_leaves_them(count):
    free = population(count)
    market = sce.Market(free.q, free.c, 0.4 * free.a, x_min=0, x_max=2.5)
    loop = sce.closed_loop(market, 4, sce.Gains.balanced(market), controller=proportional(0.7))
    rest = sce.stability(loop).rest
    u = 0.7 * (rest.price - 4) / market.q
    np.testing.assert_allclose(
        rest.x, (-(market.c + u + rest.price) / market.q).clip(0, 2.5), atol=1e-10
    )
    assert rest.x.sum() == pytest.approx(market.a.sum(), rel=1e-11)
    assert (rest.x.min(), rest.x.max()) == (0, 2.5)


def test_a_loop_survives_pickling_and_later_changes_to_the_block():
    block = proportional(0.2)
    loop = sce.closed_loop(PAPER, 4, controller=lambda market: block)
    wanted = sce.market_response(loop, 5).price
    block.D[:] = 0
    again = pickle.loads(pickle.dumps(sce.insert(loop, "price", 1.0)))
    np.testing.assert_allclose(sce.market_response(again, 5).price, wanted, atol=1e-12)


def test_python_controls_own_diagram_with_further_outputs_is_a_controller():
    error = ct.summing_junction(["price", "-price_cap"], "spilled")
    law = ct.tf([0.1, 0.2], [1, 0], inputs="spilled", outputs="nu")
    block = ct.interconnect([error, law], inputs=READS, outputs=["nu", "spilled"])
    run = sce.market_response(sce.closed_loop(PAPER, 4, controller=block), TIMES)
    np.testing.assert_allclose(run.outputs["spilled"], run.price - 4, atol=1e-12)
    np.testing.assert_allclose(run.imbalance, run.x.sum(axis=0) - PAPER.a.sum(), atol=1e-11)


def test_clocks_without_a_common_period_get_no_verdict_and_no_proof():
    digital = ct.ss(1, [[0.1, -0.1]], 1, 0, 0.5, inputs=READS, outputs="nu")
    loop = sce.closed_loop(PAPER, 4, controller=digital, links=sce.Links(period=np.sqrt(0.2)))
    verdict = sce.stability(loop)
    assert (verdict.verdict, verdict.scope, verdict.converges) == ("unknown", "local", False)


def static(inputs, outputs):
    return ct.ss([], [], [], np.ones((len(outputs), len(inputs))), inputs=inputs, outputs=outputs)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (static(["prise"], ["nu"]), r"Did you mean 'price'.*x\[0\] to x\[3\].*price_cap"),
        (static(["x[0]", "x[1]"], ["nu"]), r"of width 4.*The plant offers"),
        (static(["price"], ["u"]), "of width 4"),
        (static(["price"], ["nu[0]", "nu[1]"]), "of width 1"),
        (static(["price"], ["out"]), "neither u nor nu"),
        (static(["price_cap"], ["nu", "price"]), "which is the plant's"),
        (ct.tf(1, [1, 1]), "inputs= and outputs="),
        (lambda market: "integral", "must return a block"),
        (
            ct.nlsys(None, lambda t, x, u, p: u**3, inputs="price", outputs="nu"),
            "input_output_response",
        ),
        (3, "a block, or a function"),
    ],
)
def test_a_block_that_does_not_fit_is_refused(block, message):
    with pytest.raises(sce.InputError, match=message):
        sce.closed_loop(PAPER, 4, controller=block)


def digital_loop(market=PAPER, **options):
    law = ct.ss(1, [[0.05, -0.05]], 1, [[0.05, -0.05]], 0.5, inputs=READS, outputs="nu")
    return sce.closed_loop(market, 4, controller=law, **options)


def test_the_gains_of_a_digital_controller_are_those_of_the_discretized_loop():
    plant, omega = ct.c2d(sce.plant(PAPER), 0.5), np.array([0.3, 2.2])
    us, sources = ([f"{name}[{k}]" for k in range(4)] for name in "ua")
    law = ct.ss(1, 0.05, 1 / PAPER.q[:, None], 0.05 / PAPER.q[:, None], 0.5)
    wanted = ct.feedback(ct.ss([], [], [], 1, 0.5), plant["price", us] * law, sign=1)
    wanted = wanted * plant["price", sources]
    found = sce.frequency_response(digital_loop(), omega, "a")
    assert found.dt == 0.5
    np.testing.assert_allclose(found.frdata, wanted(np.exp(0.5j * omega), squeeze=False), rtol=1e-9)
    assert sce.norms(digital_loop()).hinf == pytest.approx(ct.linfnorm(wanted)[0])


def test_the_sampling_limit_beside_a_digital_controller_is_where_the_verdict_turns():
    count = 0.5 / sce.sampling_limit(digital_loop())
    for ticks, converges in ((np.ceil(10 * count), True), (np.floor(9.9 * count), False)):
        loop = digital_loop(links=sce.Links(period=5 / ticks))
        assert sce.stability(loop).converges == converges


def test_a_sampling_limit_that_held_agents_make_zero_names_the_cause():
    market = sce.Market(PAPER.q, PAPER.c, PAPER.a, x_min=4.5)
    assert sce.stability(digital_loop(market, links=sce.Links(period=0.01))).verdict == "unstable"
    with pytest.raises(sce.InputError, match="hidden oscillation"):
        sce.sampling_limit(digital_loop(market))
    assert sce.sampling_limit(digital_loop(market, reduced=True)) > 0.1
