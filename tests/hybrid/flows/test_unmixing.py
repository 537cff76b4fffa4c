"""Badly mixed states, through the many arcs of a varying input, a clock or a delay."""

import control as ct
import mpmath as mp
import numpy as np
import pytest
from scipy.signal import tf2ss
from scipy.special import gammainc

import sce_control as sce

TIMES = np.linspace(0, 200, 101)


def mixed_lags(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 6))
    left, right = (np.linalg.qr(rng.normal(size=(n, n)))[0] for _ in range(2))
    lags = ct.ss(ct.zpk([], -(10 ** rng.uniform(-1.3, 0, n)), 1))
    system = ct.similarity_transform(lags, left @ np.diag(np.geomspace(1, 1e4, n)) @ right)
    units = 2.0 ** rng.integers(-30, 30, n)
    A, B, C = system.A * units[:, None] / units, system.B * units[:, None], system.C / units
    return ct.ss(A, B, C, 0), units * rng.normal(size=n)


def exact_step(system, start, time):
    n = system.nstates
    with mp.workdps(60):
        whole = mp.matrix(np.block([[system.A, system.B], [np.zeros((1, n + 1))]]).tolist())
        state = (mp.expm(whole * time) * mp.matrix([*start, 1]))[:n, 0]
        return float((mp.matrix(system.C.tolist()) * state)[0]), np.array(state.tolist(), float)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("cause", ["input", "clock", "delay"])
def test_many_arcs_lose_no_digits(seed, cause):
    system, start = mixed_lags(seed)
    # The least ripple makes an arc of each interval.
    inputs = 1 + 4e-16 * (np.arange(len(TIMES)) % 2) if cause == "input" else 1
    blocks = {"clock": sce.sample_and_hold(0.1), "delay": sce.delay(0.7, initial=1)}
    response = sce.hybrid_response(system * blocks.get(cause, 1), TIMES, inputs, start)
    output, state = exact_step(system, start, TIMES[-1])
    assert response.outputs[-1] == pytest.approx(output, rel=1e-11)
    assert response.final_state == pytest.approx(state[:, 0], rel=1e-11, abs=0)
    assert response.states[:, 0] == pytest.approx(start, rel=1e-12, abs=0)


def test_a_mixed_state_with_a_bound_keeps_its_meaning_and_warns():
    system, _ = mixed_lags(0)
    bounded = sce.limited(system, {"x[0]": (-1e30, 1e30)})
    assert sce.hybrid_response(bounded, TIMES, 1).error_estimate < 1e-9  # one arc
    with pytest.warns(sce.LoopWarning, match="may be off"):
        sce.hybrid_response(bounded * sce.sample_and_hold(0.1), TIMES, 1)


def test_a_long_companion_form_keeps_its_tiny_first_values():
    """The step response of 1 / (s + 1)**n is the regularized incomplete gamma function."""
    lags = ct.ss(*tf2ss(1, np.poly(-np.ones(26))))
    response = sce.hybrid_response(lags * sce.sample_and_hold(0.5), [0, 1, 40], 1)
    assert response.outputs[1] == pytest.approx(gammainc(26, 1), rel=1e-9, abs=0)
