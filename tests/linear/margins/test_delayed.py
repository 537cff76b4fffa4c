"""Loops with exact delays, against closed forms and a dense grid of their formulas."""

import control as ct
import numpy as np
import pytest
from scipy.optimize import brentq

import sce_control as sce

s = ct.tf("s")


def test_lag_with_a_delay():
    result = sce.margins(2 / (5 * s + 1) * sce.delay(1))
    assert result.gain == pytest.approx(4.251212494223, abs=1e-11)
    assert result.gain_frequency == pytest.approx(1.688682689958, abs=1e-11)
    assert result.phase == pytest.approx(100.152159765, abs=1e-8)
    assert result.gain_down == 0
    assert result.reason == "The closed loop is asymptotically stable."


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_integrator_with_a_delay(unit):
    result = sce.margins(1 / (s * unit) * sce.delay(unit))
    assert (result.gain, result.delay / unit) == pytest.approx((np.pi / 2, np.pi / 2 - 1))
    assert result.poles[0] * unit == pytest.approx(-0.318131505205 + 1.337235701431j)


@pytest.mark.parametrize("L", [1.6 / s, 1.1 * (s + 1) / (s + 2), 1 / (s - 1.1)])
def test_unstable_with_its_delay(L):
    result = sce.margins(L * sce.delay(1))
    assert not result.stable
    assert np.isnan(result.gain)


def test_gain_that_never_rolls_off():
    pure = sce.margins(0.5 * sce.delay(2))
    assert (pure.gain, pure.gain_frequency) == pytest.approx((2, np.pi / 2))
    assert (pure.phase, pure.delay, pure.sensitivity_peak) == pytest.approx((np.inf, np.inf, 2))
    assert sce.margins(1 + 0.5 * sce.delay(1)).phase == pytest.approx(np.degrees(np.arccos(-7 / 8)))
    rising = sce.margins(0.5 * (s + 1) / (s + 2) * sce.delay(1))
    assert (rising.gain, rising.gain_frequency) == pytest.approx((2, np.inf))
    assert rising.sensitivity_peak == pytest.approx(2)


def test_resonance_many_turns_out_sets_the_margin():
    def L(s):
        return 0.2 / (s + 1) + 0.03 * s / (s**2 + 0.05 * s + 300**2)

    result = sce.margins(L(s) * sce.delay(1))
    check_on_grid(result, lambda s: L(s) * np.exp(-s), np.linspace(299, 301, 100_001))


def test_what_no_sweep_reaches_is_not_guessed(monkeypatch):
    for module in ("steps", "envelope"):
        monkeypatch.setattr(f"sce_control.linear.{module}.MOST_STEPS", 100)
    result = sce.margins((0.2 / (s + 1) + 0.03 * s / (s**2 + 0.05 * s + 300**2)) * sce.delay(1))
    assert result.stable
    assert np.isnan([result.gain, result.disk, result.sensitivity_peak]).all()
    assert "gain margin is not known" in result.reason


def test_delay_in_an_inner_loop_leaves_an_infinite_margin():
    result = sce.margins(3 * ct.feedback(1 / (s + 1), 0.5 * sce.delay(1)))
    crossover = brentq(lambda w: abs(1j * w + 1 + 0.5 * np.exp(-1j * w)) - 3, 1, 9)
    assert (result.gain, result.gain_down) == (np.inf, 0)
    assert result.crossovers == pytest.approx([crossover])


def check_on_grid(result, formula, grid):
    """The gain margin, crossovers and sensitivity peak that the points of `grid` show."""
    responses = np.moveaxis(np.array(formula(1j * grid), ndmin=3), 2, 0)
    values = np.linalg.eigvals(responses)
    # The product changes sign when any one eigenvalue crosses, whatever their order.
    changes = np.flatnonzero(np.diff(np.sign(values.imag.prod(axis=1))))
    real = values[changes, np.abs(np.sin(np.angle(values[changes]))).argmin(axis=1)].real
    assert result.gain == pytest.approx(-1 / real[real > -1].min(), rel=2e-3)
    crossovers = grid[np.flatnonzero(np.diff((np.abs(values) > 1).sum(axis=1)))]
    assert result.crossovers == pytest.approx(crossovers, rel=1e-3)
    sensitivity = np.linalg.inv(np.eye(values.shape[1]) + responses)
    peak = np.linalg.norm(sensitivity, 2, axis=(1, 2)).max()
    assert result.sensitivity_peak == pytest.approx(peak, rel=1e-4)


def test_smith_predictor_with_a_wrong_delay():
    def model(s):
        return 1 / (2 * s + 1)

    controller = ct.feedback(2 + 1 / s, model(s) * (1 - sce.delay(3)))
    result = sce.margins(model(s) * sce.delay(3.3) * controller)

    def formula(s):
        inner = 1 / (1 / (2 + 1 / s) + model(s) * (1 - np.exp(-3 * s)))
        return model(s) * np.exp(-3.3 * s) * inner

    check_on_grid(result, formula, np.geomspace(0.01, 30, 40_000))


@pytest.mark.parametrize("seed", range(3))
def test_two_channels_with_their_own_delays(seed):
    rng = np.random.default_rng(seed)
    K, lags, delays = np.eye(2) + rng.normal(size=(2, 2)) / 3, *rng.uniform(0.3, 1, (2, 2))
    plant = ct.ss(-np.diag(lags), K, np.eye(2), 0)
    result = sce.margins(plant * sce.delay(delays))

    def formula(s):
        return K[:, :, None] * np.exp(-delays[:, None] * s) / (s + lags[:, None, None])

    check_on_grid(result, formula, np.geomspace(0.01, 40, 20_000))


def test_a_late_crossing_just_inside_the_limit_at_infinite_frequency():
    def formula(w):
        return (0.3j * w + 1) / (1j * w + 1) * np.exp(-0.25j * w) * (1 + 0.4 * np.exp(-0.1j * w))

    crossing = brentq(lambda w: formula(w).imag, 62, 63)
    result = sce.margins((0.3 * s + 1) / (s + 1) * sce.delay(0.25) * (1 + 0.4 * sce.delay(0.1)))
    assert (result.gain, result.gain_frequency) == pytest.approx(
        (-1 / formula(crossing).real, crossing)
    )
