"""When two times are the same instant."""

from sce_control.arrays import EPS

SAME_INSTANT = 16 * EPS


def slack(time: float, start: float) -> float:
    """How far from `time` the same instant may lie, by rounding, in a run that began at `start`.

    So 3 * 0.1 and 0.3 are one tick, and an output time beside it shows the value after it.
    """
    return SAME_INSTANT * (abs(time) + abs(start)) + 5e-324
