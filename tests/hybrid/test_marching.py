import control as ct
import numpy as np
import pytest

import sce_control as sce
from sce_control.hybrid.marching import marcher


@pytest.fixture
def marched(monkeypatch):
    """The number of steps in each march."""
    counts, passed = [], marcher.Marcher.passed

    def counting(self, law, arc, state):
        counts.append(len(arc.times))
        return passed(self, law, arc, state)

    monkeypatch.setattr(marcher.Marcher, "passed", counting)
    return counts


def loop_on_a_lattice(rng):
    """Delays, clocks and switching blocks whose times are multiples of 0.025."""
    makers = [
        lambda a, k: sce.delay(0.025 * k, a - 1),
        lambda a, k: sce.delay(0.05 * k) + 0.5 * sce.delay(0.1),
        lambda a, k: sce.sample_and_hold(0.05 * k, 0.025 * (k % 3)),
        lambda a, k: ct.ss(0.5, 1, 0.3, a / 2, 0.05 * k),
        lambda a, k: sce.saturation(-a, a),
        lambda a, k: sce.relay(a / 2, -a / 2),
        lambda a, k: sce.limited_integrator(-a, a),
        lambda a, k: sce.rate_limiter(-4 * a, 4 * a),
        lambda a, k: ct.ss(-5 * k, 5 * k, 1, 0),
    ]
    chain = sce.delay(0)
    for kind in [rng.integers(4), *rng.integers(len(makers), size=2)][:: rng.choice([1, -1])]:
        chain = makers[kind](rng.uniform(0.3, 1.5), rng.integers(1, 6)) * chain
    return ct.feedback(ct.ss([[-0.6, 2], [-2, 0]], [[1], [0]], [[1, 0]], 0.0) * chain, 0.5)


@pytest.mark.parametrize("seed", [*range(10), 37, 62, 95, 117])
def test_a_march_equals_single_steps(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    loop, times = loop_on_a_lattice(rng), rng.choice([0, 0, 30, -1]) + np.linspace(0, 6, 121)
    inputs = np.sin(times) if seed % 3 else np.where(times > times[50], 1.0, -0.3)
    run = loop, times, inputs, None, rng.choice(["linear", "hold"])
    together = sce.hybrid_response(*run)
    monkeypatch.setattr(marcher, "LARGEST", 0)
    singly = sce.hybrid_response(*run)
    np.testing.assert_allclose(together.states, singly.states, rtol=1e-10, atol=1e-10)
    assert [each.kind for each in together.switches] == [each.kind for each in singly.switches]
    expected = [each.time for each in singly.switches]
    assert [each.time for each in together.switches] == pytest.approx(expected, abs=1e-9)


def test_a_late_digital_controller_under_a_changing_input(marched):
    """A delay of 2.5 periods is a discrete loop in which two old outputs share each period."""
    plant, gain, period = ct.ss(-1, 1, 1, 0), 0.8, 0.1
    loop = ct.feedback(plant * sce.delay(0.25) * ct.ss([], [], [], gain, period), 1)
    times = np.arange(3001) * period
    half = np.exp(-period / 2)
    twin = ct.tf(gain * (1 - half) * np.array([1, half]), [1, -(half**2), 0, 0, 0], period)
    expected = ct.forced_response(ct.feedback(twin), times, np.sin(times)).outputs
    found = sce.hybrid_response(loop, times, np.sin(times)).outputs
    np.testing.assert_allclose(found, expected, atol=1e-12)
    assert sum(marched) > 5900


def test_a_march_stops_before_a_knot_off_its_lattice(marched):
    times = np.array([0, 20, 20 + np.pi, 60])
    response = sce.hybrid_response(
        ct.tf(1, [1, 0]) * sce.delay(0.5), times, [1, 2, -1, -1], interpolation="hold"
    )
    expected = [0, 19.5, 19 + 2 * np.pi, 20 + 2 * np.pi - (39.5 - np.pi)]
    np.testing.assert_allclose(response.outputs, expected, atol=1e-12)
    assert sum(marched) == 46


def test_a_march_ends_where_the_state_overflows(marched):
    loop = ct.feedback(ct.tf(1, [1, 0]), 3 * sce.delay(1))
    with pytest.raises(sce.SimulationError, match="overflows") as caught:
        sce.hybrid_response(loop, np.arange(2000.0), 1)
    assert 1e280 < abs(caught.value.response.outputs[-1]) < np.inf
    assert sum(marched) > 600
