"""Full lines take some homes' price over the cap; the loop holds the cap at every home.

The homes are measured, but their feeder is invented.
"""

import matplotlib.pyplot as plt

import sce_control as sce

market = sce.cases.homes().market(
    "2017-06-15 15:00", x_min=0, supply=10, price_floor=0.05, feeder=sce.cases.homes_feeder()
)
cost = sce.cap_cost(market, price_cap=0.40)
print(cost)
print(cost.before.lines.query("binding"))

loop = sce.closed_loop(market, price_cap=0.40, gains=sce.Gains.balanced(market))
print(sce.stability(loop))
response = sce.market_response(loop)
print(f"The highest price at any home and time is {response.peak_price:g}.")
print(response.overloads.query("overload > 0"))
response.plot()
plt.show()
