"""Margins of measured responses, against those of the models that they were taken from."""

import control as ct
import numpy as np
import pytest

import sce_control as sce

s = ct.tf("s")
OMEGA = np.geomspace(0.01, 100, 400)
THIRD_ORDER = 2 / (s**3 + 3 * s**2 + 2 * s)


@pytest.mark.parametrize(
    ("L", "omega"),
    [
        (THIRD_ORDER, OMEGA),
        (4 * (s + 1) ** 2 / s**3 / (s / 30 + 1) ** 2, OMEGA),
        (ct.ss(THIRD_ORDER) * ct.ss([], [], [], [[1]]), OMEGA[::-1]),
        (
            ct.append(ct.ss(THIRD_ORDER), ct.ss(2 / (s + 1))) * np.array([[1, 0.3], [-0.2, 1]]),
            OMEGA,
        ),
        (ct.tf(0.5, [1, -1], 0.1), np.linspace(0.1, 10 * np.pi, 300)),
    ],
)
def test_against_the_model(L, omega):
    result, expected = sce.margins(ct.frd(L, omega)), sce.margins(L)
    assert result.stable
    assert "Stability is assumed" in result.reason
    assert "too far apart" not in result.reason
    for name in ("gain", "phase", "delay", "disk", "sensitivity_peak"):
        assert getattr(result, name) == pytest.approx(getattr(expected, name), rel=1e-5)
    assert result.gain_down == pytest.approx(expected.gain_down or np.nan, nan_ok=True)


def test_band_that_stops_short_gives_no_infinite_margin():
    result = sce.margins(ct.frd(THIRD_ORDER, np.geomspace(0.1, 1, 50)))
    assert np.isnan(result.gain)
    assert "No crossing in that band sets gain" in result.reason


def test_clockwise_turn_round_minus_one_is_unstable():
    assert not sce.margins(ct.frd(27 / (s + 1) ** 3, OMEGA)).stable


def test_coarse_data_says_so():
    assert "too far apart" in sce.margins(ct.frd(THIRD_ORDER, np.geomspace(0.01, 100, 6))).reason


@pytest.mark.parametrize(
    ("values", "omega", "message"),
    [
        ([1], [1], "at least two"),
        ([1, np.nan], [1, 2], "not finite"),
        ([1, 2], [1, 1], "two values"),
    ],
)
def test_bad_data(values, omega, message):
    with pytest.raises(sce.InputError, match=message):
        sce.margins(ct.frd(values, omega))
