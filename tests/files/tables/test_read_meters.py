import numpy as np
import pandas as pd
import pytest

from sce_control.errors import InputError, TableWarning
from sce_control.files.tables.read import read_meters
from sce_control.market.meters import Meters

pytestmark = pytest.mark.filterwarnings("error::sce_control.errors.TableWarning")

TIMES = pd.date_range("2024-06-12 11:30", periods=3, freq="750min")
AUTUMN = pd.date_range("2024-10-27 01:00", periods=8, freq="30min", tz="Europe/Paris")
SPRING = pd.date_range("2024-03-31 00:00", periods=5, freq="h", tz="Europe/Paris")


def table(times):
    """Two homes whose loads count the readings."""
    rows = [(t, name, i + 0.5, j) for i, t in enumerate(times) for j, name in enumerate("BA")]
    return pd.DataFrame(rows, columns=["time", "agent", "load", "generation"])


def assert_readings(meters, times):
    assert list(meters.times) == list(times)
    assert list(meters.times.tz_localize(None)) == list(times.tz_localize(None))
    assert meters.load.tolist() == [[i + 0.5 for i in range(len(times))]] * 2
    assert meters.generation[meters.names.index("A")].tolist() == [1] * len(times)


@pytest.fixture
def read(tmp_path):
    def write_and_read(frame, **options):
        frame.to_csv(tmp_path / "meters.csv", index=False)
        return read_meters(tmp_path / "meters.csv", **options)

    return write_and_read


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M",
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y/%m/%d %H:%M",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M:%S %p",
        "%d.%m.%Y %H.%M",
        "%d-%m-%Y %H:%M",
        "%d-%b-%y %H:%M",
        "%a, %d %b %Y %H:%M",
        "%B %d, %Y, %I:%M%p",
    ],
)
def test_date_spellings(read, spelling):
    assert_readings(read(table(TIMES.strftime(spelling))), TIMES)


def test_counted_times(read):
    days = (TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    assert_readings(read(table(days)), TIMES)
    assert_readings(read(table(days.round(4))), TIMES)
    seconds = (TIMES - pd.Timestamp("1970-01-01")) // pd.Timedelta(seconds=1)
    assert_readings(read(table(seconds)), TIMES.tz_localize("UTC"))


def test_date_and_clock_in_two_columns(read):
    frame = table(["11:30", "24:00", "12:30"]).assign(Date=["2024-06-12"] * 4 + ["2024-06-13"] * 2)
    assert_readings(read(frame), TIMES)
    frame.loc[3, "time"] = ""
    with pytest.raises(InputError, match=r"row 5: 'Date \+ time'"):
        read(frame)


def test_a_date_column_alone_is_the_time(read):
    frame = table(["15.06.24", "16.06.24"]).rename(columns={"time": "date"})
    assert_readings(read(frame), pd.date_range("2024-06-15", periods=2))


def test_day_and_month(read):
    frame = table(["01/02/2024 10:00"])
    with pytest.raises(InputError, match=r"row 2.*01 February or 02 January.*--monthfirst"):
        read(frame)
    assert read(frame, dayfirst=True).times[0].month == 2
    assert read(frame, dayfirst=False).times[0].month == 1
    assert read(table(["01.02.2024 10:00"])).times[0].month == 2
    assert read(table(["2024-01-02 10:00"]), dayfirst=True).times[0].month == 1
    assert read(table(["02/02/2024 10:00"])).times[0].month == 2


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (["13/01/2024", "01/14/2024"], {}, "row 2.*row 4.*one order"),
        (["13/01/2024"], {"dayfirst": False}, "no date with the month first"),
        (["24-06-15 10:00"], {}, "year first or last"),
        (["2024-06-15 10:00", ""], {}, "row 4: 'time' is empty"),
        (["2024-02-30 10:00"], {}, "Write a date"),
        (["2024-06-15 24:30"], {}, "Write a date"),
        (["2024-06-15 13:00 PM"], {}, "Write a date"),
        (["2024-06-15 10:00 IST"], {}, "Write a date"),
        (["10:00"], {}, "Write a date"),
        ([1, 2], {}, "Write a date"),
        (["2024-06-15 10:00Z", "2024-06-15 11:00"], {}, "row 4.*without a time zone"),
        (["2024-03-31 02:00"], {"timezone": "Europe/Paris"}, "row 2.*clocks skip"),
    ],
)
def test_bad_times(read, times, options, message):
    with pytest.raises(InputError, match=message):
        read(table(times), **options)


