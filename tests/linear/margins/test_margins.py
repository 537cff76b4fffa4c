"""Margins against closed forms."""

import pickle

import control as ct
import numpy as np
import pytest
from scipy.linalg import block_diag

from sce_control.errors import InputError
from sce_control.linear.margins import analysis, crossings, margins, sweep

s = ct.tf("s")
NAMES = ("gain", "gain_down", "phase", "delay", "disk")


def close(value, rel=1e-9):
    return pytest.approx(value, rel=rel, abs=0, nan_ok=True)


def numbers(result):
    return [getattr(result, name) for name in NAMES]


def mixed(L, seed=0):
    """`L` with its channels rotated, which keeps its eigenvalues and hides its structure."""
    rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=L.D.shape))[0]
    return ct.ss(L.A, L.B @ rotation, rotation.T @ L.C, rotation.T @ L.D @ rotation)


def test_many_states():
    lags = ct.ss(-np.diag(np.linspace(1, 2, 100)), np.ones((100, 1)), np.full((1, 100), 0.01), 0)
    result = margins(lags * ct.ss(1 / s))
    assert (result.gain, result.gain_down) == (np.inf, 0)
    assert result.phase == close(65.8639, 1e-6)
    assert result.phase_frequency == close(0.628788, 1e-6)


def test_several_crossovers():
    result = margins(1 / s + 2 * s / (s**2 + 0.2 * s + 100))
    assert result.crossovers == pytest.approx([0.980583, 9.143638, 11.153131], abs=5e-7)
    assert result.delay == pytest.approx(0.148283, abs=5e-7)
    assert result.delay_frequency == result.crossovers[-1]


def test_unstable_loop():
    result = margins(27 / (s + 1) ** 3)
    assert not result.stable
    assert "unstable" in result.reason
    assert result.to_pandas()[["value", "frequency"]].isna().all(axis=None)


def test_instability_between_grid_points():
    result = margins(0.1 / (s + 1) - 0.004 * s / (s**2 + 0.002 * s + 53))
    assert not result.stable
    assert result.poles[0].real == pytest.approx(0.000996, abs=5e-7)
    assert "7.28014j" in result.reason
    assert np.isnan(numbers(result)).all()


@pytest.mark.parametrize(
    "L", [1 / s**2, 8 / (s + 1) ** 3, -1 / (s + 1), 1 / (s**2 + 1e-17 * s + 1)]
)
def test_poles_on_the_axis_are_not_called_stable(L):
    result = margins(L)
    assert not result.stable
    assert "cannot be decided" in result.reason
    assert np.isnan(numbers(result)).all()


def test_hidden_unstable_mode():
    assert not margins(ct.ss(np.diag([-1.0, 2.0]), [[1], [0]], [[1, 0]], 0)).stable


@pytest.mark.parametrize("rate", [1e-6, 1, 1e6])
@pytest.mark.parametrize("order", [3, 8, 20])
def test_chain_of_lags_at_any_time_scale(order, rate):
    result = margins(1.2 / (s / rate + 1) ** order)
    crossover = np.sqrt(1.2 ** (2 / order) - 1)
    lag = np.pi - order * np.arctan(crossover)
    assert result.gain == close(np.cos(np.pi / order) ** -order / 1.2)
    assert result.gain_frequency == close(rate * np.tan(np.pi / order))
    assert result.crossovers == close([rate * crossover])
    assert result.phase == close(np.degrees(lag))
    assert result.delay == close(lag / crossover / rate)
    assert result.disk == close(margins(1.2 / (s + 1) ** order).disk)


