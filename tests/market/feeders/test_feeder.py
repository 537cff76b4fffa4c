import pickle

import numpy as np
import pandas as pd
import pytest
from market_oracles import behind, feeder_market, paths

import sce_control as sce
from sce_control.market.feeders.feeder import tree_of
from sce_control.market.market import bus_numbers

LINES = [("b", "c", None), ("a", "b", 5), ("a", "d", 2)]


def test_lines_keep_their_order_and_the_head_is_found():
    for lines in LINES, pd.DataFrame(LINES, columns=["from", "to", "limit"]), iter(LINES):
        feeder = pickle.loads(pickle.dumps(sce.Feeder(lines)))
        assert feeder.lines == (("b", "c", np.inf), ("a", "b", 5), ("a", "d", 2))
        assert (feeder.head, feeder.buses) == ("a", ("a", "b", "d", "c"))
    assert sce.Feeder(feeder.to_pandas()).lines == feeder.lines


def test_numbers_name_buses_as_text():
    feeder = sce.Feeder(np.array([[0, 1, np.nan], [1, 10, 2.5]]), head=1)
    assert feeder.lines == (("0", "1", np.inf), ("1", "10", 2.5))
    assert sce.Market([1], [0], [0], feeder=feeder, bus=[np.int64(10)]).bus == ("10",)


@pytest.mark.parametrize(
    ("lines", "head", "message"),
    [
        (
            [*LINES, ("c", "d", 1)],
            "a",
            "cycle through 'c', 'b', 'a', 'd', closed by the line 'c' to",
        ),
        ([*LINES, ("c", "a", 1)], None, "cycle through"),
        ([*LINES, ("b", "a", 1)], "a", "cycle through 'b', 'a'.*parallel lines as one"),
        ([*LINES, ("c", "c", 1)], "a", "cycle through 'c', closed by the line 'c' to 'c'"),
        ([*LINES, ("x", "y", 1)], "a", "island: no path joins the head 'a' to 'x', 'y'"),
        ([*LINES, ("d", "e", -3)], "a", r"negative, but is for 'd' to 'e' \(-3\)"),
        ([*LINES, ("d", "e", "big")], "a", "line 'd' to 'e' must be a number"),
        ([*LINES, ("d", None, 1)], "a", "name or number of a bus; got None"),
        ([*LINES, ("d", "e")], "a", r"must be \(from, to, limit\)"),
        ([*LINES, ("e", "d", 1)], None, "head is not clear: 'a', 'e'"),
        (LINES, "z", "head 'z' is on no line"),
        ([], None, "no lines"),
        ("lines.csv", "a", "use read_feeder"),
        (pd.DataFrame({"from": [1], "to": [2]}), 1, "needs one column 'limit'"),
    ],
)
def test_a_bad_feeder_is_refused_by_name(lines, head, message):
    with pytest.raises(sce.InputError, match=message):
        sce.Feeder(lines, head)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bus": ["a", "e"]}, "no bus 'e', for 'south'"),
        ({}, "no bus 'north', 'south'.*Give each agent's bus"),
        ({"bus": ["a"]}, "length 1, for 2 agents"),
        ({"bus": "ab"}, "one bus for each agent"),
        ({"bus": {"nort": "a"}}, "Did you mean 'north'"),
        ({"bus": ["a", "b"], "feeder": None}, "without a feeder"),
        ({"feeder": LINES}, "must be a Feeder"),
    ],
)
def test_a_bad_placing_is_refused_by_name(options, message):
    options = {"feeder": sce.Feeder(LINES)} | options
    with pytest.raises(sce.InputError, match=message):
        sce.Market([1, 1], [0, 0], [0, 0], ["north", "south"], **options)


def test_buses_go_by_name_in_a_dict_a_series_and_a_combination():
    homes = [1, 1], [0, 0], [0, 0], ["north", "c"]
    for bus in {"north": "d"}, pd.Series({"c": "c", "north": "d"}):
        market = sce.Market(*homes, feeder=sce.Feeder(LINES), bus=bus)
        assert market.bus == ("d", "c")
    whole = sce.combine(sce.Supplier("gas", 0, 1), market, sce.FixedLoad("b", 1), bus={"gas": "a"})
    assert (whole.bus, whole.feeder) == (("a", "d", "c", "b"), market.feeder)


@pytest.mark.parametrize("seed", range(5))
def test_the_tree_knows_what_lies_behind_and_above_each_line(seed):
    market = feeder_market(seed)
    tree, (found, far) = tree_of(market.feeder), paths(market)
    assert tree.behind(bus_numbers(market), market.q) == pytest.approx(behind(market) @ market.q)
    assert tree.parent.tolist() == [[-1, *found[bus]][-2] for bus in far]


def meters(minutes, unit, count=3):
    times = pd.date_range("2024-06-01", periods=count, freq=f"{minutes}min")
    return sce.Meters(times, ["b", "c"], np.ones((2, count)), np.ones((2, count)), unit=unit)


@pytest.mark.parametrize(
    ("minutes", "readings", "lines", "limit"),
    [
        (15, "kWh", "kW", 1.25),
        (30, "Wh", "kW", 2500),
        (15, "MW", "kW", 0.005),
        (15, "kW", "kWh", 20),
        (15, "kWh", None, 5),
        (60, None, "kW", 5),
    ],
)
def test_limits_are_converted_to_the_unit_of_the_readings(minutes, readings, lines, limit):
    feeder = sce.Feeder(LINES, unit=lines)
    market = meters(minutes, readings).market(
        "2024-06-01 00:00", supply=1e4, price_floor=-1e9, feeder=feeder
    )
    assert market.feeder.limits[1] == pytest.approx(limit)
    assert sce.competitive_equilibrium(market).flows[1] == pytest.approx(limit)


def test_power_never_meets_energy_in_silence():
    feeder = sce.Feeder(LINES, unit="kW")
    with pytest.warns(sce.TableWarning, match="taken as kWh in 30 minutes"):
        assert meters(30, None).market("2024-06-01 00:00", feeder=feeder).feeder.limits[1] == 2.5
    with pytest.raises(sce.InputError, match="length of a reading is not known"):
        meters(30, "kWh", count=1).market("2024-06-01 00:00", feeder=feeder)
    with pytest.raises(sce.InputError, match="limits are in kW and the quantities in MWh"):
        sce.Market([1], [0], [0], ["a"], feeder=feeder, unit="MWh")


def test_the_supply_is_an_agent_at_the_head():
    homes, feeder = sce.cases.homes(), sce.cases.homes_feeder()
    market = homes.market("2017-06-15 00:00", x_min=0, supply=10, feeder=feeder)
    assert (market.names[-1], market.bus[-1]) == ("supply", "station")
    assert (market.a[-1], market.x_min[-1], market.x_max[-1]) == (10, 0, 0)
    assert market.a[:-1].tolist() == homes.generation[:, 0].tolist()
    assert len(sce.competitive_equilibrium(market).binding_lines) == 3
    assert homes.market("2017-06-15 00:00", feeder=feeder).names == homes.names
