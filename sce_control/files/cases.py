"""The bundled cases."""

from importlib.resources import as_file, files

from sce_control.files.tables.read import read_meters
from sce_control.market.feeders.feeder import Feeder
from sce_control.market.market import Market
from sce_control.market.meters import Meters

__all__ = ["four_agents", "homes", "homes_feeder"]


def four_agents() -> Market:
    """The market of the paper's case study, whose price cap is 4.

    Returns
    -------
    Market

    Examples
    --------
    >>> sce.cases.four_agents()
    <Market: 4 agents, total generation 80>
    """
    return Market(q=[1, 1.5, 10, 20], c=[-50, -60, -40, -20], a=[48, 30, 1.5, 0.5])


def homes() -> Meters:
    """A summer week of hourly load and rooftop PV, in kWh, of 17 homes.

    Returns
    -------
    Meters

    Notes
    -----
    An extract of the CityLearn Challenge 2022 data, (c) 2020 Jose Ramon Vazquez-Canteli,
    Intelligent Environments Laboratory, under the MIT licence. The source has no year, so the
    dates are inferred. About 6% of its loads are zero.

    Examples
    --------
    >>> sce.cases.homes()
    <Meters: 17 homes, 168 readings from 2017-06-15 00:00 to 2017-06-21 23:00>
    """
    with as_file(files("sce_control.files") / "data" / "homes_summer_week.csv") as path:
        return read_meters(path)


def homes_feeder() -> Feeder:
    """An invented feeder for the 17 `homes`, with limits in kW that congest it.

    The homes' source has no grid. These lines and limits describe no real place.

    Returns
    -------
    Feeder

    Examples
    --------
    >>> sce.cases.homes_feeder()
    <Feeder: 18 buses from 'station', 17 lines, 5 with a limit in kW>
    """
    streets = {
        "station": ["B01", "B06", "B12"],
        "B01": ["B02", "B04"],
        "B02": ["B03"],
        "B04": ["B05"],
        "B06": ["B07"],
        "B07": ["B08", "B09"],
        "B09": ["B10", "B11"],
        "B12": ["B13"],
        "B13": ["B14", "B15"],
        "B15": ["B16", "B17"],
    }
    limits = {"B01": 8, "B06": 6, "B09": 2.5, "B12": 5, "B15": 3}
    lines = [(start, stop, limits.get(stop)) for start, stops in streets.items() for stop in stops]
    return Feeder(lines, "station", unit="kW")
