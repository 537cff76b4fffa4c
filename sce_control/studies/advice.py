"""Changes that may cure a loop. Each is tried on the case at hand before a user hears of it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from sce_control.loop.closed import MarketLoop, changed, controller_of
from sce_control.loop.gains import Gains, same_pace

_BALANCED = "balanced gains (Gains.balanced, --gains balanced)"
_DEFAULT_GAIN = "the default integral gain (no Gains(integral=), no --integral-gain)"


class Change(NamedTuple):
    """Other `gains`, and the `words` that tell a user how to get them."""

    words: str
    gains: Gains


def gain_changes(loop: MarketLoop) -> list[Change]:
    """The gains worth trying for `loop`, the smallest change first."""
    law = controller_of(loop)
    # A gain that the user chose stays when only the others are changed.
    chosen = law.has_integral_gain and law.setting.gains.integral is not None
    unset = loop.gains.replace(integral=None)
    changes = [Change(_DEFAULT_GAIN, unset)] * chosen
    balanced = Gains.balanced(loop.market)
    if same_pace(loop.gains, balanced):
        return changes
    if not chosen:
        return [Change(_BALANCED, balanced)]
    return [
        *changes,
        Change(_BALANCED, balanced.replace(integral=loop.gains.integral)),
        Change(f"{_BALANCED} and {_DEFAULT_GAIN}", balanced),
    ]


def gain_advice(
    loop: MarketLoop, settling_time: Callable[[MarketLoop], float | None], to_beat: float | None
) -> str:
    """A sentence on the first gains under which `loop` settles, and sooner than `to_beat`."""
    for words, gains in gain_changes(loop):
        settling = settling_time(changed(loop, gains=gains))
        if settling is not None and (to_beat is None or settling < to_beat):
            return f"With {words} the price would settle by t = {settling:.4g}."
    return ""
