"""The result of a run through meter readings."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import control as ct
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sce_control.arrays import Array
from sce_control.loop.closed import MarketLoop
from sce_control.plots.time import Lines, draw_panels
from sce_control.studies.day.diagnosis import warnings_of
from sce_control.studies.day.lines import LineLog
from sce_control.studies.day.run import Plan


@dataclass(frozen=True, eq=False, repr=False)
class DayResponse:
    """A market loop run through meter readings, with and without its controller.

    Attributes
    ----------
    readings : DataFrame
        One row for each reading: `time`; whether the market was `open`; its `competitive_price`
        and `equilibrium_price`; the `price` and the `uncontrolled_price` at its end; and the
        shares of it spent above the cap, `above_cap` and `uncontrolled_above_cap`.
        Then, within it: the `peak_price` and `lowest_price`, the time from which the cap holds,
        `cap_holds_from`, the `peak_imbalance` and the `x_settling_time`; a time is NaN if it
        is not reached. At its end: the total `spill`; `x_error`, how far it ends from the
        equilibrium's ``x``, as a share of the largest; and whether it has `settled`, with that
        share below 2% and the price within 1%.
    x, u, prices : ndarray
        Consumption, adjustment and price at the end of each reading, by home; NaN while closed.
    cost : DataFrame
        For each home, the sums over the open readings of the columns of `cap_cost`.
    loop : MarketLoop or None
        The loop of the last open reading.
    """

    readings: pd.DataFrame
    x: Array
    u: Array
    cost: pd.DataFrame
    loop: MarketLoop | None
    prices: Array
    _plan: Plan
    _lines: LineLog

    @property
    def price_cap(self) -> float:
        """The cap."""
        return self._plan.price_cap

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What went wrong. A remedy is first tried on the readings, which can take a while."""
        return warnings_of(self._plan, self.readings, self.x)

    @property
    def time_above_cap(self) -> float:
        """The share of the open time in which the price was more than 1% above the cap.

        For a cap next to zero, the 1% are of a tenth of the tariff.
        """
        return float(self.readings["above_cap"].mean())

    @property
    def welfare_lost(self) -> float:
        """The fall in the sum of true utilities, over the open readings."""
        return 0.0 - float(self.cost["utility_change"].sum())

    @property
    def flows(self) -> Array:
        """On a feeder, the flow at the end of each reading, by line; NaN while closed."""
        return self._lines.flows

    @property
    def lines(self) -> pd.DataFrame:
        """A feeder's lines, with the number of readings at whose equilibrium each is `binding`.

        `overload` is the most by which its flow passes its limit on the way, and
        `time_overloaded` the share of the open time in which it does by more than 1%.
        """
        return self._lines.to_pandas()

    def to_pandas(self) -> pd.DataFrame:
        """The `readings`."""
        return self.readings.copy()

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """The prices, the adjustments and the time above the cap; the prices alone in one `ax`.

        A line is the value at the end of each reading, and the band the price's range within it.
        """
        above = 100 * self.readings[["uncontrolled_above_cap", "above_cap"]].to_numpy().T
        panels = [
            self._price_panel(),
            self._panel("adjustment u", self.u, list(self.cost.index)),
            self._panel("time above the cap (%)", above, ["uncontrolled", "controlled"]),
        ]
        edges = edges_of(self.readings["time"])
        return draw_panels(edges, panels[:1] if isinstance(ax, Axes) else panels, ax)

    def _price_panel(self, alone: bool = False) -> Lines:
        names = {} if alone else {"uncontrolled": "uncontrolled_price"}
        names["controlled"] = "price"
        low, high = (
            np.pad(self.readings[name].to_numpy(), (0, 1), "edge")
            for name in ("lowest_price", "peak_price")
        )
        band = "its range" if self._lines.feeder is None else "range at all buses"
        return self._panel(
            "price", self.readings[list(names.values())].to_numpy().T, list(names),
            reference=("price cap", np.array(self.price_cap)),
            ranges={len(names) - 1: (band, low, high)},
        )  # fmt: skip

    def _panel(self, title: str, values: Array, names: list[str], **options: Any) -> Lines:
        closed = spans_of(edges_of(self.readings["time"]), ~self.readings["open"].to_numpy())
        held = np.column_stack([values, values[:, -1]])
        return Lines(title, held, names, shaded=("closed", closed), steps=True, **options)

    def __repr__(self) -> str:
        return (
            f"<DayResponse: {len(self.readings):,} readings, {self.readings['open'].sum():,} open, "
            f"above the cap {self.time_above_cap:.1%} of the time>"
        )


def edges_of(starts: pd.Series) -> Array:
    """The start of each reading and the end of the last, for a time axis."""
    times = pd.DatetimeIndex(starts)
    # A fixed offset keeps the axis running forward when the clocks go back.
    edges = (times[0].tz_localize(None) + (times - times[0])).to_numpy()
    last = edges[-1] - edges[-2] if len(edges) > 1 else np.timedelta64(1, "h")
    return np.append(edges, edges[-1] + last)


def spans_of(edges: Array, chosen: Array) -> list[tuple[Any, Any]]:
    """The start and the end of each run of `chosen` readings."""
    changes = np.flatnonzero(np.diff(np.pad(chosen, 1)))
    return list(zip(edges[changes[::2]], edges[changes[1::2]], strict=True))