@pytest.mark.parametrize(
    ("L", "expected"),
    [
        (1 / s, (np.inf, 0, 90, np.pi / 2, 2)),
        (0.5 / (s + 1), (np.inf, 0, np.inf, np.inf, 2)),
        (1 / (s + 1), (np.inf, 0, 180, np.inf, 2)),
        (-0.5 / (s + 1), (2, 0, np.inf, np.inf, 2 / 3)),
        (2 / (s - 1), (np.inf, 0.5, 60, np.pi / 3 / np.sqrt(3), 2 / 3)),
        (s / (s + 1), (np.inf, 0, 180, 0, 2)),
        (2 * (s + 1) / (s + 0.5), (np.inf, 0, np.inf, 0, 10 / 3)),
        (0.5 * (1 - s) / (1 + s), (2, 0, np.inf, np.inf, 2 / 3)),
        (ct.tf(0, 1), (np.inf, 0, np.inf, np.inf, 2)),
        (ct.tf(1, 1), (np.inf, 0, 180, 0, np.inf)),
        (ct.tf(-0.5, 1), (2, 0, np.inf, np.inf, 2 / 3)),
        (ct.ss([], [], [], -2), (np.inf, 0.5, np.inf, 0, 2 / 3)),
    ],
)
def test_simple_loops(L, expected):
    assert numbers(margins(L)) == close(list(expected))


def test_frequencies_at_the_ends():
    assert margins(-0.5 / (s + 1)).gain_frequency == 0
    assert margins(0.5 * (1 - s) / (1 + s)).gain_frequency == np.inf
    assert margins(s / (s + 1)).delay_frequency == np.inf
    assert np.isnan(margins(1 / s).gain_frequency)


@pytest.mark.parametrize("gain", [1, 1e6])
def test_conditionally_stable(gain):
    result = margins(gain * (s + 1) ** 2 / s**3)
    assert (result.gain, result.gain_down) == close((np.inf, 0.5 / gain))
    assert result.gain_down_frequency == close(1)


@pytest.mark.parametrize(
    "L",
    [(s + 1) / s**2, s / (s**2 + 4), s / (s**2 + 1) + s / (s**2 + 9), (s**2 + 1) / (s + 1) ** 3],
)
def test_poles_and_zeros_on_the_axis_set_no_gain_margin(L):
    result = margins(L)
    assert (result.gain, result.gain_down) == (np.inf, 0)


def test_gain_margins_far_from_the_poles():
    assert margins(1e-12 / (s + 1) ** 3).gain == close(8e12)
    assert margins((1 - s / 1e6) / (s + 1) ** 2).gain == close(2e6)


@pytest.mark.parametrize("damping", [1e-3, 1e-10])
def test_light_damping(damping):
    result = margins(-damping * s / (s**2 + 2 * damping * s + 1))
    assert (result.gain, result.disk) == close((2, 2 / 3), 1e-5)
    assert result.gain_frequency == close(1)


def test_tangency_to_the_unit_circle():
    bump = s / (s**2 + s + 1)
    assert margins((1 - 1e-10) * bump).delay == np.inf
    assert len(margins((1 + 1e-10) * bump).crossovers) == 2
    touching = margins(bump)
    assert touching.crossovers == close([1], 1e-6)
    assert touching.delay == close(np.pi, 1e-6)
    assert "touch" in touching.reason


@pytest.mark.parametrize("L", [1 / (s + 1) ** 2, 1 / (s**2 + np.sqrt(2) * s + 1)])
@pytest.mark.parametrize("copies", [1, 5])
def test_unit_gain_at_zero_frequency_stands_any_delay(L, copies):
    result = margins(mixed(ct.append(*[ct.ss(L)] * copies)))
    assert result.delay == np.inf
    assert list(result.crossovers) == [0]


def test_margin_that_rounding_blurs_says_so():
    result = margins((1 + 1e-13) / (s + 1))
    assert result.delay == close(np.pi / np.sqrt(2e-13), 0.01)
    assert "Rounding may change its delay margin" in result.reason


def test_disk_margin_against_a_fine_grid():
    sensitivity = 1 / (1 + 4 / (1j * np.linspace(1, 2, 100_001) + 1) ** 3)
    result = margins(4 / (s + 1) ** 3)
    assert result.disk == close(1 / np.abs(sensitivity - 0.5).max())
    assert result.disk_frequency == close(1 + 1e-5 * np.abs(sensitivity - 0.5).argmax(), 1e-5)


