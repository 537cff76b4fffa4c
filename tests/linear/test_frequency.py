"""Frequency responses of plain systems and diagrams, against their formulas."""

import control as ct
import numpy as np
import pytest

import sce_control as sce
from sce_control.linear.frequency import system_response

s = ct.tf("s")


@pytest.mark.parametrize(
    "formula",
    [
        lambda s: 1 / (s * (s + 1)),
        lambda s: 350 + 300 / s + 50 * s,
        lambda s: 0.5 / (s / 1e8 + 1) ** 4 + 0.5 / (s / 1e-4 + 1) ** 3,
    ],
)
def test_transfer_functions(formula):
    response = system_response(formula(s), None)
    assert response.complex == pytest.approx(formula(1j * response.omega), rel=1e-9, abs=0)


def test_delay_in_a_loop_is_exact_at_any_frequency():
    omega = np.array([0, 1, 1e3, 1e6])
    response = system_response(ct.feedback(1 / s * sce.delay(0.7)), omega)
    assert response.complex == pytest.approx(1 / (1j * omega * np.exp(0.7j * omega) + 1), rel=1e-9)


def test_default_grid_finds_a_resonance_that_a_delay_makes():
    response = system_response(ct.feedback(1 / s * sce.delay(np.pi / 2 - 1e-6)), None)
    assert response.magnitude.max() == pytest.approx(np.hypot(1, np.pi / 2) / 1e-6, rel=0.01)


def test_discrete_system_up_to_the_nyquist_frequency():
    G = ct.tf([1, 0.2], [1, -1.2, 0.99], 0.1)
    response = system_response(G, None)
    assert (response.dt, response.omega[-1]) == (0.1, np.pi / 0.1)
    assert response.complex == pytest.approx(G(np.exp(0.1j * response.omega)))


def test_signals_by_name():
    G = ct.ss(-1, [[1, 2]], [[1], [10]], 0, inputs=["a", "b"], outputs=["y", "z"])
    response = system_response(G, np.zeros(1), "b", "z")
    assert (response.input_labels, response.complex[0]) == (["b"], 20)
    with pytest.raises(sce.InputError, match="no input 'c'"):
        system_response(G, None, "c")


def test_a_clock_among_continuous_blocks_gives_the_response_at_its_ticks():
    plant, law, omega = 2 / (s**2 + 3 * s + 2), ct.tf([0.3, 0], [1, -1], 0.25), np.array([0.2, 3])
    loop = ct.feedback(plant * sce.sample_and_hold(0.25) * law)
    wanted = ct.feedback(ct.c2d(plant, 0.25) * law)
    found, norms = sce.frequency_response(loop, omega), sce.norms(loop)
    assert (found.dt, "at the ticks" in found.sysname) == (0.25, True)
    np.testing.assert_allclose(found.complex, wanted(np.exp(0.25j * omega)), rtol=1e-10)
    assert (norms.h2, norms.hinf) == pytest.approx((ct.norm(wanted, 2), ct.linfnorm(wanted)[0]))
    assert "at the ticks, every 0.25" in norms.reason


def test_clocks_that_do_not_tick_together_are_refused():
    with pytest.raises(sce.InputError, match="do not tick together"):
        system_response(sce.sample_and_hold(1.5) * (1 / s) * sce.sample_and_hold(1), None)
