"""A tree of lines with limits on their flows."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from sce_control.arrays import Array, Immutable, read_only
from sce_control.errors import (
    InputError,
    TableWarning,
    counted,
    listing,
    require_choice,
    require_type,
    suggestion,
)
from sce_control.market.feeders.tree import Tree
from sce_control.market.units import SIZES, conversion, is_power

COLUMNS = ("from", "to", "limit")


class Feeder(Immutable):
    """A radial grid: lines that join every bus to the head by exactly one path.

    Parameters
    ----------
    lines : sequence of (from, to, limit), or DataFrame with those columns
        In any order and direction. A limit bounds the flow both ways; None, NaN or infinity is
        no limit. Buses are named by text, so ``7`` and ``'7'`` are one bus.
    head : str, optional
        The bus from which flows are counted; by default the one that is never a `to`.
    unit : str, optional
        The unit of the limits, such as ``'kW'``, from which a market that has a unit converts
        them. Without it they are in the unit of the market's quantities.

    Attributes
    ----------
    lines : tuple of (str, str, float)
        As given.
    limits : ndarray
        By line; infinite where there is none.
    buses : tuple of str
        The head first, and each bus after the one that feeds it.

    Examples
    --------
    >>> sce.Feeder([('station', 'mill', 40), ('farm', 'mill', None)], head='station')
    <Feeder: 3 buses from 'station', 2 lines, 1 with a limit>
    """

    head: str
    unit: str | None
    limits: Array
    buses: tuple[str, ...]
    _ends: Array
    _tree: Tree

    def __init__(
        self,
        lines: Iterable[Sequence[Any]] | pd.DataFrame,
        head: str | int | None = None,
        *,
        unit: str | None = None,
    ) -> None:
        if unit is not None:
            require_choice("unit", unit, list(SIZES))
        starts, stops, limits = _columns(lines)
        ends = [bus_name(bus, "An end of a line") for bus in (*starts, *stops)]
        head = _only_source(ends) if head is None else bus_name(head, "head")
        if ends and head not in ends:
            raise InputError(f"The head {head!r} is on no line. {suggestion(head, ends)}")
        codes, names = pd.factorize(np.array([head, *ends], dtype=object))
        pairs = codes[1:].reshape(2, -1)
        order, above = _walk(pairs, names)
        rank = np.argsort(order)
        self._set(head=head, unit=unit, buses=tuple(names[order]), _ends=read_only(rank[pairs]))
        self._set(limits=_limits(self, limits))
        self._set(_tree=Tree.of(rank[above[order]], self._ends.max(axis=0), self.limits))

    @classmethod
    def from_pandapower(cls, net: Any, head: str | int | None = None) -> Feeder:
        """The feeder of a pandapower network, with limits in kW and buses named by their index.

        Open switches and elements out of service part it, and a closed switch between buses is
        a line without a limit. Limits count `parallel`, `df` and `max_loading_percent`.

        Parameters
        ----------
        net : pandapower.pandapowerNet
        head : int, optional
            By default the bus of the one external grid. Only what it supplies is taken.
        """
        from sce_control.market.feeders.pandapower import radial_lines

        return cls(*radial_lines(net, None if head is None else bus_name(head, "head")), unit="kW")

    @cached_property
    def lines(self) -> tuple[tuple[str, str, float], ...]:
        starts, stops = np.array(self.buses, dtype=object)[self._ends]
        return tuple(zip(starts, stops, self.limits.tolist(), strict=True))

    def to_pandas(self) -> pd.DataFrame:
        """The `lines`, in the columns ``from``, ``to`` and ``limit``."""
        return pd.DataFrame(list(self.lines), columns=list(COLUMNS))

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {bus: position for position, bus in enumerate(self.buses)}

    def __repr__(self) -> str:
        limited = int(np.isfinite(self.limits).sum())
        unit = f" in {self.unit}" if self.unit else ""
        return (
            f"<Feeder: {counted(len(self.buses), 'bus', 'buses')} from {self.head!r}, "
            f"{counted(len(self.limits), 'line', 'lines')}, {limited:,} with a limit{unit}>"
        )


def require_feeder(feeder: object) -> None:
    """Refuse anything but a `Feeder`."""
    require_type("feeder", feeder, Feeder, "Use Feeder, read_feeder or Feeder.from_pandapower.")


def tree_of(feeder: Feeder) -> Tree:
    """The feeder by numbers: bus ``b`` is ``feeder.buses[b]``."""
    return feeder._tree


def positions(feeder: Feeder, buses: Iterable[str]) -> Array:
    """The number of each of `buses`, or -1 where the feeder has no such bus."""
    known = feeder._positions
    return np.array([known.get(bus, -1) for bus in buses], dtype=np.intp)


def in_unit(feeder: Feeder, unit: str | None, hours: float | None = None) -> Feeder:
    """The same feeder with its limits in `unit`, for readings that last `hours`."""
    require_feeder(feeder)
    if feeder.unit is None or unit in (None, feeder.unit):
        return feeder
    factor = conversion(feeder.unit, str(unit), hours)
    if factor is None:
        raise InputError(
            f"The feeder's limits are in {feeder.unit} and the quantities in {unit}, and the "
            f"length of a reading is not known. Give the limits in {unit}."
        )
    copy, limits, tree = Feeder.__new__(Feeder), read_only(feeder.limits * factor), feeder._tree
    copy._set(head=feeder.head, unit=unit, buses=feeder.buses, _ends=feeder._ends, limits=limits)
    copy._set(_tree=Tree.of(tree.above, tree.far, limits))
    return copy


def per_reading(feeder: Feeder, unit: str | None, hours: float | None) -> Feeder:
    """`in_unit` for meter readings, which are energy unless they say otherwise."""
    require_feeder(feeder)
    if unit is not None or feeder.unit is None or not is_power(feeder.unit):
        return in_unit(feeder, unit, hours)
    unit, factor = feeder.unit + "h", hours or 1.0
    if hours != 1:
        warnings.warn(
            f"The feeder's limits are in {feeder.unit}, and the readings have no unit. They are "
            f"taken as {unit} in {60 * factor:g} minutes, so each limit is multiplied by "
            f"{factor:g}. To say otherwise, give Meters a unit, or put it in the columns' titles.",
            TableWarning,
            stacklevel=3,
        )
    return in_unit(feeder, unit, factor)


def line_name(feeder: Feeder, line: int | np.integer[Any]) -> str:
    """One line by its ends, as given, for a message."""
    start, stop = (feeder.buses[bus] for bus in feeder._ends[:, line])
    return f"{start!r} to {stop!r}"


def bus_name(value: object, argument: str) -> str:
    """A bus as text. A whole number loses the ``.0`` that a column of floats gave it."""
    if isinstance(value, str):
        if value.strip():
            return str(value)
    elif isinstance(value, Real) and np.isfinite(float(value)):
        return str(value).removesuffix(".0")
    raise InputError(f"{argument} must be the name or number of a bus; got {value!r:.80}.")


def _columns(lines: object) -> list[Sequence[Any]]:
    if isinstance(lines, pd.DataFrame):
        for column in COLUMNS:
            if list(lines.columns).count(column) != 1:
                raise InputError(
                    f"lines needs one column {column!r}; it has {listing(list(lines.columns))}. "
                    "Name the columns from, to and limit."
                )
        return [lines[column].tolist() for column in COLUMNS]
    if isinstance(lines, str | dict) or not isinstance(lines, Iterable):
        raise InputError(
            f"lines must be rows of (from, to, limit), or a DataFrame; got {lines!r:.80}. "
            "For a file, use read_feeder."
        )
    rows = list(lines)
    for row in rows:
        if not isinstance(row, tuple | list | np.ndarray) or len(row) != 3:
            raise InputError(
                f"Each line must be (from, to, limit); got {row!r:.80}. Give None for no limit."
            )
    return [[row[column] for row in rows] for column in range(3)]


def _limits(feeder: Feeder, given: Sequence[Any]) -> Array:
    limits = np.empty(len(given))
    for line, value in enumerate(given):
        try:
            empty = (
                value is None or value is pd.NA or (isinstance(value, str) and not value.strip())
            )
            limits[line] = np.inf if empty else float(value)
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"The limit of the line {line_name(feeder, line)} must be a number, or None for "
                f"no limit; got {value!r:.80}."
            ) from None
    negative = [f"{line_name(feeder, i)} ({limits[i]:g})" for i in np.flatnonzero(limits < 0)]
    if negative:
        raise InputError(
            f"A line's limit must not be negative, but is for {listing(negative)}. "
            "Give its size: it bounds the flow both ways."
        )
    return read_only(np.where(np.isnan(limits), np.inf, limits + 0.0))


def _only_source(ends: list[str]) -> str:
    starts, stops = ends[: len(ends) // 2], set(ends[len(ends) // 2 :])
    sources = [bus for bus in dict.fromkeys(starts) if bus not in stops]
    if len(sources) == 1:
        return sources[0]
    if not ends:
        raise InputError("The feeder has no lines. Give rows of (from, to, limit).")
    if not sources:
        return starts[0]  # Every bus is fed, so there is a cycle, which `_walk` will name.
    raise InputError(
        f"The head is not clear: {listing([repr(bus) for bus in sources])} are never a 'to'. "
        "Name it (head=, --head)."
    )


def _walk(pairs: Array, names: Array) -> tuple[Array, Array]:
    """The buses outward from bus 0, and the bus above each. Refuses all but a tree."""
    count = len(names)
    graph = sparse.csr_matrix((np.ones(pairs.shape[1]), tuple(pairs)), shape=(count, count))
    order, above = breadth_first_order(graph, 0, directed=False)
    above[0] = 0
    if len(order) < count:
        apart = [repr(name) for name in names[above < 0]]
        raise InputError(
            f"The feeder has an island: no path joins the head {names[0]!r} to {listing(apart)}. "
            "Add the missing line, or check the spelling of the buses."
        )
    if pairs.shape[1] >= count:
        raise _cycle_error(pairs, above, names)
    return order, above


def _cycle_error(pairs: Array, above: Array, names: Array) -> InputError:
    fed = {0}
    for start, stop in pairs.T.tolist():
        bus = stop if above[stop] == start else start if above[start] == stop else 0
        if bus in fed:
            break
        fed.add(bus)
    left, right = [start], [stop]
    for path in (left, right):
        while path[-1]:
            path.append(above[path[-1]])
    while len(left) > 1 and len(right) > 1 and left[-2] == right[-2]:
        del left[-1], right[-1]
    ring = [repr(name) for name in names[left + right[-2::-1]]]
    remedy = "Give parallel lines as one" if len(ring) == 2 else "Open one of its lines"
    return InputError(
        f"The feeder has a cycle through {listing(ring, 12)}, closed by the line "
        f"{names[start]!r} to {names[stop]!r}. {remedy}: only a radial feeder is modelled."
    )
