"""A PI controller with anti-windup on the real homes, beside the same without it.

In an evening hour a cloud takes most of the sun for a while. The adjustment has a ceiling, so
the cap cannot be held until the cloud has passed.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import sce_control as sce

READS = ["price", "price_cap"]
CAP, CEILING = 0.40, 1.2


def pi_controller(market, tracking=1.0):
    """`tracking` is the rate at which the integrator is pulled back while nu is at a limit."""
    # In this unit, nu lowers the price one for one.
    unit = np.sum(1 / market.q) / np.sum(1 / market.q**2)
    kp, ki = 0.05 * unit, 0.1 * unit
    error = ct.summing_junction(["price", "-price_cap"], "error", name="compare")
    excess = ct.summing_junction(["nu", "-wanted"], "excess", name="windup")
    integral = ct.ss(
        0, [[ki, tracking]], 1, [[kp, 0]], inputs=["error", "excess"], outputs="wanted", name="law"
    )
    limit = sce.saturation(0, CEILING, inputs="wanted", outputs="nu", name="limit")
    return sce.interconnect([error, excess, integral, limit], inputs=READS, outputs="nu", name="PI")


market = sce.cases.homes().market("2017-06-15 17:00", x_min=0, supply=10)
gains = sce.Gains.balanced(market)
loop = sce.closed_loop(market, CAP, gains, controller=pi_controller)
print(sce.stability(loop))
print(sce.margins(sce.loop_transfer(loop, at="nu")))

times = np.linspace(0, 600, 1201)
sun = np.interp(times, [50, 55, 100, 105], [1, 0.4, 0.4, 1])
recoveries = {}
figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
for label, tracking in (("anti-windup", 1), ("none", 0)):
    each = sce.closed_loop(market, CAP, gains, controller=pi_controller(market, tracking))
    run = sce.market_response(each, times, each.equilibrium_state, a=np.outer(market.a, sun))
    recoveries[label] = run.settling_time
    print(f"{label}: back within 2% of the cap at t = {run.settling_time:.0f}")
    top.plot(times, run.price, label=label)
    bottom.plot(times, run.outputs["nu"])
top.set(ylabel="price")
top.legend()
bottom.set(xlabel="time", ylabel="nu")
plt.show()
