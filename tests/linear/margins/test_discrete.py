"""Discrete and sampled loops, against their poles and python-control's `c2d`."""

import control as ct
import numpy as np
import pytest

import sce_control as sce

s, z = ct.tf("s"), ct.tf([1, 0], 1, 0.1)
PLANT, CONTROLLER = 2 / (s**2 + 3 * s + 2), 0.8 + 0.06 * z / (z - 1)
NAMES = ("gain", "gain_down", "phase", "delay", "disk", "sensitivity_peak")


def numbers(result):
    """Without the delay, which a sampled loop and its discrete equivalent do not share."""
    return [getattr(result, name) for name in NAMES if "delay" not in name]


def radius(L, factor):
    one = np.eye(L.ninputs)
    A = L.A - factor * L.B @ np.linalg.solve(one + factor * L.D, L.C)
    return np.abs(np.linalg.eigvals(A)).max()


@pytest.mark.parametrize("convert", [ct.tf, ct.ss])
def test_sampled_third_order_loop(convert):
    result = sce.margins(ct.c2d(convert(2 / (s**3 + 3 * s**2 + 2 * s)), 0.05))
    assert (result.gain, result.phase) == pytest.approx((2.7927862, 31.5415753), abs=1e-7)
    assert result.gain_down == 0


def test_integrator_has_its_gain_margin_at_the_nyquist_frequency():
    result = sce.margins(0.5 / (z - 1))
    angle = 2 * np.arcsin(0.25)
    assert (result.gain, result.gain_frequency) == pytest.approx((4, 10 * np.pi))
    assert result.phase == pytest.approx(90 - np.degrees(angle) / 2)
    assert result.delay == pytest.approx(0.1 * (np.pi - angle) / 2 / angle)
    assert result.sensitivity_peak == pytest.approx(4 / 3)
    assert result.poles == pytest.approx([0.5])


@pytest.mark.parametrize("dt", [1e-3, 0.5])
def test_tustin_keeps_the_gain_and_phase_margins(dt):
    for L in (1 / (s * (s + 1)), 4 / (s + 1) ** 3, 2 / (s - 1)):
        result, expected = sce.margins(ct.c2d(ct.ss(L), dt, "tustin")), sce.margins(L)
        for name in ("gain", "gain_down", "phase", "disk"):
            assert getattr(result, name) == pytest.approx(getattr(expected, name), rel=1e-7)


def test_special_discrete_loops():
    assert sce.margins(0.5 / z**30).gain == pytest.approx(2)
    assert sce.margins(ct.tf(0.5, [1, 0], True)).gain_frequency == pytest.approx(np.pi)
    assert sce.margins(2 * z / (z + 0.1)).delay == pytest.approx(0.1)
    assert "unstable" in sce.margins(3 / (z - 1)).reason
    assert "unit circle" in sce.margins(2 / (z - 1)).reason


@pytest.mark.parametrize("seed", range(12))
def test_inside_is_stable_and_outside_is_not(seed):
    rng, m = np.random.default_rng(seed), 1 + seed % 3
    closed, B, C = rng.normal(size=(7, 7)), rng.normal(size=(7, m)), rng.normal(size=(m, 7)) / 6
    closed *= (1 - 10 ** rng.uniform(-3, -0.3)) / np.abs(np.linalg.eigvals(closed)).max()
    L = ct.ss(closed + B @ C, B, C, 0, 0.2)
    result = sce.margins(L)
    turn = np.exp(1j * np.radians(min(result.phase, 180)))
    for edge, exists in [
        (result.gain, True),
        (result.gain_down or 1e-6, result.gain_down > 0),
        (turn, result.phase < 180),
    ]:
        assert all(radius(L, edge**share) < 1 for share in np.linspace(0, 0.9999, 40))
        assert not exists or radius(L, edge**1.0001) > 1
    grid = np.exp(1j * np.append(np.linspace(0, np.pi, 500), 0.2 * result.sensitivity_frequency))
    sizes = np.linalg.norm(np.linalg.inv(np.eye(m) + L(grid, squeeze=False).T), 2, axis=(1, 2))
    assert result.sensitivity_peak == pytest.approx(sizes.max(), rel=1e-9)


@pytest.mark.parametrize(
    "build",
    [
        lambda hold: PLANT * (CONTROLLER * hold),
        lambda hold: CONTROLLER * hold * PLANT,
        lambda hold: 2 / (s + 2) * (CONTROLLER * hold) * (1 / (s + 1)),
    ],
)
def test_sampled_loop_opened_anywhere(build):
    result = sce.margins(build(sce.sample_and_hold(0.1)))
    assert numbers(result) == pytest.approx(numbers(sce.margins(ct.c2d(PLANT, 0.1) * CONTROLLER)))
    assert "discrete equivalent" in result.reason


@pytest.mark.parametrize(("gain", "delay"), [(1.5, 2 / 3), (1.9, 1 / 1.9), (1, 1)])
def test_the_delay_margin_of_a_sampled_loop_is_exact(gain, delay):
    """With a delay d of up to a period, the poles solve z**2 + (k (1 - d) - 1) z + k d = 0."""
    result = sce.margins(gain / s * sce.sample_and_hold(1))
    assert result.delay == pytest.approx(delay, rel=1e-9)
    assert result.delay_frequency == pytest.approx(np.arccos(1 - gain / 2), rel=1e-6)


def test_between_two_samplers_any_delay_costs_a_whole_tick():
    def loop(gain):
        return sce.sample_and_hold(1) * (gain / s) * sce.sample_and_hold(1)

    assert sce.margins(loop(1.5)).delay == 0
    assert sce.margins(loop(0.7)).delay == pytest.approx(1)


def test_a_delay_margin_of_very_many_periods_is_called_an_estimate():
    result = sce.margins(0.01 / s * sce.sample_and_hold(0.1))
    assert result.delay == pytest.approx(np.pi / 2 / 0.01 - 0.05, rel=1e-6)
    assert "delay margin is an estimate" in result.reason


@pytest.mark.parametrize("late_input", [False, True])
def test_sampled_loop_with_a_delay_of_no_whole_periods(late_input):
    hold, delay = sce.sample_and_hold(0.1), sce.delay(0.23)
    L = 1 / s * (delay * hold) if late_input else hold * delay * (1 / s)
    expected = (0.07 * z + 0.03) / (z**3 * (z - 1))
    assert numbers(sce.margins(L)) == pytest.approx(numbers(sce.margins(expected)))


def test_fast_inner_loop_under_a_slow_outer_one():
    inner = ct.feedback(1 / s * sce.sample_and_hold(0.1), 4)
    pole, slow = 0.6**3, ct.tf([1, 0], 1, 0.3)
    expected = sce.margins((1 - pole) / 4 / (slow - pole))
    assert numbers(sce.margins(inner * sce.sample_and_hold(0.3))) == pytest.approx(
        numbers(expected)
    )


@pytest.mark.parametrize(
    ("build", "why"),
    [
        (lambda: PLANT * (1 + sce.sample_and_hold(0.1)), "passes no sampler"),
        (lambda: PLANT * sce.sample_and_hold(0.3) * sce.sample_and_hold(0.1), "repeats in 0.3"),
    ],
)
def test_loop_without_a_discrete_equivalent(build, why):
    with pytest.raises(sce.InputError, match=f"{why}.*slowest sampler"):
        sce.margins(build())
