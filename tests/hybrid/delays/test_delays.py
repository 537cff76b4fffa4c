from fractions import Fraction
from math import factorial

import control as ct
import mpmath
import numpy as np
import pytest

import sce_control as sce
from sce_control.hybrid.delays import history, motion

s = ct.tf("s")
integrator = ct.ss(0, 1, 1, 0)


def lagged_decay(gain, delay, time):
    """The solution of x' = -gain x(t - delay) with history 1, as a finite sum."""
    with mpmath.workdps(60 + int(gain * time)):
        terms = range(int(time / delay) + 2)
        spans = [mpmath.mpf(time) - (k - 1) * mpmath.mpf(delay) for k in terms]
        return float(sum((-gain * span) ** k / mpmath.factorial(k) for k, span in enumerate(spans)))


def test_the_textbook_delay_equation():
    response = sce.hybrid_response(ct.feedback(integrator, sce.delay(1, 1)), [0, 2, 3, 10], 0, 1)
    np.testing.assert_allclose(response.outputs, [1, -1 / 2, -1 / 6, 10493 / 518400], atol=1e-14)


@pytest.mark.parametrize(
    ("gain", "delay", "time"),
    [(1.5, 1, 100), (1, 0.01, 12), (0.3, 1, 150), (1e-6, 1e6, 3e7), (1e6, 1e-6, 3e-5), (9, 1, 9)],
)
def test_long_short_and_badly_scaled_runs(gain, delay, time):
    loop = ct.feedback(gain * sce.delay(delay, 1) * integrator, 1)
    found = sce.hybrid_response(loop, [0, time / np.pi, time], 0, 1).states[0]
    expected = [lagged_decay(gain, delay, t) for t in (0, time / np.pi, time)]
    np.testing.assert_allclose(found, expected, rtol=1e-10)


def test_short_delays_are_crossed_in_long_arcs():
    """Against the one root of the characteristic equation that is left."""
    loop = ct.feedback(integrator, sce.delay(1e-6, 1) * 0.01)
    response = sce.hybrid_response(loop, [0, 500, 1000], 0, 1)
    rate = float(mpmath.lambertw(-1e-8).real) / 1e-6
    assert response.outputs[2] / response.outputs[1] == pytest.approx(np.exp(500 * rate), 1e-12)


def test_a_run_that_has_come_to_rest_may_be_as_long_as_it_likes():
    loop = ct.feedback(1 / (s + 1) * sce.delay(3) * 0.5, 1)
    assert sce.hybrid_response(loop, [0, 1e9], 1).outputs[-1] == pytest.approx(1 / 3, 1e-12)


@pytest.mark.parametrize("delay", [0.5, 3])
def test_a_delayed_error_that_has_settled_to_rounding_is_at_rest(delay):
    given = sce.cases.four_agents()
    market = sce.Market(given.q, given.c, given.a / 2, x_min=0)
    gains, links = sce.Gains.balanced(market), sce.Links(delay)
    loop = sce.closed_loop(market, 4, gains, controller="split-range", links=links)
    found = sce.market_response(loop, 1e9).final_state
    np.testing.assert_allclose(found, loop.equilibrium_state, rtol=0, atol=1e-11)


def test_a_pulse_on_its_way_through_a_delay_is_not_rest():
    loop = 1 / (100 * s + 1) * sce.delay(500) * sce.saturation(-9, 9)
    response = sce.hybrid_response(loop, [0, 1, 2, 502, 1e6], [0, 1, 0, 0, 0], interpolation="hold")
    assert response.outputs[3] == pytest.approx(1 - np.exp(-0.01), rel=1e-10)


def test_a_run_with_too_many_steps_ahead_is_stopped(monkeypatch):
    monkeypatch.setattr(motion, "_STEPS_ON_TRUST", 50)
    with pytest.raises(sce.SimulationError, match=r"more steps.*End the run earlier"):
        sce.hybrid_response(ct.feedback(integrator, sce.delay(np.pi / 2, 1)), [0, 1e9], 0, 1)


@pytest.mark.parametrize("times", [[0, 0.1, 1], np.linspace(0, 1, 11), np.linspace(0, 1, 1001)])
def test_a_jump_passes_on_any_grid(times):
    step = np.where(np.array(times) >= 0.1, 1, 0)
    response = sce.hybrid_response(1 / s * sce.delay(0.2), times, step, None, "hold")
    np.testing.assert_allclose(response.outputs, np.maximum(np.array(times) - 0.3, 0), atol=1e-14)


def test_a_jump_goes_round_a_loop_without_states_and_never_drifts():
    times = np.arange(3001) * 0.1
    response = sce.hybrid_response(ct.feedback(sce.delay(0.1), 1), times, 1)
    assert np.array_equal(response.outputs, np.arange(3001) % 2)


