"""Calls that work, but not as their user would think, say so."""

import pickle

import numpy as np
import pytest

import sce_control as sce

PAPER = sce.cases.four_agents()
HOMES = sce.cases.homes().market("2017-06-15 17:00", x_min=0)


def test_the_plant_says_that_it_drops_limits_and_can_keep_them():
    with pytest.warns(sce.LoopWarning, match="limits=True"):
        linear = sce.plant(HOMES)
    np.testing.assert_array_equal(sce.plant(HOMES, limits=False).A, linear.A)
    inputs = {"c": HOMES.c, "a": HOMES.a, "u": 0}
    run = sce.hybrid_response(sce.plant(HOMES, limits=True), 20, inputs)
    assert run.outputs[:17].min() == 0 > sce.hybrid_response(linear, 20, inputs).outputs[:17].min()


def test_an_integral_gain_that_is_not_used_is_named():
    with pytest.warns(sce.LoopWarning, match=r"integral=0.2\) has no effect on the paper's"):
        sce.closed_loop(PAPER, 4, sce.Gains(integral=0.2))
    with pytest.warns(sce.LoopWarning, match="no effect"):
        sce.controller(PAPER, sce.Gains(integral=0.2))


def test_the_projection_of_balanced_gains_is_recalled_or_built_in():
    gains = sce.Gains.balanced(PAPER)
    with pytest.warns(sce.LoopWarning, match="gain=-gains.mu"):
        sce.controller(PAPER, gains)
    blocks = [sce.plant(PAPER, gains), sce.controller(PAPER, gains, projection=True)]
    wired = sce.interconnect(blocks, inputs=["c", "a", "price_cap"], outputs="price")
    np.testing.assert_allclose(wired.A, sce.closed_loop(PAPER, 4, gains).system.A)


def test_figures_that_leave_out_a_hidden_oscillation_say_so():
    loop = sce.closed_loop(HOMES, 0.4, sce.Gains.balanced(HOMES))
    assert "hidden oscillation" in sce.loop_transfer(loop, "links").caveat
    for scheme in ("hold", "euler"):
        period = pickle.loads(pickle.dumps(sce.sampling_limit(loop, scheme)))
        assert period > 0
        assert "hidden oscillation" in str(period)
    assert type(sce.sampling_limit(sce.closed_loop(PAPER, 4))) is float


def test_advice_names_the_change_that_cures_the_loop():
    loop = sce.closed_loop(PAPER, 4, sce.Gains(integral=100), controller="integral")
    reason = sce.stability(loop).reason
    assert "With the default integral gain" in reason
    assert "balanced" not in reason


@pytest.mark.parametrize(
    "call",
    [
        sce.plant,
        sce.controller,
        sce.tune,
        sce.Gains.balanced,
        lambda market: sce.closed_loop(market, 4),
    ],
)
def test_dynamics_need_curvature(call):
    with pytest.raises(sce.InputError, match="needs q > 0, but q is zero for 'agent 1'"):
        call(sce.Market([0, 1], [-3, -9], [1, 1], x_min=0, x_max=5))


@pytest.mark.parametrize("controller", ["primal-dual", "integral", "off"])
def test_a_controller_that_cannot_honour_a_floor_says_so(controller):
    market = sce.Market(PAPER.q, PAPER.c, PAPER.a, price_floor=1)
    with pytest.raises(sce.InputError, match=r"price floor.*split-range"):
        sce.closed_loop(market, 4, controller=controller)
    with pytest.raises(sce.InputError, match="price floor"):
        sce.plant(market)


def test_a_given_switch_limit_is_kept_even_if_it_is_the_usual_one(monkeypatch):
    monkeypatch.setattr("sce_control.studies.runs.transient._SWITCHES_BY_DEFAULT", -150)
    loop = sce.closed_loop(PAPER, 8.3)
    assert len(sce.market_response(loop, max_switches=100_000).switches) == 111
    with pytest.warns(sce.LoopWarning, match="too slow"):
        assert len(sce.market_response(loop).switches) <= 50
