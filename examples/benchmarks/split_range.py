"""The split-range loop at balanced gains: closing it, running it to t = 30, and judging it."""

import os

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

import time

from population import population

import sce_control as sce

for links in (None, sce.Links(0.5), sce.Links(0.5, 0.25)):
    seconds = []
    for count in (100, 100_000, 1_000_000):
        market = population(count)
        gains = sce.Gains.balanced(market)
        start = time.process_time()
        loop = sce.closed_loop(market, 4, gains, controller="split-range", links=links)
        run, verdict = sce.market_response(loop, 30), sce.stability(loop)
        seconds.append(time.process_time() - start)
    print(
        f"{links}: a million agents take {seconds[2]:.2f} s, {seconds[2] / seconds[1]:.1f} times "
        f"as long as 100,000; decay rate {verdict.decay_rate:.3f}"
    )
