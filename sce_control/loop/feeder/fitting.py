"""Give a loop the controllers of more lines, for inputs under which more can bind."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sce_control.arrays import Array, real_array
from sce_control.loop.closed import MarketLoop, controller_of, network_of, with_law
from sce_control.loop.controllers.override import Override
from sce_control.loop.record import Schedule


def controlled_lines(loop: MarketLoop) -> Array:
    """The integrators that the lines of a loop on a feeder have, as ``Zones.sides``."""
    return override_of(loop).layout.zones.sides


def with_lines(loop: MarketLoop, others: Sequence[Array]) -> MarketLoop:
    """`loop` with the `controlled_lines` of `others` too, so that it can take over their runs."""
    sides = np.logical_or.reduce([controlled_lines(loop), *others])
    law = override_of(loop).with_sides(sides)
    if loop.links and loop.market.price_floor is not None:
        # Messages pass only between loops with the same blocks, whoever generates at the time.
        law = law.with_layout(replace(law.layout, spills=np.ones(len(loop.market), dtype=bool)))
    return with_law(loop, law)


def fitted_to(loop: MarketLoop, schedule: Schedule, state: Any) -> tuple[MarketLoop, Any]:
    """`loop` with a controller on every line that can bind under `schedule`, and `state` for it."""
    law, market, tables = controller_of(loop), loop.market, schedule.tables
    own = {"c": market.c[:, None], "a": market.a[:, None], "price_cap": loop.price_cap}
    if not isinstance(law, Override) or all((tables[k] == v).all() for k, v in own.items()):
        return loop, state
    wider = law.under(tables["c"], tables["a"], tables["price_cap"])
    if state is not None and np.shape(state) == (network_of(loop).size,):
        embedding, count = law.layout.zones.embedding(wider.layout.zones), len(market)
        x, own_part, others = np.split(
            real_array("initial_state", state), [count, count + embedding.shape[1]]
        )
        state = np.concatenate([x, embedding @ own_part, others])
    return with_law(loop, wider), state


def override_of(loop: MarketLoop) -> Override:
    """The controller of a loop on a feeder."""
    law = controller_of(loop)
    assert isinstance(law, Override)
    return law
