import numpy as np
import pytest

from sce_control.plots.tree import State, draw_trees, tree_places


@pytest.mark.parametrize("seed", range(10))
def test_no_branch_of_a_tree_touches_another(seed):
    rng = np.random.default_rng(seed)
    above = np.array([0, *(rng.integers(max(bus - 6, 0), bus) for bus in range(1, 80))])
    depth, row = tree_places(above)
    owner = {(depth[bus], row[bus]): bus for bus in range(80)}
    assert len(owner) == 80
    for bus, parent in enumerate(above[1:], 1):
        assert (depth[bus], row[bus] >= row[parent]) == (depth[parent] + 1, True)
        for passed in range(row[parent], row[bus] + 1):
            assert owner.setdefault((depth[parent], passed), parent) == parent


def test_a_deep_path_is_one_row():
    depth, row = tree_places(np.arange(-1, 9999).clip(0))
    assert (depth[-1], row.max()) == (9999, 0)


def test_both_trees_share_their_scales():
    above, loading = np.array([0, 0, 1]), np.array([np.nan, 1, 0.2])
    states = {"a": State(np.array([1, 3, 3]), loading), "b": State(np.ones(3), loading / 2)}
    plot = draw_trees(above, ["$h_$", "m", "e"], np.ones(3, bool), states, {1: 1})
    plot.figure.canvas.draw()
    (lines, buses), (calm, capped) = plot.lines[:, 0]
    assert np.array_equal(buses.get_facecolor()[0], capped.get_facecolor()[2])
    assert not np.array_equal(buses.get_facecolor()[0], buses.get_facecolor()[1])
    assert lines.get_linewidth()[0] > lines.get_linewidth()[1] == calm.get_linewidth()[0]
    assert ["1" in [text.get_text() for text in ax.texts] for ax in plot.axes.flat] == [True, False]
