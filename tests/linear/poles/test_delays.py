import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import lambertw
from timed_cases import linked, timed

from sce_control.linear.poles.characteristic import Characteristic
from sce_control.linear.poles.counting import count_missed
from sce_control.linear.poles.timed import timed_poles

PAPER = [1, 1.5, 10, 20]


def scalar(a, b, delay):
    return timed([[a, b], [1, 0]], 1, [delay])


def lambert_roots(a, b, delay, branches=300):
    return a + lambertw(b * delay * np.exp(-a * delay), np.arange(-branches, branches)) / delay


def assert_all_found(found, exact, tolerance=1e-10):
    assert not found.doubt
    expected = exact[exact.real > found.line]
    assert len(found.values) == len(expected) > 0
    assert (np.abs(found.values[:, None] / expected - 1).min(axis=0) < tolerance).all()


@pytest.mark.parametrize(
    ("a", "b", "delay"),
    [
        (0, -1, 1), (0, -1, 1e-9), (0, -1e-6, 1e6), (0, -1000, 1), (-1, -0.9, 200), (1, -2, 0.5),
        (-1, 2, 1), (-50, 1e-10, 1), (-100, 50, 3), (0, -1e9, 1e-9), (5, 1e-3, 10),
    ],
)  # fmt: skip
def test_the_roots_of_one_state_are_lambert_s(a, b, delay):
    assert_all_found(timed_poles(scalar(a, b, delay)), lambert_roots(a, b, delay))


def test_the_edge_of_stability():
    delays = np.pi / 2 * np.array([1 - 1e-12, 1, 1 + 1e-12])
    verdicts = [timed_poles(scalar(0, -1, delay)).verdict for delay in delays]
    assert verdicts == ["asymptotically stable", "marginally stable", "unstable"]


@pytest.mark.parametrize("seed", range(12))
def test_mixed_and_badly_scaled_loops_with_unrelated_delays(seed):
    rng = np.random.default_rng(seed)
    a, b, delays = rng.normal(size=4) - 1, rng.normal(size=4), 10 ** rng.uniform(-2, 1, 4)
    if seed % 3 == 0:
        a[1], b[1], delays[1] = a[0], b[0], delays[0]
    turn = np.linalg.qr(rng.normal(size=(4, 4)))[0] * 10 ** rng.uniform(-6, 6, (4, 1))
    back = np.linalg.inv(turn)
    matrix = np.block([[turn * a @ back, turn * b], [back, np.zeros((4, 4))]])
    exact = np.concatenate([lambert_roots(*each) for each in zip(a, b, delays, strict=True)])
    assert_all_found(timed_poles(timed(matrix, 4, delays)), exact, 1e-8)


def test_the_count_notices_each_root_that_is_left_out():
    equation, exact = Characteristic(scalar(0, -1, 1)), lambert_roots(0, -1, 1, 4)
    assert count_missed(equation, exact, -3.1).missed == 0
    assert count_missed(equation, exact[:0], -3.1).missed == 8
    assert count_missed(equation, exact[1:-1], exact[0].real - 1e-9).missed == 2
    assert count_missed(equation, exact[1:-1], exact[0].real + 1e-9).missed == 0


def test_defective_roots():
    double = timed_poles(scalar(0, -1 / np.e, 1))
    np.testing.assert_allclose(double.values[:2], -1, atol=1e-7)
    assert double.verdict == "asymptotically stable"
    assert timed_poles(scalar(1, -1, 1)).verdict == "unstable"  # x = t solves it
    assert timed_poles(scalar(-1, 1, 1)).verdict == "marginally stable"


def test_integrators_in_series_grow_unless_the_delay_cancels_the_link():
    assert timed_poles(timed([[0, 0, 0], [0, 0, 1], [1, 0, 0]], 2, [1])).verdict == "unstable"
    cancelled = timed([[0, 0, 0], [-1, 0, 1], [1, 0, 0]], 2, [1])
    assert timed_poles(cancelled).verdict == "marginally stable"


@pytest.mark.parametrize(("frequency", "width"), [(300, 0.01), (1e4, 1e-3), (2000, 30), (1e5, 5)])
def test_a_resonance_far_above_the_delay_s_frequency(frequency, width):
    # Its peak gain is 1.5, so the slow, stable loop hides roots that grow.
    matrix = [
        [-1, 0, 0, -0.3],
        [0, -width, frequency, 3 * width],
        [0, -frequency, -width, 0],
        [1, 1, 0, 0],
    ]
    delay = 2 * np.pi * round(frequency / 6) / frequency
    found = timed_poles(timed(matrix, 3, [delay]))
    near = lambert_roots(-width, 1.5 * width, delay).real.max()
    assert found.verdict == "unstable"
    assert found.abscissa == pytest.approx(near, rel=2e-2)


@pytest.mark.parametrize("rate", [1e3, 1e6])
def test_a_fast_lag_crowds_the_roots_near_one_line(rate):
    found = timed_poles(scalar(-rate, -0.5 * rate, 1))
    assert found.verdict == "asymptotically stable"
    assert found.abscissa == pytest.approx(np.log(0.5), rel=2 / rate)
    assert found.line < 0.9 * found.abscissa


@pytest.mark.parametrize(
    ("gain", "verdict"),
    [(0.5, "asymptotically stable"), (-1, "marginally stable"), (2, "unstable")],
)
def test_a_loop_with_no_state(gain, verdict):
    for system in timed([[gain]], 0, [3]), timed([[0, gain], [1, 0]], 0, [1, 2]):
        found = timed_poles(system)
        assert found.verdict == verdict
        assert found.abscissa == pytest.approx(np.log(abs(gain)) / 3, abs=1e-13)


def test_neutral_loops():
    def pi_control(proportional, integral):
        return timed_poles(timed([[0, -integral], [1, -proportional]], 1, [1]))

    slow = brentq(lambda s: s + (0.5 * s + 0.1) * np.exp(-s), -0.15, 0)
    assert pi_control(0.5, 0.1).abscissa == pytest.approx(slow, rel=1e-10)
    assert pi_control(0.5, 0.1).verdict == pi_control(0.99, 0.1).verdict == "asymptotically stable"
    assert pi_control(0.5, 3).verdict == pi_control(1.01, 0.01).verdict == "unstable"
    assert pi_control(1, 0.1).verdict != "asymptotically stable"
    # Stable for these very delays, but not for some that are as near as one likes.
    fragile = timed_poles(timed([[-0.6, -0.6], [-0.6, -0.6]], 0, [1, 2]))
    assert fragile.verdict == "unknown"
    assert "neutral" in fragile.doubt
    turning = timed_poles(timed([[0.6, -0.6], [0.6, 0.6]], 0, [1, 1]))
    assert turning.abscissa == pytest.approx(np.log(0.72) / 2)
    assert turning.verdict == "asymptotically stable"


def test_the_paper_s_loop_turns_unstable_at_its_delay_margin():
    edge = brentq(
        lambda delay: timed_poles(linked(PAPER, delay)).abscissa, 0.008, 0.009, xtol=1e-14
    )
    assert edge == pytest.approx(0.008772855218, abs=2e-12)


def test_the_hidden_oscillation_of_held_agents_grows_with_any_delay():
    found = timed_poles(linked(np.geomspace(1, 20, 17), 1e-6, held=range(5)))
    hidden = lambertw(1e-6j) / 1e-6  # s = j exp(-s delay)
    assert (np.abs(found.values - hidden) < 1e-12).sum() == 4
    assert found.verdict == "unstable"
    assert found.line < 0
