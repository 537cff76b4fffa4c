"""The links between the agents and the operator."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from sce_control.arrays import positive_number, real_number
from sce_control.diagram.blocks.delay import delay
from sce_control.diagram.blocks.sample_and_hold import sample_and_hold
from sce_control.errors import InputError


@dataclass(frozen=True)
class Links:
    """What happens to every message between the agents and the operator, each way.

    Before time zero every message has the value that the initial state gives it.

    Parameters
    ----------
    delay : float
        How long a message takes.
    period : float, optional
        Messages are sent at 0, `period`, 2 `period` and so on, and each stands until the next
        arrives. By default they flow all the time.

    Examples
    --------
    >>> sce.Links(delay=0.5, period=0.25).round_trip
    1.5
    """

    delay: float = 0.0
    period: float | None = None

    def __post_init__(self) -> None:
        time = real_number("The delay of the links", self.delay)
        if time < 0:
            raise InputError(f"The delay of the links must be 0 or more; got {time:g}.")
        object.__setattr__(self, "delay", time)
        if self.period is not None:
            period = positive_number("The period of the links", self.period)
            object.__setattr__(self, "period", period)

    @property
    def round_trip(self) -> float:
        """The greatest age of a message on its way up, plus that of one on its way down."""
        return 2 * (self.delay + (self.period or 0.0))


def link_block(links: Links, width: int) -> Any:
    """One direction of `links`, for `width` messages."""
    late = delay(links.delay, None, inputs=width, name="delay")
    if links.period is None:
        return late
    held = sample_and_hold(links.period, initial=None, inputs=width, name="hold")
    return late * held if links.delay else held


def real_links(links: object) -> Links | None:
    """`links`, checked; None if they pass every message on at once."""
    if links is not None and not isinstance(links, Links):
        raise InputError(f"links must be Links(delay, period); got {links!r:.60}.")
    return links if links and links.round_trip else None
