"""Every mode of every channel of a diagram, in arrays from which one combination is picked."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sce_control.arrays import Array
from sce_control.diagram.element import Affine
from sce_control.diagram.form import Form, Place


class Rows(NamedTuple):
    """Affine functions of ``[v, w]``, each with a few `weights` at its `columns`."""

    columns: Array
    weights: Array
    constant: Array

    def over(self, picked: Array, signals: Array) -> Array:
        """The `picked` functions as rows, given the rows of ``[v, w, 1]``."""
        columns, weights = self.columns[picked], self.weights[picked]
        rows: Array = self.constant[picked, None] * signals[-1]
        for k in range(columns.shape[1]):
            rows += weights[:, k, None] * signals[columns[:, k]]
        return rows


class Way(NamedTuple):
    """One way out of a mode."""

    channel: int
    mode: int
    targets: tuple[int, ...]
    on_touch: bool
    fault: str


class ModeTable:
    """A combination of modes is an array with one index into `names` for each channel.

    Row ``first[channel] + mode`` of `equations` and `jumps` is that mode's. Row ``k`` of `guards`
    belongs to ``ways[k]``. A delay or a clock has the one mode of a wire.
    """

    def __init__(self, form: Form) -> None:
        self._width = 1 + max((part.element.ports for part in form.parts), default=0)
        self._ports = form.nports
        self.names: list[tuple[str, ...]] = []
        self.ways: list[Way] = []
        self.start = np.zeros(form.nchannels, dtype=np.int32)
        self._equations: list[Rows] = []
        self._guards: list[Rows] = []
        self._jumps: list[Array] = [np.zeros((0, 2), dtype=bool)]
        for place in form.places:
            self._add(place)
        self.first = np.cumsum([0, *map(len, self.names)])[:-1]
        self.equations, self.guards = self._stacked(self._equations), self._stacked(self._guards)
        self.continuous = np.array(
            [element.continuous for _, element, _ in form.parts for _ in range(element.channels)]
        )
        self.jumps = np.concatenate(self._jumps)
        self.way_channel = np.array([way.channel for way in self.ways], dtype=int)
        self.way_mode = np.array([way.mode for way in self.ways], dtype=int)
        self.on_touch = np.array([way.on_touch for way in self.ways], dtype=bool)

    def possible(self, channel: int) -> list[int]:
        """The modes of `channel`, less those that rest on an infinite bound."""
        rows = self.first[channel] + np.arange(len(self.names[channel]))
        modes: list[int] = np.flatnonzero(np.isfinite(self.equations.constant[rows])).tolist()
        return modes

    def ways_out(self, modes: Array) -> Array:
        """The indices of the guards that hold `modes`."""
        return np.flatnonzero(modes[self.way_channel] == self.way_mode)

    def _add(self, place: Place) -> None:
        element, count = place.part.element, len(place.channels)
        *ports, output = (Affine(row) for row in np.eye(element.ports + 1))
        modes = element.modes(ports, output)
        names = tuple(modes)
        number = {name: index for index, name in enumerate(names)}
        self.names += [names] * count
        self.start[place.channels] = [number[n] for n in np.broadcast_to(element.start, count)]
        equations = [self._rows(place, mode.equation) for mode in modes.values()]
        self._equations.append(Rows(*map(_by_channel, zip(*equations, strict=True))))
        possible = [np.isfinite(rows.constant).tolist() for rows in equations]
        jumps = [[np.broadcast_to(way, count) for way in mode.jumps] for mode in modes.values()]
        self._jumps.append(np.transpose(jumps, (2, 0, 1)).reshape(-1, 2))
        for index, mode in enumerate(modes.values()):
            for guard, targets, on_touch, fault in mode.exits:
                rows = self._rows(place, guard)
                finite = np.isfinite(rows.constant)
                self._guards.append(Rows(*(field[finite] for field in rows)))
                touches = np.broadcast_to(on_touch, count).tolist()
                for k in finite.nonzero()[0].tolist():
                    ends = tuple(number[name] for name in targets if possible[number[name]][k])
                    self.ways.append(Way(int(place.channels[k]), index, ends, touches[k], fault))

    def _rows(self, place: Place, function: Affine) -> Rows:
        """The output comes first among the columns; spare ones have no weight."""
        count, ports = len(place.channels), len(place.ports)
        columns, weights = np.zeros((count, self._width), dtype=int), np.zeros((count, self._width))
        columns[:, 0], columns[:, 1 : ports + 1] = self._ports + place.channels, place.ports.T
        weights[:, : ports + 1] = np.roll(function.weights, 1, axis=-1)
        return Rows(columns, weights, np.broadcast_to(function.constant, count))

    def _stacked(self, pieces: list[Rows]) -> Rows:
        none = Rows(np.zeros((0, self._width), dtype=int), np.zeros((0, self._width)), np.zeros(0))
        return Rows(*map(np.concatenate, zip(none, *pieces, strict=True)))


def _by_channel(per_mode: tuple[Array, ...]) -> Array:
    return np.stack(per_mode, axis=1).reshape(-1, *per_mode[0].shape[1:])