def test_badly_scaled_states():
    L = ct.ss(3 * (s + 2) / (s * (s + 1) * (s**2 + 3 * s + 9)))
    scales = np.array([1e-9, 1e7, 1, 1e12])
    scaled = ct.ss(L.A * scales / scales[:, None], L.B / scales[:, None], L.C * scales, 0)
    assert numbers(margins(scaled)) == close(numbers(margins(L)))


def test_long_chain_that_balancing_cannot_mend():
    L = 1.2 / (s + 1) ** 20
    companion = np.eye(20, k=-1)
    companion[0] = -(1e-6 ** np.arange(1, 21)) * L.den[0][0][1:]
    slow = ct.ss(companion, np.eye(20, 1), 1.2e-120 * np.eye(1, 20, 19), 0)
    assert margins(slow).disk == close(margins(L).disk)


def test_time_scales_far_apart_in_one_loop():
    result = margins(1e-6 / (s * (s + 1) * (s / 1e6 + 1)))
    assert (result.gain, result.crossovers[0]) == close((1e12 + 1e6, 1e-6))


@pytest.mark.parametrize("cascade", [0, 1])
@pytest.mark.parametrize(("copies", "rotate"), [(2, True), (12, False)])
def test_repeated_eigenvalues(copies, rotate, cascade):
    one = ct.ss(4 / (s + 1) ** 3)
    coupling = np.eye(copies) + cascade * np.eye(copies, k=1)
    L = ct.append(*[one] * copies) * coupling
    result, expected = margins(mixed(L) if rotate else L), margins(one)
    assert numbers(result)[:4] == close(numbers(expected)[:4], 1e-6)
    assert result.crossovers == close(expected.crossovers, 1e-6)


def test_spinning_body_has_a_small_disk_margin_only():
    L = ct.ss([[0, 10], [-10, 0]], np.eye(2), [[1, 10], [-10, 1]], 0)
    result = margins(L)
    assert result.phase == close(np.degrees(np.arctan(0.1)))
    assert result.gain == np.inf
    assert result.disk == close(1 / np.hypot(10, 0.5), 0.01)


@pytest.mark.parametrize("rate", [1e-6, 1, 1e6])
def test_transfer_matrix_with_a_shared_integrator(rate):
    L = ct.tf([[[rate], [rate]], [[rate], [rate]]], [[[1, 0], [1, 0]], [[1, 0], [1, 0]]])
    assert numbers(margins(L))[:4] == close([np.inf, 0, 90, np.pi / 4 / rate])


def test_ill_posed_loop():
    result = margins(-s / (s + 1))
    assert not result.stable
    assert "ill-posed" in result.reason


def test_unresolved_sweep_gives_nan(monkeypatch):
    monkeypatch.setattr(sweep, "SAMPLES_PER_STATE", 0)
    result = margins(1 / s)
    assert numbers(result) == close([np.nan] * 4 + [2])
    assert "Only its disk margin" in result.reason


def test_missed_crossing_is_caught_by_the_poles(monkeypatch):
    def blind(loop):
        return crossings.find_crossings(loop)._replace(axis=[], circle=[])

    monkeypatch.setattr(analysis, "find_crossings", blind)
    result = margins(4 / (s + 1) ** 3)
    assert np.isnan([result.gain, result.phase, result.delay]).all()
    assert "contradict" in result.reason


@pytest.mark.parametrize(
    ("L", "message"),
    [
        (ct.ss(-1, [[1, 1]], 1, 0), "square"),
        (s + 1, "improper"),
        (np.eye(2), "StateSpace"),
        (ct.ss(np.nan, 1, 1, 0), "finite"),
        (ct.ss(block_diag(*[-1] * 501), np.ones((501, 1)), np.ones((1, 501)), 0), "501 states"),
    ],
)
def test_refusals(L, message):
    with pytest.raises(InputError, match=message):
        margins(L)


def test_result_is_frozen_readable_and_picklable():
    result = pickle.loads(pickle.dumps(margins(4 / (s + 1) ** 3)))
    assert "gain       2 at 1.73205 rad/s" in repr(result)
    assert result.to_pandas().loc["phase", "value"] == result.phase
    with pytest.raises(AttributeError):
        result.gain = 3
    with pytest.raises(ValueError, match="read-only"):
        result.crossovers[0] = 0
