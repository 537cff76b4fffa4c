"""How much gain error, delay and sampling the paper's loop stands.

These are margins of a linear mode, so they hold near the equilibrium only.
"""

import matplotlib.pyplot as plt

import sce_control as sce

loop = sce.closed_loop(sce.cases.four_agents(), price_cap=4)
at_u = sce.margins(sce.loop_transfer(loop, at="u"))
at_links = sce.margins(sce.loop_transfer(loop, at="links"))
print("At u:", at_u, "At the links:", at_links, sep="\n")
print(f"Held messages: every {sce.sampling_limit(loop, 'hold'):.4g} at most")
print(f"Forward Euler: steps of {sce.sampling_limit(loop, 'euler'):.4g} at most")
print("Generation to price:", sce.norms(loop, "a", "price"))
print(sce.small_gain(loop))

sce.frequency_response(loop, inputs="a[0]", outputs="price").plot()
plt.show()
