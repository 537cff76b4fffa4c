"""Markets in which every agent is a limited state, to t = 300 on one thread."""

import os

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

import time

import numpy as np
from population import population

import sce_control as sce

for count in (100, 1000):
    free = population(count)
    # With this little generation, many agents end at zero.
    market = sce.Market(free.q, free.c, 0.4 * free.a, x_min=0)
    for name, gains in (("unit", None), ("balanced", sce.Gains.balanced(market))):
        start = time.perf_counter()
        response = sce.market_response(sce.closed_loop(market, 4, gains), np.linspace(0, 300, 2001))
        seconds = time.perf_counter() - start
        print(
            f"{count:5} agents, {name:8} gains: {seconds:5.2f} s, "
            f"{len(response.switches):6,} switches"
        )
