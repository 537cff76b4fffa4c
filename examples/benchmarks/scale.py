"""Time large markets: with ``x >= 0`` to t = 300, and a million free agents to t = 30.

    pip install ".[benchmarks]"
    python examples/benchmarks/scale.py [--tune] [CASE ...]

The error is the larger of that of ``s`` at 2,001 times and that of the final state, each relative
to its largest value, and the peers must reach 1e-7. They run with their usual step control, and
with one written for this loop, which watches ``s`` alone. A million agents are also judged.
"""

import harness  # isort: skip

from typing import NamedTuple

import clipped
import numpy as np
from harness import Peer
from population import population

import sce_control as sce

harness.GOAL = 1e-7
TOLERANCES = harness.TOLERANCES[3:]
ALONE = ", s alone"
PEERS = {
    name + kind: Peer(build, tuple(method + kind for method in methods), tolerances=TOLERANCES)
    for kind in ("", ALONE)
    for name, build, methods in (
        ("SciPy", clipped.scipy_clipped, ("RK45", "RK23", "DOP853")),
        ("diffrax", clipped.diffrax_clipped, ("Dopri5", "Bosh3", "Tsit5", "Dopri8")),
    )
}


class Limited(NamedTuple):
    """With this little generation, half of the agents end at zero."""

    agents: int
    peers: dict
    controller: str = "split-range"
    balanced: bool = True
    end: float = 300

    def market(self):
        free = population(self.agents)
        return sce.Market(free.q, free.c, 0.4 * free.a, x_min=0)

    def problem(self):
        return clipped.Problem(self.market(), 4, np.linspace(0, self.end, 2001))

    def reference(self):
        return clipped.reference(self.problem()) if self.peers else None

    def ours(self):
        given, times = self.market(), np.linspace(0, self.end, 2001)

        def run():
            market = sce.Market(given.q, given.c, given.a, x_min=0)
            gains = sce.Gains.balanced(market) if self.balanced else None
            loop = sce.closed_loop(market, 4, gains, controller=self.controller)
            response = sce.market_response(loop, times)
            return response.states[-1], response.final_state

        return run


class Free(NamedTuple):
    links: sce.Links | None
    peers: dict
    end: float = 30

    def reference(self):
        return None

    def ours(self):
        market = population(1_000_000)

        def run():
            gains = sce.Gains.balanced(market)
            loop = sce.closed_loop(market, 4, gains, controller="split-range", links=self.links)
            return sce.market_response(loop, self.end), sce.stability(loop)

        return run


CASES = {
    "1k": Limited(1000, PEERS),
    "10k": Limited(10_000, PEERS),
    "1k-integ": Limited(1000, {}, "integral"),
    "1k-unit": Limited(1000, {}, "integral", balanced=False),
    "1M": Free(None, {}),
    "1M-delay": Free(sce.Links(0.5), {}),
    "1M-sampled": Free(sce.Links(0.5, 0.25), {}),
}


if __name__ == "__main__":
    harness.compare(CASES)
    runs = [CASES[name].ours() for name in ("1k", "10k")]
    few, many = np.min([[harness.best_time(run)[0] for run in runs] for _ in range(3)], axis=0)
    print(f"From 1,000 limited agents to 10,000, our time grows {many / few:.1f} times.")
