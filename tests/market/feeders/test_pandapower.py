import numpy as np
import pandapower as pp
import pytest
from pandapower import networks
from pandapower.topology import unsupplied_buses

import sce_control as sce

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


def flows_of_loads(net, feeder):
    """The flows in kW when the head serves the network's loads."""
    loads = net.load[net.load.bus.astype(str).isin(feeder.buses)]
    fixed = [sce.FixedLoad(f"load {row.Index}", 1000 * row.p_mw) for row in loads.itertuples()]
    open_ended = sce.Feeder(feeder.to_pandas().assign(limit=None), feeder.head)
    bus = [feeder.head, *loads.bus]
    market = sce.combine(sce.Supplier("grid", 0, 1), *fixed, feeder=open_ended, bus=bus)
    return sce.competitive_equilibrium(market).flows


def assert_same_loading(net, head=None):
    """Each branch is loaded as in pandapower's DC power flow; parallel ones, as the fullest."""
    net.sgen["in_service"] = net.gen["in_service"] = False
    net.load["scaling"], net.ext_grid["vm_pu"], net.trafo["pfe_kw"] = 1.0, 1.0, 0.0
    feeder = sce.Feeder.from_pandapower(net, head)
    pp.rundcpp(net)
    theirs = {}
    for table, ends in ("line", ["from_bus", "to_bus"]), ("trafo", ["hv_bus", "lv_bus"]):
        loadings = net[f"res_{table}"].loading_percent.fillna(0)
        for pair, loading in zip(net[table][ends].astype(str).to_numpy(), loadings, strict=True):
            theirs[frozenset(pair)] = max(theirs.get(frozenset(pair), 0), loading)
    ours = 100 * np.abs(flows_of_loads(net, feeder)) / feeder.limits
    expected = [theirs.get(frozenset(line[:2]), 0) for line in feeder.lines]
    assert ours == pytest.approx(expected, rel=1e-6, abs=1e-9)
    assert ours.max() > 0
    return feeder


@pytest.mark.parametrize(
    "name",
    ["case33bw", "create_cigre_network_mv", "create_cigre_network_lv", "simple_mv_open_ring_net"],
)
def test_bundled_networks_against_the_power_flow(name):
    net = getattr(networks, name)()
    feeder = assert_same_loading(net)
    assert set(feeder.buses) == set(net.bus.index.astype(str))
    assert (feeder.head, feeder.unit) == (str(net.ext_grid.bus[0]), "kW")


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
def test_a_network_with_two_feeders():
    net = networks.mv_oberrhein()
    with pytest.raises(sce.InputError, match="external grids at the buses 58, 318"):
        sce.Feeder.from_pandapower(net)
    assert sum(len(assert_same_loading(net, head).buses) for head in (58, 318)) == len(net.bus)
    net.switch["closed"] = True
    with pytest.raises(sce.InputError, match="closes a cycle through the grid above"):
        sce.Feeder.from_pandapower(net, 58)


def small_network():
    net = pp.create_empty_network()
    pp.create_bus(net, 110, index=7)
    pp.create_buses(net, 4, 20, index=[10, 11, 12, 13])
    pp.create_ext_grid(net, 7)
    pp.create_transformer(net, 7, 10, "25 MVA 110/20 kV", parallel=2, df=0.9)
    pp.create_line(net, 10, 11, 1, CABLE, parallel=3, df=0.8)
    pp.create_switch(net, 11, 12, "b")
    pp.create_line(net, 13, 12, 1, CABLE)
    pp.create_loads(net, [11, 13], [2, 3])
    return net


def test_limits_count_parallel_systems_derating_and_loading():
    net = small_network()
    cable = np.sqrt(3) * 20 * 252
    assert assert_same_loading(net).limits == pytest.approx([2.4 * cable, cable, 45_000, np.inf])
    net.line["max_loading_percent"] = [50, np.nan]
    assert sce.Feeder.from_pandapower(net).limits[:2] == pytest.approx([1.2 * cable, cable])


