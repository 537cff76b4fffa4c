"""Nyquist and Bode plots of a loop's eigenvalues, with its margins marked."""

from __future__ import annotations

from typing import Any, NamedTuple

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

from sce_control.arrays import Array
from sce_control.plots.canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    control_plot,
    stacked_axes,
)

# A locus up to this size is shown whole; of a larger one, what is near -1.
_WHOLE, _NEAR = 8.0, 2.5
# A branch this small beside the largest, at every frequency, is a zero eigenvalue's rounding.
_NEGLIGIBLE = 1e-7

Mark = tuple[float, float]


class Marks(NamedTuple):
    """Each figure with its frequency, which is NaN where there is nothing to mark."""

    stable: bool
    gain: Mark
    gain_down: Mark
    phase: Mark
    delay: Mark
    sensitivity: Mark


def draw_nyquist(frequencies: Array, loci: Array, marks: Marks, ax: Any = None) -> ct.ControlPlot:
    """`loci`, one in each row, round the point -1. Negative frequencies are dashed."""
    (axes,) = stacked_axes([4.4], ax)
    loci = _visible(loci)
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 241))
    lines, width = [], _width(loci)
    for locus in _broken_at_poles(loci):
        lines += axes.plot(locus.real, locus.imag, color=BLUE, linewidth=width, zorder=3)
        lines += axes.plot(locus.real, -locus.imag, "--", color=BLUE, linewidth=0.7, alpha=0.45)
    axes.plot(circle.real, circle.imag, ":", color=GREY, linewidth=0.8)
    axes.plot(-1, 0, "+", color=RED, markersize=11, markeredgewidth=1.6, zorder=5)
    entries = [(lines[0], "L" if len(loci) == 1 else "eigenvalues of L")]
    shown = [-1.3 - 1.1j, 1.1 + 1.1j]
    for name, (factor, frequency) in _gain_marks(marks):
        style: dict[str, Any] = _style(name) | {"markevery": [1]}
        entries.append(
            (axes.plot([-1, -1 / factor], [0, 0], **style)[0], _label(name, factor, frequency))
        )
        shown += [-1.1 / factor] * (1 / factor < 3 * _WHOLE)
    if not marks.stable:  # show how the loci pass round -1
        passes = loci[:, 1:][loci[:, 1:].imag * loci[:, :-1].imag < 0].real
        shown += [1.2 * passes[passes > -3 * _WHOLE].min(initial=0)]
    if np.isfinite(marks.phase[1]):
        point = _on_circle(frequencies, loci, marks.phase)[1]
        arc = -np.exp(1j * np.linspace(0, np.angle(-point), 60))
        (line,) = axes.plot(arc.real, arc.imag, markevery=[-1], **_style("phase"))
        entries.append((line, _label("phase", *marks.phase)))
    if _delay_is_elsewhere(marks):
        point = -np.exp(1j * np.prod(marks.delay))
        (line,) = axes.plot(point.real, point.imag, **_style("delay"))
        entries.append((line, _label("delay", *marks.delay)))
    # With several channels the peak is no distance in this plane.
    if len(loci) == 1 and marks.sensitivity[0] > 0:
        ring = circle / marks.sensitivity[0] - 1
        (line,) = axes.plot(ring.real, ring.imag, "-.", color=RED, linewidth=0.8)
        entries.append((line, f"peak of S {marks.sensitivity[0]:.4g}"))
        shown += [-1 - 1.05 / marks.sensitivity[0]] * (marks.sensitivity[0] > 0.9)
    _frame(axes, loci, shown, own=ax is None)
    axes.set(xlabel="real part", ylabel="imaginary part")
    _finish(axes, entries, marks, None if ax is None else "best")
    return control_plot([axes], [lines])


