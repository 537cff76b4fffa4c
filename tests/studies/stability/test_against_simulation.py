"""The verdict's slowest pole against exact runs of the same diagram."""

import control as ct
import numpy as np
import pytest

import sce_control as sce

LAG, INTEGRATOR = ct.tf(1, [1, 1]), ct.tf(1, [1, 0])


def digital(gain, period):
    return ct.tf([gain * (1 + period), -gain], [1, -1], period)


def clock(period, offset=0):
    return sce.sample_and_hold(period, offset)


LOOPS = {
    "unrelated delays": lambda: ct.feedback(INTEGRATOR * (sce.delay(1) + sce.delay(2**0.5)) * 0.6),
    "neutral": lambda: ct.feedback(sce.delay(1) * ct.tf([0.3, 1.6], [1, 0])),
    "late meter": lambda: ct.feedback(LAG * sce.delay(0) * digital(1.4, 0.2), sce.delay(0.93)),
    "a delay of whole periods": lambda: ct.feedback(
        (LAG + 0.05) * clock(0.1) * sce.delay(0.1 + 0.2) * digital(4.6, 0.1)
    ),
    "two rates": lambda: ct.feedback(LAG * clock(0.3, 0.1) * LAG * clock(0.2) * digital(2.5, 0.6)),
    "read at once and late": lambda: ct.feedback(
        ct.tf(1, [1, -0.2]) * clock(0.3), 0.2 + 1.2 * sce.delay(0.77)
    ),
    "a delay between two lags": lambda: ct.feedback(
        LAG * (0.2 + sce.delay(1.1)) * LAG * clock(0.3) * 2.2
    ),
    "links both ways": lambda: ct.feedback(
        INTEGRATOR * clock(0.2) * sce.delay(0.3) * LAG * sce.delay(0.3) * clock(0.2) * 1.3
    ),
}


def slowest_in(samples, step):
    """The pole of the one oscillation that is left in `samples`, by Prony's method."""
    changes = np.diff(samples)
    weights = np.linalg.lstsq(np.column_stack([changes[1:-1], changes[:-2]]), changes[2:])[0]
    return np.log(np.roots([1, *-weights]).astype(complex)[0]) / step


@pytest.mark.parametrize("name", LOOPS)
def test_a_run_ends_in_the_slowest_pole(name):
    loop = LOOPS[name]()
    found = sce.stability(loop)
    times = np.append(0, 48.05 + 0.6 * np.arange(20))
    pole = slowest_in(sce.hybrid_response(loop, times, inputs=1).outputs[1:], 0.6)
    assert (-pole.real, abs(pole.imag)) == pytest.approx(
        (found.decay_rate, found.frequency), abs=1e-7
    )


def test_a_controller_that_reads_its_own_rate_limited_output():
    def loop(gain):
        return ct.feedback(sce.rate_limiter(-1, 1) * clock(1) * gain)

    for gain in 0.8, 1.2:
        run = sce.hybrid_response(loop(gain), np.append(0, np.arange(10) + 0.9), inputs=1e-3)
        changes = np.diff(run.outputs[1:])
        rate = -np.log(abs(changes[-1] / changes[-2]))
        assert sce.stability(loop(gain), 1e-3).decay_rate == pytest.approx(rate)
