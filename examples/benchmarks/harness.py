"""Time sce_control and its peers side by side. Import this first: it keeps BLAS to one thread.

Each peer gets the fastest of its methods, at the loosest tolerance that reaches an error of 1e-6.
A case has an `end`, its `peers` by name, and three methods: `ours` and `problem` prepare a run,
and `reference` gives the right answer. A run returns arrays, each judged by its largest value.
"""

import os

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import resource
import signal
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np

GOAL = 1e-6
ROUNDS = 3
TOLERANCES = tuple(10.0 ** np.arange(-4, -13.1, -0.5))


class Peer(NamedTuple):
    """``build(problem, method, tolerance)`` gives a run. One that would pass `end` is scaled up."""

    build: Callable
    methods: tuple
    end: float = np.inf
    tolerances: tuple = TOLERANCES


def error(found, exact):
    if exact is None:
        return np.nan
    errors = [np.abs(a - b).max() / np.abs(b).max() for a, b in zip(found, exact, strict=True)]
    return np.nan_to_num(errors, nan=np.inf).max()


def best_time(run, seconds=2):
    """The shortest of two runs, or of as many as fit in `seconds`; one run if it is long."""
    durations = []
    while sum(durations) < seconds or (len(durations) < 2 and min(durations) < 3 * seconds):
        start = time.process_time()
        found = run()
        durations.append(time.process_time() - start)
    return min(durations), found


@contextmanager
def deadline(seconds):
    def expire(*_):
        raise TimeoutError

    signal.signal(signal.SIGPROF, expire)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def tuned(case, peer, exact):
    """The fastest settings that reach the goal, or else those that come nearest."""
    build, methods, _, tolerances = peer
    problem, trials = case.problem(), []
    for method in methods:
        index = 0
        while index < len(tolerances):
            run = build(problem, method, tolerances[index])
            best = min((d for m, d, *_ in trials if m == 1), default=None)
            try:
                with deadline(0 if best is None else 5 * best + 5):
                    duration, found = best_time(run, 0.5)
            except TimeoutError:  # LSODA can chatter on the projection for ever
                break
            missed = max(error(found, exact) / GOAL, 1)
            trials.append((missed, duration, method, tolerances[index]))
            if missed == 1 or any(m == 1 and d < duration for m, d, *_ in trials):
                break
            # The error follows the tolerance, so most of the way can be jumped.
            index += max(int(np.log10(missed)), 1)
    return min(trials)[2:]


def measure(case, peer, settings, exact):
    run = case.ours() if peer is None else peer.build(case.problem(), *settings)
    duration, found = best_time(run)
    with open("/proc/self/status") if sys.platform == "linux" else open(os.devnull) as status:
        # ru_maxrss would carry over the parent's peak on Linux.
        peaks = [int(line.split()[1]) / 1e3 for line in status if line.startswith("VmHWM")]
    peak = peaks[0] if peaks else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return duration, error(found, exact), peak


def apart(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def here(function, *arguments):
    return function(*arguments)


def compare(cases, names, call=apart):
    """Print the cases with these `names`, by default all. Memory is known only for runs `apart`."""
    if unknown := set(names) - set(cases):
        sys.exit(f"No case is named {', '.join(unknown)}. The cases are {', '.join(cases)}.")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print(
        f"{'case':10} {'solver':20} {'seconds':>10} {'ratio':>8} {'error':>8} {'MB':>6}  settings"
    )
    for name in names or cases:
        case, exact = cases[name], cache(partial(_reference, cases[name], call))
        entries = {"sce_control": (case, None, None, exact(case.end))}
        for solver, peer in case.peers.items():
            end = min(case.end, peer.end)
            timed = case._replace(end=end)
            entries[solver] = timed, peer, call(tuned, timed, peer, exact(end)), exact(end)
        # The solvers take turns, since the speed of a shared machine drifts.
        rounds = [
            {solver: call(measure, *entry) for solver, entry in entries.items()}
            for _ in range(ROUNDS)
        ]
        own = min(each["sce_control"][0] for each in rounds)
        for solver, (timed, peer, settings, _) in entries.items():
            duration, missed, peak = min(each[solver] for each in rounds)
            duration *= case.end / timed.end
            notes = [str(settings[0])] if peer else []
            notes += [f"{settings[1]:.0e}"] if peer and settings[1] else []
            notes += [f"extrapolated from t = {timed.end}"] * (timed.end != case.end)
            memory = f"{peak:6.0f}" if call is apart else " " * 6
            print(
                f"{name:10} {solver:20} {duration:10.4f} {duration / own:8.1f} {missed:8.1e} "
                f"{memory}  {', '.join(notes)}",
                flush=True,
            )


def _reference(case, call, end):
    return call(case._replace(end=end).reference)
