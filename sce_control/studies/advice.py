"""Changes that may cure a loop. Each is tried on the case at hand before a user hears of it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from sce_control.loop.closed import MarketLoop, changed, controller_of
from sce_control.loop.controllers.table import CONTROLLERS
from sce_control.loop.gains import Gains, same_pace

_BALANCED = "balanced gains (Gains.balanced, --gains balanced)"
_DEFAULT_GAIN = "the default integral gain (no Gains(integral=), no --integral-gain)"


class Change(NamedTuple):
    """Other `arguments` of `closed_loop`, and the `words` that tell a user how to give them."""

    words: str
    arguments: dict[str, Any]


def gain_changes(loop: MarketLoop) -> list[Change]:
    """The gains worth trying for `loop`, the smallest change first."""
    law, balanced = controller_of(loop), Gains.balanced(loop.market)
    given = law.setting.gains
    chosen = law.has_integral_gain and given.integral is not None
    found = {_DEFAULT_GAIN: given.replace(integral=None)} if chosen else {}
    if not same_pace(given, balanced):
        # A gain that the user chose stays when only the others are changed.
        found[_BALANCED] = balanced.replace(integral=given.integral)
        found |= {f"{_BALANCED} and {_DEFAULT_GAIN}": balanced} if chosen else {}
    return [Change(words, {"gains": gains}) for words, gains in found.items()]


def controller_changes(loop: MarketLoop) -> list[Change]:
    """The other controllers that hold any cap and any floor, with the gains worth trying."""
    given, balanced = controller_of(loop).setting.gains, Gains.balanced(loop.market)
    unset = f" and {_DEFAULT_GAIN}" * (given.integral is not None)
    found = {unset: given.replace(integral=None)}
    if not same_pace(given, balanced):
        found[f" and {_BALANCED}{unset}"] = balanced
    return [
        Change(
            f"{kind.title} (controller={name!r}, --controller {name}){words}",
            {"controller": name, "gains": gains},
        )
        for name, kind in CONTROLLERS.items()
        if kind.holds_cap_with_limits and kind.honours_floor and name != loop.controller
        for words, gains in found.items()
    ]


def gain_advice(
    loop: MarketLoop, settling_time: Callable[[MarketLoop], float | None], to_beat: float | None
) -> str:
    """A sentence on the first gains under which `loop` settles, and sooner than `to_beat`."""
    for words, arguments in gain_changes(loop):
        settling = settling_time(changed(loop, **arguments))
        if settling is not None and (to_beat is None or settling < to_beat):
            return f"With {words} the price would settle by t = {settling:.4g}."
    return ""
