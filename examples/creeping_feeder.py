"""A line's signal creeps where few agents follow it. A block in each error speeds it up."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import sce_control as sce

MOST_BOOST = 100


def boosted(loop, lag, small):
    """`loop` with integrators that speed up while their error keeps its sign beyond `small`.

    Each gains a tenth of its speed for every `lag`. Boost all or none: a signal that outruns
    the integrators behind it can make the loop oscillate.
    """
    block = sce.interconnect(
        [
            sce.dead_zone(-small, small, inputs="error", outputs="excess"),
            sce.saturation(0, np.inf, inputs="excess", outputs="above"),
            ct.summing_junction(["excess", "-above"], "below"),
            sce.limited_integrator("below", "above", 0.1 / lag / MOST_BOOST, "excess", "boost"),
            ct.ss([], [], [], [[1, MOST_BOOST]], inputs=["error", "boost"], outputs="more"),
        ],
        inputs="error",
        outputs="more",
    )
    signals = {label.partition("[")[0] for label in loop.system.output_labels}
    for signal in sorted(signals & {"imbalance", "up_error", "down_error"}):
        loop = sce.insert(loop, signal, block)
    return loop


if __name__ == "__main__":
    # The pump is off at rest, but it responds so steeply that the line's gain must be low.
    market = sce.Market(
        q=[0.1, 1, 0.01], c=[-3, -10, -1], a=[8, 0, 0], names=["town", "farm", "pump"], x_min=0,
        feeder=sce.Feeder([("near", "far", 1)]), bus=["near", "far", "far"],
    )  # fmt: skip
    loop = sce.closed_loop(market, price_cap=20, gains=sce.Gains.balanced(market))
    print(sce.stability(loop))

    loops, times = {"plain": loop, "boosted": boosted(loop, lag=1, small=0.02)}, np.arange(1200)
    responses = {name: sce.market_response(each, times) for name, each in loops.items()}
    for name, response in responses.items():
        print(f"{name}: x settles by t = {response.x_settling_time:.0f}")
        plt.plot(times, response.prices[1], label=name)
    plt.gca().set(xlabel="time", ylabel="price at the farm")
    plt.legend()
    plt.show()
