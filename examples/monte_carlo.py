"""A Monte Carlo study of cap, population and gains, on a pool of processes.

With the dask extra, pass ``Client().get_executor()`` instead of the pool.
"""

from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context

import numpy as np

import sce_control as sce


def trial(agents, cap, gains, seed):
    rng = np.random.default_rng(seed)
    q, demand = np.exp(rng.uniform(0, np.log(20), agents)), rng.uniform(1, 5, agents)
    market = sce.Market(q, -q * demand - 10, demand * rng.uniform(0.2, 1.8, agents))
    loop = sce.closed_loop(market, cap, sce.Gains.balanced(market) if gains == "balanced" else None)
    response = sce.market_response(loop, [0, 300], agents=[])
    return {
        "settled": response.settling_time is not None,
        "peak_price": response.peak_price,
        "welfare_lost": sce.cap_cost(market, cap).welfare_lost,
    }


if __name__ == "__main__":
    factors = {"agents": (5, 20), "cap": (4, 8), "gains": ("unit", "balanced"), "seed": range(5)}
    cases = [dict(zip(factors, values, strict=True)) for values in product(*factors.values())]
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        table = sce.sweep(trial, cases, pool)
    print(
        table.groupby(["gains", "agents", "cap"])[["settled", "peak_price", "welfare_lost"]].mean()
    )
    print(f"{table['error'].notna().sum()} of {len(table)} cases failed")
