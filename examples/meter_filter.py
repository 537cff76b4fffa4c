"""A first-order meter filter before the controller: its effect on the poles and the transient."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import sce_control as sce

market = sce.cases.four_agents()
inputs = {"c": market.c, "a": market.a, "price_cap": 4}
true, measured = ([f"{name}[{i}]" for i in range(len(market))] for name in ("x", "metered"))


def loop_with_filter(lag):
    eye = np.eye(len(market))
    meter = ct.ss(-eye / lag, eye / lag, eye, 0, inputs=true, outputs=measured, name="meter")
    controller = sce.controller(market)
    controller.update_names(inputs=measured + controller.input_labels[len(market) :])
    blocks = [sce.plant(market), meter, controller, sce.limited_integrator(name="projection")]
    return sce.interconnect(blocks, inputs=["c", "a", "price_cap"], outputs="price")


figure, axes = plt.subplots(3, 2, figsize=(11, 8), sharex="col", layout="constrained")
decay_rates = {}
for (left, right), lag in zip(axes, (0.01, 0.3, 3), strict=True):
    loop = loop_with_filter(lag)
    verdict = sce.stability(loop, inputs)
    decay_rates[lag] = verdict.decay_rate
    print(f"lag {lag}: {verdict.verdict} ({verdict.scope}), decay rate {verdict.decay_rate:.4f}")
    verdict.plot(ax=left)
    sce.hybrid_response(loop, np.linspace(0, 300, 6001), inputs).plot(ax=right)
    right.set_title(f"meter lag {lag}")
plt.show()
