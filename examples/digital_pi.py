"""The real homes under a digital PI controller, with a late meter and a rate-limited signal.

The verdict comes from the exact map over one period, with the true delay.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import sce_control as sce

PERIOD, METER_DELAY, STEEPEST = 1.0, 1.5, 0.03

market = sce.cases.homes().market("2017-06-15 17:00", x_min=0, supply=10)
gains = sce.Gains.balanced(market)
unit = np.sum(1 / market.q) / np.sum(1 / market.q**2)


def digital_loop(ki, kp=0.05):
    law = ct.ss(
        1, unit * ki * PERIOD * np.array([[1, -1]]), 1, unit * kp * np.array([[1, -1]]), PERIOD,
        inputs=["price", "price_cap"], outputs="nu", name="PI",
    )  # fmt: skip
    loop = sce.closed_loop(market, 0.40, gains, reduced=True, controller=law)
    loop = sce.insert(loop, "controller.price", sce.delay(METER_DELAY, name="meter"))
    return sce.insert(loop, "nu", sce.rate_limiter(-STEEPEST, STEEPEST, name="ramp"))


loop = digital_loop(ki=0.08)
verdict = sce.stability(loop)
print(verdict)
margins = sce.margins(sce.loop_transfer(loop, at="nu"))
print(margins)
factor = 1.01 * margins.gain
past_margin = sce.stability(digital_loop(0.08 * factor, 0.05 * factor))
print(f"With {factor:.3g} times the gains it is {past_margin.verdict}.")

run = sce.market_response(loop, np.linspace(0, 120, 2401))
print(f"settled at t = {run.settling_time:.1f}, after {len(run.switches)} switches")
run.plot(["price", "nu", "nu_out", "x"])
plt.show()
