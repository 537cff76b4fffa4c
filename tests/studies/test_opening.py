import control as ct
import numpy as np
import pytest
from controller_blocks import plant_rhs, same_poles, saturated_pi
from oracles import homes_at_five, population
from scipy.integrate import solve_ivp

import sce_control as sce

PAPER = sce.cases.four_agents()
LOOPS = {
    "paper": sce.closed_loop(PAPER, 10),
    "integral": sce.closed_loop(PAPER, 4, controller="integral"),
    "reduced": sce.closed_loop(PAPER, 4, reduced=True, controller="integral"),
    "split": sce.closed_loop(PAPER, 4, controller="split-range"),
    "custom": sce.closed_loop(PAPER, 4, controller=saturated_pi(0.1, 0.2)),
}
EVERYWHERE = ["price", "u", "x", "nu", "u[1]", ["u[2]", "u[0]"], ["x", "u"], "agents.u"]
PLACES = [(name, at) for name in LOOPS for at in EVERYWHERE] + [
    ("paper", "rho"), ("paper", "eps"), ("paper", "mu"), ("paper", "pi"), ("split", "s"),
    ("split", "imbalance"), ("split", "links"), ("custom", "links"), ("custom", "wanted"),
    ("custom", "pi.price"), ("custom", "pi.wanted"),
    ("custom", ["controller.wanted", "price"]), ("reduced", ["agents.price", "controller.price"]),
]  # fmt: skip


@pytest.mark.parametrize(("name", "at"), PLACES)
def test_closing_the_loop_again_gives_its_poles(name, at):
    opened = sce.loop_transfer(LOOPS[name], at)
    assert same_poles(
        ct.feedback(opened, np.eye(opened.ninputs)).poles(), LOOPS[name].mode().poles()
    )


@pytest.mark.parametrize(
    ("name", "at"), [place for place in PLACES if isinstance(place[1], str) and place[1] != "links"]
)
def test_a_gain_that_is_put_in_multiplies_the_loop_transfer(name, at):
    opened, mode = sce.loop_transfer(LOOPS[name], at), LOOPS[name].equilibrium_mode
    closed = ct.feedback(opened, 1.01 * np.eye(opened.ninputs))
    assert same_poles(sce.insert(LOOPS[name], at, 1.01).mode(mode).poles(), closed.poles())


@pytest.mark.parametrize("at", ["price", "nu"])
def test_the_integral_loop_stands_a_gain_up_to_its_known_limit(at):
    loop = LOOPS["integral"]
    assert sce.margins(sce.loop_transfer(loop, at)).gain * loop.gains.integral == pytest.approx(
        0.9342, abs=5e-5
    )


def test_held_agents_hide_nothing_from_the_margins():
    market = homes_at_five(x_min=0)
    loop = sce.closed_loop(market, 0.4, sce.Gains.balanced(market))
    gains = [sce.margins(sce.loop_transfer(loop, at)).gain for at in ("u", "price", "nu")]
    assert 1 < gains[0] < np.inf
    np.testing.assert_allclose(gains, gains[0])
    assert sce.stability(sce.insert(loop, "price", ct.tf(1, [0.1, 1]))).converges


def test_a_filter_and_a_saturation_agree_with_an_ode_solver():
    base = LOOPS["integral"]
    loop = sce.insert(sce.insert(base, "price", ct.tf(1, [0.5, 1])), "u", sce.saturation(None, 4.5))
    start, times = np.append(base.equilibrium_state, 4) * 0.9, np.linspace(0, 30, 31)
    start[-1] = 0

    def rhs(t, z):
        plant = plant_rhs(PAPER, base.gains, z[:13], np.minimum(z[13] / PAPER.q, 4.5))
        return np.append(plant, [base.gains.integral * (z[14] - 4), 2 * (z[12] - z[14])])

    wanted = solve_ivp(rhs, (0, 30), start, "DOP853", times, rtol=1e-12, atol=1e-12).y
    run = sce.market_response(loop, times, start)
    np.testing.assert_allclose(run.price, wanted[12], atol=1e-8)
    assert run.u.max() == 4.5
    verdict = sce.stability(loop)
    assert verdict.converges
    assert verdict.rest.price == pytest.approx(4)
    assert verdict.rest.x_error > 0.1
    assert base.system.nstates == 14


