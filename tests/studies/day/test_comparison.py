import numpy as np
import pandas as pd
import pytest

import sce_control as sce
from sce_control.studies.day.comparison import compare


def test_the_delay_is_the_least_over_the_modes_that_the_readings_rest_in():
    # In the fourth reading one home is held at zero, which lowers the gain of the loop.
    loads = [(1, 1), (1, 1), (2, 2), (0, 4), (1, 1)]
    rows = [
        (f"2024-03-01 0{hour}:00", name, load, 1.5)
        for hour, pair in enumerate(loads)
        for name, load in zip("ab", pair, strict=True)
    ]
    meters = sce.read_meters(pd.DataFrame(rows, columns=["time", "agent", "load", "generation"]))
    markets = [meters.market(time, x_min=0) for time in meters.times]
    gains = sce.Gains.balanced(markets[0]).replace(integral=0.2)
    day = sce.day_response(meters, 0.3, x_min=0, controller="split-range", gains=gains)
    (score,) = compare(day, rivals=False)

    def delay(market):
        """The loop is gain exp(-2 T s) / (s (s + 1)), with the gain of the free homes."""
        rest = sce.socially_acceptable_equilibrium(market, 0.3)
        slopes = 1 / market.q
        if rest.nu:
            slopes = slopes**2 * slopes.sum() / np.sum(slopes**2)
        gain = 0.2 * slopes[rest.x > 0].sum()
        omega = np.sqrt((np.sqrt(1 + 4 * gain**2) - 1) / 2)
        return (np.pi / 2 - np.arctan(omega)) / omega / 2

    delays = [delay(market) for market in markets]
    assert min(delays) < 0.99 * max(delays)
    assert score.delay_margin == pytest.approx(min(delays))


@pytest.mark.parametrize(("loads", "is_hidden"), [([2, 2, 0], False), ([2, 2, 0, 0], True)])
def test_it_takes_two_held_homes_to_hide_an_oscillation(loads, is_hidden):
    rows = [
        (f"2024-03-01 0{hour}:00", f"home {k}", load or hour, 0.7)
        for hour in (0, 1)
        for k, load in enumerate(loads)
    ]
    meters = sce.read_meters(pd.DataFrame(rows, columns=["time", "agent", "load", "generation"]))
    day = sce.day_response(meters, 0.3, end=meters.times[0], x_min=0)
    (score,) = compare(day, rivals=False)
    assert (day.x[2:] == 0).all()
    assert (sce.stability(day.loop).verdict == "marginally stable") == is_hidden
    assert any("grows with any delay" in note for note in score.notes) == is_hidden
