"""Time the market loop in sce_control and its peers, side by side.

    pip install ".[benchmarks]"
    python examples/benchmarks/simulation.py [--tune] [CASE ...]

The error is the larger of that of the price at 2,001 times and that of the final state, each
relative to its largest value. Every solver has a process of its own.
"""

from harness import Peer, compare  # isort: skip

from functools import cache
from typing import NamedTuple

import numpy as np
import peers
from population import population
from scipy.linalg import expm

import sce_control as sce

# On the long case the peers run to this time, with the settings found there, and are scaled up.
EXTRAPOLATED_FROM = 1000
SMALL = {
    "python-control": Peer(peers.python_control, ("DOP853", "RK45", "LSODA")),
    "SciPy": Peer(peers.scipy_events, ("DOP853", "RK45", "LSODA")),
    "diffrax": Peer(peers.diffrax_dopri8, ("dense", "stacked")),
}
MEDIUM = {
    "SciPy": Peer(peers.scipy_events, ("DOP853", "RK45"), EXTRAPOLATED_FROM),
    "diffrax": Peer(peers.diffrax_dopri8, ("stacked", "by signal"), EXTRAPOLATED_FROM),
}
LARGE = {"SciPy": Peer(peers.scipy_events, ("DOP853", "RK45"))}


class Case(NamedTuple):
    agents: int
    cap: float
    end: float
    peers: dict
    balanced: bool = False

    def market(self):
        return sce.cases.four_agents() if self.agents == 4 else population(self.agents)

    def gains(self, market):
        return sce.Gains.balanced(market) if self.balanced else sce.Gains()

    def problem(self):
        market = self.market()
        return peers.Problem(market, self.cap, self.gains(market), np.linspace(0, self.end, 2001))

    def ours(self):
        given, times = self.market(), np.linspace(0, self.end, 2001)

        def run():
            market = sce.Market(given.q, given.c, given.a)
            response = sce.market_response(
                sce.closed_loop(market, self.cap, self.gains(market)), times
            )
            return response.price, response.final_state

        return run

    def reference(self):
        """DOP853 with events at 1e-13; on the long case, expm once the switching is over."""
        if self.agents > 100_000:
            return None
        if self.end <= EXTRAPOLATED_FROM:
            return integrated(self._replace(peers=None))
        problem = self.problem()
        early, state = self._replace(end=EXTRAPOLATED_FROM).reference()
        A = problem.A.toarray()[:-1, :-1]
        rest = np.linalg.solve(A, -problem.b[:-1])
        prices = list(early[:: round(self.end / EXTRAPOLATED_FROM)])
        step, away = expm(A * problem.times[1]), state[:-1] - rest
        assert state[-1] == 0
        while len(prices) < 2001:
            away = step @ away
            assert away[-1] + rest[-1] > 0, "mu would be released"
            prices.append(away[problem.price] + rest[problem.price])
        return np.array(prices), np.append(away + rest, 0)


@cache
def integrated(case):
    step = 0.05 if case.agents == 4 else np.inf
    return peers.scipy_events(case.problem(), "DOP853", 1e-13, step)()


CASES = {
    "paper-4": Case(4, 4, 1000, SMALL),
    "paper-8.3": Case(4, 8.3, 1000, SMALL),
    "300": Case(300, 4, 1000, MEDIUM),
    "300-long": Case(300, 4, 2e5, MEDIUM),
    "100k": Case(100_000, 4, 200, LARGE, balanced=True),
    "1M": Case(1_000_000, 4, 200, {}, balanced=True),
}


if __name__ == "__main__":
    compare(CASES)