@pytest.mark.parametrize("times", [AUTUMN, SPRING, AUTUMN.tz_convert("Australia/Adelaide")])
def test_offsets_keep_the_local_clock(read, times):
    assert_readings(read(table(times)), times)
    assert_readings(read(table(times), timezone="UTC"), times.tz_convert("UTC"))


def test_zone_abbreviations(read):
    assert_readings(read(table(AUTUMN.strftime("%d.%m.%Y %H:%M %Z"))), AUTUMN)


def test_offsets_of_no_single_zone_become_utc(read):
    with pytest.warns(TableWarning, match="given in UTC"):
        meters = read(table(["2024-06-15 10:00Z", "2024-06-15 13:00+02:00"]))
    assert list(meters.times.hour) == [10, 11]


@pytest.mark.parametrize("order", ["by time", "by agent", "newest first"])
def test_the_repeated_hour_on_a_local_clock(read, order):
    frame = table(AUTUMN.tz_localize(None))
    frame = {
        "by time": frame,
        "by agent": frame.sort_values("agent", kind="stable"),
        "newest first": frame[::-1],
    }[order]
    with pytest.raises(InputError, match=r"is repeated.*timezone=.*--timezone"):
        read(frame)
    assert_readings(read(frame, timezone="Europe/Paris"), AUTUMN)
    assert_readings(read_meters(frame, timezone="Europe/Paris"), AUTUMN)


def test_the_repeated_hour_in_shuffled_rows_is_refused(read):
    frame = table(AUTUMN.tz_localize(None)).sample(frac=1, random_state=0)
    with pytest.raises(InputError, match="in no order"):
        read(frame, timezone="Europe/Paris")


def test_a_gap_for_all_homes_is_named(read):
    frame = table(SPRING.tz_localize(None))
    with pytest.warns(TableWarning, match="row 6.*01:00 and 2024-03-31 03:00.*--timezone"):
        assert len(read(frame)) == 5
    assert_readings(read(frame, timezone="Europe/Paris"), SPRING)


def test_repeated_and_missing_readings(read):
    frame = table(TIMES)
    with pytest.raises(InputError, match="rows 3, 8: the reading of 'A' at 2024-06-12 11:30 is re"):
        read(pd.concat([frame, frame[1:2]]))
    with pytest.raises(InputError, match=r"'A' at 2024-06-13 00:00 is missing.*time is in row 4"):
        read(frame.drop(3))
    with pytest.raises(InputError, match="repeated"):
        read(frame.iloc[[0, 1, 2, 2, 4, 5]])


def test_negative_readings_are_kept_aloud(read):
    with pytest.warns(TableWarning, match="rows 2, 3.*'generation' is negative"):
        assert read(table(TIMES).assign(generation=-1)).generation.max() == -1


def test_column_names(read):
    frame = table(TIMES).set_axis(["Timestamp", "Home", "Load (kWh)", "pv_kwh"], axis=1)
    assert_readings(read(frame, columns={"agent": "Home"}), TIMES)
    with pytest.raises(InputError, match="in W, but 'generation' has no unit"):
        read(table(TIMES).rename(columns={"load": "Load (W)"}))


@pytest.mark.parametrize("times", [TIMES, AUTUMN])
def test_round_trip_in_any_order(read, times):
    load, generation = np.random.default_rng(0).random((2, 3, len(times)))
    frame = Meters(times, ["007", "NA", "z"], load, generation).to_pandas()
    for meters in (
        read(frame),
        read_meters(frame),
        read_meters(frame.set_index(["time", "agent"])),
        read_meters(frame.sort_values("time", ascending=False, kind="stable")),
    ):
        assert meters.to_pandas().to_numpy().tolist() == frame.to_numpy().tolist()


def test_a_missing_time_in_a_dataframe():
    with pytest.raises(InputError, match="row 2: 'time' is empty"):
        read_meters(table([TIMES[0], pd.NaT]))
