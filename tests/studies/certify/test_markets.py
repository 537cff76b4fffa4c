import json
import sys

import control as ct
import numpy as np
import pytest
from oracles import population
from random_diagrams import largest_eigenvalue, starts_inside

import sce_control as sce
from sce_control.app.cli import main

PAPER = sce.cases.four_agents()
HELD = sce.Market(PAPER.q[1:], PAPER.c[1:], PAPER.a[1:], x_min=[0, 4, 1])


def integral(k, market=PAPER, cap=4, gains=None):
    gains = (gains or sce.Gains()).replace(integral=k)
    return sce.closed_loop(market, cap, gains, controller="integral")


def falls_to_rest(loop, proof, horizon):
    """V never rises in runs from inside, and x arrives."""
    market = loop.market
    inputs = np.concatenate([market.c, market.a, [loop.price_cap]])
    for start in starts_inside(proof, loop.system, np.random.default_rng(0), 2):
        times = horizon * np.linspace(0, 1, 300) ** 2
        run = sce.hybrid_response(loop.system, times, inputs, start)
        values = proof.lyapunov(run.states)
        assert np.diff(values).max() <= 1e-10 * values[0]
        x = slice(len(market))
        assert run.final_state[x] == pytest.approx(loop.equilibrium_state[x], abs=1e-3)
    assert largest_eigenvalue(proof) < 1e-12


@pytest.mark.parametrize(("k", "cap"), [(0.9, 4), (0.93, 4), (0.9, 20)])
def test_the_integral_controller_is_global_far_past_the_criterion(k, cap):
    loop = integral(k, cap=cap)
    verdict, proof = sce.stability(loop), sce.certify(loop)
    assert (verdict.scope, proof.scope) == ("local", "global")
    assert "certify" in verdict.reason
    assert 0 < proof.decay_rate <= verdict.decay_rate
    falls_to_rest(loop, proof, 15 / verdict.decay_rate)


def test_past_its_linear_limit_the_price_keeps_swinging():
    proof = sce.certify(loop := integral(0.94))
    assert (proof.scope, proof.limit_cycle.period > 0) == ("none", True)
    late = sce.market_response(loop, np.linspace(0, 2e4, 4001), initial_state=proof.counterexample)
    assert np.ptp(late.price[-500:]) == pytest.approx(
        np.ptp(proof.limit_cycle.states[12]), rel=0.02
    )


def test_the_papers_loop_gets_the_papers_v():
    loop = sce.closed_loop(PAPER, 4, sce.Gains.balanced(PAPER))
    proof, run = sce.certify(loop), sce.market_response(loop, [0, 1, 2], agents="all")
    assert (proof.scope, proof.decay_rate) == ("global", None)
    assert proof.lyapunov(run.states) == pytest.approx(run.lyapunov)
    falls_to_rest(loop, proof, 300)


def test_it_covers_limits_on_agents_too():
    with pytest.warns(sce.LoopWarning):
        loop = sce.closed_loop(HELD, 4, controller="primal-dual")
    proof = sce.certify(loop)
    assert (proof.scope, "x and the price" in proof.reason) == ("global", True)
    falls_to_rest(loop, proof, 15 / sce.stability(loop).decay_rate)


def test_where_the_papers_theorem_fails():
    twins = sce.Market(q=[np.sqrt(2), np.sqrt(2), 5], c=[-30, -25, -20], a=[1, 2, 3])
    proof = sce.certify(loop := sce.closed_loop(twins, 4))
    assert proof.scope == "none"
    run = sce.market_response(loop, np.linspace(0, 3000, 3001), initial_state=proof.counterexample)
    assert np.ptp(run.x[0, -100:]) > 0.9 * np.ptp(run.x[0, :100]) > 0


@pytest.mark.parametrize("count", [1, 6, 1000])
def test_like_agents_for_whom_it_fails_are_never_global(count):
    w = np.roots([1, -(count + 2), count]).max()
    for square, step in ((w - count, -1), ((w - count) / (w - 1), 1)):
        market = sce.Market(np.full(count, square**0.5), np.full(count, -20), np.ones(count))
        price = sce.competitive_equilibrium(market).price
        assert sce.certify(sce.closed_loop(market, price + step)).scope == "none"
        assert sce.certify(sce.closed_loop(market, price - step)).scope == "global"


def test_a_floor_past_the_split_range_bound_gets_a_region():
    market = sce.Market([1, 2], [-6, -9], [3, 3], price_floor=1.5)
    loop = sce.closed_loop(market, 2, sce.Gains(integral=3), controller="split-range")
    proof = sce.certify(loop)
    assert proof.scope == "regional"
    falls_to_rest(loop, proof, 100)


