"""A feeder's lines in a run: their flows, and how far and how long they are overloaded."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.hybrid.flows.flow import Enclosure, doubtful_panels
from sce_control.hybrid.flows.polynomial import (
    bernstein,
    sign_changes,
    turning_points,
    value_and_slope,
)
from sce_control.hybrid.trace import Trace
from sce_control.loop.feeder.reach import tree_in
from sce_control.loop.feeder.running import FeederTrace
from sce_control.market.feeders.feeder import Feeder
from sce_control.market.market import Market, bus_numbers

OVERLOADED = 0.01
"""A line counts as overloaded beyond this share of its limit: a settling flow only nears it."""

# A flow that passes its limit by less than this share is at it.
_ROUNDING = 1e-9
_FAR = 1e300


def line_flows(market: Market, net: Array) -> Array:
    """By line, the sum of the agents' rows of `net` behind it."""
    tree = tree_in(market)
    sums = np.zeros((len(tree), net.shape[1]))
    np.add.at(sums, bus_numbers(market), net)
    for bus, above in reversed(list(enumerate(tree.above.tolist()))[1:]):
        sums[above] += sums[bus]
    return sums[tree.far]


def overloads_in(trace: Trace, feeder: Feeder) -> pd.DataFrame:
    """The lines, each with its largest `overload` and its `time_overloaded`."""
    peaks, times = np.zeros((2, len(feeder.limits)))
    if isinstance(trace, FeederTrace) and len(lines := trace.lines):
        limits = feeder.limits[lines]
        # A line that may carry nothing has no size of its own.
        sizes = np.where(limits > 0, limits, trace.flow_size)
        highest = _highest(trace, trace.flow_rows, limits + _ROUNDING * sizes)
        peaks[lines] = np.where(highest > limits + _ROUNDING * sizes, highest - limits, 0.0)
        levels = limits + OVERLOADED * sizes
        if (over := highest > levels).any():
            rows = np.array(trace.flow_rows)[over].tolist()
            times[lines[over]] = _times_outside(trace, rows, levels[over])
    return feeder.to_pandas().assign(overload=peaks, time_overloaded=times)


def time_any_above(trace: Trace, rows: Sequence[int], level: float) -> float:
    """How long at least one of `rows` is above `level`."""
    total, levels = 0.0, np.full(len(rows), level)
    for width, found in _pieces_beyond(trace, rows, levels, (1,)):
        total += width * _share_positive([excess for _, excess in found])
    return total


def _highest(trace: Trace, rows: Sequence[int], least: Array) -> Array:
    """The largest size of each of `rows`, or `least` if that is more."""
    best = least.copy()
    for _, found in _pieces_beyond(trace, rows, best, (1, -1)):
        # The search goes on with the raised levels, so it passes over what is no new peak.
        levels = best.copy()
        for k, excess in found:
            points, coefficients = (0.0, 1.0, *turning_points(excess)), excess.tolist()
            height = max(value_and_slope(coefficients, point)[0] for point in points)
            best[k] = max(best[k], levels[k] + height)
    return best


def _times_outside(trace: Trace, rows: Sequence[int], levels: Array) -> Array:
    times = np.zeros(len(rows))
    for width, found in _pieces_beyond(trace, rows, levels, (1, -1)):
        for k, excess in found:
            times[k] += width * _share_positive([excess])
    return times


def _pieces_beyond(
    trace: Trace, rows: Sequence[int], levels: Array, signs: Sequence[int]
) -> Iterator[tuple[float, list[tuple[int, Array]]]]:
    """The stretches of time in which one of `rows`, times one of `signs`, may pass its level.

    Each comes with its length, and with the place and the excess of every such row, as a
    polynomial on [0, 1].
    """

    def margin(enclosure: Enclosure) -> Array:
        hull = bernstein(enclosure.polynomials[:, rows])
        rooms = np.full(enclosure.polynomials.shape[:2], _FAR)
        reached = np.max([(sign * hull).max(axis=-1) for sign in signs], axis=0)
        rooms[:, rows] = levels - reached + enclosure.noise[:, rows, 0]
        return rooms

    for _, length, curves in trace.stretches:
        for panel in doubtful_panels(curves, 0.0, length, margin):
            share = min((length - panel.start) / panel.width, 1.0)
            polynomials = panel.polynomials[rows] * share ** np.arange(panel.polynomials.shape[-1])
            found: list[tuple[int, Array]] = []
            for sign in signs:
                excess = sign * polynomials
                excess[:, 0] -= levels
                (beyond,) = (bernstein(excess).max(axis=-1) > 0).nonzero()
                found += zip(beyond.tolist(), excess[beyond], strict=True)
            yield share * panel.width, found


def _share_positive(polynomials: list[Array]) -> float:
    """The share of [0, 1] on which any of `polynomials` is positive."""
    edges = np.unique([0.0, 1.0, *(point for each in polynomials for point in sign_changes(each))])
    middles = (edges[:-1] + edges[1:]) / 2
    positive = [np.polynomial.polynomial.polyval(middles, each) > 0 for each in polynomials]
    return float(np.diff(edges) @ np.any(positive, axis=0)) if positive else 0.0
