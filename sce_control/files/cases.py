"""The bundled cases."""

from importlib.resources import as_file, files

from sce_control.files.tables.read import read_meters
from sce_control.market.market import Market
from sce_control.market.meters import Meters

__all__ = ["four_agents", "homes"]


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
