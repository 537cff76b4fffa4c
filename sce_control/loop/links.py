"""The links between the agents and the operator."""

from __future__ import annotations

from dataclasses import dataclass

from sce_control.arrays import positive_number, real_number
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
        delay = real_number("The delay of the links", self.delay)
        if delay < 0:
            raise InputError(f"The delay of the links must be 0 or more; got {delay:g}.")
        object.__setattr__(self, "delay", delay)
        if self.period is not None:
            period = positive_number("The period of the links", self.period)
            object.__setattr__(self, "period", period)

    @property
    def round_trip(self) -> float:
        """The greatest age of a message on its way up, plus that of one on its way down."""
        return 2 * (self.delay + (self.period or 0.0))
