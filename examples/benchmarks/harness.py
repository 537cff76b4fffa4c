"""Time sce_control and its peers side by side. Import this first: it keeps BLAS to one thread.

Each peer gets the fastest of its methods, at the loosest tolerance that reaches an error of 1e-6.
That search is slow, so its results are kept in tuned.json; --tune repeats it.

A case has an `end`, its `peers` by name, and three methods: `ours` and `problem` prepare a run,
and `reference` gives the right answer. A run returns arrays, each judged by its largest value.
"""

import os

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import argparse
import json
import resource
import signal
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np

GOAL = 1e-6
# A solver takes turns until it has run for ENOUGH seconds, and the fewest unless they pass LONGEST.
FEWEST_TURNS, MOST_TURNS = 3, 15
ENOUGH, LONGEST = 2, 20
TOLERANCES = tuple(float(f"{each:.0e}") for each in 10.0 ** np.arange(-4, -13.1, -0.5))
TUNED = Path(__file__).with_name("tuned.json")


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


def best_time(run, seconds=0.1):
    """The shortest of as many runs as start within `seconds`, and what they found."""
    durations = []
    while sum(durations) < seconds:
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
                    duration, found = best_time(run, 0.3)
            except TimeoutError:  # LSODA can chatter on the projection for ever
                break
            missed = max(error(found, exact) / GOAL, 1)
            trials.append((missed, duration, method, tolerances[index]))
            if missed == 1 or any(m == 1 and d < duration for m, d, *_ in trials):
                break
            # The error follows the tolerance, so most of the way can be jumped.
            index += max(int(np.log10(missed)), 1)
    return min(trials)[2:]


def peak_megabytes():
    # On Linux, ru_maxrss would carry over the parent's peak.
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


_prepared = []


def measure(case, peer, settings, exact):
    """The time, error and memory of the one solver that this process runs."""
    if not _prepared:
        _prepared.append(case.ours() if peer is None else peer.build(case.problem(), *settings))
    duration, found = best_time(*_prepared)
    return duration, error(found, exact), peak_megabytes()


def own_process():
    return ProcessPoolExecutor(1, get_context("spawn"))


def settings_of(key, case, peer, exact, tune):
    """A peer's method and tolerance, as kept under `key`, or else searched for and kept."""
    kept = json.loads(TUNED.read_text()) if TUNED.exists() else {}
    if tune or key not in kept:
        with own_process() as process:
            kept[key] = process.submit(tuned, case, peer, exact).result()
        lines = [f"  {json.dumps(name)}: {json.dumps(kept[name])}" for name in sorted(kept)]
        TUNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return kept[key]


def in_turns(entries):
    """The best measurement of each solver. They take turns, since a machine's speed drifts."""
    turns = {solver: [] for solver in entries}
    with ExitStack() as stack:
        processes = {solver: stack.enter_context(own_process()) for solver in entries}
        for _ in range(MOST_TURNS):
            for solver, taken in turns.items():
                spent = sum(duration for duration, *_ in taken)
                if spent < (LONGEST if len(taken) < FEWEST_TURNS else ENOUGH):
                    taken.append(processes[solver].submit(measure, *entries[solver]).result())
    return {solver: min(taken) for solver, taken in turns.items()}


def report(name, case, tune):
    """Print the rows of one case."""
    exact = cache(lambda end: case._replace(end=end).reference())
    entries = {"sce_control": (case, None, (), exact(case.end))}
    for solver, peer in case.peers.items():
        timed = case._replace(end=min(case.end, peer.end))
        settings = settings_of(f"{name}: {solver}", timed, peer, exact(timed.end), tune)
        entries[solver] = timed, peer, settings, exact(timed.end)
    results = in_turns(entries)
    for solver, (timed, _, settings, _) in entries.items():
        duration, missed, peak = results[solver]
        duration *= case.end / timed.end
        notes = [str(each) for each in settings if each is not None]
        notes += [f"extrapolated from t = {timed.end:g}"] * (timed.end != case.end)
        print(
            f"{name:10} {solver:20} {duration:10.4f} {duration / results['sce_control'][0]:8.1f} "
            f"{missed:8.1e} {peak:6.0f}  {', '.join(notes)}",
            flush=True,
        )


def compare(cases):
    """Print the cases that the command line names, by default all."""
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", metavar="CASE", help=", ".join(cases))
    parser.add_argument("--tune", action="store_true", help="search for the peers' settings again")
    options = parser.parse_args()
    if unknown := set(options.names) - set(cases):
        parser.error(f"no case is named {', '.join(unknown)}; the cases are {', '.join(cases)}")
    # JAX would use a thread for each core that it may run on.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print(
        f"{'case':10} {'solver':20} {'seconds':>10} {'ratio':>8} {'error':>8} {'MB':>6}  settings"
    )
    for name in options.names or cases:
        report(name, cases[name], options.tune)
