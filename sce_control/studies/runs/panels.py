"""The panels of a market response's plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sce_control.loop.closed import mode_names, network_of
from sce_control.loop.equations import INPUTS
from sce_control.market.market import agent_name
from sce_control.plots.response import LabelledPanels, Panels
from sce_control.plots.time import Bands, Lines

if TYPE_CHECKING:
    from sce_control.studies.runs.result import MarketResponse

_MOST_LINES = 6
_TITLES = {"x": "consumption x", "u": "adjustment u", "a": "generation a", "c": "utility slope c"}
_QUANTITIES = ("x", "a", "eps", "imbalance", "spill")


class MarketPanels(Panels):
    """The signals of a market response, in the market's words."""

    def __init__(self, response: MarketResponse) -> None:
        self.response, self.channels = response, LabelledPanels(response)

    def names(self) -> list[str]:
        lines = ["flows"] * (self.response.loop.market.feeder is not None)
        return [*self.response._signals, *lines, "mode", "V", *self.channels.names()]

    def default(self, one_axes: bool) -> list[str]:
        if one_axes or not len(self.response.agents):
            return ["price"]
        tables = self.response._schedule.tables
        local = "prices" in network_of(self.response.loop).shown
        shown = ["x", "prices", "u", "flows"] if local else ["x", "price", "u"]
        return [*shown, *(name for name in "ac" if tables[name].shape[1] > 1)]

    def panels(self, names: Sequence[str], one_axes: bool) -> list[Lines | Bands]:
        return [self._panel(name) for name in names]

    def _panel(self, name: str) -> Lines | Bands:
        response = self.response
        if name == "mode":
            limited = [mode for mode in mode_names(response.loop) if mode != "free"] or ["clamped"]
            return Bands("mode", (" or ".join(limited), "free"), response._mode_spans())
        if name == "V":
            return Lines("V", response.lyapunov[None], ["V"], logarithmic=True)
        if name == "flows":
            return self._flows()
        if name not in response._signals:
            return self.channels.panels([name], False)[0]
        market, network = response.loop.market, network_of(response.loop)
        labels = [agent_name(market, i) for i in response.agents]
        wire = network.shown.get(name, name)
        if name not in ("spill", "prices") and wire not in network.vectors:
            labels = network.labels(wire, name)
        cap = ("price cap", response.price_cap) if name in ("price", "prices") else None
        steps = name in INPUTS and response._schedule.interpolation == "hold"
        title = _TITLES.get(name, name)
        unit = market.unit if name in _QUANTITIES else None
        return Lines(title, response._signals[name], labels, cap, steps=steps, unit=unit)

    def _flows(self) -> Lines:
        """The limited lines that come nearest to their limits, each as a share of it."""
        feeder, flows = self.response.loop.market.feeder, self.response.flows
        assert feeder is not None
        (lines,) = (np.isfinite(feeder.limits) & (feeder.limits > 0)).nonzero()
        if not len(lines):
            return Lines("flow", flows, ["{} to {}".format(*line) for line in feeder.lines])
        shares = np.abs(flows[lines]) / feeder.limits[lines, None]
        fullest = np.argsort(-shares.max(axis=1), kind="stable")[:_MOST_LINES]
        labels = ["{} to {}".format(*feeder.lines[line]) for line in lines[fullest]]
        limit = ("limit", np.ones(flows.shape[1]))
        return Lines("|flow| / limit", shares[fullest], labels, limit)
