import control as ct
import mpmath as mp
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.signal import butter

import sce_control as sce
from sce_control.hybrid.clocks import skipping

plant = ct.ss([[0, 1], [-2, -0.5]], [[0], [1]], [[1, 0]], 0)
controller = ct.ss([[1, 0], [0, 0.3]], [[0.02], [1]], [[1, -0.4]], 1.5, 0.1)


@pytest.mark.parametrize("ticks", [3, 2000])
def test_a_sampled_loop_equals_its_discrete_twin_and_is_exact_in_between(ticks):
    twin = ct.feedback(ct.c2d(plant, 0.1) * controller, 1)
    expected = ct.forced_response(twin, np.arange(ticks + 1) * 0.1, 1)
    loop = ct.feedback(plant * (controller * sce.delay(0)), 1)
    response = sce.hybrid_response(
        loop, np.linspace(0, ticks / 10, 4 * ticks + 1), 1, max_switches=0
    )
    np.testing.assert_allclose(response.states[:, ::4], expected.states, atol=1e-12)
    held = controller.C @ expected.states[:2] + controller.D * (1 - expected.outputs)
    quarter = expm(np.block([[plant.A, plant.B], [np.zeros((1, 3))]]) * 0.025)[:2]
    between = quarter @ np.vstack([expected.states[2:], held])
    np.testing.assert_allclose(response.states[2:, 1::4], between[:, :-1], atol=1e-12)


