import control as ct
import numpy as np
import pytest
from oracles import homes_at_five, population, random_market
from scipy.linalg import expm, solve_continuous_lyapunov

import sce_control as sce
from sce_control.studies import robustness, structured

PAPER = sce.cases.four_agents()
LOOP = sce.closed_loop(PAPER, 4)

pytestmark = pytest.mark.filterwarnings("ignore:The paper's controller does not know")


@pytest.mark.parametrize(
    ("mode", "expected"),
    [
        ("clamped", [1.107696086, np.inf, 0.008772855218, 0.01754297969, 6.210712e-5, 22.39613684]),
        ("free", [1.068481011, np.inf, 0.007784688986, 0.01556685451, 6.210613e-5, 25.03381141]),
    ],
)
def test_the_papers_market(mode, expected):
    at_u, at_links = (sce.margins(sce.loop_transfer(LOOP, at, mode)) for at in ("u", "links"))
    periods = [sce.sampling_limit(LOOP, scheme, mode) for scheme in ("hold", "euler")]
    found = [at_u.gain, at_u.delay, at_links.delay, *periods, sce.norms(LOOP, mode=mode).hinf]
    assert found == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("controller", ["primal-dual", "integral"])
@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize("at", ["u", "links"])
@pytest.mark.parametrize("mode", ["clamped", "free"])
def test_closing_the_loop_transfer_gives_the_mode(controller, reduced, at, mode):
    loop = sce.closed_loop(PAPER, 4, sce.Gains.balanced(PAPER), reduced, controller)
    opened = sce.loop_transfer(loop, at, mode)
    np.testing.assert_allclose(
        ct.feedback(opened, np.eye(opened.ninputs)).A, loop.mode(mode).A, atol=1e-14
    )


def test_the_links_are_the_messages():
    names = [label.split("[")[0] for label in sce.loop_transfer(LOOP, "links").input_labels]
    assert names == ["rho"] * 4 + ["eps"] * 4 + ["pi"] * 4 + ["nu"]


def test_the_gain_margin_of_the_integral_loop():
    loop = sce.closed_loop(PAPER, 4, controller="integral")
    assert sce.margins(sce.loop_transfer(loop)).gain * loop.gains.integral == pytest.approx(
        0.9342, abs=1e-4
    )


@pytest.mark.parametrize(
    ("limits", "controller"), [(False, None), (True, None), (True, "primal-dual")]
)
def test_the_equivalent_small_loop_has_the_same_limits(limits, controller):
    free = population(7)
    market = sce.Market(free.q, free.c, 0.35 * free.a, x_min=0 if limits else None)
    loop = sce.closed_loop(market, 4, sce.Gains.balanced(market), controller=controller)
    small = structured.equivalent_equations(loop, None)
    assert small.agents < 7
    for at, opened in (
        ("u", structured.open_adjustment(small)),
        ("links", structured.open_links(small)),
    ):
        whole, part = sce.margins(sce.loop_transfer(loop, at)), sce.margins(opened)
        assert whole.stable
        assert (part.gain, part.delay) == pytest.approx((whole.gain, whole.delay), rel=1e-6)
    links, period = sce.loop_transfer(loop, "links"), sce.sampling_limit(loop)
    size = links.nstates
    held = np.block([[links.A, -links.B @ links.C], [np.zeros((size, 2 * size))]])
    steps = (expm(held * period * k)[:size] for k in (0.999, 1.001))
    inside, outside = (np.abs(np.linalg.eigvals(e[:, :size] + e[:, size:])).max() for e in steps)
    assert inside < 1 < outside


@pytest.mark.parametrize("inputs", ["a", "c", "price_cap"])
@pytest.mark.parametrize("outputs", ["price", "x", "u"])
@pytest.mark.parametrize("controller", ["primal-dual", "integral"])
def test_norms_against_scipy_and_the_frequency_response(inputs, outputs, controller):
    loop = sce.closed_loop(PAPER, 4, controller=controller)
    mode, found = loop.mode(), sce.norms(loop, inputs, outputs)
    B, C = mode.B[:, mode.find_inputs(inputs)], mode.C[mode.find_outputs(outputs)]
    assert found.h2**2 == pytest.approx(
        np.trace(C @ solve_continuous_lyapunov(mode.A, -B @ B.T) @ C.T)
    )
    response = sce.frequency_response(loop, inputs=inputs, outputs=outputs).frdata
    peak = np.linalg.norm(response, 2, axis=(0, 1)).max()
    assert found.hinf * 0.996 <= peak <= found.hinf * (1 + 1e-9)


def test_the_plants_h2_norm_does_not_depend_on_q():
    gains = sce.Gains(x=[1, 2, 3, 4])
    loop = sce.closed_loop(PAPER, 4, gains, controller="off")
    squares = [q * sce.norms(loop, "c", f"x[{i}]").h2 ** 2 for i, q in enumerate(PAPER.q)]
    assert sum(squares) == pytest.approx(10 / 2)


def test_a_mode_that_is_not_stable_has_no_norm_margin_or_period():
    loop = sce.closed_loop(sce.Market([1], [-10], [1]), 40)
    found = sce.norms(loop)
    assert (found.h2, found.hinf) == (np.inf, np.inf)
    assert "1.61803j" in found.reason
    assert np.isnan([sce.sampling_limit(loop), sce.margins(sce.loop_transfer(loop)).gain]).all()


@pytest.mark.parametrize("mode", ["clamped", "free"])
@pytest.mark.parametrize("market", [PAPER, random_market(1), homes_at_five(x_min=0)])
def test_small_gain(market, mode):
    found = sce.small_gain(sce.closed_loop(market, 0.4, controller="primal-dual"), mode)
    # Both norms reach 1, unless held agents take channels away.
    assert 1 - (1e-3 if market.has_limits else 1e-7) <= min(found.plant, found.controller)
    assert max(found.plant, found.controller) <= 1 + 1e-9
    assert found.holds
    assert not robustness.SmallGain(1, 1.01).holds


def test_damping_lost_in_rounding_gives_nan_and_the_reason():
    paper = sce.cases.four_agents()
    loop = sce.closed_loop(sce.Market(paper.q * 1e-5, paper.c * 1e-5, paper.a), 4e-5)
    assert sce.stability(loop).converges
    assert np.isnan(sce.norms(loop).hinf)
    assert "floating point" in sce.norms(loop).reason
    with pytest.warns(sce.LoopWarning, match="floating point"):
        assert np.isnan(sce.sampling_limit(loop))
    assert sce.small_gain(loop).controller == pytest.approx(1)
