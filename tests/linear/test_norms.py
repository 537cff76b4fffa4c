"""Norms against closed forms."""

import control as ct
import numpy as np
import pytest
from disguises import integer_disguise, rounded_disguise
from scipy.linalg import solve_continuous_lyapunov

import sce_control as sce
from sce_control.linear.norms import system_norms

s = ct.tf("s")


@pytest.mark.parametrize("rate", [1e-6, 1, 1e6])
@pytest.mark.parametrize("damping", [0.3, 1e-4, 1e-9])
def test_resonance(damping, rate):
    norms = system_norms(rate**2 / (s**2 + 2 * damping * rate * s + rate**2))
    assert norms.h2 == pytest.approx(np.sqrt(rate / damping) / 2, rel=1e-6)
    assert norms.hinf == pytest.approx(0.5 / damping / np.sqrt(1 - damping**2), rel=1e-9)
    assert norms.peak_frequency == pytest.approx(rate * np.sqrt(1 - 2 * damping**2), rel=1e-4)
    assert norms.reason == ""


def test_sharp_peak_beside_a_sharper_one():
    system = 1e-12 * s / (s**2 + 1e-12 * s + 1) + 3e-10 * s / (s**2 + 1e-10 * s + 4) + 1 / (s + 1)
    norms = system_norms(system)
    assert norms.hinf == pytest.approx(1.5 + abs(1.5 + 1 / (2j + 1)), rel=1e-4)
    assert norms.peak_frequency == pytest.approx(2)


@pytest.mark.parametrize("size", [1e-20, 1, 1e20])
def test_several_signals_of_any_size(size):
    rng = np.random.default_rng(0)
    A, B, C = rng.normal(size=(6, 6)) - 4 * np.eye(6), rng.normal(size=(6, 3)), np.eye(2, 6)
    system = ct.ss(A, size * B, C, 0)
    norms = system_norms(system)
    gramian = solve_continuous_lyapunov(A, -B @ B.T)
    assert norms.h2 / size == pytest.approx(np.sqrt(np.trace(C @ gramian @ C.T)), rel=1e-12)
    on_grid = max(np.linalg.norm(system(1j * w), 2) for w in np.linspace(0, 8, 400))
    assert norms.hinf / on_grid == pytest.approx(1, rel=1e-5)
    assert np.array_equal(system.A, A)


@pytest.mark.parametrize(
    ("system", "pole"), [(1 / (s - 2), "at 2"), (1 / s, "at 0"), (1 / (s**2 + 9), "+- 3j")]
)
def test_without_stability_both_are_infinite(system, pole):
    norms = system_norms(system)
    assert (norms.h2, norms.hinf) == (np.inf, np.inf)
    assert np.isnan(norms.peak_frequency)
    assert pole in norms.reason


@pytest.mark.parametrize(("system", "frequency"), [(3 * s / (s + 1), np.inf), (ct.tf(3, 1), 0)])
def test_feedthrough(system, frequency):
    norms = system_norms(system)
    assert (norms.h2, norms.hinf, norms.peak_frequency) == (np.inf, 3, frequency)
    assert "feedthrough" in norms.reason


@pytest.mark.parametrize("C", [[[0, 0]], [[0, 1]]])
def test_system_that_passes_nothing(C):
    norms = system_norms(ct.ss(-np.eye(2), [[1], [0]], C, 0))
    assert (norms.h2, norms.hinf) == (0, 0)


def test_the_sweep_of_a_large_system_finds_the_peak_without_slycot(monkeypatch):
    monkeypatch.setattr("sce_control.linear.peaks._slycot_peak", lambda system: [])
    rng = np.random.default_rng(0)
    spin = rng.normal(size=(110, 110))
    A = spin - spin.T - np.diag(rng.uniform(0.01, 0.1, 110))
    system = ct.ss(A, rng.normal(size=(110, 3)), rng.normal(size=(2, 110)), 0)
    assert system_norms(system).hinf == pytest.approx(ct.linfnorm(system)[0], rel=1e-8)


def test_discrete_norms():
    norms = system_norms(ct.tf([1, -1.45, 0.475], [1, -1, 0.25], 0.1))
    assert norms.h2 == pytest.approx(1.126942766958, abs=1e-12)
    assert (norms.hinf, norms.peak_frequency) == pytest.approx((1.3, 10 * np.pi))
    assert system_norms(ct.tf(1, [1, 1], 0.1)).hinf == np.inf


@pytest.mark.parametrize("seed", range(5))
def test_discrete_norms_against_the_impulse_response(seed):
    rng = np.random.default_rng(seed)
    A, B, C, D = (rng.normal(size=shape) for shape in [(5, 5), (5, 3), (2, 5), (2, 3)])
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    pulses = np.array([D, *(C @ np.linalg.matrix_power(A, k) @ B for k in range(400))])
    norms = system_norms(ct.ss(A, B, C, D, True))
    assert norms.h2 == pytest.approx(np.linalg.norm(pulses), rel=1e-12)
    gains = np.linalg.norm(np.fft.rfft(pulses, 8192, axis=0), 2, axis=(1, 2))
    assert norms.hinf == pytest.approx(gains.max(), rel=1e-4)


def test_stiff_sum():
    norms = system_norms(0.5 / (s / 1e8 + 1) ** 4 + 0.5 / (s / 1e-4 + 1) ** 3)
    assert (norms.hinf, norms.h2) == pytest.approx((1, np.sqrt(1e8 * 5 / 32) / 2), rel=1e-9)


def test_small_difference_of_two_systems():
    step = 2.0**-26
    norms = system_norms(ct.ss(-np.diag([1, 1 + step]), [[1], [1]], [[1, -1]], 0))
    assert norms.h2 == pytest.approx(step / np.sqrt(2 * (1 + step) * (2 + step)), rel=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_hidden_structure(seed):
    norms = system_norms(integer_disguise([1], [1, 3, 3, 1], seed, 1e7))
    assert (norms.hinf, norms.h2) == pytest.approx((1, np.sqrt(3) / 4), rel=1e-8)
    blurred = system_norms(rounded_disguise(1 / (s + 1) ** 3, seed, 1e7))
    assert "ounding" in blurred.reason
    assert not abs(blurred.hinf - 1) > 0.1


@pytest.mark.parametrize("delay", [0.01, 1, 1.5])
def test_delayed_feedback(delay):
    # The variance of x' = -x(t - delay) + noise, after Kuechler and Mensch (1992).
    norms = system_norms(ct.feedback(1 / s, sce.delay(delay)))
    assert norms.h2**2 == pytest.approx((1 + np.sin(delay)) / (2 * np.cos(delay)), rel=1e-9)
    omega = np.linspace(0, 3, 300_001)
    gains = 1 / np.abs(1j * omega + np.exp(-1j * omega * delay))
    assert norms.hinf == pytest.approx(gains.max(), rel=1e-7)


def test_delays_side_by_side():
    norms = system_norms(1 / (s + 1) * (sce.delay(1) - sce.delay(np.sqrt(3))))
    assert norms.h2**2 == pytest.approx(1 - np.exp(1 - np.sqrt(3)), rel=1e-9)
    through = system_norms(1 - 0.5 * sce.delay(1))
    assert (through.h2, through.hinf) == pytest.approx((np.inf, 1.5))
    assert system_norms(ct.feedback(1 / s, sce.delay(2))).hinf == np.inf
