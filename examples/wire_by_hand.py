"""The paper's loop, wired by hand from its three blocks. It equals closed_loop."""

import numpy as np

import sce_control as sce

market = sce.cases.four_agents()
blocks = [sce.plant(market), sce.controller(market), sce.limited_integrator(name="projection")]
by_hand = sce.interconnect(blocks, inputs=["c", "a", "price_cap"], outputs="price")
print(dict(by_hand.limits))

times = np.linspace(0, 100, 1001)
wired = sce.hybrid_response(by_hand, times, {"c": market.c, "a": market.a, "price_cap": 4})
ready = sce.market_response(sce.closed_loop(market, 4), times)
difference = np.abs(wired.states - np.asarray(ready.states)).max()
print(f"{len(wired.switches)} switches; the states differ by at most {difference:.1e}")