def test_unequal_parallel_branches_fill_as_the_first_of_them_does():
    net = small_network()
    pp.create_line(net, 12, 13, 3, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_transformer(net, 7, 10, "63 MVA 110/20 kV")
    net.trafo["i0_percent"] = 0.0
    assert len(assert_same_loading(net).lines) == 4


def test_a_ring_of_ideal_switches_is_no_cycle():
    net = small_network()
    spare = pp.create_bus(net, 20)
    pp.create_switches(net, [11, 12], [spare, spare], "b")
    assert len(assert_same_loading(net).lines) == 5
    net.switch["z_ohm"] = 0.1
    with pytest.raises(sce.InputError, match="cycle through"):
        sce.Feeder.from_pandapower(net)


@pytest.mark.parametrize(
    "part",
    [
        lambda net: pp.create_switch(net, 13, 1, "l", closed=False),
        lambda net: pp.create_switch(net, 7, 0, "t", closed=False),
        lambda net: net.switch.replace({"closed": {True: False}}, inplace=True),
        lambda net: net.line.replace({"in_service": {True: False}}, inplace=True),
        lambda net: net.trafo.replace({"in_service": {True: False}}, inplace=True),
        lambda net: net.bus.update({"in_service": {12: False}}),
    ],
)
def test_what_is_cut_off_is_left_out_with_a_warning(part):
    net = small_network()
    part(net)
    with pytest.warns(sce.TableWarning, match="island with load.* 13"):
        feeder = sce.Feeder.from_pandapower(net)
    supplied = set(net.bus.index[net.bus.in_service]) - unsupplied_buses(net)
    assert set(feeder.buses) == {str(bus) for bus in supplied}


def test_three_windings_meet_at_a_star_point():
    net = pp.create_empty_network()
    buses = [pp.create_bus(net, voltage) for voltage in (110, 20, 10)]
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w(net, *buses, "63/25/38 MVA 110/20/10 kV")
    lines = (("0", "trafo3w 0", 63e3), ("trafo3w 0", "1", 25e3), ("trafo3w 0", "2", 38e3))
    assert sce.Feeder.from_pandapower(net).lines == lines
    pp.create_switch(net, 2, 0, "t3", closed=False)
    assert sce.Feeder.from_pandapower(net).lines == lines[:2]


def test_what_is_no_radial_network_is_refused():
    net = small_network()
    pp.create_dcline(net, 10, 13, 1, 0, 0, 1, 1)
    for given, message in (
        (net, "dcline 0 steers"),
        (networks.case9(), "cycle"),
        ("a.json", "from_json"),
    ):
        with pytest.raises(sce.InputError, match=message):
            sce.Feeder.from_pandapower(given)


@pytest.mark.parametrize("seed", range(3))
def test_against_the_dc_optimal_power_flow(seed):
    rng, net = np.random.default_rng(seed), networks.create_cigre_network_mv()
    net.load["in_service"] = False
    net.ext_grid["min_p_mw"] = net.ext_grid["max_p_mw"] = 0.0
    net.line["max_loading_percent"] = rng.uniform(10, 60, len(net.line))
    net.trafo["max_loading_percent"] = 8.0
    count = len(net.bus)
    q, wanted, a = rng.uniform(1, 5, count), rng.uniform(1, 4, count), rng.uniform(0, 5, count)
    c = -q * wanted - 10
    sources = pp.create_sgens(net, net.bus.index, 0, min_p_mw=-99, max_p_mw=a, controllable=True)
    pp.create_poly_costs(net, sources, "sgen", -(q * a + c), cp2_eur_per_mw2=q / 2)
    pp.rundcopp(net)
    feeder = sce.Feeder.from_pandapower(net)
    market = sce.Market(q, c, a, x_min=0, feeder=feeder, bus=net.bus.index, unit="MW")
    found = sce.competitive_equilibrium(market)
    assert found.binding_lines
    assert found.prices == pytest.approx(net.res_bus.lam_p.to_numpy(), abs=1e-4)
    assert found.x == pytest.approx(a - net.res_sgen.p_mw.to_numpy(), abs=1e-4)
