"""The controllers by name."""

from __future__ import annotations

from typing import Any

from sce_control.errors import InputError
from sce_control.loop.controllers.base import Controller, Setting
from sce_control.loop.controllers.custom import Custom
from sce_control.loop.controllers.integral import Integral
from sce_control.loop.controllers.off import Off
from sce_control.loop.controllers.override import Override
from sce_control.loop.controllers.primal_dual import PrimalDual
from sce_control.loop.controllers.split_range import SplitRange
from sce_control.market.market import Market

CONTROLLERS: dict[str, type[Controller]] = {
    kind.name: kind
    for kind in (
        PrimalDual,
        Integral,
        Off,
        SplitRange,
    )
}

NO_CONTROLLER = Off.name


def controller_kind(choice: Any, market: Market) -> type[Controller]:
    """The class behind the argument ``controller``; for None, the default for `market`."""
    if market.feeder is not None and not callable(choice) and choice in (None, SplitRange.name):
        return Override
    if choice is None:
        if market.price_floor is not None:
            return SplitRange
        return Integral if market.has_limits else PrimalDual
    if callable(choice):
        return Custom
    if not isinstance(choice, str) or choice not in CONTROLLERS:
        raise InputError(
            f"controller must be one of {', '.join(map(repr, CONTROLLERS))}, a block, or a "
            f"function of the market that returns a block; got {choice!r:.60}."
        )
    return CONTROLLERS[choice]


def make_controller(choice: Any, setting: Setting) -> Controller:
    """The controller that the argument ``controller`` stands for."""
    kind = controller_kind(choice, setting.market)
    return Custom(setting, choice) if kind is Custom else kind(setting)
