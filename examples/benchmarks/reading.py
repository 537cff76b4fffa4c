"""Time and peak memory of reading tables, at a usual size and at ten times that.

Run as ``python examples/benchmarks/reading.py``; ``--quick`` divides every size by 100.
Words such as ``day xlsx`` choose the tables whose names have one of them.
A size is a number of agents, or of homes times times; a tenth of a year in day rows is 36 days.
The workbooks need openpyxl, and the memory figures need Linux or macOS.
"""

import argparse
import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from sce_control.errors import TableWarning
from sce_control.files.tables.read import read_described

HOMES = 300
HALF_HOURS_IN_A_YEAR = 17_520
SPREADSHEET = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M", "encoding": "cp1252"}


def market_table(rows):
    rng = np.random.default_rng(0)
    numbers = {name: rng.uniform(1, 20, rows) for name in ("q", "c", "a")}
    return pd.DataFrame({"agent": [f"agent {i}" for i in range(rows)]} | numbers)


def meter_table(rows):
    readings = max(rows // HOMES, 2)
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "time": pd.date_range("2023-01-01", periods=readings, freq="30min").repeat(HOMES),
            "agent": np.tile([f"Müller {i}" for i in range(HOMES)], readings),
            "load": rng.uniform(0, 3, readings * HOMES).round(4),
            "generation": rng.uniform(0, 3, readings * HOMES).round(4),
        }
    )


def register_rows(rows):
    return meter_table(rows).melt(["time", "agent"], var_name="register", value_name="kWh")


def day_rows(rows):
    table = register_rows(max(round(rows / HOMES / 48), 1) * HOMES * 48)  # whole days
    table["date"] = table["time"].dt.normalize()
    table["clock"] = table["time"] - table["date"]
    table = table.pivot(index=["agent", "date", "register"], columns="clock", values="kWh")
    ends = pd.date_range("2023-01-01 00:30", periods=table.shape[1], freq="30min")
    return table.set_axis(ends.strftime("%H:%M"), axis=1).reset_index()


def home_columns(rows):
    table = meter_table(rows).pivot(index="time", columns="agent")
    return table.set_axis([f"{home} {side}" for side, home in table.columns], axis=1).reset_index()


def write(path, make_table, rows, options):
    table = make_table(rows)
    if not path.suffix:
        path.mkdir(exist_ok=True)
        for home, own in table.groupby("agent"):
            own.drop(columns="agent").to_csv(path / f"{home}.csv", index=False)
    elif path.suffix == ".xlsx":
        with pd.ExcelWriter(path) as book:
            table.to_excel(book, sheet_name="Data", index=False)
            for cell in options.get("strays", ()):
                book.sheets["Data"][cell] = "note"
    else:
        table.to_csv(path, index=False, **options)


def peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def measure(path):
    """Processor seconds, and the megabytes that reading adds to the peak of the process."""
    before, start = peak_megabytes(), time.process_time()
    warnings.simplefilter("ignore", TableWarning)
    read_described(path)
    return time.process_time() - start, peak_megabytes() - before


def in_new_process(function, *arguments):
    """A peak never falls, so each step gets a process of its own."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="divide every size by 100")
    parser.add_argument("words", nargs="*", default=[""], help="of the tables to measure")
    arguments = parser.parse_args()
    divisor = 100 if arguments.quick else 1
    tenth_of_year = HOMES * HALF_HOURS_IN_A_YEAR // 10
    cases = [
        ("market, CSV", ".csv", market_table, 50_000, {}),
        ("meters, xlsx", ".xlsx", meter_table, 14_400, {}),
        ("xlsx with a stray cell", ".xlsx", meter_table, 14_400, {"strays": ["XFD1048576"]}),
        ("meters, spreadsheet CSV", ".csv", meter_table, 100_800, SPREADSHEET),
        ("meters, CSV, to a year", ".csv", meter_table, tenth_of_year, {}),
        ("a row for each day", ".csv", day_rows, tenth_of_year, {}),
        ("a row for each register", ".csv", register_rows, tenth_of_year, {}),
        ("a column for each home", ".csv", home_columns, tenth_of_year, {}),
        ("a file for each home", "", meter_table, tenth_of_year, {}),
    ]
    cases = [case for case in cases if any(word in case[0] for word in arguments.words)]
    print(f"{'table':25}{'size':>11}{'file MB':>9}{'seconds':>9}{'peak MB':>9}")
    with tempfile.TemporaryDirectory() as folder:
        for title, suffix, make_table, usual, options in cases:
            path = Path(folder, "table").with_suffix(suffix)
            figures = []
            for rows in (usual // divisor, 10 * usual // divisor):
                in_new_process(write, path, make_table, rows, options)
                seconds, megabytes = in_new_process(measure, path)
                size = (
                    sum(one.stat().st_size for one in ([path] if suffix else path.iterdir())) / 1e6
                )
                print(f"{title:25}{rows:11,}{size:9.1f}{seconds:9.2f}{megabytes:9.0f}", flush=True)
                figures.append((max(seconds, 1e-3), max(megabytes, 1)))
            time_ratio, memory_ratio = np.divide(figures[1], figures[0])
            print(f"{'  ratio':25}{10:11}{'':9}{time_ratio:9.1f}{memory_ratio:9.1f}")


if __name__ == "__main__":
    main()
