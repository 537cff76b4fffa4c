"""Static blocks as curves, against the blocks' own formulas."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import sce_control as sce
from sce_control.certificates.curves import shapes

GRID = np.linspace(-12, 12, 24_001)


def shape_of(block, rest):
    (shape,) = shapes(block.form.parts[0].element)
    return shape.seen_from(rest, 0)


def values(curve):
    """The curve between the points of GRID, from its integral."""
    return np.diff(curve.integral(GRID)) / np.diff(GRID)


def random_table(rng, falls):
    x = np.sort(rng.uniform(-4, 4, 12))
    y = rng.uniform(-0.5 * falls, 1, 12).cumsum()
    return sce.piecewise_linear(x, y), lambda v: np.interp(v, x, y)


@pytest.mark.parametrize(
    ("block", "rest", "slope", "sector", "reach"),
    [
        (sce.saturation(-1, 3), 0, 1, (-1, 0), 1),
        (sce.saturation(-1, 1), 3, 0, (0, 0.5), 2),
        (sce.saturation(None, 1), 1, 1, (-1, 0), 0),
        (sce.saturation(2, 2), 0, 0, (0, 0), np.inf),
        (sce.dead_zone(-1, 1), 0.5, 0, (0, 1), 0.5),
        (sce.dead_zone(-1, 1), 2, 1, (-2 / 3, 0), 1),
    ],
)
def test_sectors_by_hand(block, rest, slope, sector, reach):
    found, curve = shape_of(block, rest).split()
    assert (found, *curve.sector, curve.reach) == pytest.approx((slope, *sector, reach))


@pytest.mark.parametrize("seed", range(6))
def test_a_table_its_sector_and_its_layers(seed):
    rng = np.random.default_rng(seed)
    (table, function), rest = random_table(rng, seed % 2), rng.uniform(-5, 5)
    slope, curve = shape_of(table, rest).split()
    left = function(rest + GRID) - function(rest) - slope * GRID
    area = cumulative_trapezoid(left, GRID, initial=0)
    assert curve.integral(GRID) == pytest.approx(area - area[12_000], abs=1e-3)
    low, high = curve.sector
    assert ((left - low * GRID) * (high * GRID - left)).min() >= -1e-9
    layers = curve.layers(4)
    assert len(layers) <= 4
    assert sum(each.integral(GRID) for each in layers) == pytest.approx(curve.integral(GRID))
    middles = (GRID[1:] + GRID[:-1]) / 2
    for layer in layers:
        dead = values(layer) / layer.steepest
        assert (dead * (middles - dead) - np.abs(dead) * layer.reach).min() >= -1e-6


@pytest.mark.parametrize("seed", range(6))
def test_blocks_in_series_as_one(seed):
    rng = np.random.default_rng(seed)
    (first, inner), (second, outer) = random_table(rng, False), random_table(rng, True)
    rest, gain = rng.uniform(-5, 5), rng.normal()
    middle = gain * inner(rest)
    slope, curve = shape_of(first, rest).then(gain, shape_of(second, middle)).split()
    v = (GRID[1:] + GRID[:-1]) / 2
    expected = outer(gain * inner(rest + v)) - outer(middle)
    assert slope * v + values(curve) == pytest.approx(expected, abs=5e-3)
