"""Norms against closed forms."""

import control as ct
import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

from sce_control.errors import InputError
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


def test_discrete_system_is_refused():
    with pytest.raises(InputError, match="discrete"):
        system_norms(ct.tf(1, [1, 0.5], 0.1))


def test_the_sweep_of_a_large_system_finds_the_peak_without_slycot(monkeypatch):
    monkeypatch.setattr("sce_control.linear.norms._slycot_peak", lambda system: [])
    rng = np.random.default_rng(0)
    spin = rng.normal(size=(110, 110))
    A = spin - spin.T - np.diag(rng.uniform(0.01, 0.1, 110))
    system = ct.ss(A, rng.normal(size=(110, 3)), rng.normal(size=(2, 110)), 0)
    assert system_norms(system).hinf == pytest.approx(ct.linfnorm(system)[0], rel=1e-8)
