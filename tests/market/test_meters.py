import pickle
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest

from sce_control.errors import InputError
from sce_control.market.meters import Meters, readings_between

TIMES = ["2024-06-01 23:00", "2024-06-02 00:00", "2024-06-02 23:00", "2024-06-03 00:00"]
LOAD = [[1, 2, 3, 2], [4, 0, 4, 8]]
GENERATION = [[0, 1, 2, 3], [5, 6, 7, 8]]
METERS = Meters(TIMES, ["north", "south"], LOAD, GENERATION)
AUTUMN = Meters(
    pd.date_range("2024-10-27 01:00", periods=4, freq="h", tz="Europe/Berlin"),
    ["north", "south"],
    LOAD,
    GENERATION,
)


def test_each_home_wants_its_load_at_the_tariff():
    market = METERS.market(TIMES[2], tariff=0.3, elasticity=0.2, x_min=0, supply=10)
    np.testing.assert_allclose(market.q, [0.3 / (0.2 * 2), 0.3 / (0.2 * 4)])
    np.testing.assert_allclose(-(market.c + 0.3) / market.q, [3, 4])
    assert market.a.tolist() == [7, 12]
    assert market.x_min.tolist() == [0, 0]
    assert market.names == ("north", "south")


@pytest.mark.parametrize(
    "time",
    [
        "2024-06-02T23:00",
        " 2024/06/02 23:00:00",
        datetime(2024, 6, 2, 23),
        pd.Timestamp("2024-06-02 23:00"),
        np.datetime64("2024-06-02T23:00"),
    ],
)
def test_forms_of_a_time(time):
    assert METERS.market(time).a.tolist() == [2, 7]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": "2024-06-02 22:40"}, "no reading at.*nearest, 2024-06-02 23:00"),
        ({"time": "02/06/2024 23:00"}, "year first"),
        ({"time": "2024-13-45"}, "year first"),
        ({"time": 3}, "year first"),
        ({"time": pd.NaT}, "year first"),
        ({"time": "2024-06-02 23:00Z"}, "readings have none"),
        ({"tariff": 0}, "tariff"),
        ({"elasticity": -0.1}, "Give its size"),
        ({"supply": -1}, "supply"),
    ],
)
def test_market_refuses(arguments, message):
    with pytest.raises(InputError, match=message):
        METERS.market(**{"time": TIMES[0]} | arguments)


def test_a_home_without_load_is_named():
    meters = Meters(TIMES, ["north", "shed"], [LOAD[0], [0] * 4], GENERATION)
    with pytest.raises(InputError, match="no load at all for 'shed'"):
        meters.market(TIMES[0])


def test_local_clock_and_the_repeated_hour():
    assert AUTUMN.market("2024-10-27 03:00").a[0] == 3
    assert AUTUMN.market("2024-10-27 02:00+01:00").a[0] == 2
    assert AUTUMN.market("2024-10-27 00:00Z").a[0] == 1
    with pytest.raises(InputError, match=r"02:00\+02:00' or '2024-10-27 02:00\+01:00"):
        AUTUMN.market("2024-10-27 02:00")
    with pytest.raises(InputError, match="hour that repeats"):
        readings_between(AUTUMN, end="2024-10-27 02:30")
    assert readings_between(AUTUMN, "2024-10-27", "2024-10-27") == range(4)
    assert readings_between(AUTUMN, "2024-10-27 02:00+01:00") == range(2, 4)


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [
        (None, None, range(4)),
        ("2024-06-02", "2024-06-02", range(1, 3)),
        (None, date(2024, 6, 2), range(3)),
        (None, "2024-06-02 00:00", range(2)),
        (None, datetime(2024, 6, 2), range(2)),
        ("2024-06-02 00:01", "2030-01-01", range(2, 4)),
    ],
)
def test_readings_between(start, end, expected):
    assert readings_between(METERS, start, end) == expected


def test_an_empty_span_is_refused():
    with pytest.raises(InputError, match="run from 2024-06-01 23:00 to 2024-06-03 00:00"):
        readings_between(METERS, "2024-06-03", "2024-06-01")


def test_immutable_and_picklable():
    copy = pickle.loads(pickle.dumps(AUTUMN))
    assert copy.to_pandas().equals(AUTUMN.to_pandas())
    assert not copy.load.flags.writeable
    assert len(copy) == 4
    assert repr(copy).startswith("<Meters: 2 homes, 4 readings from 2024-10-27 01:00+02:00")
    with pytest.raises(AttributeError):
        copy.names = ()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": TIMES[::-1]}, "must ascend"),
        ({"times": []}, "empty"),
        ({"times": [1, 2, 3, 4]}, "date and time"),
        ({"times": [*TIMES[:3], "2024-06-04 00:00Z"]}, "mixes time zones"),
        ({"names": ["a", "a"]}, "Repeated"),
        ({"names": "ab"}, "must be a list"),
        ({"load": np.transpose(LOAD)}, r"\(2, 4\) is needed"),
        ({"generation": np.full((2, 4), np.nan)}, "generation"),
    ],
)
def test_constructor_refuses(arguments, message):
    good = {"times": TIMES, "names": ["a", "b"], "load": LOAD, "generation": GENERATION}
    with pytest.raises(InputError, match=message):
        Meters(**good | arguments)
