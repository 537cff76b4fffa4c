"""A diagram round its equilibrium, in Lur'e form: ``z' = F [z, w]``, and what ``w`` obeys."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sce_control.arrays import Array
from sce_control.certificates.channels import (
    Channel,
    Product,
    free_state,
    held_state,
    static_block,
    whole_sector,
)
from sce_control.certificates.curves import Shape, shapes
from sce_control.diagram.form import Form
from sce_control.diagram.modes.pointwise import Pointwise

# A distance or a force below this share of its terms is zero, as for the equilibrium itself.
_NOISE = 1e-11


@dataclass(frozen=True, eq=False)
class Lure:
    """`dynamics` is ``F``. The states `watched` are those that must converge."""

    dynamics: Array
    channels: tuple[Channel, ...]
    watched: Array
    shared: tuple[Product, ...] = ()
    """Products that belong to no single channel."""

    @property
    def nstates(self) -> int:
        return len(self.dynamics)

    @property
    def size(self) -> int:
        return int(self.dynamics.shape[1])

    @cached_property
    def products(self) -> tuple[Product, ...]:
        return (*(each for channel in self.channels for each in channel.products), *self.shared)

    @cached_property
    def owners(self) -> Array:
        """The channel of each product; -1 for a shared one."""
        own = [k for k, channel in enumerate(self.channels) for _ in channel.products]
        return np.array(own + [-1] * len(self.shared), dtype=int)

    @cached_property
    def left(self) -> Array:
        return self.rows([each.left for each in self.products])

    @cached_property
    def right(self) -> Array:
        """The second factor of each product, or its rate."""
        return self._right(self.rows([each.right for each in self.products]), self.dynamics)

    @cached_property
    def right_size(self) -> Array:
        """The size of the terms that add up to `right`."""
        rows = self.rows([each.right for each in self.products])
        return self._right(np.abs(rows), np.abs(self.dynamics))

    @cached_property
    def reach(self) -> Array:
        return np.array([each.reach for each in self.products], dtype=float)

    @cached_property
    def held(self) -> Array:
        """The states that a force holds at the equilibrium."""
        return np.array([c.rest.fixed for c in self.channels if c.rest.fixed >= 0], dtype=int)

    def rows(self, rows: Sequence[Array]) -> Array:
        return np.reshape(rows, (len(rows), self.size))

    def without_popov(self, but_on_surface: bool = False) -> Lure:
        """The same, less the terms of ``V`` that integrate a static block."""
        channels = [
            channel
            if but_on_surface and channel.on_surface
            else replace(channel, products=tuple(p for p in channel.products if not p.ceiling))
            for channel in self.channels
        ]
        return replace(self, channels=tuple(channels))

    def _right(self, rows: Array, dynamics: Array) -> Array:
        of_rate = np.array([each.of_rate for each in self.products], dtype=bool)
        return np.where(of_rate[:, None], rows[:, : self.nstates] @ dynamics, rows)


@dataclass(frozen=True, eq=False)
class AtRest:
    """A `form` whose parts are all memoryless, at the equilibrium `state` under `inputs`."""

    form: Form
    labels: Sequence[str]
    state: Array
    inputs: Array

    @cached_property
    def signals(self) -> tuple[Array, Array]:
        """``v`` and ``w`` at rest."""
        form, count = self.form, self.form.nchannels
        if not count:
            return np.zeros(0), np.zeros(0)
        C, D = form.C[form.noutputs :], form.D[form.noutputs :]
        C = np.vstack([C, np.zeros((count, form.nstates)), C])
        D = np.vstack([D, np.eye(count, D.shape[1], form.ninputs), D])
        rows = Pointwise(replace(form, C=C, D=D), self.labels).at(self.state, self.inputs)
        values = rows[form.nstates :] @ np.concatenate([self.state, [1], self.inputs])
        return values[:count], values[count:]

    @cached_property
    def blocks(self) -> dict[int, tuple[int, Shape]]:
        """For each channel that is a static block: its port, and its shape from the rest on.

        Blocks in series count as one. Apart, they would allow more than they can do together.
        """
        form, values = self.form, self.signals[0]
        noise = _NOISE * self._terms(form.C, form.D)[form.noutputs :]
        found = {
            k: (k, shape.seen_from(values[k], noise[k]))
            for part, _, channels in form.places
            if not len(part.states)
            for k, shape in zip(channels.tolist(), shapes(part.element), strict=True)
        }
        C, D = form.C[form.noutputs :], form.D[form.noutputs :, form.ninputs :]
        for inner in list(found):
            (readers,), (port, shape) = D[:, inner].nonzero(), found[inner]
            if len(readers) != 1 or form.B[:, form.ninputs + inner].any() or min(shape.slopes) < 0:
                continue
            reader = readers[0]
            if not C[reader].any() and np.count_nonzero(D[reader]) == 1:
                outer = next(k for k, (own, _) in found.items() if own == reader)
                if outer != inner:
                    found[outer] = port, shape.then(D[reader, inner], found[outer][1])
                    del found[inner]
        return found

    @cached_property
    def limited(self) -> dict[int, int]:
        """The state of each channel that is a limited state."""
        return {
            k: index
            for part, _, channels in self.form.places
            for k, index in zip(channels.tolist(), part.states.tolist(), strict=False)
        }

    def lure(self, watched: Array | None = None, layers: int = 1) -> Lure:
        """The Lur'e form. For a region, a table may be split into several `layers`."""
        form, count = self.form, self.form.nstates
        lower, upper = form.bounds
        moving = {k: i for k, i in self.limited.items() if (lower[i] < upper[i])}
        moving = {k: i for k, i in moving.items() if np.isfinite([lower[i], upper[i]]).any()}
        curves = {k: shape.split() for k, (_, shape) in self.blocks.items()}
        kept = sorted([*moving, *curves])
        split = {k: c.layers(layers) if layers > 1 else [c] for k, (_, c) in curves.items()}
        spare = sum(len(each) - 1 for each in split.values())
        columns = form.ninputs + np.array(kept, dtype=int)
        F = np.hstack([form.A, form.B[:, columns], np.zeros((count, spare))])
        ports = np.hstack([form.C, form.D[:, columns], np.zeros((len(form.C), spare))])
        ports, unit = ports[form.noutputs :], np.eye(F.shape[1])
        # A state between equal bounds never moves, so any stable law of its own describes it.
        (pinned,) = (lower == upper).nonzero()
        F[pinned], F[:, pinned], ports[:, pinned] = 0, 0, 0
        F[pinned, pinned] = -(np.abs(F.diagonal()).max() or 1.0)
        channels, later, shared = [], [], []
        extras = iter(unit[count + len(kept) :])
        for k, output in zip(kept, unit[count:], strict=False):
            label = self.labels[k]
            if k in moving:
                channels.append(self._limited_state(k, output, F[moving[k]]))
                continue
            (slope, curve), (first, *others) = curves[k], split[k]
            port = ports[self.blocks[k][0]]
            if others:
                shared.append(whole_sector(label, slope, curve, port, output))
            for number, layer in enumerate(others, 1):
                own, name = next(extras), f"{label}, layer {number}"
                later.append(static_block(name, 0.0, layer, port, own, count))
                output = output - own
            channels.append(static_block(label, slope, first, port, output, count))
        watched = np.arange(count) if watched is None else watched
        return Lure(F, (*channels, *later), watched, tuple(shared))

    def _limited_state(self, k: int, force: Array, rate: Array) -> Channel:
        index, push = self.limited[k], self.signals[1][k]
        low, high = (bound[index] for bound in self.form.bounds)
        value = self.state[index]
        if abs(push) > _NOISE * self._rate_terms[index]:
            return held_state(self.labels[k], index, force, rate, push, high - low)
        room = min(value - low, high - value)
        return free_state(self.labels[k], index, force, rate, room * (room > _NOISE * abs(value)))

    @cached_property
    def _rate_terms(self) -> Array:
        return self._terms(self.form.A, self.form.B)

    def _terms(self, of_states: Array, of_others: Array) -> Array:
        others = np.append(self.inputs, self.signals[1])
        return np.asarray(
            np.abs(of_states) @ np.abs(self.state) + np.abs(of_others) @ np.abs(others)
        )