def test_delays_without_a_common_step():
    """x' = 1 - a x(t - 1) - b x(t - root 2) from rest is a double series."""
    a, b, late, time = 0.4, 0.7, np.sqrt(2), 14.3
    loop = ct.feedback(integrator, a * sce.delay(1) + b * sce.delay(late))
    spans = {(i, j): time - i - j * late for i in range(15) for j in range(11)}
    expected = sum(
        Fraction(-a) ** i * Fraction(-b) ** j * Fraction(span) ** (i + j + 1)
        / (factorial(i) * factorial(j) * (i + j + 1))
        for (i, j), span in spans.items()
        if span > 0
    )  # fmt: skip
    assert sce.hybrid_response(loop, [0, time], 1).outputs[-1] == pytest.approx(expected, 1e-11)


def test_a_vector_delay_with_a_zero_and_with_starts():
    times = np.linspace(0, 2, 9)
    block = sce.delay([0, 0.5, 1], initial=[7, 8, 9])
    response = sce.hybrid_response(block, times, np.tile(times, (3, 1)))
    late = [np.where(times >= lag, times - lag, start) for lag, start in [(0, 7), (0.5, 8), (1, 9)]]
    np.testing.assert_allclose(response.outputs, late, atol=1e-14)
    assert type(sce.interconnect([sce.delay(0)], inputs="u", outputs="y")) is ct.StateSpace


def test_a_delay_can_start_from_its_input():
    block = sce.delay(1, initial=None) * sce.saturation(0, 2)
    response = sce.hybrid_response(block, [0, 0.5, 2], [3, 0, 0])
    assert response.outputs.tolist() == [2, 2, 0]


def test_a_relay_with_dead_time_has_the_known_period():
    loop = ct.feedback(1 / (s + 1) * sce.delay(0.3) * sce.relay(0, 0), 1)
    times = [switch.time for switch in sce.hybrid_response(loop, [0, 100], 0, 0.1).switches]
    np.testing.assert_allclose(np.diff(times)[3:], np.log(2 * np.exp(0.3) - 1), atol=1e-12)


def test_a_rate_limiter_follows_a_delayed_sine():
    sine = ct.ss([[0, 1], [-1, 0]], [[0], [0]], [[1, 0]], 0)
    times = np.linspace(0, 30, 61)
    block = sce.rate_limiter(-2, 2) * sce.delay(0.7) * sine
    response = sce.hybrid_response(block, times, 0, [0, 1, 0])
    np.testing.assert_allclose(response.outputs, np.sin(np.maximum(times - 0.7, 0)), atol=1e-13)
    assert response.switches == []


def test_only_the_history_that_is_still_needed_is_kept(monkeypatch):
    longest, write = [0], history.History.write

    def counting(self, *arguments):
        write(self, *arguments)
        longest[0] = max(longest[0], *(len(line.pieces) for line in self.lines))

    monkeypatch.setattr(history.History, "write", counting)
    loop = ct.feedback(integrator, 0.7 * sce.delay(1) + 0.5 * sce.delay(np.sqrt(2)))
    sce.hybrid_response(loop, [0, 300], 1)
    assert 2 <= longest[0] < 30


def by_laplace(loop_gain, delay, time):
    """The step response of the unity feedback loop: one term for each pass through the delay."""
    with mpmath.workdps(40):
        return float(
            sum(
                mpmath.invertlaplace(lambda z, k=k: -((-loop_gain(z)) ** k) / z, time - k * delay)
                for k in range(1, int(time / delay) + 1)
            )
        )


@pytest.mark.parametrize(
    "formula",
    [
        lambda z: 0.8 / ((z / 1e7 + 1) * (z + 1)),
        lambda z: 0.5 / ((z / 1e8 + 1) * (z / 1e4 + 1) ** 2 * z),
        lambda z: (z + 0.3) / ((z**2 / 1e12 + z / 1e6 + 1) * (z**2 + z + 2)),
        lambda z: 0.6 / (z / 1e6 + 1),
    ],
)
def test_fast_poles_beside_a_delay_cost_few_steps(formula, monkeypatch):
    monkeypatch.setattr(motion, "_STEPS_ON_TRUST", 3000)
    monkeypatch.setattr(motion, "MOST_STEPS", 10_000)
    times = [0, 1 + 2**-20, 2.5, 7.25]
    response = sce.hybrid_response(ct.feedback(formula(s) * sce.delay(1), 1), times, 1)
    expected = [by_laplace(formula, 1, time) for time in times]
    np.testing.assert_allclose(response.outputs, expected, rtol=1e-9)
