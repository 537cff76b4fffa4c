import pickle

import control as ct
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import eig

import sce_control as sce

MARKET = sce.cases.four_agents()


def plain(A):
    return ct.ss(A, np.ones((len(A), 1)), np.ones((1, len(A))), 0)


def factors(A):
    return sce.stability(plain(A)).modes["free"].participation()


@pytest.mark.parametrize(
    ("inputs", "named"),
    [
        ({"price_cap": 4}, "'c', 'a' taken"),
        (None, "'c', 'a', 'price_cap' taken"),
        ({"c": -1, "a[0]": 1, "a[2]": 1, "price_cap": 4}, r"with 'a\[1\]', 'a\[3\]' taken"),
    ],
)
def test_inputs_that_are_left_out_are_named(inputs, named):
    loop = sce.closed_loop(MARKET, 4, sce.Gains(integral=100), controller="integral")
    with pytest.warns(sce.LoopWarning, match=named) as caught:
        sce.stability(loop.system, inputs)
    assert caught[0].filename == __file__


def test_a_verdict_states_its_operating_point():
    loop = sce.closed_loop(MARKET, 4, sce.Gains(integral=100), controller="integral")
    by_hand = sce.stability(loop.system, {"c": MARKET.c, "a": MARKET.a, "price_cap": 4})
    own = sce.stability(loop)
    assert by_hand.verdict == own.verdict == "unstable"
    assert "c = [-50, -60, -40, -20], a = [48, 30, 1.5, 0.5], price_cap = 4" in by_hand.reason
    assert "cap of 4, the equilibrium price is 4" in own.reason
    np.testing.assert_allclose(own.operating_point.inputs, by_hand.operating_point.inputs)
    np.testing.assert_allclose(own.operating_point.states, by_hand.operating_point.states)
    assert own.rest.acceptable


def test_a_loop_without_a_controller_misses_the_cap():
    found = sce.stability(sce.closed_loop(MARKET, 4, controller="off"))
    assert found.converges
    assert not found.rest.acceptable
    assert found.rest.price_error == pytest.approx(4.256881)
    assert found.rest.x_error == pytest.approx(41.743119 - 40.692088, abs=2e-6)
    assert "above the cap" in found.reason


def test_a_market_is_pointed_to_its_loop():
    with pytest.raises(sce.InputError, match="closed_loop"):
        sce.stability(MARKET)


def test_the_printed_table_shows_what_passed_in_a_narrow_terminal():
    table = sce.stability(plain([[0, 1], [-1, 0]])).to_pandas()
    with pd.option_context("display.width", 40, "display.max_columns", 2):
        assert "passed" in str(table)
        assert "False" in str(table)
    assert table.passed.tolist() == [False, False]


def test_participation_is_the_sensitivity_of_a_pole_to_the_diagonal():
    A = np.random.default_rng(0).normal(size=(5, 5))
    table = factors(A)
    for column, pole in enumerate(table.columns):
        moved = [np.linalg.eigvals(A + 1e-7 * np.diag(unit)) for unit in np.eye(5)]
        slopes = np.array([np.abs(poles - pole).min() for poles in moved])
        np.testing.assert_allclose(table.iloc[:, column], slopes / slopes.sum(), atol=1e-5)
    units = 10.0 ** np.array([-8, 0, 5, 9, 2])
    np.testing.assert_allclose(factors(A * units / units[:, None]), table, atol=1e-10)


def test_participation_in_repeated_poles():
    np.testing.assert_allclose(factors([[-1, 0], [1, -1]]).sum(axis=1), 1)
    turn = np.random.default_rng(1).normal(size=(4, 4))
    jordan = np.diag([-1.0, -1, -1, -3]) + np.diag([1, 1, 0], 1)
    projector = np.abs((turn @ np.diag([1, 1, 1, 0]) @ np.linalg.inv(turn)).diagonal())
    table = factors(turn @ jordan @ np.linalg.inv(turn))
    for column in range(3):
        np.testing.assert_allclose(table.iloc[:, column], projector / projector.sum(), atol=1e-9)


def test_participation_in_the_market_loop():
    loop = sce.closed_loop(MARKET, 4)
    mode = pickle.loads(pickle.dumps(sce.stability(loop))).modes["free"]
    table, system = mode.participation(), loop.mode("free")
    assert table.index.tolist() == system.state_labels
    assert table.columns[0] == pytest.approx(-0.008376764221 + 2.255860j, abs=1e-6)
    poles, left, right = eig(system.A, left=True)
    shares = np.abs(left * right)[:, np.abs(poles - table.columns[0]).argmin()]
    np.testing.assert_allclose(table.iloc[:, 0], shares / shares.sum(), atol=1e-10)
