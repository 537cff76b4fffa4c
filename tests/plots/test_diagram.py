"""Drawings are checked on what is drawn: the patches, lines and texts of the axes."""

from itertools import combinations, product

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.patches import Rectangle
from oracles import population

import sce_control as sce
from sce_control.plots.diagram.parts import MINUS, Box, Wire
from sce_control.plots.diagram.routes import Layout


def lag(source, target, name=None):
    return ct.tf(2, [5, 1], inputs=source, outputs=target, name=name)


def servo(wire=sce.interconnect, actuator=None):
    blocks = [
        lag("y", "measured", "sensor"),
        lag("u", "y", "plant"),
        actuator or sce.saturation(-1, 1, inputs="e", outputs="u", name="actuator"),
        ct.summing_junction(["r", "-measured"], "e"),
    ]
    return wire(blocks, inputs="r", outputs="y")


def places(plot):
    return {text.get_text(): np.array(text.get_position()) for text in plot.axes[0, 0].texts}


def words(system):
    return [text.get_text() for text in sce.draw(system).axes[0, 0].texts]


@pytest.mark.parametrize(
    "make",
    [
        servo,
        lambda: servo(actuator=lag("e", "u", "actuator")),
        lambda: servo(ct.interconnect, lag("e", "u", "actuator")),
    ],
)
def test_signals_run_to_the_right_and_feedback_below(make):
    plot = sce.draw(make())
    at = places(plot)
    assert at["r"][0] < at["+"][0] < at["actuator"][0] < at["plant"][0] < at["y"][0]
    assert at["r"][1] == at["y"][1]
    assert plot.axes[0, 0].yaxis_inverted()
    assert at["sensor"][1] > at[MINUS][1] > at["r"][1]
    assert {"e", "u", "measured", "2/(5s + 1)"} <= set(at)


def test_only_a_switching_block_is_marked():
    plot = sce.draw(servo())
    boxes, at = [p for p in plot.axes[0, 0].patches if isinstance(p, Rectangle)], places(plot)
    colour = {
        name: next(b.get_facecolor() for b in boxes if b.get_bbox().contains(*at[name]))
        for name in ("actuator", "plant", "sensor")
    }
    assert colour["actuator"] != colour["plant"] == colour["sensor"]
    assert "switching block" in at


def test_operators_show_their_junctions_and_a_named_diagram_is_one_box():
    forward = sce.saturation(-1, 1, name="limit") * ct.tf([1, -3], [1, 2, 0])
    shown = words(ct.feedback(forward, 1))
    assert {"limit", f"(s {MINUS} 3)/(s² + 2s)"} <= set(shown)
    assert (shown.count("+"), shown.count(MINUS)) == (1, 1)
    assert words(ct.feedback(forward, 1, sign=1)).count("+") == 2
    inner = sce.interconnect(servo().syslist, inputs="r", outputs="y", name="servo")
    outer = words(sce.interconnect([lag("w", "r"), inner], inputs="w", outputs="y"))
    assert "servo" in outer
    assert "plant" not in outer


def test_a_vector_signal_is_one_line_for_any_number_of_agents():
    few, many = (sce.draw(sce.closed_loop(population(n), 4)) for n in (4, 5000))
    assert len(few.lines[0, 0]) == len(many.lines[0, 0])
    assert {"agents", "operator", "controller", "x", "\N{MULTIPLICATION SIGN}5,000"} <= set(
        places(many)
    )
    system = sce.closed_loop(population(6), 4).system
    assert len(sce.draw(system).lines[0, 0]) < system.noutputs / 2


def test_it_fits_the_users_axes_and_names_stay_text():
    figure, axes = plt.subplots(2, 2, figsize=(5, 4))
    name = "$x_$ a long name"
    plot = sce.draw(servo(actuator=lag("e", "u", name)), ax=axes[0, 1])
    figure.canvas.draw()
    assert (plot.figure, plt.get_fignums()) == (figure, [figure.number])
    assert [bool(ax.lines) for ax in axes.flat] == [False, True, False, False]
    text = next(text for text in axes[0, 1].texts if text.get_text() == name)
    frames = [p.get_window_extent() for p in axes[0, 1].patches if isinstance(p, Rectangle)]
    assert any(frame.count_contains(text.get_window_extent().corners()) == 4 for frame in frames)


def test_a_single_block_and_what_is_no_system():
    assert sorted(words(ct.tf(1, [1, 1]))) == ["1/(s + 1)", "u", "y"]
    with pytest.raises(sce.InputError, match="closed_loop"):
        sce.draw(sce.cases.four_agents())


def random_diagram(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 21))
    boxes = [Box(f"b{k}", "sum" if rng.random() < 0.3 else "block") for k in range(count)]
    boxes += [Box("out", "terminal"), Box("in", "terminal")]
    wires = [Wire("in", count + 1, [(0, "")])]
    for k in range(count):
        for signal in range(1 if boxes[k].shape == "sum" else rng.integers(1, 3)):
            readers = {k + 1} if not signal else set()
            readers |= set(rng.integers(max(k - 5, 0), min(k + 4, count), 1 + signal).tolist())
            signs = [str(rng.choice(["+", MINUS])) * (boxes[r].shape == "sum") for r in readers]
            wires.append(Wire(f"s{k}_{signal}", k, list(zip(readers, signs, strict=True))))
    return boxes, wires


def overlap(one, other):
    """How far two level or upright pieces overlap in x and in y; negative where they are apart."""
    one, other = np.sort(one, axis=0), np.sort(other, axis=0)
    return np.minimum(one[1], other[1]) - np.maximum(one[0], other[0])


@pytest.mark.parametrize("seed", range(6))
def test_wires_are_square_connected_and_clear_of_boxes_and_of_each_other(seed):
    boxes, wires = random_diagram(seed)
    layout = Layout(boxes, wires)
    frames = [
        np.array(o.centre) + np.outer([-0.5, 0.5], (o.width, o.height)) for o in layout.outlines
    ]
    assert all(overlap(*pair).min() < 0 for pair in combinations(frames, 2))
    for route in layout.routes:
        for piece in route.pieces:
            assert 0 in np.subtract(*piece)
            assert all(
                overlap(piece, np.add(frame, [[1e-6], [-1e-6]])).min() < 0 for frame in frames
            )
        reached = [frames[route.wire.source]]
        for _ in route.pieces:
            reached = [p for p in route.pieces if any(overlap(p, r).min() > -1e-6 for r in reached)]
        assert len(reached) == len(route.pieces)
        for reader, _ in route.wire.readers:
            tips = [[tip, tip] for tip, _ in route.arrows]
            assert any(overlap(tip, frames[reader]).min() > -1e-6 for tip in tips)
    for one, other in combinations(layout.routes, 2):
        for first, second in product(one.pieces, other.pieces):
            assert not (overlap(first, second).min() >= 0 and overlap(first, second).max() > 0)
