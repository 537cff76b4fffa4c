"""What the plot of a proof shows: a plane through the equilibrium, and runs that start in it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np

from sce_control.arrays import Array
from sce_control.certificates.corners import Corner, at_rest
from sce_control.diagram.signals import find_signals
from sce_control.errors import InputError
from sce_control.loop.closed import MarketLoop
from sce_control.plots.region import Scene, draw_band, draw_region
from sce_control.studies.certify.counterexample import natural_units
from sce_control.studies.certify.subject import Subject

if TYPE_CHECKING:
    from sce_control.studies.certify.result import StabilityProof

_RUNS, _RUN_POINTS, _MOST_SWITCHES = 6, 1500, 2000
_RAYS = 721
_CORNERS_EACH_WAY = 3
# A counterexample is in view if it starts within so many widths of the rest.
_FARTHEST = 12
_MARKET_PLANE = ("mu", "nu", "s"), ("price", "x[0]")


def picture(proof: StabilityProof, subject: Subject, states: Any, ax: Any) -> ct.ControlPlot:
    """Draw `proof` in the plane of `states`."""
    centre, labels = subject.state, subject.system.state_labels
    if centre is None:
        raise InputError("There is no equilibrium to draw. Simulate with sce.hybrid_response.")
    if subject.system.form.is_timed:
        raise InputError(
            "With delays or clocks a state is no whole start, so there is no region to draw. "
            "Use market_response(...).plot()."
        )
    rest = at_rest(subject.point.lure())
    units = natural_units(rest, centre)
    if states is None and isinstance(subject.source, MarketLoop):
        states = [next((name for name in names if name in labels), None) for names in _MARKET_PLANE]
        states = None if None in states else states
    plane = _plane(states, labels, rest, units)
    axes = np.eye(len(centre))[:, plane]
    spans = 3 * units[plane]
    edge = None
    if proof.scope == "regional" and proof.P is not None:
        root = np.linalg.cholesky(np.linalg.inv(proof.P[np.ix_(plane, plane)]))
        edge = _edge(proof, centre, axes, root)
        spans = 1.35 * np.abs(edge).max(axis=1)
    else:
        spans = np.maximum(spans, 0.5 * np.abs(centre[plane]))
    lower, upper = (bound[plane] - centre[plane] for bound in subject.bounds)
    spans = np.minimum(spans, 1.5 * np.maximum(-lower, upper) + spans * (lower == upper))
    rays = slice(_RAYS // 24, None, _RAYS // _RUNS)
    if len(plane) == 1:
        ends = np.outer(spans, [-1, 1]) if edge is None else edge
        steps = np.hstack([0.97 * ends, 0.5 * ends])
    else:
        steps = (0.8 * spans[:, None] * _circle(_RAYS) if edge is None else 0.97 * edge)[:, rays]
    times = _times(rest)
    starts = (centre + (axes @ steps).T).clip(*subject.bounds)
    runs = [_path(subject, start, times, plane) for start in starts]
    window = centre[plane] + np.outer([-1, 1], spans)
    away = cycle = None
    window = window.clip(centre[plane] + lower - 0.15 * spans, centre[plane] + upper + 0.15 * spans)
    if proof.limit_cycle is not None:
        cycle = proof.limit_cycle.states[plane]
        window = _widened(window, cycle)
    if proof.counterexample is not None:
        away = _path(subject, proof.counterexample, times, plane)
        if (np.abs(away[:, 0] - centre[plane]) <= _FARTHEST * spans).all():
            window = _widened(window, away[:, :1])
    scene = Scene(
        [labels[k] for k in plane], proof.scope, centre[plane], window,
        np.array([bound[plane] for bound in subject.bounds]),
        None if edge is None else centre[plane, None] + edge,
        _switching_lines(rest, plane), runs, away, cycle, len(centre) > 2,
    )  # fmt: skip
    return draw_region(scene, ax) if len(plane) == 2 else draw_band(scene, times, ax)


def _plane(states: Any, labels: list[str], rest: Corner, units: Array) -> Array:
    if states is not None:
        keys = [states] if isinstance(states, str | int) else list(states)
        plane = find_signals(keys, labels, "state")
        if len(plane) != len(set(plane)) or len(plane) != min(2, len(labels)):
            raise InputError(f"states must name two different states; got {states!r:.80}.")
        return np.array(plane)
    # What drives a limit's switch, and then what drives that.
    lure, shares = rest.lure, np.zeros(len(units))
    for channel in lure.channels[:1]:
        shares = np.abs(channel.drive[: len(units)]) * units
        if channel.corners is None:
            shares[max(edge.fixed for edge in channel.edges)] = np.inf
    first = int(shares.argmax())
    links = np.abs(lure.dynamics[first, : len(units)]) * units
    order = np.lexsort((-links, -shares))
    return np.array([first, *order[order != first][:1]])


def _circle(count: int) -> Array:
    angles = np.linspace(0, 2 * np.pi, count)
    return np.array([np.cos(angles), np.sin(angles)])


def _edge(proof: StabilityProof, centre: Array, axes: Array, root: Array) -> Array:
    """Where rays from the equilibrium leave the region, which lies within ``z' P z <= 1``."""
    rays = root @ (_circle(_RAYS) if len(root) == 2 else np.array([[-1.0, 1.0]]))
    low, high = np.zeros(rays.shape[1]), np.ones(rays.shape[1])
    for _ in range(24):
        middle = (low + high) / 2
        inside = proof.contains(centre[:, None] + axes @ (rays * middle))
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    return np.asarray(rays * low)


def _times(rest: Corner) -> Array:
    """Closer at the start, where the fast motions are."""
    poles = rest.poles.poles
    slowest = np.abs(poles.real[poles.real != 0]).min(initial=np.inf)
    swing = np.abs(poles.imag).max(initial=0)
    horizon = 12 / slowest if slowest < np.inf else 20 / rest.pace
    return np.asarray(min(horizon, 60 / (swing or 1e-300)) * np.linspace(0, 1, _RUN_POINTS) ** 1.5)


def _path(subject: Subject, start: Array, times: Array, plane: Array) -> Array:
    return np.asarray(subject.run(start, times, _MOST_SWITCHES).states)[plane]


def _widened(window: Array, points: Array) -> Array:
    low, high = np.minimum(window[0], points.min(axis=1)), np.maximum(window[1], points.max(axis=1))
    spare = 0.08 * (high - low)
    return np.array([low - spare * (low < window[0]), high + spare * (high > window[1])])


def _switching_lines(rest: Corner, plane: Array) -> list[tuple[Array, float]]:
    """``row @ offset = value`` for the nearest corners of each static block."""
    lift = np.zeros((rest.lure.size, rest.lure.nstates))
    lift[:, rest.free] = rest.lift
    lines = []
    for channel in rest.lure.channels:
        if channel.corners is not None:
            port, values = channel.corners
            below, above = np.sort(values[values < 0]), np.sort(values[values >= 0])
            nearest = [*below[-_CORNERS_EACH_WAY:], *above[:_CORNERS_EACH_WAY]]
            if len(values) > 2 * _CORNERS_EACH_WAY:
                nearest = [values.min(), values.max()]
            lines += [(row, value) for value in nearest if (row := (port @ lift)[plane]).any()]
    return lines
