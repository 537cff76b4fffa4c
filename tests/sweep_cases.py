"""Functions that other processes can import."""

import numpy as np

import sce_control as sce


def price_under(cap):
    response = sce.market_response(sce.closed_loop(sce.cases.four_agents(), cap), [0, 4000])
    return {"price": response.price[-1], "cap": cap}


def sample(scale):
    return np.random.default_rng().normal(0, scale)


def unchanged(system):
    return system