def test_a_feeder_is_taken_only_if_no_line_can_bind():
    def loop(limit):
        feeder = sce.Feeder([("station", "farm", limit)], head="station")
        market = sce.Market([1, 2], [-9, -9], [5, 0], feeder=feeder, bus=["station", "farm"])
        return sce.closed_loop(market, 4)

    assert sce.certify(loop(np.inf)).scope == "global"
    with pytest.raises(sce.InputError, match=r"feeder whose lines can bind.*sce\.stability"):
        sce.certify(loop(1))


def test_with_held_agents_x_and_the_price_converge_from_a_region():
    proof = sce.certify(loop := sce.closed_loop(HELD, 4))
    assert (proof.scope, proof.counterexample) == ("regional", None)
    assert "x and the price converge" in proof.reason
    assert proof.contains(loop.equilibrium_state + 1)
    falls_to_rest(loop, proof, 15 / sce.stability(loop).decay_rate)


def test_real_homes_are_past_the_solver_and_still_get_a_region():
    homes = sce.cases.homes().market("2017-06-15 17:00", x_min=0)
    proof = sce.certify(loop := sce.closed_loop(homes, 0.4))
    assert (proof.scope, "too large" in proof.reason) == ("regional", True)
    falls_to_rest(loop, proof, 500)


def test_the_split_range_bound_covers_links_and_a_certificate_goes_beyond():
    links = sce.Links(delay=0.5)
    proof = sce.certify(sce.closed_loop(PAPER, 4, controller="split-range", links=links))
    assert (proof.scope, proof.P) == ("global", None)
    with pytest.raises(sce.InputError, match="links"):
        sce.certify(
            sce.closed_loop(PAPER, 4, sce.Gains(integral=5), False, "split-range", links=links)
        )
    loop = sce.closed_loop(PAPER, 4, sce.Gains(integral=5), controller="split-range")
    proof = sce.certify(loop)
    assert proof.scope == "global"
    falls_to_rest(loop, proof, 100)


def test_a_block_in_the_loop_voids_the_controllers_own_proof():
    loop = sce.insert(sce.closed_loop(PAPER, 4), "u", ct.ss([], [], [], 1.2))
    proof = sce.certify(loop)
    assert (proof.scope, proof.counterexample is None) == ("none", False)


def test_a_reduced_market_gets_a_certificate_for_all_its_states():
    market = population(15)
    gains = sce.Gains.balanced(market)
    default = integral(None, market, gains=gains).gains.integral
    proof = sce.certify(loop := integral(2.5 * default, market, gains=gains))
    assert (proof.scope, proof.P.shape, "virtual" in proof.reason) == ("global", (47, 47), True)
    assert f"at least {proof.decay_rate:.3g}" in proof.reason
    z = np.arange(47.0)
    assert proof.lyapunov(proof.equilibrium + z) == pytest.approx(z @ proof.P @ z)
    assert largest_eigenvalue(proof) < 0
    falls_to_rest(loop, proof, 300)

    proof = sce.certify(loop := integral(8 * default, market, gains=gains))
    cycle = proof.limit_cycle
    turn = sce.market_response(loop, [0, cycle.period], initial_state=cycle.states[:, 0])
    assert turn.final_state == pytest.approx(cycle.states[:, 0], rel=1e-4, abs=1e-4)


def test_size():
    market = population(5000)
    gains = sce.Gains.balanced(market)
    default = integral(None, market, gains=gains).gains.integral
    proof = sce.certify(integral(2.5 * default, market, gains=gains))
    assert proof.contains(np.zeros(15_002))
    with pytest.raises(sce.InputError, match="too large for the matrix P"):
        _ = proof.P
    with pytest.raises(sce.InputError, match=r"602 states.*balanced gains"):
        sce.certify(integral(5, population(200)))


def test_bad_arguments():
    with pytest.raises(sce.InputError, match="closed_loop"):
        sce.certify(PAPER)
    with pytest.raises(sce.InputError, match="its own inputs"):
        sce.certify(integral(0.5), inputs=0)


def test_the_study_adds_the_certificate(in_empty_folder, capsys):
    flags = ["--controller", "integral", "--integral-gain", "0.9"]
    assert main(["study", *flags, "--certify", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["stability"]["scope"], found["certificate"]["scope"]) == ("local", "global")
    assert np.shape(found["certificate"]["P"]) == (14, 14)
    page = (in_empty_folder / "sce-study/report.html").read_text("utf-8")
    assert "proves convergence from every start" in page
    assert (in_empty_folder / "sce-study/certificate.png").exists()


def test_the_study_says_first_what_to_install(in_empty_folder, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    assert main(["study", "--certify"]) == 2
    assert "pip install" in capsys.readouterr().err
    assert not list(in_empty_folder.iterdir())
