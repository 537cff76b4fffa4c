import control as ct
import numpy as np
import pytest

import sce_control as sce


def pi_loop():
    A, B = [[-1, 1], [-2, 0]], [[0], [2]]
    return sce.limited(ct.ss(A, B, [[1, 0]], 0, states=["y", "i"]), {"i": (0, 1)})


@pytest.mark.parametrize(
    ("reference", "level", "held"),
    [(0.5, 0.5, {}), (3, 1, {"i": "upper"}), (-1, 0, {"i": "lower"})],
)
def test_a_pi_loop(reference, level, held):
    point = pi_loop().equilibrium(reference)
    assert isinstance(point, ct.OperatingPoint)
    assert point.held == held
    np.testing.assert_allclose([*point.states, *point.outputs], level, atol=1e-15)
    verdict = sce.stability(pi_loop(), reference)
    assert (verdict.verdict, verdict.scope) == ("asymptotically stable", "local")
    assert "only local" in verdict.reason
    assert verdict.decay_rate == pytest.approx(1 if held else 0.5)
    A, P = pi_loop().mode(point.held).A, verdict.modes[verdict.mode].lyapunov_matrix
    np.testing.assert_allclose(A.T @ P + P @ A, -np.eye(len(A)), atol=1e-12)


def test_on_the_surface_the_worse_mode_counts_and_nothing_is_claimed():
    assert pi_loop().equilibrium(1).grazing == ("i",)
    verdict = sce.stability(pi_loop(), 1)
    assert verdict.decay_rate == pytest.approx(0.5)
    assert "not even a local proof" in verdict.reason


@pytest.mark.parametrize("seed", range(20))
def test_the_equilibrium_is_where_a_long_run_ends(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 25))
    turning = rng.normal(size=(size, size))
    linear = ct.ss(
        turning - turning.T - 0.5 * np.eye(size), rng.normal(size=(size, 1)), np.eye(size), 0
    )
    system = sce.limited(linear, dict.fromkeys(range(size - 1), (-0.2, 0.3)))
    end = sce.hybrid_response(system, [0, 90], 1).final_state
    np.testing.assert_allclose(system.equilibrium(1).states, end, atol=1e-11)


@pytest.mark.parametrize("cap", [4, 9])
def test_the_market_loop_as_a_plain_limited_system(cap):
    market = sce.cases.four_agents()
    loop = sce.closed_loop(market, cap)
    inputs = {"c": market.c, "a": market.a, "price_cap": cap}
    np.testing.assert_allclose(
        loop.system.equilibrium(inputs).states, loop.equilibrium_state, atol=1e-11
    )
    assert sce.stability(loop.system, inputs).decay_rate == pytest.approx(
        sce.stability(loop).decay_rate
    )


def test_an_integrator_rests_at_a_bound_or_nowhere():
    assert sce.limited_integrator().equilibrium(1).held == {"mu": "lower"}
    assert sce.stability(sce.limited_integrator(), 1).converges
    with pytest.raises(sce.InputError, match="no equilibrium"):
        sce.limited_integrator().equilibrium(-1)


def test_only_a_limited_state_can_be_held():
    with pytest.raises(sce.InputError, match="'y' has no limit"):
        pi_loop().mode("y")


def test_a_jump_across_more_segments_than_a_search_has_steps(monkeypatch):
    monkeypatch.setattr("sce_control.diagram.modes.settling._MOST_COMBINATIONS", 5)
    monkeypatch.setattr("sce_control.diagram.modes.equilibrium.MOST_MODES", 5)
    points = np.linspace(0, 1, 81)
    table = sce.piecewise_linear(points, points**2)
    assert table.equilibrium(0.9).outputs == pytest.approx(0.81)
    assert sce.hybrid_response(table, [0, 1], 0.9).outputs == pytest.approx(0.81)
