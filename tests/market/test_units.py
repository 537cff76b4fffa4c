import pandas as pd
import pytest

from sce_control.errors import InputError
from sce_control.market.meters import Meters, reading_hours
from sce_control.market.units import conversion


@pytest.mark.parametrize(
    ("old", "new", "hours", "factor"),
    [
        ("MWh", "kWh", None, 1000),
        ("W", "kW", 0.5, 0.001),
        ("kW", "kWh", 0.5, 0.5),
        ("kWh", "W", 0.25, 4000),
        ("kW", "kWh", None, None),
    ],
)
def test_conversion(old, new, hours, factor):
    assert conversion(old, new, hours) == factor


def test_a_gap_does_not_lengthen_a_reading():
    times = pd.date_range("2024-06-01", periods=9, freq="30min")
    assert reading_hours(times[[0, 1, 8]]) == 0.5
    assert reading_hours(times[:1]) is None


def test_meters_keep_a_known_unit():
    arguments = ["2024-06-01"], ["north"], [[1]], [[0]]
    assert Meters(*arguments).unit is None
    assert Meters(*arguments, unit="Wh").unit == "Wh"
    with pytest.raises(InputError, match="unit must be one of"):
        Meters(*arguments, unit="kwh")
