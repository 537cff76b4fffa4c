"""The agents and the operator: the primal-dual dynamics of the market."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from sce_control.arrays import Array
from sce_control.errors import InputError
from sce_control.loop.parts import Part
from sce_control.market.market import Market


# fmt: off
def agents_part(q: Array, gains: Mapping[str, Any], reduced: bool) -> Part:
    """The agents. Those of the `reduced` plant see the price itself."""
    if reduced:
        return Part("agents", {
            ("x", "x"): -q, ("x", "u"): -1.0, ("x", "c"): -1.0, ("x", "price"): -1.0,
        }, gains=gains)
    return Part("agents", {
        ("x", "x"): -q, ("x", "u"): -1.0, ("x", "c"): -1.0, ("x", "rho"): -1.0,
        ("rho", "x"): 1.0, ("rho", "a"): -1.0, ("rho", "eps"): -1.0,
    }, gains=gains)


def operator_part(gains: Mapping[str, Any], reduced: bool) -> Part:
    """The operator. That of the `reduced` plant knows ``a``."""
    if reduced:
        return Part("operator", {("price", "x"): 1.0, ("price", "a"): -1.0}, gains=gains)
    return Part("operator", {
        ("eps", "rho"): 1.0, ("eps", "price"): -1.0,
        ("price", "eps"): 1.0,
    }, gains=gains)
# fmt: on


def plant_parts(q: Array, gains: Mapping[str, Any], reduced: bool) -> list[Part]:
    """The agents and the operator."""
    return [agents_part(q, gains, reduced), operator_part(gains, reduced)]


def require_known(market: Market, title: str, floor: bool = False, lines: bool = False) -> None:
    """Refuse a market with a floor or a feeder that the loop called `title` would ignore."""
    for present, known, what in (
        (market.price_floor, floor, "price floor"),
        (market.feeder, lines, "feeder"),
    ):
        if present is not None and not known:
            raise InputError(
                f"The market has a {what}, which a loop with {title} cannot honour. Use the "
                f"split-range controller (controller='split-range', --controller split-range), "
                f"or leave the {what} out."
            )
