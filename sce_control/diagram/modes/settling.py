"""Find the modes that hold at one instant: at the start, after a jump, or at a switch.

Modes hold if their constraints are met and no guard is negative or about to be. The search goes
in the order of the signals, so that a block with memory never sees a value that is not final.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from graphlib import TopologicalSorter
from itertools import product
from math import prod

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components

from sce_control.arrays import Array
from sce_control.diagram.modes.elimination import Unsolvable
from sce_control.diagram.modes.laws import DELAYED_ORDERS, Law, Laws

TOLERANCE = 1e-12
"""A guard or a constraint is zero if it is below this share of its terms."""

_LARGEST_MOVE = 1e3 * TOLERANCE
_DEEPEST_DERIVATIVE = 8
_MOST_ALTERNATIVES = 4
_MOST_COMBINATIONS = 1000

Options = dict[int, Iterable[int]]


class Stuck(Exception):
    """No modes hold. `fault` says why, if one of the `channels` knows."""

    def __init__(self, channels: Iterable[int], fault: str = "") -> None:
        super().__init__(fault)
        self.channels, self.fault = sorted(channels), fault


class Settler:
    """The search, for one diagram."""

    def __init__(self, laws: Laws) -> None:
        self.laws, self.table, space = laws, laws.table, laws.space
        delayed = len(space.delay_channels)
        self.depth = DELAYED_ORDERS - 1 if delayed else min(space.size, _DEEPEST_DERIVATIVE)
        self.pushes: Array = laws.frame.rates[:, : laws.form.nchannels] @ np.eye(
            len(laws.table.start)
        )
        self.movable = np.zeros(space.size)
        self.movable[space.states] = 1
        if space.slopes.stop > space.slopes.start:
            self.movable[space.varying] = 1
        for _, place in laws.form.samplers():
            self.movable[place.part.states] = 0

    def settle(
        self,
        state: Array,
        modes: Array,
        sizes: Array,
        *,
        wires: Array | None = None,
        failed: int | None = None,
        refused: Iterable[bytes] = (),
    ) -> tuple[Array, Law]:
        """The state after any impulse, and the law that holds, searched for from `modes`.

        `sizes` are the magnitudes behind the state's rounding errors. `failed` is the guard that
        ended `modes`, and `refused` are combinations known not to last. With `wires` (see
        `Laws.of`) the instant is a tick, so that only values count, and not where they head.
        """
        seen, pending, start = set(refused), [modes], modes
        # The usual case is spared the search: nothing changes, or a guard has its likeliest effect.
        likely = self._likely(modes, wires, failed)
        if likely is not None and likely.modes.tobytes() not in seen:
            depth = 0 if wires is not None else self.depth
            broken, off, tidy = self._faults(likely, state, sizes, depth)
            if not (broken or off):
                return (state if tidy else self.tidied(likely, state, sizes)), likely
        tried: Counter[tuple[int, int]] = Counter()
        blamed: set[int] = set()
        options: Options = {}
        if failed is not None:
            seen.add(modes.tobytes())
            law = self.laws.of(modes)
            # A guard upstream that fails with it goes first, and may leave this one in peace.
            others = self._faults(law, state, sizes, self.depth)[0] if self.chained else []
            options = self._exits(law.ways[self._upstream(law, [*others, failed], [])[0]].tolist())
        # A jump crosses the segments of a table one by one.
        for _ in range(2 * _MOST_COMBINATIONS + 20 * len(modes) + len(self.table.ways)):
            if options:
                blamed.update(options)
                pending += _successors(modes, options, tried)
            while pending and pending[-1].tobytes() in seen:
                pending.pop()
            if not pending:
                pending = [m for m in self._all_modes(start, blamed) if m.tobytes() not in seen]
                if not pending:
                    break
            modes = pending.pop()
            seen.add(modes.tobytes())
            try:
                law = self.laws.of(modes, wires)
            except Unsolvable as error:
                options = self._others(modes, error.channels.tolist())
                pending += self._with_readers_changed(modes, error.channels.tolist())
                continue
            broken, off, tidy = self._faults(
                law, state, sizes, 0 if wires is not None else self.depth
            )
            if not (broken or off):
                return (state if tidy else self.tidied(law, state, sizes)), law
            broken, off = self._upstream(law, broken, off)
            if off and (pushed := self._pushed(law, state, off)) is not None:
                state, sizes = pushed, np.maximum(sizes, np.abs(pushed))
                seen, pending, options = set(), [modes], {}
            else:
                options = self._exits(law.ways[broken].tolist())
                options |= self._others(modes, law.owners[off].tolist())
                pending += self._with_readers_changed(modes, law.owners[off].tolist())
        raise Stuck(blamed)

    def tidied(self, law: Law, state: Array, sizes: Array) -> Array:
        """`state`, moved by its rounding error onto the constraints of `law`."""
        return self.moved(state, law.constraints, sizes)

    def moved(self, state: Array, rows: Array, sizes: Array) -> Array:
        """The nearest state at which `rows` are zero, each entry measured by its size."""
        weights, state = sizes * self.movable, state.copy()
        # A row with one state that can move, as a held state has, is met to the last bit.
        single = np.count_nonzero(rows * self.movable, axis=1) == 1
        places = (rows[single] * self.movable).nonzero()[1]
        # Of two such rows on one state, the first counts.
        places, first = np.unique(places, return_index=True)
        own = rows[single][first]
        targets = 0.0 - (own * (1 - self.movable)).dot(state) / own[np.arange(len(own)), places]
        near = np.abs(targets - state[places]) <= _LARGEST_MOVE * (sizes[places] + np.abs(targets))
        state[places[near]], weights[places] = targets[near], 0
        rows = rows[~single]
        scaled, errors = rows * weights, rows.dot(state)
        norms = np.abs(scaled).max(axis=1, initial=0)
        # What rounding cannot explain is no business of the states.
        useful = np.abs(errors) < _LARGEST_MOVE * norms
        if not errors[useful].any():
            return state
        scaled, errors = scaled[useful] / norms[useful, None], errors[useful] / norms[useful]
        moved: Array = state - weights * np.linalg.lstsq(scaled, errors, rcond=1e-3)[0]
        return moved

    def _likely(self, modes: Array, wires: Array | None, failed: int | None) -> Law | None:
        """The law that the search would try first, where that does not depend on the state."""
        try:
            if failed is None:
                return self.laws.of(modes, wires)
            way = self.table.ways[self.laws.of(modes).ways[failed]]
            if self.chained or way.fault or not way.targets:
                return None
            modes = modes.copy()
            modes[way.channel] = way.targets[0]
            return self.laws.of(modes, wires)
        except Unsolvable:
            return None

    def _faults(
        self, law: Law, state: Array, sizes: Array, depth: int
    ) -> tuple[list[int], list[int], bool]:
        """The guards that fail, the constraints that do, and whether all of these hold exactly."""
        if "probes" not in law.kept:
            rows = np.concatenate([law.guards, law.constraints])
            touching = self.table.on_touch[law.ways].tolist()
            law.kept["probes"] = rows, TOLERANCE * np.abs(rows), abs(law.matrix), touching
        rows, noise_rows, magnitudes, touching = law.kept["probes"]
        count = len(touching)
        values, noise = rows.dot(state).tolist(), noise_rows.dot(sizes).tolist()
        doubtful = [k for k in range(count) if values[k] <= noise[k]]
        broken = [k for k in doubtful if values[k] < -noise[k] or (touching[k] and values[k] <= 0)]
        off = [k - count for k in range(count, len(values)) if abs(values[k]) > noise[k]]
        tidy = not any(values[count:])
        for _ in range(depth):
            if broken or off or not doubtful:
                break
            state, sizes = law.matrix.dot(state), magnitudes.dot(sizes)
            values, noise = rows.dot(state).tolist(), noise_rows.dot(sizes).tolist()
            doubtful = [k for k in doubtful if values[k] <= noise[k]]
            broken = [k for k in doubtful if values[k] < -noise[k]]
        return broken, off, tidy

    def _upstream(self, law: Law, broken: list[int], off: list[int]) -> tuple[list[int], list[int]]:
        """Those of the guards and constraints that belong to the channels farthest upstream."""
        if len(broken) + len(off) == 1:
            return broken, off
        of_guards = self.levels[self.table.way_channel[law.ways[broken]]].tolist()
        of_constraints = self.levels[law.owners[off]].tolist()
        top = min(of_guards + of_constraints)
        return (
            [k for k, level in zip(broken, of_guards, strict=True) if level == top],
            [k for k, level in zip(off, of_constraints, strict=True) if level == top],
        )

    def _exits(self, ways: list[int]) -> Options:
        found = [self.table.ways[way] for way in ways]
        for way in found:
            if way.fault:
                raise Stuck([way.channel], way.fault)
        return {way.channel: way.targets for way in reversed(found)}

    def _others(self, modes: Array, channels: list[int]) -> Options:
        return {k: [m for m in self.table.possible(k) if m != modes[k]] for k in channels}

    def _all_modes(self, modes: Array, blamed: set[int]) -> list[Array]:
        """The last resort: every combination of the `blamed` channels that have no hysteresis."""
        channels = sorted(blamed - set(self.table.way_channel[self.table.on_touch].tolist()))
        choices = [self.table.possible(channel) for channel in channels]
        if prod(map(len, choices)) > _MOST_COMBINATIONS:
            return []
        found = np.tile(modes, (prod(map(len, choices)), 1))
        found[:, channels] = list(product(*choices))
        return sorted(found, key=lambda each: -np.count_nonzero(each != modes))

    def _with_readers_changed(self, modes: Array, channels: list[int]) -> list[Array]:
        """A relay can slide only if the blocks behind it pass its output on: try their modes."""
        found = []
        for channel in {k for k in channels if not self.table.continuous[k]}:
            for reader in breadth_first_order(self.reads.T, channel)[0][:0:-1].tolist():
                ways = self.table.ways_out(modes)
                ways = ways[(self.table.way_channel[ways] == reader) & ~self.table.on_touch[ways]]
                for target in {t for way in ways.tolist() for t in self.table.ways[way].targets}:
                    found.append(modes.copy())
                    found[-1][reader] = target
        return found

    def _pushed(self, law: Law, state: Array, off: list[int]) -> Array | None:
        """The state after the impulses that meet the constraints `off`, if any is allowed."""
        channels, first = np.unique(law.owners, return_index=True)
        channels, rows = channels[np.isin(first, off)], law.constraints[first[np.isin(first, off)]]
        pushes = self.pushes[:, channels]
        impulses = np.linalg.lstsq(rows @ pushes, -rows @ state)[0]
        jumps = self.table.jumps[self.table.first[channels] + law.modes[channels]]
        allowed = (impulses < 0) & jumps[:, 0] | (impulses > 0) & jumps[:, 1]
        return state + pushes @ (impulses * allowed) if allowed.any() else None

    @cached_property
    def reads(self) -> Array:
        """Whether each channel reads each other one's output at once."""
        form, signals = self.laws.form, self.laws.frame.signals
        count = form.nchannels
        jumping = np.logical_or.reduceat(self.table.jumps.any(axis=1), self.table.first)
        direct = np.abs(signals[:, :count]) + np.abs(signals[:, count:]) @ np.abs(
            self.pushes * jumping
        )
        reads = np.concatenate([direct[place.ports].any(axis=0) for place in form.places])
        reads[self.laws.space.delay_channels] = False
        return reads

    @cached_property
    def chained(self) -> bool:
        """Whether any channel reads another's output at once."""
        return bool((self.reads & ~np.eye(len(self.reads), dtype=bool)).any())

    @cached_property
    def levels(self) -> Array:
        """For each channel, the length of the longest chain of others that it `reads`."""
        reads = self.reads
        groups = connected_components(reads, connection="strong")[1]
        sources: dict[int, set[int]] = {group: set() for group in groups.tolist()}
        for reader, source in zip(*(groups[k].tolist() for k in reads.nonzero()), strict=True):
            if reader != source:
                sources[reader].add(source)
        level: dict[int, int] = {}
        for group in TopologicalSorter(sources).static_order():
            level[group] = 1 + max((level[source] for source in sources[group]), default=-1)
        return np.array([level[group] for group in groups.tolist()])


def _successors(modes: Array, options: Options, tried: Counter[tuple[int, int]]) -> list[Array]:
    """Combinations to try, the best last: all changes at once, and else one at a time."""
    together, singles = modes.copy(), []
    for rank, (channel, targets) in enumerate(options.items()):
        tried[channel, int(modes[channel])] += 1
        ranked = sorted(targets, key=lambda mode: tried[channel, mode])
        together[channel] = ranked[0] if ranked else modes[channel]
        for target in ranked if rank < _MOST_ALTERNATIVES else ():
            singles.append(modes.copy())
            singles[-1][channel] = target
    return [*singles[::-1], together]
