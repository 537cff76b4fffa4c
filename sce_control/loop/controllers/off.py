"""No controller: the market finds its competitive equilibrium."""

from __future__ import annotations

from sce_control.loop.controllers.base import LYAPUNOV_NOTE, Controller, Proof
from sce_control.loop.controllers.primal_dual import lasalle_proof
from sce_control.loop.parts import Part
from sce_control.loop.rest import Rest, resting
from sce_control.market.equilibrium import competitive_equilibrium
from sce_control.market.market import Market


class Off(Controller):
    """``u = 0``, whatever the cap."""

    name = "off"
    title = "no controller"
    explanation = LYAPUNOV_NOTE
    acts = False
    dissipative = True
    structured = True
    in_format_one = True

    def own_parts(self) -> list[Part]:
        return [Part("controller", formulas={("u", "price_cap"): 0.0})]

    def rest_at(self, market: Market, price_cap: float) -> Rest:
        found = competitive_equilibrium(market)
        values = {"x": found.x, "price": found.price, "u": found.u}
        return resting(market, values, "free", found.price_is_unique)

    def proof(self) -> Proof:
        return lasalle_proof(self.setting)
