"""How long the loop takes to settle on 100 random trees, plain and boosted.

Times are in lags: the agents' time constant plus the links' round trip.
"""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd

import sce_control as sce

boosted = runpy.run_path(str(Path(__file__).parents[1] / "creeping_feeder.py"))["boosted"]
HORIZONS = (100, 400, 1600, 6400)


def random_loop(seed):
    """Up to 15 agents with limits on up to 13 buses. Half have a floor, and a third links."""
    rng = np.random.default_rng(seed)
    buses, count = rng.integers(2, 14), rng.integers(2, 16)
    q, wanted = np.exp(rng.uniform(-1, 2, count)), rng.uniform(1, 5, count)
    a = wanted * rng.uniform(0, 2, count)
    lower = np.where(rng.random(count) < 0.7, a * rng.uniform(0, 0.99, count), -np.inf)
    upper = np.where(rng.random(count) < 0.3, a * rng.uniform(1.01, 2, count), np.inf)
    lines = [(rng.integers(max(0, b - 3), b), b, rng.uniform(0.1, 3)) for b in range(1, buses)]
    market = sce.Market(
        q, -q * wanted - 2, a, x_min=lower, x_max=upper, price_floor=[None, 0][seed % 2],
        feeder=sce.Feeder(lines, head=0), bus=rng.integers(0, buses, count),
    )  # fmt: skip
    cap = max(np.median(sce.competitive_equilibrium(market).prices) - 0.1, 0.5)
    links = sce.Links(delay=0 if seed % 3 else 1)
    return sce.closed_loop(market, cap, sce.Gains.balanced(market), links=links)


def settling(loop, x, lag):
    """When every agent is within 2% of the largest of `x`, to stay for a third of the run."""
    for horizon in HORIZONS:
        response = sce.market_response(loop, np.linspace(0, horizon * lag, 4 * horizon + 1))
        away = np.abs(response.x.T - x).max(axis=1) > 0.02 * np.abs(x).max()
        last = response.time[away].max(initial=0) / lag
        if last < 2 / 3 * horizon:
            return last
    return np.inf


def measure(seed):
    loop = random_loop(seed)
    x = loop.equilibrium_state[: len(loop.market)]
    lag = 1 + (loop.links.round_trip if loop.links else 0)
    return {
        "plain": settling(loop, x, lag),
        "boosted": settling(boosted(loop, lag, small=0.005 * np.abs(x).max()), x, lag),
        "said to creep": "creeps" in sce.stability(loop).reason,
    }


if __name__ == "__main__":
    table = pd.DataFrame(map(measure, range(100)))
    times, said = table[["plain", "boosted"]], table["said to creep"]
    rows = {"median": times.median(), "nine in ten": times.quantile(0.9), "slowest": times.max()}
    print(pd.DataFrame(rows | {"trees over 100": (times > 100).sum()}).round())
    slow = table["plain"] > 100
    print(f"The verdict warns of {said.sum()} trees, with {said[slow].sum()} of those over 100.")
