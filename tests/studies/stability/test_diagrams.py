import pickle

import control as ct
import numpy as np
import pytest

import sce_control as sce

PLANT, INTEGRATOR = ct.tf(1, [1, 3, 3, 1]), ct.tf(1, [1, 0])


@pytest.mark.parametrize(
    ("block", "reference", "slope"),
    [
        (sce.saturation(-1, 1), 0.5, 1),
        (sce.saturation(-1, 1), 5, 0),
        (sce.dead_zone(-1, 1), 5, 1),
        (sce.dead_zone(-1, 1), 0.5, 0),
        (sce.piecewise_linear([0, 1, 2], [0, 1, 11]), 5, 10),
        (sce.rate_limiter(-1, 1), 5, 1),
        (sce.relay(0.5, -0.5), 5, 0),
    ],
)
def test_a_static_block_acts_by_its_slope_at_the_equilibrium(block, reference, slope):
    found = sce.stability(ct.feedback(PLANT * block), reference)
    assert found.decay_rate == pytest.approx(1 - slope ** (1 / 3) / 2, rel=1e-4)
    assert found.scope == "local"
    assert f"= {reference}." in found.reason


def test_at_a_corner_the_worse_side_decides():
    table = sce.piecewise_linear([0, 1, 2], [0, 1, 11])
    assert sce.stability(ct.feedback(PLANT * table), 2).verdict == "unstable"


def test_a_mixed_mode_can_be_the_unstable_one():
    lags = ct.ss([[0.5, -2], [2, -3]], np.eye(2), np.eye(2), 0)
    found = sce.stability(sce.limited(lags, {"x": (0, None)}), 0)
    assert found.modes["free"].verdict == found.modes["clamped"].verdict == "asymptotically stable"
    assert found.decay_rate == pytest.approx(-0.5)


def test_a_relay_at_its_switching_point_is_not_judged():
    found = sce.stability(ct.feedback(PLANT * sce.relay(0, 0, name="switch")), 0.5)
    assert (found.verdict, found.converges) == ("unknown", False)
    assert np.isnan([found.decay_rate, found.time_constant]).all()
    assert "relay 'switch' sits on its switching point" in found.reason
    assert isinstance(found.plot(), ct.ControlPlot)


def test_a_delay():
    found = pickle.loads(pickle.dumps(sce.stability(ct.feedback(INTEGRATOR * sce.delay(1)))))
    assert found.modes["free"].eigenvalues[0] == pytest.approx(
        -0.318131505205 + 1.337235701431j, abs=1e-12
    )
    assert found.scope == "global"
    assert [(check.name, check.passed) for check in found.checks] == [
        ("eigenvalues", True),
        ("no root missed", True),
    ]


@pytest.mark.parametrize("block", [sce.delay(1e-6), sce.sample_and_hold(1e-6)])
def test_participation_with_a_short_delay_or_period_is_that_without(block):
    plant = ct.ss([[-1, 1, 0], [0, -4, 0], [1, 0, -9]], [0, 1, 0], [1, 0, 0], 0)
    expected = sce.stability(ct.feedback(plant)).modes["free"].participation()
    found = sce.stability(ct.feedback(plant * block)).modes["free"].participation()
    np.testing.assert_allclose(found.iloc[:, :3], expected, atol=1e-4)


@pytest.mark.parametrize("late", [0, 3])
def test_a_digital_controller_has_the_poles_of_the_discretized_loop(late):
    pi = ct.tf([0.6, -0.55], [1, -1], 0.2)
    found = sce.stability(ct.feedback(PLANT * sce.saturation(-9, 9) * pi, sce.delay(0.2 * late)), 1)
    exact = ct.feedback(ct.c2d(ct.ss(PLANT), 0.2) * pi, ct.tf(1, [1] + [0] * late, 0.2)).poles()
    mode = found.modes[found.mode]
    assert mode.period == 0.2
    np.testing.assert_allclose(np.poly(mode.eigenvalues), np.poly(exact), atol=1e-12)
    assert found.decay_rate == pytest.approx(-np.log(np.abs(exact).max()) / 0.2)


@pytest.mark.parametrize("form", [ct.tf, ct.ss])
@pytest.mark.parametrize("period", [0.1, True])
def test_a_discrete_system(form, period):
    found = sce.stability(form(ct.tf(1, np.poly([0.5, -0.8, 0]), period)))
    np.testing.assert_allclose(found.modes["free"].eigenvalues, [-0.8, 0.5, 0], atol=1e-14)
    assert (found.decay_rate, found.frequency) == pytest.approx(
        (-np.log(0.8) / period, np.pi / period)
    )
    assert all(check.passed for check in found.checks)
    assert isinstance(found.plot(), ct.ControlPlot)


def test_a_rate_limiter_has_not_moved_yet_at_the_tick_that_drives_it():
    loop = ct.feedback(sce.rate_limiter(-1, 1) * sce.sample_and_hold(1) * 1.5)
    assert sce.stability(loop, 0).decay_rate == pytest.approx(-np.log(1.5))


def test_where_roots_may_hide_the_decay_rate_is_only_a_bound():
    # With unrelated delays the two echoes sometimes add up, and then decay at the bound.
    found = sce.stability(ct.feedback(0.3 * (sce.delay(1) + sce.delay(2))))
    assert found.converges
    assert found.decay_rate == pytest.approx(np.log((np.sqrt(1 + 4 / 0.3) - 1) / 2), rel=2e-3)
    assert np.isnan(found.frequency)
    assert "only a bound" in found.reason


def test_an_echo_rings_at_its_lowest_frequency():
    found = sce.stability(ct.feedback(0.5 * sce.delay(2)))
    assert (found.decay_rate, found.frequency) == pytest.approx((np.log(2) / 2, np.pi / 2))


def test_a_servo_with_backlash_names_the_mode_that_is_stable():
    servo = ct.feedback(sce.backlash(0.1, name="gear") * INTEGRATOR)
    verdict = sce.stability(servo, inputs=1)
    assert not verdict.converges
    assert "ing', it is asymptotically stable" in verdict.reason  # rising or falling
