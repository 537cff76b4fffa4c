"""Controllers of one's own, links, floors and inserted blocks in stored files."""

import json
from pathlib import Path

import control as ct
import numpy as np
import pytest
from controller_blocks import READS, pi_block, saturated_pi, scaled_pi
from scipy.io import loadmat

import sce_control as sce

HERE = Path(__file__).parent
PAPER = sce.cases.four_agents()
FLOORED = sce.Market(PAPER.q, PAPER.c, PAPER.a, price_floor=1)
INTEGRAL = sce.closed_loop(PAPER, 4, controller="integral")
BLOCKS = [
    ct.tf(1, [0.3, 1]),
    ct.tf(0.5, [1, -0.5], 0.25),
    0.9,
    sce.delay(0.2, None),
    sce.sample_and_hold(0.3, 0.1),
    sce.saturation(None, 7),
    sce.dead_zone(-0.1, 0.1),
    sce.rate_limiter(-3, 3),
    sce.backlash(0.1),
    sce.relay(4.1, 3.9, high=5, low=3),
    sce.piecewise_linear([0, 4, 20], [0, 4, 10]),
    sce.delay(0.1) * ct.tf(1, [0.3, 1]),
    ct.tf([0.01, 1], 1),
]
CAPPED = sce.interconnect(
    [
        ct.summing_junction(["price", "-price_cap"], "e"),
        sce.limited_integrator(0, "price_cap", 0.2, "e", "nu"),
    ],
    inputs=READS,
    outputs="nu",
)
LOOPS = [
    sce.closed_loop(FLOORED, 4, links=sce.Links(0.5, 0.25)),
    sce.closed_loop(PAPER, 4, links=sce.Links(period=0.1)),
    *(
        sce.closed_loop(PAPER, 4, controller=each)
        for each in ("split-range", scaled_pi, saturated_pi(0.1, 0.2), CAPPED)
    ),
    *(sce.insert(INTEGRAL, "price", block) for block in BLOCKS),
]


@pytest.mark.parametrize("loop", LOOPS, ids=range(len(LOOPS)))
def test_a_case_holds_the_loop_to_the_last_bit(loop, tmp_path):
    sce.write_case(loop, path := tmp_path / "case.json")
    assert json.loads(path.read_text())["format"] == 2
    first, again = (sce.market_response(each, [0, 3, 6]) for each in (loop, sce.read_case(path)))
    assert np.array_equal(first.outputs, again.outputs)
    assert (first.state_labels, first.switches) == (again.state_labels, again.switches)


def test_a_loop_without_new_parts_is_still_format_1(tmp_path):
    market = sce.cases.homes().market("2017-06-15 17:00")
    sce.write_case(sce.closed_loop(market, 0.4, links=sce.Links()), path := tmp_path / "case.json")
    stored = json.loads(path.read_text())
    assert (stored["format"], list(stored["market"])) == (1, ["names", "q", "c", "a"])


def test_the_samples_of_format_2_open():
    loop = sce.read_case(HERE / "case_format_2.json")
    assert (loop.controller, loop.links) == ("custom", sce.Links(0.125, 0.25))
    assert loop.equilibrium_price == pytest.approx(5)
    floored = sce.read_case(HERE / "case_format_2_floor.json")
    assert (floored.controller, floored.market.price_floor) == ("split-range", 1)
    system = sce.read_mat(HERE / "model_format_2.mat")
    run = sce.hybrid_response(system, [0, 2], {"c": PAPER.c, "a": PAPER.a, "price_cap": 4})
    assert run.final_state[-1] == pytest.approx(-6.244619926)


def test_a_block_that_has_lost_its_parts_is_refused_and_nothing_is_written(tmp_path):
    block = sce.limited(saturated_pi(0.1, 0.2), {0: (0, 9)})
    with pytest.raises(sce.InputError, match="'pi' cannot be stored whole"):
        sce.write_case(sce.closed_loop(PAPER, 4, controller=block), tmp_path / "case.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "write_csv"}, "no kind of block 'write_csv'"),
        ({"kind": "ss"}, "damaged"),
        ({"arguments": {"colour": 1}}, "damaged"),
        ({"inputs": 10**9}, "damaged"),
    ],
)
def test_a_file_can_name_blocks_and_nothing_else(change, message, tmp_path):
    sce.write_case(sce.insert(INTEGRAL, "nu", sce.saturation(0, 9)), path := tmp_path / "case.json")
    stored = json.loads(path.read_text())
    stored["insertions"][0]["block"] |= change
    path.write_text(json.dumps(stored))
    with pytest.raises(sce.InputError, match=message):
        sce.read_case(path)


def test_a_linear_or_limited_controller_goes_into_a_mat_file_of_format_1(tmp_path):
    loop = sce.insert(sce.closed_loop(PAPER, 4, controller=pi_block(0.1, 0.2)), "price", BLOCKS[0])
    sce.write_mat(loop, path := tmp_path / "loop.mat")
    assert loadmat(path)["format_version"] == 1
    assert np.array_equal(sce.read_mat(path).A, loop.system.A)
    assert dict(sce.read_mat(path, "controller").limits) == {"total": (0, np.inf)}


def test_the_split_range_loop_goes_into_a_mat_file_whole(tmp_path):
    loop = sce.closed_loop(FLOORED, 4)
    sce.write_mat(loop, path := tmp_path / "loop.mat")
    run = sce.hybrid_response(sce.read_mat(path), 9, {"c": PAPER.c, "a": PAPER.a, "price_cap": 4})
    np.testing.assert_allclose(run.final_state, sce.market_response(loop, 9).final_state)
    assert np.array_equal(sce.read_mat(path, "spilling").A, loop.mode("spilling").A)


@pytest.mark.parametrize(
    ("subject", "message"),
    [
        (LOOPS[0], "links"),
        (LOOPS[4], r"'pi_limit'|'limit' \(saturation\)"),
        (sce.insert(INTEGRAL, "price", sce.delay(1, name="meter")), r"'meter' \(delay\)"),
        (sce.relay(1, 0, name="thermostat"), r"'thermostat' \(relay\)"),
        (ct.tf(1, [1, 0], 0.1, name="digital"), r"'digital' \(clock\)"),
    ],
)
def test_a_mat_file_refuses_the_rest_by_name(subject, message, tmp_path):
    with pytest.raises(sce.InputError, match=message):
        sce.write_mat(subject, tmp_path / "loop.mat")
    assert not list(tmp_path.iterdir())
