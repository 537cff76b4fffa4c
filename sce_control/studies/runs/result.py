"""The time response of a market loop."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import control as ct
import numpy as np
import pandas as pd

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.hybrid import grid
from sce_control.hybrid.result import HybridResponse
from sce_control.loop.closed import (
    MarketLoop,
    controller_of,
    is_structured,
    network_of,
    rest_point,
    rest_under,
)
from sce_control.loop.equations import INPUTS, SCALARS
from sce_control.loop.feeder.running import FeederTrace
from sce_control.loop.record import LoopRun, Schedule
from sce_control.loop.rest import Rest
from sce_control.loop.simulation import run_loop
from sce_control.loop.structured.views import equations_of
from sce_control.market.market import replaced
from sce_control.plots.response import Panels
from sce_control.studies.runs.balance import SETTLING_BAND, Rerun, last_outside
from sce_control.studies.runs.lines import line_flows, overloads_in, time_any_above
from sce_control.studies.runs.panels import MarketPanels

_ROUNDING = 1e-13


class _TwoMeanings:
    """An attribute that python-control's own code reads as something else.

    It takes ``x`` and ``u`` for all states and inputs, straight from the object and with no
    hook. So only the reader's module can tell which of the two meanings is wanted.
    """

    def __init__(self, theirs: Callable[[Any], Array]) -> None:
        self.theirs = theirs

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __set__(self, response: object, value: Any) -> None:
        vars(response)[self.name] = value

    def __get__(self, response: object, owner: type | None = None) -> Any:
        if response is None:
            return self
        reader = sys._getframe(1).f_globals.get("__name__") or ""
        return self.theirs(response) if reader.startswith("control.") else vars(response)[self.name]


class MarketResponse(HybridResponse):
    """A run of a market loop: a `control.TimeResponseData` in the market's own terms.

    Here `x` is consumption and `u` the adjustment. python-control's `states`, `inputs` and
    `outputs` are those of ``loop.system``, for the recorded agents, and they are what its
    functions get, such as `control.combine_time_responses`.

    Attributes
    ----------
    price, price_cap, total_consumption : ndarray
        One value for each time. On a feeder, `price` is the head's.
    imbalance : ndarray
        ``sum(x - a + spill)`` at each time: what is consumed beyond what is generated.
    x, u, spill, prices : ndarray
        One row for each recorded agent. `u` is the adjustment as it reaches the agent.
    agents : ndarray
        The indices of the recorded agents.
    method : str
        The path that ran: the flow, and whether the class reduction was used.
    """

    def __init__(
        self,
        loop: MarketLoop,
        result: LoopRun,
        schedule: Schedule,
        agents: Array,
        rerun: Rerun,
    ) -> None:
        run, network, signals = result.run, network_of(loop), dict(result.signals)
        self.loop, self.agents, self._schedule, self._rerun = loop, agents, schedule, rerun
        self._trace, self._price_scale, self._memory = run.trace, result.price_scale, run.memory
        self._states, self.total_consumption = result.states, result.total_consumption
        self.imbalance, self._price_range = result.imbalance, result.price_range
        self.spill = (
            np.broadcast_to(0.0, signals["x"].shape) if result.spill is None else result.spill
        )

        def labels(names: Iterable[str]) -> list[str]:
            wires = ((name, network.shown.get(name, name)) for name in names)
            return [label for name, wire in wires for label in network.labels(wire, name, agents)]

        shown = labels(signals)
        outputs = (
            self._states
            if shown == result.state_labels and is_structured(loop)
            else np.concatenate([*signals.values()])
        )
        super().__init__(
            run, result.label, outputs=outputs, output_labels=shown,
            issiso=False, sysname="market loop", title="Market response",
        )  # fmt: skip
        for name, table in schedule.tables.items():
            rows = (table if name in SCALARS else table[agents])[:, : len(run.times)]
            signals[name] = np.broadcast_to(rows, (len(rows), len(run.times)))
        self._signals = {"imbalance": self.imbalance[None], "spill": self.spill} | signals
        self.state_labels, self.input_labels = result.state_labels, labels(INPUTS)
        self.nstates, self.ninputs = len(self.state_labels), len(self.input_labels)
        self.x, self.u = signals["x"], signals["u"]
        self.price, self.price_cap = signals["price"][0], signals["price_cap"][0]
        self.prices = np.broadcast_to(self.price, self.x.shape)
        if loop.market.feeder is not None:
            self.prices = self._signals.setdefault("prices", self.prices)
        if result.virtual_agents is not None:
            self.method += f", reduced to {result.virtual_agents:,} virtual agents"

    def _all_states(self) -> Array:
        return self._states

    def _all_inputs(self) -> Array:
        return np.concatenate([self._signals[name] for name in INPUTS])

    x = _TwoMeanings(_all_states)
    u = _TwoMeanings(_all_inputs)

    @cached_property
    def flows(self) -> Array:
        """One row for each line of the feeder, in its order; positive away from the head."""
        market, rerun = self.loop.market, self._rerun
        if market.feeder is None:
            return np.zeros((0, len(self.time)))
        x, spill, order = self.x, self.spill, np.argsort(self.agents)
        if len(self.agents) < len(market):
            grid.refuse_large_record(len(market), len(self.time), "Use fewer timepts for flows.")
            order = np.arange(len(market))
            again = run_loop(
                self.loop, rerun.schedule, rerun.start, order, rerun.max_switches,
                resume=rerun.memory,
            )  # fmt: skip
            x = again.signals["x"]
            spill = np.zeros(1) if again.spill is None else again.spill
        return line_flows(market, (x + spill)[order] - self._schedule.tables["a"][:, : x.shape[1]])

    @cached_property
    def overloads(self) -> pd.DataFrame:
        """Each line of the feeder, with how much and how long it is overloaded in this run.

        `overload` is the most by which its flow passes its limit, either way, and
        `time_overloaded` the time in which it does so by more than 1%. Both hold between the
        samples too.
        """
        if self.loop.market.feeder is None:
            raise InputError("The market has no feeder, so no line can be overloaded.")
        trace = self._rerun.ready or self._rerun.run(self.agents[:0], watch_all=True).trace
        return overloads_in(trace, self.loop.market.feeder)

    @property
    def peak_price(self) -> float:
        """The highest price of the run, at any bus, from the flow itself."""
        return self._peak[1]

    @cached_property
    def lowest_price(self) -> float:
        """The lowest price of the run, at any bus, from the flow itself."""
        return self._extreme(-1.0)[1]

    @cached_property
    def peak_imbalance(self) -> float:
        """The largest size of the `imbalance`, from the flow itself."""
        return self._rerun.peak_imbalance(self.time, self.imbalance)

    @property
    def peak_time(self) -> float:
        """When the price is highest."""
        return self._peak[0]

    @cached_property
    def settling_time(self) -> float | None:
        """The last time that the price is more than 2% away from its equilibrium.

        The 2% are of the equilibrium price under the final inputs or, if that is zero, of the
        peak distance from it. None if the run ends unsettled: outside that band, or only
        passing through it. On a feeder, this holds for the price at every bus.
        """
        last = self._head_settling_time()
        if last is None or self._final_rest is None or not isinstance(self._trace, FeederTrace):
            return last
        rows, values = self._trace.price_rows, self._final_rest.values
        if not rows:
            return last
        # A rest that was solved for, with a user's blocks, has the price of each zone instead.
        by_bus = values.get("bus_prices")
        targets = np.atleast_1d(
            values["line_price"] if by_bus is None else by_bus[self._trace.buses]
        )
        size = np.abs(targets).max(initial=abs(values["price"])) or 1
        bands = SETTLING_BAND * np.where(targets != 0, np.abs(targets), size)
        lower, upper = (
            np.append(np.full(rows.start, side * np.inf), targets + side * bands)
            for side in (-1, 1)
        )
        last = max(last, last_outside(self._trace, lower, upper) or -np.inf)
        return last if last < self.time[-1] - 1e-9 * (self.time[-1] - self.time[0]) else None

    def _head_settling_time(self) -> float | None:
        if self._final_rest is None:
            return None
        target = float(self._final_rest.values["price"])
        reach, size = abs(target), self._final_rest.price_size
        if reach <= 1e-14 * max(np.abs(self.price).max(), size):
            reach = max(self.peak_price - target, target - self.lowest_price)
            # A run that rests at a price of zero shows nothing but rounding.
            if reach <= 1e-11 * size:
                return float(self.time[0])
        band = SETTLING_BAND * reach
        (outside,) = (np.abs(self.price - target) > band).nonzero()
        if len(outside) and outside[-1] == len(self.time) - 1:
            return None
        start = float(self.time[0])
        levels = [(target + side * band) / self._price_scale for side in (-1, 1)]
        after = float(self.time[outside[-1]]) if len(outside) else start
        passes = (time for level in levels for time, _ in self._trace.crossings(level, after))
        last = max(passes, default=after)
        if not self._is_recent(last):
            return last
        trace = self._onwards.run(self.agents[:0]).trace
        return None if any(next(trace.crossings(level), None) for level in levels) else last

    @cached_property
    def x_settling_time(self) -> float | None:
        """The last time that any agent's ``x`` is off its equilibrium by 2% of the largest there.

        It comes from the flow itself, and counts all agents, recorded or not. Of more than 200,
        it follows those that are late at one of several checks of all. None if the run ends
        unsettled, as for `settling_time`.
        """
        if self._final_rest is None:
            return None
        rest = self._final_rest.values["x"]
        size = np.abs(rest).max() or np.abs(self.x).max(initial=0)
        band = SETTLING_BAND * float(size)
        last = self._rerun.settling_time(rest, band, self.final_state)
        if last is None or not self._is_recent(last):
            return last
        later = self._onwards.settling_time(rest, band, self._onwards.run(self.agents[:0]).state)
        return last if later == self.time[-1] else None

    def _is_recent(self, time: float) -> bool:
        """Whether a signal that entered its band at `time` may only be passing through."""
        return bool(self.time[-1] - time < (self.time[-1] - self.time[0]) / 3)

    @property
    def _onwards(self) -> Rerun:
        return self._rerun.onwards(self._final_inputs, self.final_state, self._memory)

    def _last_above(self, price: float) -> float | None:
        """The time from which the price is not above `price`; None if it is at the end."""
        if self.price[-1] > price:
            return None
        start, last = float(self.time[0]), None
        if price < self._price_range[1]:
            upper = np.array([price / self._price_scale])
            last = last_outside(self._trace, np.array([-np.inf]), upper)
        return start if last is None else last

    def time_above(self, price: float) -> float:
        """How long a price is above `price` in this run, at any bus, from the flow itself."""
        if price >= self._price_range[1]:
            return 0.0
        # A price that is held at the level is not above it, whatever its rounding.
        price += _ROUNDING * abs(price)
        if len(self._price_rows) > 1:
            return time_any_above(self._trace, self._price_rows, price)
        total, since = 0.0, float(self.time[0]) if self.price[0] > price else None
        for time, rising in self._trace.crossings(price / self._price_scale):
            if rising and since is None:
                since = time
            elif not rising and since is not None:
                total, since = total + time - since, None
        return total if since is None else total + float(self.time[-1]) - since

    @property
    def lyapunov(self) -> Array:
        """The paper's ``V`` at each time, about the equilibrium under the final inputs."""
        if not is_structured(self.loop):
            raise InputError(
                "V is for the paper's loop and the integral controller, without links or blocks "
                "of your own. Judge this loop with stability."
            )
        equations = equations_of(self.loop)
        if len(self.agents) < equations.agents or self._final_rest is None:
            raise InputError("V needs every state and an equilibrium. Run with agents='all'.")
        order = np.argsort(self.agents)
        states = np.concatenate(
            [
                self._signals[n] if n in SCALARS else self._signals[n][order]
                for n in equations.states
            ]
        )
        distance = (states.T - equations.stack(self._final_rest.values)) / equations.scale()
        values: Array = (distance**2).sum(axis=1) / 2
        return values

    def plot(
        self, *what: Any, signals: Any = None, ax: Any = None, **options: Any
    ) -> ct.ControlPlot:
        """Draw one panel for each of `signals`.

        Parameters
        ----------
        signals : str or list of str, optional
            Any of ``'price'``, ``'x'``, ``'u'``, ``'mode'``, ``'V'``, ``'a'``, ``'c'``, the other
            states, on a feeder ``'prices'`` and ``'flows'``, and single channels such as
            ``'x[0]'``. By default the paper's three, and the inputs that vary; or the price
            alone if `ax` is a single axes.
        ax : Axes or array of Axes, optional
            One for each panel.
        *what, **options
            `signals` and `ax` without their keywords; and a format and options, as in
            `HybridResponse.plot`.
        """
        return super().plot(*what, signals=signals, ax=ax, **options)

    def _panels(self) -> Panels:
        return MarketPanels(self)

    def _mode_spans(self) -> tuple[list[tuple[float, float]], list[tuple[float, float]]]:
        """The spans in which a limit of the controller acts, and those in which none does."""
        owns, since = controller_of(self.loop).owns, float(self.time[0])
        acting = set(filter(owns, self.initially_held))
        spans: dict[bool, list[tuple[float, float]]] = {True: [], False: []}
        for switch in (each for each in self.switches if owns(each.state)):
            before = bool(acting)
            (acting.discard if switch.kind == "release" else acting.add)(switch.state)
            if bool(acting) != before:
                spans[before].append((since, since := switch.time))
        spans[bool(acting)].append((since, float(self.time[-1])))
        return spans[True], spans[False]

    @cached_property
    def _peak(self) -> tuple[float, float]:
        return self._extreme(1.0)

    @property
    def _price_rows(self) -> list[int]:
        return [0, *(self._trace.price_rows if isinstance(self._trace, FeederTrace) else ())]

    def _extreme(self, sign: float) -> tuple[float, float]:
        k = int(np.argmax(sign * self.price))
        time, value = self._trace.peak(self.time[k], self.price[k] / self._price_scale, sign)
        for row in self._price_rows[1:]:
            time, value = self._trace.peak(time, value, sign, row)
        return float(time), float(np.clip(value * self._price_scale, *self._price_range))

    @property
    def _final_inputs(self) -> dict[str, Array]:
        held = self._schedule.interpolation == "hold"
        return self._schedule.at(max(len(self.time) - 1 - held, 0))

    @cached_property
    def _final_rest(self) -> Rest | None:
        loop, market, last = self.loop, self.loop.market, self._final_inputs
        try:
            same = np.array_equal(last["c"], market.c) and np.array_equal(last["a"], market.a)
            if same and last["price_cap"][0] == loop.price_cap:
                return rest_point(loop)
            final = replaced(market, c=last["c"], a=last["a"])
            return rest_under(loop, final, float(last["price_cap"][0]))
        except InputError:  # a schedule may end in a market that cannot clear
            return None
