"""The paper's controller with damping, which makes its counterexamples converge.

The terms -d q (q u - nu) in u' and d sum(q u - nu) in nu' keep the equilibrium and V, and add
-d |q u - nu|^2 to V'.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import sce_control as sce


def damped_controller(market, d=1.0):
    paper, count = sce.controller(market, projection=True), len(market)
    # The gap q u - nu of each agent, over the states u, pi, nu and mu.
    gap = np.hstack([np.diag(market.q), np.zeros((count, count)), np.tile([-1, 0], (count, 1))])
    linear = ct.ss(
        paper.A - d * gap.T @ gap, paper.B, paper.C, paper.D,
        inputs=paper.input_labels, outputs=paper.output_labels, states=paper.state_labels,
    )  # fmt: skip
    return sce.limited(linear, {"mu": (0, None)})


# Each with a cap that puts it in the mode in which the paper's loop fails, if it does.
cases = {
    "q = 1.414, 1.414": (sce.Market([np.sqrt(2)] * 2, [-20, -12], [5, 3]), 4),
    "q = 1": (sce.Market([1], [-20], [10]), 15),
    "the paper's market": (sce.cases.four_agents(), 4),
}
decay_rates = {}
figure, axes = plt.subplots(len(cases), sharex=True, figsize=(8, 7), layout="constrained")
for ax, (name, (market, cap)) in zip(axes, cases.items(), strict=True):
    for label, controller in (("the paper's", "primal-dual"), ("damped", damped_controller)):
        loop = sce.closed_loop(market, cap, controller=controller)
        modes = sce.stability(loop).modes
        rates = decay_rates[name, label] = [modes[mode].decay_rate for mode in ("clamped", "free")]
        print(f"{name}, {label}: decay rates {rates[0]:.7f} clamped, {rates[1]:.7f} free")
        run = sce.market_response(loop, np.linspace(0, 300, 6001))
        ax.plot(run.time, run.x[0], label=label, linewidth=0.8)
    ax.set(title=name, ylabel="x[0]")
axes[0].legend()
axes[-1].set(xlabel="time")
plt.show()
