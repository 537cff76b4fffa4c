"""What could be misread in silence: counters, midnights, intervals, zones, units and holes."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from meter_files import GENERATION, HOMES, HOUR, LOAD, TIMES, assert_clean, heard, write

from sce_control.errors import InputError
from sce_control.files import cases
from sce_control.files.tables.read import read_meters
from sce_control.market.meters import Meters

pytestmark = pytest.mark.filterwarnings("error::sce_control.errors.TableWarning")

SAMPLES = Path(__file__).parent / "samples"
INSTANTS = pd.date_range(TIMES[0], periods=49, freq="h")
PARIS = "Europe/Paris"


def frame(times=TIMES, load=LOAD, generation=GENERATION):
    size = len(times)
    return Meters(times, HOMES, load[:, :size], generation[:, :size]).to_pandas()


def counter(grid, start):
    return (start + np.cumsum(np.insert(grid, 0, 0, axis=1), axis=1)).round(3)


@pytest.mark.parametrize("start", [0, 18250])
def test_counters(start):
    table = frame(INSTANTS, counter(LOAD, start), counter(GENERATION, start))
    meters, said = heard(read_meters, table)
    assert "look like meter counters" in said
    assert (meters.load == read_meters(table, cumulative=False).load).all()
    assert_clean(read_meters(table, cumulative=True))
    assert (read_meters(table, cumulative=True).load == LOAD).all()


def test_the_sample_of_counters():
    meters = read_meters(SAMPLES / "counters.csv", cumulative=True)
    assert meters.to_pandas().equals(read_meters(SAMPLES / "clean.csv").to_pandas())


def test_no_stretch_of_real_readings_looks_like_a_counter():
    week, rng = cases.homes(), np.random.default_rng(0)
    for size in (2, 3, 6, 12, 24, 168):
        for start, home in zip(
            rng.integers(169 - size, size=8), rng.integers(17, size=8), strict=True
        ):
            span = slice(start, start + size)
            grids = (1000 * grid[[home], span] for grid in (week.load, week.generation))
            assert len(read_meters(Meters(week.times[span], ["x"], *grids).to_pandas())) == size


def test_a_counter_that_rolls_over():
    table = frame(INSTANTS, counter(LOAD, 99_970) % 100_000, counter(GENERATION, 500))
    assert "look like meter counters" in heard(read_meters, table)[1]
    meters, said = heard(read_meters, table, cumulative=True)
    assert "rolls over" in said
    np.testing.assert_allclose(meters.load, LOAD, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("span", "change", "lost"),
    [
        (slice(20, None), -18_250, [19]),
        (slice(20, None), 50_000, [19]),
        (slice(20, 22), None, [19, 21]),
    ],
    ids=["reset", "new meter", "false zeros"],
)
def test_what_a_break_in_a_counter_hides_is_not_invented(span, change, lost):
    load = counter(LOAD, 18_250)
    load[1, span] = 0 if change is None else load[1, span] + change
    table = frame(INSTANTS, load, counter(GENERATION, 500))
    assert "look like meter counters" in heard(read_meters, table)[1]
    with pytest.raises(InputError, match=r"row 41: the counter 'load' of 'west' goes from.*--drop"):
        read_meters(table, cumulative=True)
    meters, _ = heard(read_meters, table, cumulative=True, drop="readings")
    lost = range(lost[0], lost[-1] + 1)
    np.testing.assert_allclose(meters.load, np.delete(LOAD, lost, axis=1), rtol=0, atol=1e-9)


def test_a_leap_that_may_be_a_new_meter_is_named():
    load = counter(LOAD, 18_250)
    load[1, 20:] += 300
    table = frame(INSTANTS, load, counter(GENERATION, 500))
    said = heard(read_meters, table, cumulative=True)[1]
    assert f"leaps, which is taken for a reading: 'load' of 'west' by {300 + LOAD[1, 19]:g}" in said


def test_points_that_may_divide_thousands(tmp_path):
    rows = [["time", "agent", "load", "pv"], [TIMES[0], "x", "792", 0], [TIMES[1], "x", "1.428", 0]]
    path = write(tmp_path / "x.csv", rows)
    meters, said = heard(read_meters, path)
    assert (meters.load[0, 1], "--decimal ," in said) == (1.428, True)
    assert read_meters(path, decimal=",").load[0, 1] == 1428


def test_hours_that_end_need_no_whole_day():
    table = frame(TIMES[:20]).assign(time="2024-06-15", HE=np.arange(1, 21).repeat(2))
    assert list(read_meters(table.rename(columns={"time": "Day"})).times) == list(TIMES[:20])


def test_a_column_that_may_hold_zones():
    table = frame().assign(x="CEST")
    assert "--column timezone=x" in heard(read_meters, table)[1]
    assert_clean(read_meters(table, columns={"timezone": "x"}), times=TIMES.tz_localize(PARIS))
    assert_clean(read_meters(frame().assign(zone="WEST")))


@pytest.mark.parametrize(
    ("title", "unit"),
    [
        ("load (kWh/h)", "kW"),
        ("loadWh", "Wh"),
        ("loadKw", "kW"),
        ("Load W avg", "W"),
        ("load (wattheures)", "Wh"),
    ],
)
def test_spellings_of_units(title, unit):
    table = frame().rename(columns={"load": title, "generation": "pv" + title[4:]})
    meters = read_meters(table)
    assert_clean(meters)
    assert meters.unit == unit


def test_a_counter_across_a_gap_gives_no_reading():
    table = frame(INSTANTS, counter(LOAD, 900), counter(GENERATION, 500))
    meters, said = heard(read_meters, table[table.time != INSTANTS[10]], cumulative=True)
    assert "missing for all agents" in said
    assert (meters.load == np.delete(LOAD, [9, 10], axis=1)).all()


def test_counters_at_the_ends_of_numbered_hours():
    table = frame(TIMES, counter(LOAD, 900)[:, 1:], counter(GENERATION, 500)[:, 1:])
    table = table.assign(date=table.time.dt.date, hour=table.time.dt.hour + 1).drop(columns="time")
    meters = read_meters(table, cumulative=True)
    assert meters.times[0] == TIMES[1]
    assert (meters.load == LOAD[:, 1:]).all()


def test_readings_are_not_taken_for_counters():
    with pytest.raises(InputError, match="falls too often"):
        read_meters(frame(), cumulative=True)
    mixed = frame(INSTANTS, counter(LOAD, 900), np.append(GENERATION, [[0], [0]], axis=1))
    meters, said = heard(read_meters, mixed, cumulative=True)
    assert "'generation' of 'north'" in said
    assert_clean(meters)


def ends_of_hours(midnight="00:00"):
    table = frame()
    clocks = (table.time + HOUR).dt.strftime("%H:%M").replace("00:00", midnight)
    return table.assign(date=table.time.dt.strftime("%F"), time=clocks)


@pytest.mark.parametrize("order", ["by time", "by agent", "newest first", "in one column"])
def test_midnight_ends_its_day(order):
    table = ends_of_hours()
    table = {
        "by time": table,
        "by agent": table.sort_values("agent", kind="stable"),
        "newest first": table.sort_values("agent", kind="stable", ascending=False)[::-1],
        "in one column": table.assign(time=table.date + " " + table.time).drop(columns="date"),
    }[order]
    assert_clean(read_meters(table), times=TIMES + HOUR)
    assert_clean(read_meters(ends_of_hours("24:00")), times=TIMES + HOUR)


def test_midnight_starts_its_day_in_any_order():
    for seed in range(10):
        meters = read_meters(frame().sample(frac=1, random_state=seed))
        assert (meters.load[meters.names.index("west")] == LOAD[1]).all()
    assert (read_meters(frame()[::-1]).load[::-1] == LOAD).all()


@pytest.mark.parametrize("day", ["1900-01-01", "1899-12-30", "1970-01-01", "2031-03-03", None])
def test_a_clock_column_of_a_dataframe_takes_its_date_from_the_date_column(day):
    table = frame()
    dates = table.time.dt.normalize()
    clocks = table.time - dates
    table = table.assign(date=dates, time=clocks + pd.Timestamp(day) if day else clocks)
    assert_clean(read_meters(table))
    meters, said = heard(read_meters, table[:48])
    assert ("'date' is 2024-06-15" in said) if day == "2031-03-03" else meters.times[0] == TIMES[0]


def test_a_change_of_interval_is_named():
    said = heard(read_meters, SAMPLES / "interval_changes.csv")[1]
    assert "row 26: the interval changes from 60 min to 30 min" in said
    assert "missing" not in said
    times = pd.date_range("2024-06-15", periods=30, freq="15min")
    times = times.append(pd.date_range(times[-1], periods=6, freq="h")[1:])
    said = heard(read_meters, frame(times))[1]
    assert "from 15 min to 60 min" in said
    assert "missing" not in said
    assert len(read_meters(frame(pd.date_range("2023", periods=24, freq="MS")))) == 24


def test_a_home_with_a_longer_interval_is_not_compared_with_the_others():
    table = frame()
    table = table[(table.agent == "north") | (table.time.dt.hour % 2 == 0)]
    for drop in (None, "readings"):
        with pytest.raises(InputError, match="'west' has an interval of 120 min"):
            read_meters(table, drop=drop)


@pytest.mark.parametrize(
    ("title", "zone"),
    [
        ("tz", lambda t: f"{t:%Z}"),
        ("Time zone", lambda t: PARIS),
        ("zone", lambda t: f"{t:%z}"),
        ("UTC offset", lambda t: t.utcoffset() / HOUR),
        ("utc_offset (min)", lambda t: round(t.utcoffset() / HOUR * 60)),
    ],
)
def test_a_time_zone_in_a_column_of_its_own(tmp_path, title, zone):
    times = pd.date_range("2024-10-26 12:00", periods=48, freq="h", tz=PARIS)
    table = frame(times)
    table = table.assign(**{title: table.time.map(zone), "time": table.time.dt.tz_localize(None)})
    table.to_csv(tmp_path / "x.csv")
    for source in (table, tmp_path / "x.csv"):
        assert_clean(read_meters(source), times=times)
        assert read_meters(source, timezone="UTC").times[0].hour == 10


def test_zones_in_titles_and_zones_that_are_none():
    assert (
        read_meters(frame().rename(columns={"time": "Time (UTC)"}), timezone=PARIS).times[0].hour
        == 2
    )
    assert_clean(read_meters(frame().assign(zone="North", offset=3)))
    with pytest.raises(InputError, match="'timezone' is 'Moon'"):
        read_meters(frame().assign(timezone="Moon"))


@pytest.mark.parametrize(("day", "hours"), [("2024-03-30", 47), ("2024-10-26", 49)])
def test_numbered_hours_on_the_days_when_clocks_change(tmp_path, day, hours):
    times = pd.date_range(day, periods=hours, freq="h", tz=PARIS)
    load = np.random.default_rng(0).random(hours).round(3).tolist()
    numbered = [[f"{t:%F}", i + 1 - 24 * (i > 23), load[i], 0] for i, t in enumerate(times)]
    by_day = [
        ["date", "register", *range(1, 26)],
        *(
            [f"{times[i]:%F}", name, *(one * sign for one in part)]
            for i, part in ((0, load[:24]), (24, load[24:]))
            for name, sign in (("load", 1), ("pv", 0))
        ),
    ]
    for rows in ([["date", "hour", "load", "pv"], *numbered], by_day):
        meters = read_meters(write(tmp_path / "x.csv", rows), timezone=PARIS)
        assert list(meters.times) == list(times)
        assert meters.load[0].tolist() == load
        if hours == 49:
            with pytest.raises(InputError, match="--timezone"):
                read_meters(tmp_path / "x.csv")


def test_the_skipped_hour_of_a_day_row_is_empty(tmp_path):
    cells = [h % 5 if h != 2 else "" for h in range(24)]
    rows = [["date", "type", *(f"{h}:00" for h in range(24))]]
    rows += [["2024-03-31", name, *cells] for name in ("load", "pv")]
    meters = read_meters(write(tmp_path / "x.csv", rows), timezone=PARIS)
    assert list(meters.times) == list(pd.date_range("2024-03-31", periods=23, freq="h", tz=PARIS))


@pytest.mark.parametrize(
    ("load", "generation", "factors", "unit"),
    [
        ("load", "pv", (1, 1), None),
        ("load_kwh", "pv", (1, 1), "kWh"),
        ("Load (Wh)", "PV [Wh]", (1, 1), "Wh"),
        ("Load (k Wh)", "PV kilowatt-hours", (1, 1), "kWh"),
        ("load_kW", "pv_kw", (1, 1), "kW"),
        ("Load (MWh)", "PV (kWh)", (1000, 1), "kWh"),
        ("load_w", "pv_kw", (0.001, 1), "kW"),
        ("Load (kWh)", "PV power (W)", (1, 0.00025), "kWh"),
    ],
)
def test_units(load, generation, factors, unit):
    table = frame(pd.date_range("2024-06-15", periods=48, freq="15min"))
    meters = read_meters(table.rename(columns={"load": load, "generation": generation}))
    assert meters.unit == unit
    np.testing.assert_allclose(meters.load, LOAD * factors[0], rtol=1e-15)
    np.testing.assert_allclose(meters.generation, GENERATION * factors[1], rtol=1e-15)


def test_units_that_cannot_be_joined():
    table = frame().rename(columns={"load": "Load (kW)", "generation": "pv_kwh"})
    with pytest.raises(InputError, match="no one length"):
        read_meters(table[:2])
    meters, said = heard(read_meters, frame().rename(columns={"load": "W"}), columns={"load": "W"})
    assert (meters.unit, "taken to be in W too" in said) == ("W", True)


@pytest.mark.parametrize("hole", ["row", "", "NaN", "-", "n/a"])
def test_holes_are_refused_or_dropped_aloud(tmp_path, hole):
    table = frame().astype({"load": object})
    late = [1, 3, 5, 41]
    table.loc[late, "load"] = hole
    (table.drop(late) if hole == "row" else table).to_csv(path := tmp_path / "x.csv", index=False)
    offers = r"\(--drop readings\) keeps 2 homes at 44 times.*\(--drop homes\) keeps 1 home at 48"
    with pytest.raises(InputError, match=f"'west' at 2024-06-15 00:00 is missing.*{offers}"):
        read_meters(path)
    meters, said = heard(read_meters, path, drop="homes")
    assert_clean(meters, ["north"])
    assert "dropped 1 of 2 homes as incomplete: 'west'" in said
    meters, said = heard(read_meters, path, drop="readings")
    assert (meters.load == np.delete(LOAD, [0, 1, 2, 20], axis=1)).all()
    assert "dropped 4 of 48 readings as incomplete: 2024-06-15 00:00" in said


def test_dropping_everything_is_refused():
    with pytest.raises(InputError, match=r"Nothing is left with drop='homes'.*--drop readings"):
        read_meters(frame().drop([0, 3]), drop="homes")
    with pytest.raises(InputError, match="must be one of"):
        read_meters(frame(), drop=True)


def test_generation_is_zero_only_for_a_home_that_has_none():
    meters, said = heard(read_meters, SAMPLES / "empty_solar.csv")
    assert "no generation for 'west'" in said
    assert meters.generation.any(axis=1).tolist() == [True, False]
    assert not heard(read_meters, SAMPLES / "no_generation.csv")[0].generation.any()
    with pytest.raises(InputError, match="row 0: 'generation' is empty"):
        read_meters(frame(generation=GENERATION).replace({"generation": {0: np.nan}}))
