"""Generation drops, so that the cap starts to bind; then it recovers, and the cap lets go."""

import matplotlib.pyplot as plt
import numpy as np

import sce_control as sce

market = sce.cases.four_agents()
loop = sce.closed_loop(market, price_cap=10, gains=sce.Gains.balanced(market))

times = np.linspace(0, 500, 2001)
sunshine = np.interp(times, [50, 70, 250, 270], [1, 0.85, 0.85, 1])
response = sce.market_response(loop, times, loop.equilibrium_state, a=np.outer(market.a, sunshine))
for switch in response.switches:
    print(switch)
response.plot(["a", "price", "u", "mode"])
plt.show()
