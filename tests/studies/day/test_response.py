import matplotlib.pyplot as plt
import numpy as np
import pytest

import sce_control as sce

HOMES = sce.cases.homes()


def test_a_day_with_a_firm_supply():
    day = sce.day_response(HOMES, 0.40, "2017-06-18", "2017-06-18", x_min=0, supply=10)
    readings = day.readings
    assert readings["open"].tolist() == [True] * 24
    expected = np.minimum(readings["competitive_price"], 0.40)
    np.testing.assert_allclose(readings["price"], expected, atol=0.004)
    np.testing.assert_allclose(
        readings["uncontrolled_price"], readings["competitive_price"], atol=0.02
    )
    assert day.x.min() == 0
    assert day.time_above_cap < 0.15 < 0.4 < readings["uncontrolled_above_cap"].mean()
    static = sum(
        sce.cap_cost(HOMES.market(time, x_min=0, supply=10), 0.40).to_pandas()
        for time in readings["time"]
    )
    np.testing.assert_allclose(day.cost, static, atol=0.05)


def test_the_state_carries_over_and_waits_through_a_closed_reading():
    times = ["2024-06-01 10:00", "2024-06-01 11:00", "2024-06-01 12:00"]
    meters = sce.Meters(times, ["a", "b"], [[1, 1, 1], [2, 2, 2]], [[2, 0, 2], [0, 0, 0]])
    day = sce.day_response(meters, 0.40, x_min=0, loop_time=7)
    market = meters.market(times[0], x_min=0)
    straight = sce.market_response(
        sce.closed_loop(market, 0.40, sce.Gains.balanced(market)), [0, 7, 14]
    )
    np.testing.assert_allclose(
        day.readings["price"], [straight.price[1], np.nan, straight.price[2]]
    )
    assert "1 of 3 readings are closed" in day.warnings[0]
    assert "--supply" in day.warnings[0]
    assert "--loop-time" in day.warnings[1]
    figure, axes = plt.subplots(2, 2)
    assert day.plot(ax=axes[0, 0]).figure is figure


def test_the_hours_without_pv_are_closed():
    day = sce.day_response(HOMES, 0.40, x_min=0, loop_time=0.5, gains=sce.Gains(integral=0.1))
    assert (~day.readings["open"]).sum() == 74
    assert np.array_equal(day.readings["open"], HOMES.generation.sum(axis=0) > 0)


def test_negative_consumption_is_reported():
    day = sce.day_response(HOMES, 0.40, "2017-06-15 17:00", "2017-06-15 17:00")
    assert day.readings.loc[0, "price"] == pytest.approx(0.40, abs=1e-6)
    assert "negative consumption" in day.warnings[0]


def test_the_range_within_a_reading_is_that_of_a_fine_run_and_is_drawn():
    day = sce.day_response(HOMES, 0.40, "2017-06-15 17:00", "2017-06-15 17:00", loop_time=60)
    fine = sce.market_response(day.loop, np.linspace(0, 60, 60_001)).price
    (reading,) = day.readings.itertuples()
    assert (reading.lowest_price, reading.peak_price) == pytest.approx((fine.min(), fine.max()))
    (band,) = day.plot().axes[0, 0].collections
    heights = band.get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == (reading.lowest_price, reading.peak_price)
