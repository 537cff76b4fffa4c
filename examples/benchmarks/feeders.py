"""The competitive equilibrium on a feeder, beside Clarabel and pandapower's DC optimal power flow.

Each solver is timed on a model that is already built. Times are the least CPU time of some runs.
A gap of nan means that the peer did not converge.
"""

import time
from functools import partial

import clarabel
import numpy as np
import pandapower as pp
from population import population
from scipy import sparse

import sce_control as sce

SHAPES = {
    "random": lambda rng, bus: (rng.random(len(bus)) * bus).astype(int),
    "path": lambda rng, bus: bus - 1,
}


def feeder_market(count, shape):
    """The benchmark population with x >= 0, one agent to a bus. About one line in seven binds."""
    rng, agents, buses = np.random.default_rng(1), population(count), np.arange(1, count)
    lines = zip(SHAPES[shape](rng, buses), buses, rng.uniform(1, 6, count - 1), strict=True)
    feeder = sce.Feeder(list(lines), head=0)
    return sce.Market(agents.q, agents.c, agents.a, x_min=0, feeder=feeder, bus=range(count))


def ends(market):
    return market.feeder.to_pandas()[["from", "to"]].to_numpy(int).T


def with_clarabel(market):
    """The sparse problem in x and the flows. The multipliers of the buses' balances are prices."""
    count, lines = len(market), np.arange(len(market) - 1)
    incidence = sparse.coo_array(
        (np.repeat([1.0, -1.0], len(lines)), (ends(market).ravel(), np.tile(lines, 2)))
    )
    agents, flows = sparse.eye_array(count), sparse.eye_array(len(lines))
    rows = sparse.bmat([[agents, incidence], [-agents, None], [None, flows], [None, -flows]])
    bounds = np.concatenate([market.a, np.zeros(count), np.tile(market.feeder.limits, 2)])
    P = sparse.csc_matrix(sparse.diags_array(np.pad(market.q, (0, len(lines)))))
    cones = [clarabel.ZeroConeT(count), clarabel.NonnegativeConeT(len(bounds) - count)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    problem = P, np.pad(market.c, (0, len(lines))), sparse.csc_matrix(rows), bounds, cones, settings
    return lambda: np.array(clarabel.DefaultSolver(*problem).solve().z[:count])


def with_pandapower(market):
    """Each agent is a controllable generator of a - x."""
    net, count = pp.create_empty_network(), len(market)
    buses = pp.create_buses(net, count, vn_kv=20)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=0)
    amperes = market.feeder.limits / (20 * np.sqrt(3))
    pp.create_lines_from_parameters(
        net, *ends(market), 1, 0.1, 0.1, 0, amperes, max_loading_percent=100
    )
    agents = pp.create_sgens(net, buses, 0, min_p_mw=-1e3, max_p_mw=market.a, controllable=True)
    linear = -(market.q * market.a + market.c)
    pp.create_poly_costs(net, agents, "sgen", linear, cp2_eur_per_mw2=market.q / 2)

    def solve():
        try:
            pp.rundcopp(net)
        except pp.OPFNotConverged:
            return np.nan
        return net.res_bus["lam_p"].to_numpy()

    return solve


def prices(market):
    return sce.competitive_equilibrium(market).prices


def race(solvers, rounds):
    """The best time and the answer of each. They take turns, to share the machine's moods."""
    times, answers = np.empty((rounds, len(solvers))), [None] * len(solvers)
    for turn, index in np.ndindex(times.shape):
        start = time.process_time()
        answers[index] = solvers[index]()
        times[turn, index] = time.process_time() - start
    return times.min(axis=0), answers


def main():
    print("shape     buses   sce (s)  peer          peer / sce  largest gap in price")
    for shape in SHAPES:
        for count in (100, 1_000, 10_000, 100_000):
            market = feeder_market(count, shape)
            peers = {"Clarabel": with_clarabel(market)}
            if count <= 1_000:
                peers["pandapower"] = with_pandapower(market)
            solvers = [partial(prices, market), *peers.values()]
            (ours, *theirs), (exact, *others) = race(solvers, 7 if count <= 1_000 else 2)
            for name, seconds, other in zip(peers, theirs, others, strict=True):
                gap = np.abs(other - exact).max()
                print(
                    f"{shape:7}{count:8,}{ours:10.4f}  {name:14}{seconds / ours:10.1f}{gap:10.0e}"
                )
        markets = [feeder_market(count, shape) for count in (10_000, 100_000)]
        for name, solve in ("competitive", prices), ("capped", partial(sce.cap_cost, price_cap=12)):
            (small, large), _ = race([partial(solve, market) for market in markets], 5)
            print(f"{shape}, {name}: 100,000 buses take {large / small:.1f} times 10,000")


if __name__ == "__main__":
    main()
