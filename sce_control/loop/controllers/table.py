"""The controllers by name."""

from __future__ import annotations

from typing import Any

from sce_control.errors import require_choice
from sce_control.loop.controllers.base import Controller, Setting
from sce_control.loop.controllers.integral import Integral
from sce_control.loop.controllers.off import Off
from sce_control.loop.controllers.primal_dual import PrimalDual
from sce_control.market.market import Market

CONTROLLERS: dict[str, type[Controller]] = {
    kind.name: kind
    for kind in (
        PrimalDual,
        Integral,
        Off,
    )
}

NO_CONTROLLER = Off.name


def controller_kind(choice: Any, market: Market) -> type[Controller]:
    """The class behind the argument ``controller``; for None, the default for `market`."""
    if choice is None:
        return Integral if market.has_limits else PrimalDual
    require_choice("controller", choice, list(CONTROLLERS))
    return CONTROLLERS[choice]


def make_controller(choice: Any, setting: Setting) -> Controller:
    """The controller that the argument ``controller`` stands for."""
    return controller_kind(choice, setting.market)(setting)
