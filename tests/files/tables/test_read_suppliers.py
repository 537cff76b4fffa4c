from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from meter_files import heard

from sce_control.errors import InputError
from sce_control.files.tables.read import read_market
from sce_control.market.equilibrium import competitive_equilibrium

pytestmark = pytest.mark.filterwarnings("error::sce_control.errors.TableWarning")

SAMPLES = Path(__file__).parent / "samples"
# Name, constant, linear and quadratic cost, and limits. At 975 coal is full and the price is 9.4.
UNITS = pd.read_csv(SAMPLES / "suppliers_abc.csv")


def titled(titles, factors=1):
    table = UNITS.copy()
    table[table.columns[1:]] = table[table.columns[1:]] * factors
    return table.set_axis(titles.split("|"), axis=1)


def assert_dispatch(market):
    found = competitive_equilibrium(market)
    assert found.price == pytest.approx(9.4, rel=1e-12)
    assert found.output == pytest.approx({"coal": 450, "gas": 325, "peaker": 200}, rel=1e-12)


@pytest.mark.parametrize(
    "table",
    [
        SAMPLES / "suppliers.csv",
        titled("name|constant|linear_cost|quadratic_cost|min_output|max_output"),
        titled("Generator|c0|c1|c2|P_min (MW)|P_max (MW)"),
        titled(
            "Plant|No-load cost|Linear cost coefficient|Quadratic cost coefficient|Min MW|Max MW"
        ),
        titled(
            "Kraftwerk|Fixkosten|Lineare Kosten|Quadratische Kosten|Mindestleistung|Nennleistung"
        ),
        titled("Centrale|Fixe|Coût linéaire|Cout quadratique|Puissance min|Puissance max (MW)"),
        titled("Eenheid|Vast|Lineair|Kwadratisch|Minimaal vermogen|Maximaal vermogen"),
        titled("Unit|a0|a1|a2|Lower bound|Installed capacity"),
        titled("Unit|a ($/h)|b ($/MWh)|c ($/MW²h)|Pmin|Pmax"),
        titled("Unit|c [$/h]|b [$/MWh]|a [$/MWh^2]|Pmin [kW]|Pmax [MW]", [1, 1, 1, 1000, 1]),
        titled("Unit|c0|c1 [$/MWh]|c2 [ct/kW2h]|Pmin [MW]|Pmax [MW]", [1, 1, 1e-4, 1, 1]),
    ],
)
def test_suppliers_meet_a_load(table):
    assert_dispatch(read_market(table, load=975))
    with pytest.raises(InputError, match=r"table of suppliers.*load= \(--load\)"):
        read_market(table)


@pytest.mark.parametrize(
    "titles", ["Unit|a|b|c|Pmin|Pmax", "Gen|gamma|beta|alpha|min|max", "Unit|c3|c2|c1|min|max"]
)
def test_a_b_and_c_need_a_word(titles):
    name, constant, linear, quadratic = titles.split("|")[:4]
    for columns in (None, {"agent": name, "q": quadratic, "c": linear, "a": constant}):
        with pytest.raises(InputError, match="may be the constant or the quadratic cost"):
            read_market(titled(titles), columns=columns, load=975 if columns is None else None)
    assert_dispatch(read_market(titled(titles), load=975, columns={"quadratic_cost": quadratic}))


def test_a_market_with_our_own_titles_may_call_its_slope_b():
    market = read_market(titled("agent|a|b|c|Bus|Capacity"), columns={"q": "b"})
    assert market.q.tolist() == [5.3, 5.5, 5.8]


@pytest.mark.parametrize("titles", ["name|marginal_cost|p_nom", "Supplier|Price|Capacity (MW)"])
def test_linear_costs_give_the_merit_order(titles):
    table = pd.DataFrame([["wind", 0, 30], ["gas", 60, 100]], columns=titles.split("|"))
    found = competitive_equilibrium(read_market(table, load=50))
    assert (found.price, found.output) == (60, {"wind": 30, "gas": 20})
    assert read_market(pd.DataFrame({"agent": ["x"], "q": 0, "c": -1, "a": 1})).q[0] == 0


def test_a_cost_or_limit_that_may_be_overlooked_is_named():
    said = heard(read_market, titled("Unit|k0|linear cost|k2|Pmin|Roof"), load=975)[1]
    assert "costs are linear" in said
    assert "outputs have no limit" in said


@pytest.mark.parametrize(
    ("table", "load", "message"),
    [
        (titled("Unit|c0|c1|c2|Pmax|Pmin"), 975, "row 0: 'coal' needs 0 <= min_output"),
        (
            titled("Unit|c0|c1|c2|Pmin|Pmax", [1, 1, -1, 1, 1]),
            975,
            "quadratic cost of zero or more",
        ),
        (titled("Unit|c0|c1|c2|Pmin|Pmax"), -1, "zero or more"),
        (titled("Unit|c0|k1|c2|Pmin|Pmax"), 975, "no column linear_cost"),
        (titled("agent|a|c|q|x_min|x_max"), 975, "is a market table"),
        (titled("agent|a|c|q|x_min [kW]|x_max [MW]"), None, "no unit in 'a'"),
    ],
)
def test_refused_with_the_cause(table, load, message):
    with pytest.raises(InputError, match=message):
        read_market(table, load=load)


def test_a_markets_limits_are_converted_to_the_unit_of_its_generation():
    market = read_market(SAMPLES / "market_mixed_units.csv")
    assert (market.unit, market.x_max.tolist()) == ("MW", [3, 9])
    assert competitive_equilibrium(market).price == pytest.approx(4)


def test_a_markets_price_does_not_depend_on_the_unit_of_its_quantities():
    table = {"agent": ["x", "y"], "q [$/MWh²]": [1, 2], "c [$/MWh]": [-10, -12]}
    market, said = heard(read_market, pd.DataFrame(table | {"a [kWh]": [2000, 5000]}))
    np.testing.assert_allclose(competitive_equilibrium(market).x, [4000, 3000])
    assert "bills are 1000 times" in said
