"""Choose and group the signals of python-control's time response data, and draw them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes

from sce_control.arrays import Array
from sce_control.errors import InputError, suggestion
from sce_control.plots.look import is_format, look_of
from sce_control.plots.time import Bands, Lines, draw_panels

# The options of `control.time_response_plot` that only its own layout can honour.
_THEIR_OPTIONS = frozenset({
    "add_initial_zero", "input_props", "legend_map", "output_props", "overlay_signals",
    "overlay_traces", "plot_inputs", "plot_outputs", "rcParams", "relabel", "sharex", "sharey",
    "trace_labels", "trace_props", "transpose",
})  # fmt: skip


class Panels(ABC):
    """What one kind of response can show."""

    @abstractmethod
    def names(self) -> list[str]:
        """Every name that can be asked for."""

    @abstractmethod
    def default(self, one_axes: bool) -> list[str] | None:
        """The names shown unasked; None where python-control's own layout serves."""

    @abstractmethod
    def panels(self, names: Sequence[str], one_axes: bool) -> list[Lines | Bands]:
        """The panels that show `names`."""


class LabelledPanels(Panels):
    """Signals by label or by base name. Where kinds share one, outputs win, then inputs."""

    def __init__(self, data: ct.TimeResponseData) -> None:
        self.data = data
        self.rows: dict[str, tuple[str, list[int]]] = {}
        self.groups: dict[str, list[str]] = {"output": [], "input": [], "state": []}
        for kind, groups in self.groups.items():
            labels = getattr(data, f"{kind}_labels") or []
            found: dict[str, list[int]] = {}
            for row, label in enumerate(labels):
                found.setdefault(label.partition("[")[0] or label, []).append(row)
            groups += [name for name in found if name not in self.rows]
            for name, rows in (found | {label: [k] for k, label in enumerate(labels)}).items():
                self.rows.setdefault(name, (kind, found.get(name, rows)))

    def names(self) -> list[str]:
        return list(self.rows)

    def default(self, one_axes: bool) -> list[str] | None:
        outputs, inputs = self.groups["output"], self.groups["input"]
        if one_axes:
            return outputs
        if all(len(self.rows[name][1]) == 1 for name in outputs + inputs):
            return None
        return outputs + [name for name in inputs if np.ptp(self._lines(name)[0], axis=1).any()]

    def panels(self, names: Sequence[str], one_axes: bool) -> list[Lines | Bands]:
        found = [self._lines(name) for name in names]
        if one_axes and len(names) > 1:
            title = "output" if all(self.rows[n][0] == "output" for n in names) else "signal"
            labels = [label for _, labels in found for label in labels]
            return [Lines(title, np.concatenate([values for values, _ in found]), labels)]
        return [
            Lines(name if len(labels) > 1 else labels[0], values, labels)
            for name, (values, labels) in zip(names, found, strict=True)
        ]

    def _lines(self, name: str) -> tuple[Array, list[str]]:
        kind, rows = self.rows[name]
        values = getattr(self.data(squeeze=False, transpose=False), f"{kind}s")
        labels = getattr(self.data, f"{kind}_labels")
        return np.asarray(values)[rows], [labels[row] for row in rows]


def plot_response(
    data: ct.TimeResponseData,
    source: Panels,
    what: Sequence[Any],
    signals: Any,
    ax: Any,
    options: Mapping[str, Any],
) -> ct.ControlPlot:
    """Draw `data`. Each of `what` is some signals' names, a format, or the axes."""
    names, fmt, ax = _sorted_arguments(source.names(), what, signals, ax)
    one_axes, theirs = isinstance(ax, Axes), sorted(_THEIR_OPTIONS.intersection(options))
    look = look_of(fmt, {name: value for name, value in options.items() if name not in theirs})
    if names is not None and theirs:
        raise InputError(
            f"{theirs[0]} belongs to python-control's layout, which shows every signal. "
            "Leave out either it or the signals' names."
        )
    if names is None:
        names = source.default(one_axes)
        strips = data.noutputs + data.ninputs * bool(data.plot_inputs)
        one_for_each = not one_axes and ax is not None and np.size(ax) == strips != len(names or ())
        if names is None or theirs or one_for_each:
            return ct.time_response_plot(data, *fmt, ax=ax, **_fitted(options, one_axes and theirs))
    if not names:
        raise InputError("There is no signal to draw. Name one, as in plot(['x']).")
    return draw_panels(data.time, source.panels(names, one_axes), ax, look)


def _fitted(options: Mapping[str, Any], one_axes: object) -> dict[str, Any]:
    """python-control's options, with those added that make it use a single axes."""
    if not one_axes:
        return dict(options)
    inputs = options.get("plot_inputs") or False
    overlay = "overlay" if inputs and options.get("plot_outputs", True) else inputs
    return {**options, "overlay_signals": True, "plot_inputs": overlay}


def _sorted_arguments(
    known: Sequence[str], what: Sequence[Any], signals: Any, ax: Any
) -> tuple[list[str] | None, list[str], Any]:
    fmt, chosen = [], [] if signals is None else [signals]
    for each in what:
        if isinstance(each, str) and (chosen or each not in known) and is_format(each):
            fmt.append(each)
        elif any(isinstance(item, Axes) for item in np.ravel(np.array(each, dtype=object))):
            ax = each
        elif each is not None:
            chosen.append(each)
    if len(fmt) > 1:
        raise InputError(f"plot takes one format; got {fmt}. Give several signals as a list.")
    groups = ([each] if isinstance(each, str) or not np.iterable(each) else each for each in chosen)
    names = [name for group in groups for name in group]
    for name in names:
        if name not in known:
            raise InputError(f"There is no signal {name!r}. {suggestion(name, known)}")
    return names if chosen else None, fmt, ax
