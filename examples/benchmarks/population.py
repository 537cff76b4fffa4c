"""The population of the benchmarks. Its price cap is 4."""

import numpy as np

import sce_control as sce


def population(count):
    rng = np.random.default_rng(0)
    q, demand = np.exp(rng.uniform(0, np.log(20), count)), rng.uniform(1, 5, count)
    return sce.Market(q, -q * demand - 10, demand * rng.uniform(0.2, 1.8, count))
