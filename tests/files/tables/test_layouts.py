import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from meter_files import (
    GENERATION,
    HOMES,
    HOUR,
    LOAD,
    TIMES,
    assert_clean,
    day_rows,
    heard,
    long_rows,
    wide_rows,
    write,
)

from sce_control.errors import InputError
from sce_control.files.tables import limits
from sce_control.files.tables.read import read_described, read_meters

pytestmark = pytest.mark.filterwarnings("error::sce_control.errors.TableWarning")

SAMPLES = Path(__file__).parent / "samples"
BOTH = {"Consumption": LOAD, "Production": GENERATION}


def plain(titles):
    return long_rows(titles, lambda t, home, load, pv: [str(t), home, load, pv])


def timed(titles, cells):
    return long_rows(f"{titles}|meter|usage|solar", lambda t, *rest: [*cells(t), *rest])


def registers(load, generation, titles="time|meter|register|kWh"):
    return long_rows(titles, lambda t, h, x, a: ([str(t), h, load, x], [str(t), h, generation, a]))


def days(title_of_hour, titles="meter|register|date", form="%Y-%m-%d", grids=BOTH):
    return day_rows(titles, title_of_hour, lambda t, home, name: [home, name, f"{t:{form}}"], grids)


CLEAN = {
    **{
        titles: plain(titles)
        for titles in (
            "Read Date and Time|Customer ID|Energy Consumption (kWh)|Solar Generation (kWh)",
            "interval_start|household_id|demand_kwh|pv_production_kwh",
            "readingTime|meterNumber|energyUsedKWh|solarYieldKWh",
            "local_15min|dataid|use|gen",
            "Zeitstempel|Zählernummer|Stromverbrauch [kWh]|PV-Erzeugung [kWh]",
            "Datum/Uhrzeit|Kunden-Nr.|Gesamtverbrauch in kWh|Ertrag in kWh",
            "Horodate|N° de compteur|Consommation d'électricité (kWh)|Production solaire (kWh)",
            "Fecha y hora|CUPS|Consumo_kWh|Generación_kWh",
            "Data e ora|POD|Energia consumata (kWh)|Energia prodotta (kWh)",
            "Tijdstip|EAN|Verbruik|Opwek",
            "Tijd|Adres|Verbruikt|Opgewekt",
            "Debut|Compteur|Energie consommee|Energie photovoltaique",
            "Zeit|Zaehler|Verbrauch in Kilowattstunden|Erzeugung (kWh/60min)",
            "Fra dato|MålepunktID|Forbrug|Produktion",
            "Czas|Licznik|Zużycie|Produkcja",
            "Время|Счётчик|Потребление, кВт·ч|Выработка, кВт·ч",
            "日時|世帯|消費電力量(kWh)|発電量(kWh)",
            "|Site name|House load|PV",
        )
    },
    "more columns": long_rows(
        "id|Account|Meter|End|Start|Cost ($)|Usage (kWh)|Demand (kW)|"
        "Solar radiation|Solar|Self-consumption|Export",
        lambda t, home, x, a: [
            str(x),
            home,
            "m" + home,
            str(t + HOUR),
            str(t),
            1.5,
            x,
            9.5,
            800,
            a,
            0.1,
            0.2,
        ],
    ),
    "tariffs": long_rows(
        "time|meter|Usage T1|Usage T2|PV",
        lambda t, home, x, a: [str(t), home, *((x, "") if t.hour < 7 else ("", x)), a],
    ),
    "controlled load": long_rows(
        "time|meter|Consumption|Controlled load|PV", lambda t, h, x, a: [str(t), h, x / 2, x / 2, a]
    ),
    "a summary above": [
        ["From", "To", "Total usage"],
        ["2024-06-15", "2024-06-16", 7.5],
        [],
        *plain("Start|Meter|Usage|PV"),
    ],
    "a row of units": [
        ["Date and time", "Plant", "Consumption", "PV production"],
        ["[yyyy-MM-dd HH:mm]", "", "[kWh]", "[Wh]"],
        *long_rows("", lambda t, home, x, a: [str(t), home, x, round(1000 * a)])[1:],
    ],
    "a column of units": long_rows(
        "time|agent|load|pv|unit",
        lambda t, h, x, a: (
            [str(t), h, x, a, "kWh"] if h == "west" else [str(t), h, x / 1e3, a / 1e3, "MWh"]
        ),
    ),
    "a column of units each": long_rows(
        "time|meter|Usage|Unit|PV|Unit", lambda t, h, x, a: [str(t), h, x, "kWh", 1000 * a, "Wh"]
    ),
    "registers in any column": registers("Consumption", "Generation", "time|ESIID|C_G|USAGE_KWH"),
    "one register after the other": sorted(
        registers("Consumption", "Generation", "time|ESIID|C_G|USAGE_KWH"), key=lambda row: row[2]
    ),
    "German words": timed("Datum", lambda t: [f"Samstag, {t.day}. Juni 2024 um {t:%H:%M} Uhr"]),
    "French words": timed("Date", lambda t: [f"{t.day} juin 2024 à {t:%Hh%M}"]),
    "English words": timed("Date", lambda t: [f"June {t.day}, 2024 at {t:%I:%M %p}"]),
    "clock first": timed("When", lambda t: [f"{t:%H:%M %d/%m/%Y}"]),
    "SAS times": timed("time", lambda t: [f"{t:%d%b%Y:%T}"]),
    "French spans": timed("Jour|Créneau", lambda t: [f"{t:%F}", f"{t.hour}h-{t.hour + 1}h"]),
    "German spans": timed("Tag|Zeitraum", lambda t: [f"{t:%F}", f"{t.hour}-{t.hour + 1} Uhr"]),
    "Dutch spans": timed(
        "Dag|Periode", lambda t: [f"{t:%F}", f"van {t:%H:%M} tot {t + HOUR:%H:%M} uur"]
    ),
    "a price and a capacity": long_rows(
        "time|meter|Usage|PV|Price|Capacity", lambda t, *rest: [str(t), *rest, 0.3, 5]
    ),
    "date and clock": timed("Datum|Uhrzeit", lambda t: [f"{t:%d.%m.%Y}", f"{t:%H:%M} Uhr"]),
    "start and end": timed(
        "END TIME|DATE|START TIME", lambda t: [f"{t:%H}:59", f"{t:%m/%d/%Y}", f"{t:%I:%M %p}"]
    ),
    "from and to": timed(
        "Tag|Von|Bis", lambda t: [f"{t:%d.%m.%y}", f"{t:%H.%M}", f"{t + HOUR:%H.%M}"]
    ),
    "unknown titles": timed("Kuupäev|Kell", lambda t: [f"{t:%d.%m.%Y}", f"{t:%H:%M}"]),
    "French dates": timed("Date|Heure", lambda t: [f"sam. {t.day} juin 2024", f"{t:%Hh%M}"]),
    "Japanese dates": timed("日時", lambda t: [f"2024年6月{t.day}日 {t:%H:%M}"]),
    "clocks as numbers": timed("day|time", lambda t: [f"{t:%Y%m%d}", t.hour * 100]),
    "fractions of a day": timed("date|time", lambda t: [45458 + t.day - 15, f"{t.hour / 24:.8g}"]),
    "hours from 0": timed("date|hour", lambda t: [f"{t:%F}", t.hour]),
    "hours from 1": timed("Fecha|Hora", lambda t: [f"{t:%d/%m/%Y}", t.hour + 1]),
    "hour ending": timed("Trading date|Hour Ending", lambda t: [f"{t:%F}", f"HE{t.hour + 1:02}"]),
    "hours as spans": timed("date|hour", lambda t: [f"{t:%F}", f"{t.hour}-{t.hour + 1}"]),
    "calendar": timed("Year|Month|Day|Hour|Minute", lambda t: [t.year, t.month, t.day, t.hour, 0]),
    "intervals": timed("date|interval", lambda t: [f"{t:%F}", f"{t:%H:%M}-{t + HOUR:%H:%M}"]),
    "dated intervals": timed("Period", lambda t: [f"{t:%F %H:%M}-{t + HOUR:%H:%M}"]),
    "whole intervals": timed("MTU", lambda t: [f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}"]),
    "ISO intervals": timed("time", lambda t: [f"{t:%FT%T}/{t + HOUR:%FT%T}"]),
    "registers": registers("Consumption", "Generation"),
    "registers in German": registers("Verbrauch", "Erzeugung", "Zeit|Zähler|Messart|Wert"),
    "registers as types": registers("Electric usage", "Solar", "Start|Meter|TYPE|USAGE (kWh)"),
    "registers and units": long_rows(
        "time|NMI|Channel|Value|UOM",
        lambda t, h, x, a: ([str(t), h, "load", x, "KWH"], [str(t), h, "pv", 1000 * a, "WH"]),
    ),
    "wide": wide_rows("time|north_load|north_pv|west_load|west_pv"),
    "wide with units": wide_rows(
        "|Verbrauch north (kWh)|Erzeugung north (kWh)|Verbrauch west (kWh)|Erzeugung west (kWh)"
    ),
    "wide in mixed units": wide_rows(
        "Date|north - Usage [kWh]|north - PV production [Wh]|"
        "west - Usage [kWh]|west - PV production [Wh]",
        LOAD,
        1000 * GENERATION,
    ),
    "wide with homes above": wide_rows("|north||west|\ntime|load|pv|load|pv"),
    "wide from pandas": wide_rows("|load|pv|load|pv\nagent|north|north|west|west\ntime||||"),
    "wide with totals": [
        [*row, row[1] + row[3] if i else "Total load"]
        for i, row in enumerate(wide_rows("time|load.north|solar.north|load.west|solar.west"))
    ],
    "a row of totals": [
        *wide_rows("time|north_load|north_pv|west_load|west_pv"),
        ["Total", 1, 2, 3, 4],
    ],
    "days backward": [row[::-1] for row in days(lambda h: f"{(h + 1) % 24}:00")[:1]]
    + [row[::-1] for row in days(str)[1:]],
    "hours as floats": timed("date|hour", lambda t: [f"{t:%F}", t.hour + 1.0]),
    "days from 00:00": days(lambda h: f"{h:02}:00"),
    "days to 0:00": days(lambda h: f"{(h + 1) % 24}:00", "Customer|Consumption Category|date"),
    "days to 24:00": days(lambda h: f"{h + 1:02}:00:00", "Zählpunkt|Richtung|Datum", "%d.%m.%Y"),
    "days of intervals": days(lambda h: f"{h:02}:00 - {h + 1:02}:00", form="%d-%b-%y"),
    "days in AM and PM": days(lambda h: f"{TIMES[h]:%I:%M %p} (kWh)", form="%m/%d/%Y"),
    "days of numbers": days(lambda h: h + 1, form="%Y%m%d"),
    "days of hours": days(lambda h: f"H{h + 1}"),
    "days from hh_0": days(lambda h: f"hh_{h}", "LCLid|type|day"),
    "days of HHMM": days(lambda h: f"kWh_{h + 1:02}00"),
    "days with two loads": days(
        lambda h: f"{h}:00", grids={"GC": LOAD * 0.75, "CL": LOAD / 4, "GG": GENERATION}
    ),
    "a column for each time": [
        ["meter", "channel", *map(str, TIMES)],
        *(
            [home, name, *grid[i].tolist()]
            for i, home in enumerate(HOMES)
            for name, grid in BOTH.items()
        ),
    ],
}
NET = {
    "OBIS codes": registers("1-1:1.29.0", "1-1:2.29.0", "Zeit|Zähler|OBIS|Wert"),
    "channels": registers("E1", "B1", "time|NMI|Suffix|Read value"),
    "directions": registers("Delivered", "Received", "time|meter|Direction|Quantity"),
    "signs": plain("Czas|PPE|A+ (kWh)|A- (kWh)"),
    "grid": plain("time|site|From grid (kWh)|To grid (kWh)"),
    "German": plain("Zeit|Anlage|Netzbezug|Netzeinspeisung"),
    "Swiss": plain("Zeit|Anlage|Bezug|Abgabe"),
    "Dutch": registers("LDN", "ODN", "Tijd|EAN|Telwerk|Waarde"),
    "feed-in": plain("time|site|Grid consumption|Solar feed-in"),
    "days": days(lambda h: f"{h}:00", grids={"Import": LOAD, "Export": GENERATION}),
    "wide": wide_rows(
        "utc_timestamp|north_grid_import|north_grid_export|west_grid_import|west_grid_export"
    ),
    "tariffs in turn": long_rows(
        "Van datum|Van tijdstip|Tot datum|Tot tijdstip|EAN|Register|Volume|Eenheid",
        lambda t, home, x, a: tuple(
            [
                *f"{t:%d-%m-%Y %T} {t + HOUR:%d-%m-%Y %T}".split(),
                home,
                f"{name} {'Dag' if t.hour > 6 else 'Nacht'}",
                value,
                "kWh",
            ]
            for name, value in (("Afname", x), ("Injectie", a))
        ),
    ),
}
FORMS = {
    "comma.csv": {},
    "semicolon.csv": {"separator": ";", "decimal": ","},
    "tab.txt": {"separator": "\t", "encoding": "utf-16"},
}


@pytest.mark.parametrize("name", CLEAN)
def test_layouts_words_and_times(tmp_path, name):
    for file, form in FORMS.items():
        title = [["Meter data, June 2024"], ["Customer:", "Smith"], []] if form else []
        assert_clean(read_meters(write(tmp_path / file, title + CLEAN[name], **form)))


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods"])
@pytest.mark.parametrize(
    "name", ["registers", "wide with homes above", "days of numbers", "hours from 1"]
)
def test_layouts_in_workbooks(tmp_path, name, suffix):
    assert_clean(read_meters(write(tmp_path / f"book{suffix}", CLEAN[name])))


@pytest.mark.parametrize(
    "name", ["registers", "wide", "days of numbers", "calendar", "tariffs", "a row of units"]
)
def test_layouts_in_dataframes(tmp_path, name):
    assert_clean(read_meters(pd.read_csv(write(tmp_path / "x.csv", CLEAN[name]))))


@pytest.mark.parametrize(
    ("form", "names"),
    [
        ("{home}_{side}", ("Max", "Anna")),
        ("{side}_{home}", ("E", "W")),
        ("{side} ({home})", ("A", "B")),
        ("{home} {side} [kWh]", ("Solar Street", "house")),
        ("{side}_{home}_kwh", ("house_1", "O'Neil")),
        ("{home}: {side}", ("Unit 1", "T1")),
    ],
)
def test_homes_in_titles_may_be_named_with_our_words(tmp_path, form, names):
    titles = [form.format(home=home, side=side) for home in names for side in ("load", "pv")]
    rows = wide_rows("|".join(["time", *titles]))
    assert_clean(read_meters(write(tmp_path / "x.csv", rows)), names)


def test_a_pivoted_dataframe():
    frame = pd.DataFrame(plain("")[1:], columns=["time", "agent", "load", "generation"])
    frame = frame.astype({"time": "M8[ns]"}).pivot(index="time", columns="agent")
    assert_clean(read_meters(frame))
    assert_clean(read_meters(frame.rename_axis(None).swaplevel(axis=1)))


@pytest.mark.parametrize("name", NET)
def test_import_and_export_stand_in_aloud(tmp_path, name):
    meters, said = heard(read_meters, write(tmp_path / "x.csv", NET[name]))
    assert_clean(meters)
    assert "Self-consumption is unseen" in said
    assert "\n" not in said


@pytest.mark.parametrize("third", ["Production", "Consumption"])
def test_a_third_register_shows_self_consumption(tmp_path, third):
    rows = long_rows(
        f"time|meter|Import|Export|{third}",
        lambda t, h, x, a: [
            str(t),
            h,
            max(x - a, 0),
            max(a - x, 0),
            a if third == "Production" else x,
        ],
    )
    meters, said = heard(read_meters, write(tmp_path / "x.csv", rows))
    assert_clean(meters)
    assert "is taken as" in said


@pytest.mark.parametrize(
    "name",
    [
        "one_file_each",
        "wide.csv",
        "register_rows.csv",
        "day_rows.csv",
        "interval_text.csv",
        "hour_column.csv",
        "midnight_ends_day.csv",
        "mixed_units.csv",
    ],
)
def test_samples_are_the_clean_one(name):
    clean, meters = read_meters(SAMPLES / "clean.csv"), read_meters(SAMPLES / name)
    assert (meters.load.sum(), meters.generation.sum()) == pytest.approx((71.684, 48.444))
    assert meters.names == HOMES
    assert (meters.load == clean.load).all()
    assert (meters.generation == clean.generation).all()
    assert meters.times[0].hour == (name == "midnight_ends_day.csv")


def test_the_line_on_how_a_file_was_read():
    how = read_described(SAMPLES / "mixed_units.csv").how
    assert how.startswith("a row for each time and home: 2 homes, 24 readings, in kWh; ")
    assert "generation from 'Production (Wh)'; Wh converted" in how


def test_our_own_titles_win_over_the_usual_ones(tmp_path):
    rows = long_rows(
        "Start|meter|usage|solar|hour|time|agent|load|pv",
        lambda t, home, x, a: [str(t + HOUR), "m", 1, 2, t.hour + 1, str(t), home, x, a],
    )
    above = [["Date", "Usage"], *(["2024-05-01", 1] for _ in range(4))]
    assert_clean(read_meters(write(tmp_path / "x.csv", above + rows)))
    sheets = {"Old": plain("Start|meter|usage|solar")[:3], "New": rows}
    assert_clean(read_meters(write(tmp_path / "x.xlsx", sheets)))


def test_times_whose_first_rows_are_all_at_midnight():
    homes = np.tile(np.arange(40), 3)
    table = {"Start": TIMES[:3].repeat(40), "Interval": 60, "Meter": homes, "Usage": 1, "Solar": 0}
    assert list(read_meters(pd.DataFrame(table)).times) == list(TIMES[:3])


def test_a_files_name_says_what_its_numbers_are_unless_the_user_does(tmp_path):
    rows = day_rows("meter|date", "{}:00".format, lambda t, h, _: [h, f"{t:%F}"], {"": LOAD})
    path = write(tmp_path / "solar.csv", [["Capacity (kW)", 5], ["Values in Wh"], *rows])
    with pytest.raises(InputError, match=r"only generation.*load=\*"):
        read_meters(path)
    meters, _ = heard(read_meters, path, columns={"load": "*"})
    assert_clean(meters, generation=0 * GENERATION)
    assert meters.unit == "Wh"


def test_a_row_of_dashes_does_not_hide_a_column_of_units(tmp_path):
    titles, *rows = CLEAN["registers and units"]
    assert_clean(read_meters(write(tmp_path / "x.csv", [titles, ["", "", "", "-"], *rows])))


def test_daily_readings_keep_their_date_beside_an_hour():
    frame = pd.DataFrame(
        {"date": ["2024-06-15", "2024-06-16"], "hour": 17, "agent": "x", "load": 1, "pv": 0}
    )
    assert list(read_meters(frame).times.hour) == [0, 0]


def test_days_that_follow_one_another_settle_day_and_month(tmp_path):
    rows = days(lambda h: f"{h}:00")
    for first, second in (("1/07/2012", "2/07/2012"), ("7/1/2012", "7/2/2012")):
        for row, day in zip(rows[1:], [first, first, second, second] * 2, strict=True):
            row[2] = day
        meters = read_meters(write(tmp_path / "x.csv", rows))
        assert_clean(meters, times=pd.date_range("2012-07-01", periods=48, freq="h"))
    with pytest.raises(InputError, match="--dayfirst"):
        read_meters(write(tmp_path / "x.csv", rows[:3]))


def one_home(i, titles="Timestamp|Usage|Solar", grids=(LOAD, GENERATION), span=slice(None)):
    rows = zip(map(str, TIMES), *(grid[i].tolist() for grid in grids), strict=True)
    return [titles.split("|"), *list(rows)[span]]


@pytest.mark.parametrize(
    "files",
    [
        {
            "north.csv": one_home(0),
            "west.xlsx": one_home(1, "Zeit|Verbrauch|Erzeugung"),
            "README.txt": [["Hello"]],
            "~$west.xlsx": [],
        },
        {"north/data.csv": one_home(0), "west/data.csv": one_home(1)},
        {
            f"{year}/{home}.csv": one_home(i, span=span)
            for i, home in enumerate(HOMES)
            for year, span in (("a", slice(24)), ("b", slice(24, 48)))
        },
        {
            f"{home}_{name}.csv": one_home(i, "time|kWh", [grid])
            for i, home in enumerate(HOMES)
            for name, grid in BOTH.items()
        },
        {
            f"{home}_{TIMES[day]:{form}}.csv": one_home(i, span=slice(day, day + 24))
            for i, (home, form) in enumerate(zip(HOMES, ("%F", "%d.%m.%Y"), strict=True))
            for day in (0, 24)
        },
        {f"{name}.csv": wide_rows("time|north|west", grid) for name, grid in BOTH.items()},
        {"1.csv": CLEAN["wide"][:20], "2.csv": CLEAN["wide"][:1] + CLEAN["wide"][20:]},
        {
            "north.csv": one_home(0, "time|load (kWh)|pv (kWh)"),
            "west.csv": one_home(1, "time|load (Wh)|pv (Wh)", (1e3 * LOAD, 1e3 * GENERATION)),
        },
    ],
    ids=lambda files: " ".join(files),
)
def test_several_files(tmp_path, files):
    paths = [write(tmp_path / name, rows) for name, rows in files.items()]
    assert_clean(read_meters(paths if "/" in next(iter(files)) else tmp_path))


def test_files_keep_the_order_given_and_a_folder_counts(tmp_path):
    paths = [write(tmp_path / f"home {n}.csv", one_home(0)) for n in (10, 2)]
    assert read_meters(paths).names == ("home 10", "home 2")
    assert read_meters(tmp_path).names == ("home 2", "home 10")
    assert_clean(read_meters(paths[1]), names=["home 2"])
    with pytest.raises(InputError, match=r"home 10\.csv.*is repeated"):
        read_meters([paths[0], paths[1], paths[0]])


def test_numbered_homes_that_follow_in_time_stay_apart(tmp_path):
    write(tmp_path / "home_12_2024-06.csv", one_home(0, span=slice(24)))
    write(tmp_path / "home_13_2024-06.csv", one_home(1, span=slice(24, 48)))
    with pytest.raises(InputError, match="is missing"):
        read_meters(tmp_path)


def test_files_are_brought_to_one_clock(tmp_path):
    def later(titles, hours):
        titles, *rows = one_home(1, f"{titles}|Usage|Solar")
        rows = [[str(pd.Timestamp(t) + hours * HOUR), *rest] for t, *rest in rows]
        write(tmp_path / "west.csv", [titles, *rows])

    write(tmp_path / "north.csv", one_home(0, "Interval start|Usage|Solar"))
    later("Interval end", 1)
    meters, said = heard(read_meters, tmp_path)
    assert_clean(meters)
    assert "west.csv end their intervals" in said
    later("Time (UTC)", -2)
    with pytest.raises(InputError, match=r"west\.csv has times with a zone.*--timezone"):
        read_meters(tmp_path, drop="readings")
    meters = read_meters(tmp_path, timezone="Europe/Paris")
    assert_clean(meters, times=TIMES.tz_localize("Europe/Paris"))


def test_lines_above_the_table_give_its_unit_and_zone(tmp_path):
    above = [["Meter", "Unite", "Step"], ["123", "W", "PT1H"], ["Time zone:", "UTC"]]
    meters = read_meters(write(tmp_path / "x.csv", above + CLEAN["wide"]), timezone="+02:00")
    assert_clean(meters, times=TIMES.tz_localize("UTC"))
    assert meters.unit == "W"


def test_two_numbered_registers_may_be_tariffs_or_homes(tmp_path):
    path = write(tmp_path / "x.csv", wide_rows("time|import_1|export_1|import_2|export_2"))
    with pytest.raises(InputError, match=r"two tariffs, or two homes.*load=import_1\+import_2"):
        read_meters(path)
    columns = {"load": "import_1+import_2", "generation": "export_1+export_2"}
    assert (heard(read_meters, path, columns=columns)[0].load == LOAD.sum(axis=0)).all()
    meters, _ = heard(read_meters, path, columns={"load": "import_*"})
    assert_clean(meters, names="12")


def test_a_sheet_for_each_home(tmp_path):
    path = write(tmp_path / "x.xlsx", {"north": one_home(0), "west": one_home(1)})
    with pytest.raises(InputError, match=r"'north', 'west'.*sheet='\*'"):
        read_meters(path)
    assert_clean(read_meters(path, sheet="*"))


@pytest.mark.parametrize(
    ("rows", "names"),
    [
        (wide_rows("|MT_001|MT_002", LOAD), ["MT_001", "MT_002"]),
        (
            long_rows(
                "LCLid|stdorToU|DateTime|KWH/hh (per half hour) ",
                lambda t, h, x, a: [h, "Std", str(t), x],
            ),
            HOMES,
        ),
        (
            day_rows("meter|date", lambda h: f"{h}:00", lambda t, h, _: [h, f"{t:%F}"], {"": LOAD}),
            HOMES,
        ),
    ],
)
def test_numbers_of_no_stated_kind_are_load_aloud(tmp_path, rows, names):
    meters, said = heard(read_meters, write(tmp_path / "x.csv", rows))
    assert_clean(meters, names, generation=0 * GENERATION)
    assert re.search("read as load.*\n.*no generation", said)


@pytest.mark.parametrize(
    ("rows", "message", "columns"),
    [
        (
            plain("time|Ref|Aaa|Bbb"),
            "no column",
            {"agent": "Ref", "load": "Aaa", "generation": "Bbb"},
        ),
        (plain("time|Ref|load|pv"), "repeated.*'Ref'.*--column agent=", {"agent": "Ref"}),
        (
            plain("time|meter|Usage|Consumption"),
            "more than one column for load",
            {"load": "Usage", "generation": "Consumption"},
        ),
        (
            [
                [*row, 0 if i else "RegisterValue"]
                for i, row in enumerate(
                    registers("Usage", "Solar", "time|meter|register|SlotValue")
                )
            ],
            "more than one column for value",
            {"value": "SlotValue"},
        ),
        (
            long_rows(
                "time|meter|Load|PV (kWh) east|PV (kWh) west",
                lambda t, h, x, a: [str(t), h, x, a / 2, a / 2],
            ),
            r"To add them up, give 'PV \(kWh\) east\+PV",
            {"generation": "PV (kWh) east+PV (kWh) west"},
        ),
        (
            long_rows(
                "time|meter|Strom (kWh)|Verbrauch Sauna (kWh)|PV",
                lambda t, h, x, a: [str(t), h, x, 9, a],
            ),
            "more than one column for load",
            {"load": "Strom (kWh)"},
        ),
        (plain("time|meter|load|load"), r"--column load=#3", {"load": "#3", "generation": "#4"}),
        (
            plain("time|meter|Aaa\xa0(kWh)|Bbb\n(kWh)"),
            r"'Aaa \(kWh\)'.*'Bbb \(kWh\)'",
            {"load": r"Aaa\xa0(kWh)", "generation": "Bbb (kWh)"},
        ),
        (
            registers("R1", "R2"),
            "row 2.*'R1', which we do not know.*load=R1",
            {"load": "R1", "generation": "R2"},
        ),
        (
            registers("R1", "R2", "time|meter|Aaa|Bbb"),
            "no column",
            {"register": "Aaa", "value": "Bbb", "load": "R1", "generation": "R2"},
        ),
        (
            wide_rows("time|north_x|north_y|west_x|west_y"),
            r"may be homes or quantities",
            {"load": "*_x", "generation": "*_y"},
        ),
        (
            long_rows(
                "time|meter|Usage|Off-peak usage|PV",
                lambda t, h, x, a: [str(t), h, x / 2, x / 2, a],
            ),
            "may or may not be a part",
            {"load": "Usage+Off-peak usage"},
        ),
    ],
)
def test_doubt_is_a_question_that_columns_answers(tmp_path, rows, message, columns):
    path = write(tmp_path / "x.csv", rows)
    with pytest.raises(InputError, match=message):
        read_meters(path)
    assert_clean(read_meters(path, columns=columns))


@pytest.mark.parametrize(
    ("rows", "columns", "message"),
    [
        (
            plain("time|agent|load|pv"),
            {"load": "pv", "generation": "PV"},
            "both load and generation",
        ),
        (plain("time|agent|load|pv"), {"time": " "}, "gives no title for time"),
        (plain("time|agent|load|pv"), {"load": "#9"}, "no column '#9'"),
        (CLEAN["registers"], {"load": "Usage"}, "'Usage' is not in it"),
        (CLEAN["wide"], {"load": "*_use"}, r"no column '\*_use'"),
        (plain("time|meter|Net consumption|PV"), None, "no column load"),
        (plain("time|meter|Usage (kvarh)|PV"), None, "no column load"),
        (plain("time|meter|Usage (0.1 kWh)|PV"), None, "no column load"),
        (wide_rows("time|Load|Barn load|Shed load|PV"), None, "one home or several"),
        (wide_rows("time|Total load|Barn load|Shed load|Barn PV"), None, "not the sum"),
        (wide_rows("time|a_load|a_pv|a_load|b_load"), None, "more than one column for load"),
        (wide_rows("time|a_load|b_pv|c_load|c_pv"), None, "'b' has no load at all"),
        (
            [["Meter data", "by", "the", "utility", "time"], [], *plain("Aaa|Bbb|Ccc|Ddd")],
            {"load": "x"},
            "found: 'Aaa', 'Bbb'",
        ),
        ([*CLEAN["wide"], ["Note", 1, 2, 3, 4]], None, "row 50.*delete it"),
        ([*CLEAN["days of hours"], CLEAN["days of hours"][1]], None, "rows 2, 10.*repeated"),
        (
            [*CLEAN["days of hours"][:-1], ["west", "Production", "2024-06-16", "x"]],
            None,
            "row 9: 'H1' is 'x'",
        ),
    ],
)
def test_refused_with_the_cause(tmp_path, rows, columns, message):
    with pytest.raises(InputError, match=message):
        read_meters(write(tmp_path / "x.csv", rows), columns=columns)


def test_tariffs_that_do_not_say_load_are_added_up(tmp_path):
    rows = long_rows("Zeit|Haus|HT (kWh)|NT (kWh)", lambda t, h, x, a: [str(t), h, x / 4, 0.75 * x])
    meters, _ = heard(read_meters, write(tmp_path / "x.csv", rows))
    assert_clean(meters, generation=0 * GENERATION)


def test_a_further_column_of_generation_is_named(tmp_path):
    rows = long_rows("time|home|Usage|PV|PV 2", lambda t, h, x, a: [str(t), h, x, a / 2, a / 2])
    path = write(tmp_path / "x.csv", rows)
    assert "--column 'generation=PV+PV 2'" in heard(read_meters, path)[1]
    assert_clean(read_meters(path, columns={"generation": "PV+PV 2"}))


def test_columns_and_rows_that_are_left_out_are_named(tmp_path):
    rows = [[*row, 1.5 if i else "temperature"] for i, row in enumerate(CLEAN["wide"])]
    meters, said = heard(read_meters, write(tmp_path / "x.csv", rows))
    assert_clean(meters)
    assert "'temperature' is not read" in said
    rows = [*CLEAN["registers"], [str(TIMES[0] - HOUR), "hub", "Reactive import", 1]]
    meters, said = heard(read_meters, write(tmp_path / "x.csv", rows))
    assert_clean(meters)
    assert "'Reactive import'" in said
    rows = [[*row, 40 if i else "Multiplier"] for i, row in enumerate(plain("time|agent|load|pv"))]
    meters, said = heard(read_meters, write(tmp_path / "x.csv", [*rows, [], ["Made on 17 June"]]))
    assert_clean(meters)
    assert re.search("row 99: the text below the table.*\n.*'Multiplier' is not used", said)


@pytest.mark.parametrize(
    ("limit", "size", "message"),
    [("MAX_READINGS", 95, "95 readings"), ("MAX_NUMBERS", 191, "191 cells")],
)
@pytest.mark.parametrize("name", ["wide", "days of hours", "registers"])
def test_every_layout_keeps_the_limits(tmp_path, monkeypatch, name, limit, size, message):
    monkeypatch.setattr(limits, limit, size)
    with pytest.raises(InputError, match=message):
        read_meters(write(tmp_path / "x.csv", CLEAN[name]))


def test_homes_that_share_no_time_are_refused_before_a_grid_is_made():
    times = pd.date_range("2024", periods=20_000, freq="min")
    frame = pd.DataFrame({"time": times, "agent": np.arange(20_000), "load": 1, "pv": 0})
    with pytest.raises(InputError, match="20,000 homes and 20,000 distinct times"):
        read_meters(frame)
