"""Time sce_control and its peers side by side, on one thread.

    pip install ".[benchmarks]"
    python examples/benchmarks/simulation.py [CASE ...]

Each peer gets the fastest of its methods, at the loosest tolerance that reaches an error of 1e-6.
The error is the larger of that of the price at 2,001 times and that of the final state, each
relative to its largest value. Every measurement has a process of its own.
"""

import os

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import resource
import signal
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
import peers
from population import population
from scipy.linalg import expm

import sce_control as sce

GOAL = 1e-6
ROUNDS = 3
TOLERANCES = 10.0 ** np.arange(-4, -13.1, -0.5)
SMALL = {
    "python-control": (peers.python_control, ("DOP853", "RK45", "LSODA")),
    "SciPy": (peers.scipy_events, ("DOP853", "RK45", "LSODA")),
    "diffrax": (peers.diffrax_dopri8, ("dense", "stacked")),
}
MEDIUM = {
    "SciPy": (peers.scipy_events, ("DOP853", "RK45")),
    "diffrax": (peers.diffrax_dopri8, ("stacked", "by signal")),
}
LARGE = {"SciPy": (peers.scipy_events, ("DOP853", "RK45"))}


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


CASES = {
    "paper-4": Case(4, 4, 1000, SMALL),
    "paper-8.3": Case(4, 8.3, 1000, SMALL),
    "300": Case(300, 4, 1000, MEDIUM),
    "300-long": Case(300, 4, 2e5, MEDIUM),
    "100k": Case(100_000, 4, 200, LARGE, balanced=True),
    "1M": Case(1_000_000, 4, 200, {}, balanced=True),
}
# On the long case the peers run to this time, with the settings found there, and are scaled up.
EXTRAPOLATED_FROM = 4000


def ours(case):
    given, times = case.market(), np.linspace(0, case.end, 2001)

    def run():
        market = sce.Market(given.q, given.c, given.a)
        response = sce.market_response(sce.closed_loop(market, case.cap, case.gains(market)), times)
        return response.price, response.final_state

    return run


def reference(case):
    """DOP853 with events at 1e-13; on the long case, SciPy's expm once the switching is over."""
    if case.agents > 100_000:
        return None
    if case.end <= EXTRAPOLATED_FROM:
        step = 0.05 if case.agents == 4 else np.inf
        return peers.scipy_events(case.problem(), "DOP853", 1e-13, step)()
    problem = case.problem()
    early, state = reference(case._replace(end=2000))
    A = problem.A.toarray()[:-1, :-1]
    rest = np.linalg.solve(A, -problem.b[:-1])
    step, prices, away = expm(A * problem.times[1]), list(early[::100]), state[:-1] - rest
    assert state[-1] == 0
    while len(prices) < 2001:
        away = step @ away
        assert away[-1] + rest[-1] > 0, "mu would be released"
        prices.append(away[problem.price] + rest[problem.price])
    return np.array(prices), np.append(away + rest, 0)


def error(found, exact):
    if exact is None:
        return np.nan
    return max(np.abs(a - b).max() / np.abs(b).max() for a, b in zip(found, exact, strict=True))


def best_time(run, seconds=2):
    """The shortest of two runs, or of as many as fit in `seconds`; one run if it is long."""
    durations = []
    while sum(durations) < seconds or (len(durations) < 2 and min(durations) < 3 * seconds):
        start = time.perf_counter()
        found = run()
        durations.append(time.perf_counter() - start)
    return min(durations), found


@contextmanager
def deadline(seconds):
    def expire(*_):
        raise TimeoutError

    signal.signal(signal.SIGALRM, expire)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def tuned(case, peer, exact):
    """The fastest settings that reach the goal, or else those that come nearest."""
    build, methods = case.peers[peer]
    problem, trials = case.problem(), []
    for method in methods:
        index = 0
        while index < len(TOLERANCES):
            run = build(problem, method, TOLERANCES[index])
            best = min((d for m, d, *_ in trials if m == 1), default=None)
            try:
                with deadline(0 if best is None else 5 * best + 5):
                    duration, found = best_time(run, 0.5)
            except TimeoutError:  # LSODA can chatter on the projection for ever
                break
            missed = max(error(found, exact) / GOAL, 1)
            trials.append((missed, duration, method, TOLERANCES[index]))
            if missed == 1 or any(m == 1 and d < duration for m, d, *_ in trials):
                break
            # The error follows the tolerance, so most of the way can be jumped.
            index += max(int(np.log10(missed)), 1)
    return min(trials)[2:]


def measure(case, peer, settings, exact):
    run = ours(case) if peer is None else case.peers[peer][0](case.problem(), *settings)
    duration, found = best_time(run)
    with open("/proc/self/status") if sys.platform == "linux" else open(os.devnull) as status:
        # ru_maxrss would carry over the parent's peak on Linux.
        peaks = [int(line.split()[1]) / 1e3 for line in status if line.startswith("VmHWM")]
    peak = peaks[0] if peaks else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return duration, error(found, exact), peak


def apart(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main(names):
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print(
        f"{'case':10} {'solver':15} {'seconds':>10} {'ratio':>8} {'error':>8} {'MB':>6}  settings"
    )
    for name in names:
        case = CASES[name]
        peer_case = case._replace(end=min(case.end, EXTRAPOLATED_FROM))
        exact = apart(reference, case)
        peer_exact = exact if peer_case == case else apart(reference, peer_case)
        entries = {"sce_control": (case, None, None, exact)}
        for peer in case.peers:
            entries[peer] = peer_case, peer, apart(tuned, peer_case, peer, peer_exact), peer_exact
        # The solvers take turns, since the speed of a shared machine drifts.
        rounds = [
            {solver: apart(measure, *entry) for solver, entry in entries.items()}
            for _ in range(ROUNDS)
        ]
        own = min(each["sce_control"][0] for each in rounds)
        for solver, (timed, _, settings, _) in entries.items():
            duration, missed, peak = min(each[solver] for each in rounds)
            duration *= case.end / timed.end
            note = "{}, {:.0e}".format(*settings) if settings else ""
            note += f", extrapolated from t = {timed.end}" * (timed.end != case.end)
            print(
                f"{name:10} {solver:15} {duration:10.4f} {duration / own:8.1f} {missed:8.1e} "
                f"{peak:6.0f}  {note}",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:] or list(CASES))