@pytest.mark.parametrize("periods", [(0.1, 0.3), (0.3, 0.1)])
@pytest.mark.parametrize("order", [1, -1])
def test_clocks_that_meet_tick_together_upstream_first(periods, order):
    blocks = [
        sce.sample_and_hold(periods[0], inputs="t", outputs="a"),
        sce.sample_and_hold(periods[1], inputs="a", outputs="b"),
        ct.ss(0, 1, 1, 0, inputs="one", outputs="t"),
    ]
    diagram = sce.interconnect(blocks[::order], inputs="one", outputs="b")
    response = sce.hybrid_response(diagram, np.linspace(0, 3000, 30_001), 1)
    np.testing.assert_allclose(response.outputs, np.arange(30_001) // 3 * 0.3, rtol=1e-11)


def test_an_offset_a_start_and_a_run_that_begins_between_ticks():
    times = np.array([0, 0.2, 0.25, 1, 1.25, 2])
    response = sce.hybrid_response(sce.sample_and_hold(1, 0.25, 9), times, times)
    np.testing.assert_allclose(response.outputs, [9, 9, 0.25, 0.25, 1.25, 1.25])
    late = sce.hybrid_response(sce.sample_and_hold(1, initial=None), [0.5, 0.9, 1], [5, 6, 7])
    assert late.outputs.tolist() == [5, 5, 7]


def test_a_discrete_system_alone_and_in_an_all_discrete_diagram():
    lag = ct.tf([1, 0], [1, -0.5], 0.1, inputs="e", outputs="y")
    loop = sce.interconnect([lag, ct.summing_junction(["r", "-y"], "e")], inputs="r", outputs="y")
    assert (type(loop), loop.dt) == (ct.StateSpace, 0.1)
    expected = ct.step_response(ct.feedback(lag, 1), np.arange(30) * 0.1)
    np.testing.assert_allclose(
        sce.hybrid_response(loop, expected.time, 1).outputs, expected.outputs
    )
    np.testing.assert_allclose(ct.step_response(loop, expected.time).outputs, expected.outputs)


def anti_windup_loop():
    blocks = [
        ct.ss(1, [[0.3, 0.5, -0.5]], 1, [[2, 0, 0]], 0.1, inputs=["e", "u", "v"], outputs="v"),
        sce.saturation(-1, 1, inputs="v", outputs="u"),
        ct.ss(-1, 1, 1, 0, inputs="u", outputs="y"),
        ct.summing_junction(["r", "-y"], "e"),
    ]
    return sce.interconnect(blocks, inputs="r", outputs=["y", "u"])


def test_a_tick_sees_the_saturation_of_its_own_new_output():
    times = np.arange(400) * 0.1
    reference = np.where(times < 20, 3, -0.5)
    integral, y, expected = 0, 0, []
    for r in reference:
        v = integral + 2 * (r - y)
        u = np.clip(v, -1, 1)
        expected.append((y, u))
        integral, y = integral + 0.3 * (r - y) + 0.5 * (u - v), u + (y - u) * np.exp(-0.1)
    response = sce.hybrid_response(anti_windup_loop(), times, reference, None, "hold")
    np.testing.assert_allclose(response.outputs.squeeze().T, expected, atol=1e-12)


def test_many_ticks_at_once_equal_one_at_a_time(monkeypatch):
    """A saturation that is hit between the ticks, two rates and an offset."""
    forward = sce.saturation(-0.8, 0.8) * plant * sce.sample_and_hold(0.25, 0.05)
    loop = ct.feedback(forward * (0.3 * (controller * sce.delay(0))), 1)
    times = np.linspace(0, 150, 778)
    together = sce.hybrid_response(loop, times, 3)
    monkeypatch.setattr(skipping, "LARGEST", 0)
    singly = sce.hybrid_response(loop, times, 3)
    assert ("ticks" in together.method, "ticks" in singly.method) == (True, False)
    np.testing.assert_allclose(together.states, singly.states, atol=1e-11)
    expected = [switch.time for switch in singly.switches]
    assert [switch.time for switch in together.switches] == pytest.approx(expected, abs=1e-9)
    assert expected


def test_a_delay_of_whole_periods_is_a_shift():
    loop = ct.feedback(plant * (controller * sce.delay(0.3)) * 0.2, 1)
    twin = ct.feedback(ct.c2d(plant, 0.1) * controller * ct.tf(0.2, [1, 0, 0, 0], 0.1), 1)
    expected = ct.step_response(ct.ss(twin), np.arange(300) * 0.1)
    found = sce.hybrid_response(loop, expected.time, 1).outputs
    np.testing.assert_allclose(found, expected.outputs, atol=1e-10)


def test_too_many_ticks_are_refused_at_once():
    with pytest.raises(sce.InputError, match="limit is 100,000,000 ticks"):
        sce.hybrid_response(sce.sample_and_hold(1e-9), [0, 1])


def step_in_high_precision(G, count):
    bottom = [mp.mpf(each) for each in G.den[0][0]]
    top, values = [0] * (len(bottom) - len(G.num[0][0])) + G.num[0][0].tolist(), []
    with mp.workdps(50):
        for k in range(count):
            values.append(mp.fsum(top[: k + 1]) - mp.fdot(bottom[1:], values[: -len(bottom) : -1]))
    return np.array(values, dtype=float)


@pytest.mark.parametrize("behind", [sce.delay(0), sce.saturation(-9, 9)])
@pytest.mark.parametrize(
    "G",
    [
        ct.c2d(ct.tf(1, [1, 3, 2, 0]), 0.01),
        ct.c2d(ct.tf(1, [1, 4, 6, 4, 1]), 0.03),
        ct.tf(*butter(6, 0.05), 0.01),
        ct.tf(*butter(3, [0.3, 0.305], "band"), 0.01),
    ],
)
def test_a_slow_filter_given_by_its_polynomials_keeps_its_digits(G, behind):
    expected = step_in_high_precision(G, 1000)
    found = sce.hybrid_response(behind * G, G.dt * np.arange(1000), 1).outputs
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9 * np.abs(expected).max())


def test_a_filter_whose_polynomials_cannot_hold_it_warns_and_the_remedy_works():
    G = ct.tf(1, [1, 4, 6, 4, 1])
    with pytest.warns(sce.LoopWarning, match="discrete block"):
        sce.hybrid_response(ct.c2d(G, 1e-3), [0, 5], 1)
    found = sce.hybrid_response(ct.c2d(ct.ss(G), 1e-3), [0, 5], 1).outputs[-1]
    assert found == pytest.approx(1 - np.exp(-5) * (1 + 5 + 25 / 2 + 125 / 6), abs=1e-11)
