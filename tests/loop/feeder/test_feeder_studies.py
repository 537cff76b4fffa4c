"""A feeder in the other studies: stability, margins, a day, stored files."""

from pathlib import Path

import control as ct
import numpy as np
import pytest
from feeder_oracle import feeder_loop
from scipy.io import loadmat

import sce_control as sce

STORED = Path(__file__).parents[2] / "files/stored"
FEEDER = sce.Feeder([("near", "far", 1)])
TWO = sce.Market([1, 1], [-10, -10], [8, 0], ["near", "far"], feeder=FEEDER)
HOMES = {"x_min": 0, "supply": 10, "price_floor": 0.05, "feeder": sce.cases.homes_feeder()}


def test_two_buses_in_closed_form():
    """The line's loop is 0.5 / (s (s + 1)); the head's, with twice the slope, has half of that."""
    loop = sce.closed_loop(TWO, 5)
    assert loop.equilibrium_state[:4] == pytest.approx([7, 1, 3, 9])
    verdict = sce.stability(loop)
    assert (verdict.verdict, verdict.scope) == ("asymptotically stable", "local")
    poles = np.sort_complex(loop.mode().poles())
    assert np.poly(poles) == pytest.approx(np.polymul([1, 1, 0.5], [1, 1, 0.25]))
    found, wanted = sce.margins(sce.loop_transfer(loop, "flow")), ct.margin(ct.tf(0.5, [1, 1, 0]))
    assert found.phase == pytest.approx(wanted[1])


def test_links_past_the_delay_margin_make_it_unstable():
    gains = sce.closed_loop(TWO, 5).gains
    margin = sce.margins(sce.loop_transfer(sce.closed_loop(TWO, 5), "links")).delay
    loops = (sce.closed_loop(TWO, 5, gains, links=sce.Links(k * margin)) for k in (0.99, 1.01))
    assert [sce.stability(loop).verdict for loop in loops] == ["asymptotically stable", "unstable"]


@pytest.mark.parametrize("seed", range(4))
def test_the_verdict_has_the_slowest_pole_of_the_whole_loop(seed):
    loop = feeder_loop(seed)
    verdict = sce.stability(loop)
    assert verdict.scope == "local"
    assert verdict.decay_rate == pytest.approx(-loop.mode().poles().real.max())


def test_the_verdict_names_a_line_whose_signal_creeps():
    limits = {"x_min": [-9, 0, 0], "feeder": FEEDER, "bus": ["near", "far", "far"]}
    market = sce.Market([0.1, 1, 0.01], [-3, -10, -1], [8, 0, 0], **limits)
    verdict = sce.stability(sce.closed_loop(market, 20, sce.Gains.balanced(market)))
    assert "'near' to 'far' creeps" in str(verdict)
    # The free agent has a slope of 1; the gain allows for kappa * sum(1 / q**2) = 109.9.
    assert verdict.decay_rate == pytest.approx(0.5 / 109.9, rel=0.01)


@pytest.mark.parametrize(
    "controller",
    ["primal-dual", "integral", "off", ct.ss(0, 1, 1, 0, inputs="price", outputs="nu")],
)
def test_a_controller_that_knows_no_lines_refuses(controller):
    with pytest.raises(sce.InputError, match="has a feeder"):
        sce.closed_loop(TWO, 5, controller=controller)
    with pytest.raises(sce.InputError, match="feeder"):
        sce.day_response(sce.cases.homes(), 0.4, controller=controller, feeder=HOMES["feeder"])


@pytest.mark.parametrize("links", [None, sce.Links(period=0.5)])
def test_a_day_ends_each_reading_at_its_equilibrium_with_local_prices(links):
    homes, span = sce.cases.homes(), ("2017-06-15 14:00", "2017-06-15 15:00")
    day = sce.day_response(homes, 0.4, *span, loop_time=100, links=links, **HOMES)
    costs = [sce.cap_cost(homes.market(time, **HOMES), 0.4) for time in span]
    assert np.ptp(costs[1].after.prices) > 0.3
    np.testing.assert_allclose(day.prices.T, [each.after.prices for each in costs], atol=1e-5)
    np.testing.assert_allclose(day.flows.T, [each.after.flows for each in costs], atol=1e-5)
    np.testing.assert_allclose(day.cost, costs[0].to_pandas() + costs[1].to_pandas(), atol=1e-4)
    assert (
        day.lines["binding"].tolist() == sum(c.after.lines["binding"] * 1 for c in costs).tolist()
    )
    assert (day.readings["peak_price"].max(), day.time_above_cap) == (0.4, 0)
    assert day.lines["overload"].max() > 0


def test_messages_carry_over_when_the_homes_begin_to_generate():
    homes, options = sce.cases.homes(), HOMES | {"links": sce.Links(0.5), "loop_time": 50}
    day = sce.day_response(homes, 0.4, "2017-06-15 04:00", "2017-06-15 06:00", **options)
    first, last = (homes.market(time, **HOMES) for time in day.readings["time"][::2])
    assert (first.a > 0).sum() == 1 < (last.a > 0).sum()
    assert day.x[:, -1] == pytest.approx(sce.socially_acceptable_equilibrium(last, 0.4).x, abs=1e-3)


def test_without_links_the_homes_may_begin_to_generate_and_stop(tmp_path):
    rows = [f"2025-07-01 0{hour}:00,near,1,2" for hour in range(3)]
    rows += [f"2025-07-01 0{hour}:00,far,1.1,{sun}" for hour, sun in enumerate([0, 4, 0])]
    (path := tmp_path / "meters.csv").write_text("\n".join(["time,agent,load,generation", *rows]))
    meters, options = sce.read_meters(path), {"price_floor": 0.05, "feeder": FEEDER}
    day = sce.day_response(meters, 0.4, **options)
    best = [
        sce.socially_acceptable_equilibrium(meters.market(t, **options), 0.4) for t in meters.times
    ]
    np.testing.assert_allclose(day.x.T, [each.x for each in best], atol=1e-6)


def test_a_case_holds_a_feeder_with_links_to_the_last_bit(tmp_path):
    sce.write_case(loop := feeder_loop(3, delay=0.25), path := tmp_path / "case.json")
    first, again = (sce.market_response(each, [0, 3]) for each in (loop, sce.read_case(path)))
    assert np.array_equal(first.outputs, again.outputs)
    assert again.loop.market.feeder.lines == loop.market.feeder.lines


def test_a_mat_file_holds_the_lines_and_their_controllers(tmp_path):
    sce.write_mat(sce.closed_loop(TWO, 5), path := tmp_path / "loop.mat")
    for each in path, STORED / "model_format_2_feeder.mat":
        stored = loadmat(each, simplify_cells=True)
        lines = [stored[name] for name in ("line_from", "line_to", "line_limit", "head")]
        assert (lines, stored["bus"].tolist()) == (["near", "far", 1, "near"], ["near", "far"])
        inputs = {"c": TWO.c, "a": TWO.a, "price_cap": 5}
        run = sce.hybrid_response(sce.read_mat(each), [0, 80], inputs)
        assert run.final_state[:4] == pytest.approx([7, 1, 3, 9])


def test_the_stored_case_opens():
    loop = sce.read_case(STORED / "case_format_2_feeder.json")
    assert (loop.market.feeder.lines, loop.market.bus) == (FEEDER.lines, TWO.bus)
    assert loop.equilibrium_state[:4] == pytest.approx([7, 1, 3, 9])
