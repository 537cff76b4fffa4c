"""The time response of a market loop."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import control as ct
import numpy as np

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.hybrid.result import HybridResponse
from sce_control.hybrid.switching import MAX_SWITCHES
from sce_control.loop.closed import (
    MarketLoop,
    adjustment_of,
    bounds_of,
    controller_of,
    equations_of,
    output_names,
)
from sce_control.loop.equations import INPUTS, SCALARS, Equations
from sce_control.loop.rest import Rest
from sce_control.loop.simulation import LoopRun, Schedule, run_loop
from sce_control.market.market import agent_name, replaced
from sce_control.plots.response import LabelledPanels, Panels
from sce_control.plots.time import Bands, Lines

SETTLING_BAND = 0.02

_TITLES = {"x": "consumption x", "u": "adjustment u", "a": "generation a", "c": "utility slope c"}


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
        One value for each time.
    x, u : ndarray
        One row for each recorded agent. `u` is what the controller applies.
    agents : ndarray
        The indices of the recorded agents.
    method : str
        The path that ran: the flow, and whether the class reduction was used.
    """

    def __init__(
        self, loop: MarketLoop, result: LoopRun, schedule: Schedule, agents: Array
    ) -> None:
        run, equations = result.run, equations_of(loop)
        self.loop, self.agents, self._schedule = loop, agents, schedule
        self._trace, self._price_scale = run.trace, result.price_scale
        self._states, self.total_consumption = run.samples.T[:-1], run.samples[:, -1].copy()
        where = Equations(len(agents), equations.terms, {}).layout
        signals = {name: self._states[rows] for name, rows in where.items()}
        for name, table in schedule.tables.items():
            rows = (table if name in SCALARS else table[agents])[:, : len(run.times)]
            signals[name] = np.broadcast_to(rows, (len(rows), len(run.times)))
        if "u" not in signals:
            source, share = adjustment_of(loop)
            signals["u"] = share[agents, None] * signals[source] + 0.0
        self._signals = signals
        names, shown = output_names(loop), agents.tolist()
        outputs = self._states if "u" in where else np.concatenate([signals[n] for n in names])
        super().__init__(
            run, equations.label, outputs=outputs, output_labels=equations.labels(names, shown),
            issiso=False, sysname="market loop", title="Market response",
        )  # fmt: skip
        self.state_labels = equations.labels(equations.states, shown)
        self.input_labels = equations.labels(INPUTS, shown)
        self.nstates, self.ninputs = len(self.state_labels), len(self.input_labels)
        self.x, self.u = signals["x"], signals["u"]
        self.price, self.price_cap = signals["price"][0], signals["price_cap"][0]
        if result.virtual_agents is not None:
            self.method += f", reduced to {result.virtual_agents:,} virtual agents"

    def _all_states(self) -> Array:
        return self._states

    def _all_inputs(self) -> Array:
        return np.concatenate([self._signals[name] for name in INPUTS])

    x = _TwoMeanings(_all_states)
    u = _TwoMeanings(_all_inputs)

    @property
    def peak_price(self) -> float:
        """The highest price of the run, from the flow itself."""
        return self._peak[1]

    @property
    def peak_time(self) -> float:
        """When the price is highest."""
        return self._peak[0]

    @cached_property
    def settling_time(self) -> float | None:
        """The last time that the price is more than 2% away from its equilibrium.

        The 2% are of the equilibrium price under the final inputs or, if that is zero, of the
        peak distance from it. None if the run ends unsettled: outside that band, or only
        passing through it.
        """
        if self._final_rest is None:
            return None
        target = float(self._final_rest.values["price"])
        reach, size = abs(target), self._final_rest.price_size
        if reach <= 1e-14 * max(np.abs(self.price).max(), size):
            reach = max(self.peak_price - target, target - self._extreme(-1.0)[1])
            # A run that rests at a price of zero shows nothing but rounding.
            if reach <= 1e-11 * size:
                return float(self.time[0])
        band = SETTLING_BAND * reach
        (outside,) = (np.abs(self.price - target) > band).nonzero()
        if len(outside) and outside[-1] == len(self.time) - 1:
            return None
        start, end = float(self.time[0]), float(self.time[-1])
        levels = [(target + side * band) / self._price_scale for side in (-1, 1)]
        after = float(self.time[outside[-1]]) if len(outside) else start
        passes = (time for level in levels for time, _ in self._trace.crossings(level, after))
        last = max(passes, default=after)
        recent = end - last < (end - start) / 3
        return None if recent and self._would_cross(levels) else last

    def _would_cross(self, levels: list[float]) -> bool:
        """Whether the price meets one of `levels` if the run goes on for as long again."""
        tables = {name: values[:, None] for name, values in self._final_inputs.items()}
        schedule = Schedule(np.array([0, self.time[-1] - self.time[0]]), tables, "hold")
        upper = bounds_of(self.loop, tables["c"], tables["price_cap"])[1]
        state = np.minimum(self.final_state, equations_of(self.loop).stack(upper, np.inf))
        trace = run_loop(self.loop, schedule, state, self.agents[:0], MAX_SWITCHES).run.trace
        return any(next(trace.crossings(level), None) for level in levels)

    def time_above(self, price: float) -> float:
        """How long the price is above `price` in this run, from the flow itself."""
        total, since = 0.0, float(self.time[0]) if self.price[0] >= price else None
        for time, rising in self._trace.crossings(price / self._price_scale):
            if rising and since is None:
                since = time
            elif not rising and since is not None:
                total, since = total + time - since, None
        return total if since is None else total + float(self.time[-1]) - since

    @property
    def lyapunov(self) -> Array:
        """The paper's ``V`` at each time, about the equilibrium under the final inputs."""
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
            states, and single channels such as ``'x[0]'``. By default the paper's three, and the
            inputs that vary; or the price alone if `ax` is a single axes.
        ax : Axes or array of Axes, optional
            One for each panel.
        *what, **options
            `signals` and `ax` without their keywords; and a format and options, as in
            `HybridResponse.plot`.
        """
        return super().plot(*what, signals=signals, ax=ax, **options)

    def _panels(self) -> Panels:
        return _MarketPanels(self)

    def _mode_spans(self) -> tuple[list[tuple[float, float]], list[tuple[float, float]]]:
        state = controller_of(self.loop).limited_state
        edges = [self.time[0], *(s.time for s in self.switches if s.state == state), self.time[-1]]
        spans = list(pairwise(edges))
        return (
            (spans[::2], spans[1::2]) if state in self.initially_held else (spans[1::2], spans[::2])
        )

    @cached_property
    def _peak(self) -> tuple[float, float]:
        return self._extreme(1.0)

    def _extreme(self, sign: float) -> tuple[float, float]:
        k = int(np.argmax(sign * self.price))
        time, value = self._trace.peak(self.time[k], self.price[k] / self._price_scale, sign)
        return float(time), float(value * self._price_scale)

    @property
    def _final_inputs(self) -> dict[str, Array]:
        held = self._schedule.interpolation == "hold"
        return self._schedule.at(max(len(self.time) - 1 - held, 0))

    @cached_property
    def _final_rest(self) -> Rest | None:
        loop, market, last = self.loop, self.loop.market, self._final_inputs
        final = replaced(market, c=last["c"], a=last["a"])
        try:
            return controller_of(loop).rest_at(final, float(last["price_cap"][0]))
        except InputError:  # a schedule may end in a market that cannot clear
            return None


class _MarketPanels(Panels):
    """The signals of a market response, in the market's words."""

    def __init__(self, response: MarketResponse) -> None:
        self.response, self.channels = response, LabelledPanels(response)

    def names(self) -> list[str]:
        return [*self.response._signals, "mode", "V", *self.channels.names()]

    def default(self, one_axes: bool) -> list[str]:
        if one_axes or not len(self.response.agents):
            return ["price"]
        tables = self.response._schedule.tables
        return ["x", "price", "u", *(name for name in "ac" if tables[name].shape[1] > 1)]

    def panels(self, names: Sequence[str], one_axes: bool) -> list[Lines | Bands]:
        return [self._panel(name) for name in names]

    def _panel(self, name: str) -> Lines | Bands:
        response = self.response
        if name == "mode":
            return Bands("mode", ("clamped", "free"), response._mode_spans())
        if name == "V":
            return Lines("V", response.lyapunov[None], ["V"], logarithmic=True)
        if name not in response._signals:
            return self.channels.panels([name], False)[0]
        market = response.loop.market
        labels = [name] if name in SCALARS else [agent_name(market, i) for i in response.agents]
        cap = ("price cap", response.price_cap) if name == "price" else None
        steps = name in INPUTS and response._schedule.interpolation == "hold"
        return Lines(_TITLES.get(name, name), response._signals[name], labels, cap, steps=steps)
