"""The paper's case study: four agents, and a price cap of 4."""

import matplotlib.pyplot as plt

import sce_control as sce

market = sce.cases.four_agents()
competitive = sce.competitive_equilibrium(market)
acceptable = sce.socially_acceptable_equilibrium(market, price_cap=4)
print("competitive:", competitive)
print("acceptable: ", acceptable)

loop = sce.closed_loop(market, price_cap=4)
verdict = sce.stability(loop)
print(verdict.verdict, "-", verdict.reason)

response = sce.market_response(loop)
print(f"{len(response.switches)} switches; the price peaks at {response.peak_price:.4f}")
print(f"and settles by t = {response.settling_time:.1f}")
response.plot()
plt.show()