def draw_bode(frequencies: Array, loci: Array, marks: Marks, ax: Any = None) -> ct.ControlPlot:
    """The gain and the phase of `loci`, one in each row."""
    upper, lower = stacked_axes([2.7, 2.7], ax)
    loci = _visible(loci)
    sizes, phases = np.abs(loci), _phases(frequencies, loci)
    style: dict[str, Any] = {"color": BLUE, "linewidth": _width(loci)}
    gains = upper.loglog(frequencies, np.where(sizes > 0, sizes, np.nan).T, **style)
    angles = lower.semilogx(frequencies, phases.T, **style)
    upper.axhline(1, color=GREY, linewidth=0.8, linestyle=":")
    entries, marked = [(gains[0], "L" if len(loci) == 1 else "eigenvalues of L")], [-180.0]

    def mark(name: str, found: Mark, gain: list[float], phase: list[float]) -> None:
        where = np.full(2, np.clip(found[1], frequencies[0], frequencies[-1]))
        (line,) = upper.plot(where, gain, markevery=[1], **_style(name))
        lower.plot(where, phase, markevery=[1], **_style(name))
        entries.append((line, _label(name, *found)))
        marked.extend(phase)

    for name, found in _gain_marks(marks):
        k = _nearest(frequencies, found[1])
        phase = phases[np.abs(loci[:, k] + 1 / found[0]).argmin(), k]
        mark(name, found, [1, 1 / found[0]], [_critical(phase)] * 2)
    if np.isfinite(marks.phase[1]):
        branch, point = _on_circle(frequencies, loci, marks.phase)
        edge = _critical(phases[branch, _nearest(frequencies, marks.phase[1])])
        mark("phase", marks.phase, [1, 1], [edge, edge + np.angle(-point, deg=True)])
    if _delay_is_elsewhere(marks):
        k = _nearest(frequencies, marks.delay[1])
        phase = phases[np.abs(loci[:, k] + np.exp(1j * np.prod(marks.delay))).argmin(), k]
        mark("delay", marks.delay, [1, 1], [phase, phase])
    # A delay's lag grows without end, and would flatten all the rest.
    bottom, top = max(min(phases.min(), *marked), min(marked) - 360), max(phases.max(), *marked)
    lower.set_ylim(bottom - 15, top + 15)
    for level in np.arange(np.ceil((bottom - 180) / 360), (top - 180) // 360 + 1)[:12]:
        lower.axhline(180 + 360 * level, color=GREY, linewidth=0.8, linestyle=":")
    lower.yaxis.set_major_locator(
        MultipleLocator(45 * 2 ** np.ceil(np.log2((top - bottom) / 300 + 0.3)))
    )
    # An undamped pole or zero would flatten the rest too.
    ends = [1, *sizes[:, [0, -1]].max(axis=0), *(1 / mark[0] for _, mark in _gain_marks(marks))]
    low, high = upper.get_ylim()
    upper.set_ylim(max(low, min(ends) / 1e4), high)
    upper.set(ylabel="gain", xlim=(frequencies[0], frequencies[-1]))
    lower.set(xlabel="frequency (rad/s)", ylabel="phase (deg)", xlim=upper.get_xlim())
    _finish(upper, entries, marks, None if ax is None else "best")
    return control_plot([upper, lower], [gains, angles])


def _visible(loci: Array) -> Array:
    sizes = np.abs(loci)
    kept = (sizes > _NEGLIGIBLE * sizes.max(axis=0)).any(axis=1)
    return loci[kept] if kept.any() else loci[:1]


def _width(loci: Array) -> float:
    return 1.5 if len(loci) < 4 else 0.8


def _broken_at_poles(loci: Array) -> list[Array]:
    """Each locus, with a gap where it jumps through infinity at an undamped pole."""
    sizes = np.minimum(np.abs(loci[:, 1:]), np.abs(loci[:, :-1]))
    jumps = (sizes > 1e3) & ((loci[:, 1:] * loci[:, :-1].conj()).real < 0)
    gap = complex(np.nan, np.nan)
    return [
        np.insert(row, np.flatnonzero(at) + 1, gap) for row, at in zip(loci, jumps, strict=True)
    ]


def _phases(frequencies: Array, loci: Array) -> Array:
    """In degrees, starting near the -90 for each integrator that the first slope shows."""
    phases = np.unwrap(np.angle(loci, deg=True), period=360)
    with np.errstate(all="ignore"):
        slopes = np.log(np.abs(loci[:, 1] / loci[:, 0])) / np.log(frequencies[1] / frequencies[0])
    expected = 90 * np.clip(np.nan_to_num(slopes), -4, 2).round() - 45
    return np.asarray(phases - 360 * np.round((phases[:, 0] - expected) / 360)[:, None])


def _critical(phase: float) -> float:
    """The nearest phase at which a locus points at -1."""
    return float(360 * np.round((phase + 180) / 360) - 180)


def _nearest(frequencies: Array, frequency: float) -> int:
    return int(np.abs(frequencies - min(frequency, frequencies[-1])).argmin())


def _on_circle(frequencies: Array, loci: Array, phase: Mark) -> tuple[int, complex]:
    """The branch that sets the phase margin, and its point on the unit circle."""
    points = -np.exp(1j * np.radians(phase[0]) * np.array([1, -1]))
    distances = np.abs(loci[:, _nearest(frequencies, phase[1]), None] - points)
    branch, side = np.unravel_index(distances.argmin(), distances.shape)
    return int(branch), complex(points[side])


def _gain_marks(marks: Marks) -> list[tuple[str, Mark]]:
    named = [("gain", marks.gain), ("lower gain", marks.gain_down)]
    return [(name, mark) for name, mark in named if not np.isnan(mark[1])]


def _delay_is_elsewhere(marks: Marks) -> bool:
    return bool(np.isfinite(marks.delay[1]) and marks.delay[1] != marks.phase[1])


def _style(name: str) -> dict[str, Any]:
    color = {"gain": ORANGE, "lower gain": PURPLE, "phase": GREEN, "delay": GREY}[name]
    marker = "s" if name == "delay" else "o"
    return {"color": color, "linewidth": 2.2, "marker": marker, "markersize": 5, "zorder": 4}


def _label(name: str, value: float, frequency: float) -> str:
    unit = {"phase": "°", "delay": " s"}.get(name, "")
    return f"{name} margin {value:.4g}{unit} at {frequency:.4g} rad/s"


def _frame(axes: Axes, loci: Array, shown: list[complex], own: bool) -> None:
    """Set the view to hold the points `shown`, and put an arrow on the first few loci in it."""
    sizes = np.abs(loci)
    is_whole = sizes.max(axis=1, keepdims=True) <= _WHOLE
    inside = is_whole | (sizes <= max(_NEAR, *np.abs(shown)))
    points = np.append(loci[inside], shown)
    left, right, height = points.real.min(), points.real.max(), np.abs(points.imag).max()
    height = max(height, 0.3 * (right - left))
    spare = max(0.05 * (right - left), (2 * height * (1.1 if own else 1) - (right - left)) / 2)
    axes.set(xlim=(left - spare, right + spare), ylim=(-1.05 * height, 1.05 * height))
    axes.set_aspect("equal", adjustable="box")
    for locus, seen in list(zip(loci, inside, strict=True))[:4]:
        lengths = np.cumsum(np.abs(np.diff(locus)) * (seen[1:] & seen[:-1]))
        if lengths[-1] > 0.2 * height:
            k = np.searchsorted(lengths, 0.3 * lengths[-1])
            tail, head = ((point.real, point.imag) for point in locus[k : k + 2])
            arrow = {"arrowstyle": "-|>", "color": BLUE, "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", head, tail, arrowprops=arrow | {"mutation_scale": 14})


def _finish(axes: Axes, entries: list[tuple[Any, str]], marks: Marks, corner: str | None) -> None:
    if not marks.stable:
        entries = [*entries, (axes.plot([], [], " ")[0], "the closed loop is not stable")]
    handles, labels = zip(*entries, strict=True)
    place: dict[str, Any] = {"loc": corner}
    if corner is None:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    axes.legend(handles, labels, fontsize="small", **place)
