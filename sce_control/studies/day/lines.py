"""What a feeder's lines go through, reading by reading."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sce_control.market.equilibrium import socially_acceptable_equilibrium
from sce_control.market.feeders.feeder import COLUMNS, Feeder
from sce_control.studies.runs.result import MarketResponse


class LineLog:
    """By line and reading: the `flows` at the end, and whether it is `binding` at rest."""

    def __init__(self, feeder: Feeder | None, readings: int) -> None:
        self.feeder, count = feeder, 0 if feeder is None else len(feeder.limits)
        self.flows = np.full((count, readings), np.nan)
        self.binding = np.zeros((count, readings), dtype=bool)
        self._peak, self._overloaded, self._time = np.zeros(count), np.zeros(count), 0.0

    def add(self, index: int, response: MarketResponse) -> None:
        """Take in the run of one open reading."""
        if self.feeder is None:
            return
        rest = socially_acceptable_equilibrium(response.loop.market, response.loop.price_cap)
        self.binding[:, index] = np.abs(rest.flows) == self.feeder.limits
        self.flows[:, index], found = response.flows[:, -1], response.overloads
        self._peak = np.maximum(self._peak, found["overload"].to_numpy())
        self._overloaded += found["time_overloaded"].to_numpy()
        self._time += response.time[-1] - response.time[0]

    def to_pandas(self) -> pd.DataFrame:
        """One row for each line."""
        table = pd.DataFrame(columns=COLUMNS) if self.feeder is None else self.feeder.to_pandas()
        return table.assign(
            binding=self.binding.sum(axis=1),
            overload=self._peak,
            time_overloaded=self._overloaded / (self._time or 1.0),
        )
