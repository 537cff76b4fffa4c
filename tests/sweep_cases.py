"""Functions that other processes can import."""

import sce_control as sce


def price_under(cap):
    response = sce.market_response(sce.closed_loop(sce.cases.four_agents(), cap), [0, 4000])
    return {"price": response.price[-1], "cap": cap}


def unchanged(system):
    return system
