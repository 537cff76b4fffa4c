"""Unit, tuned and balanced gains side by side, on the paper's market at a cap of 4."""

import numpy as np

import sce_control as sce

market = sce.cases.four_agents()
choices = {"unit": sce.Gains(), "tuned": sce.tune(market), "balanced": sce.Gains.balanced(market)}


def figures(gains):
    loop = sce.closed_loop(market, 4, choices[gains])
    modes, response = sce.stability(loop).modes.values(), sce.market_response(loop)
    return {
        "decay rate, slower mode": min(mode.decay_rate for mode in modes),
        "speed ratio": min(mode.decay_rate / np.abs(mode.eigenvalues).max() for mode in modes),
        "settling time": response.settling_time,
        "peak price": response.peak_price,
        "gain margin at u": sce.margins(sce.loop_transfer(loop, "u")).gain,
        "delay margin of the links": sce.margins(sce.loop_transfer(loop, "links")).delay,
        "longest hold period": sce.sampling_limit(loop, "hold"),
        "longest Euler step": sce.sampling_limit(loop, "euler"),
        "peak gain from a to price": sce.norms(loop).hinf,
    }


table = sce.sweep(figures, [{"gains": name} for name in choices]).set_index("gains")
print(table.drop(columns="error").T.to_string(float_format="{:.3g}".format))