def test_a_meter_that_reads_low_moves_the_rest_point_and_voids_the_proof():
    verdict = sce.stability(sce.insert(LOOPS["integral"], "price", 0.8))
    assert (verdict.rest.price, verdict.scope) == (pytest.approx(5), "local")
    assert (
        sce.stability(sce.insert(LOOPS["split"], "imbalance", ct.tf(1, [0.1, 1]))).scope == "local"
    )


def test_a_delay_that_is_put_in_turns_the_verdict_at_the_delay_margin():
    loop = LOOPS["integral"]
    margin = sce.margins(sce.loop_transfer(loop, "price")).delay
    verdicts = [
        sce.stability(sce.insert(loop, "price", sce.delay(f * margin))) for f in (0.99, 1.01)
    ]
    assert [verdict.converges for verdict in verdicts] == [True, False]


def test_a_filter_on_every_agent_is_judged_through_virtual_agents():
    market = population(20)
    loop = sce.insert(
        sce.closed_loop(market, 4, sce.Gains.balanced(market)), "x", ct.tf(1, [0.1, 1])
    )
    found = sce.stability(loop).modes["clamped"]
    assert same_poles(found.eigenvalues, loop.mode().poles(), 1e-6)
    assert found.participation().shape == (122, 122)


def test_a_rate_limiter_on_the_cap_makes_its_step_a_ramp():
    loop = sce.insert(LOOPS["split"], "price_cap", sce.rate_limiter(-0.5, 0.5, initial=4))
    run = sce.market_response(loop, [0, 1, 2, 9], loop.equilibrium_state, price_cap=6)
    np.testing.assert_allclose(run.price, [4, 4.5, 5, 6])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda loop: sce.loop_transfer(loop, "prise"), "Did you mean 'price'"),
        (lambda loop: sce.loop_transfer(loop, "agents.price"), "No block 'agents' reads"),
        (lambda loop: sce.loop_transfer(loop, "a"), "is an input"),
        (lambda loop: sce.loop_transfer(loop, "u[4]"), "from 0 to 3"),
        (lambda loop: sce.loop_transfer(loop, ["u", "u[0]"]), "twice"),
        (lambda loop: sce.loop_transfer(loop, ["u", "links"]), "alone"),
        (lambda loop: sce.loop_transfer(loop, []), "one or more"),
        (lambda loop: sce.loop_transfer(loop.market), "closed_loop"),
        (lambda loop: sce.insert(loop, "u", ct.ss([], [], [], np.eye(3))), "4 channel"),
        (lambda loop: sce.insert(loop, "links", 2), "Links"),
        (lambda loop: sce.insert(loop, "u", "filter"), "got str"),
    ],
)
def test_bad_places_are_refused(call, message):
    with pytest.raises(sce.InputError, match=message):
        call(LOOPS["integral"])


def test_a_plain_diagram_is_opened_changed_and_measured_too():
    plant = ct.tf(2, [1, 1], inputs="u", outputs="y")
    loop = sce.interconnect(
        [plant, ct.summing_junction(["r", "-y"], "u")], inputs="r", outputs=["y", "u"]
    )
    assert sce.loop_transfer(loop, "y")(1j) == pytest.approx(plant(1j))
    late = sce.insert(loop, "u", sce.delay(0.1))
    opened = plant(2j) * np.exp(-0.2j)
    found = sce.frequency_response(late, [2], outputs="y").frdata.item()
    assert found == pytest.approx(opened / (1 + opened))
    assert sce.norms(loop, outputs="y").hinf == pytest.approx(2 / 3)
    assert sce.norms(plant).h2 == pytest.approx(np.sqrt(2))
