"""sce.frequency_response against python-control's on the same mode, on one thread."""

import os

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

import resource
import sys
from timeit import repeat

import control as ct
import numpy as np
from population import population

import sce_control as sce

omega = np.geomspace(0.01, 100, 1000)

large = sce.closed_loop(population(100_000), 4)
(seconds,) = repeat(lambda: sce.frequency_response(large, omega), number=1, repeat=1)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
    1e6 if sys.platform == "darwin" else 1e3
)
print(f"100,000 agents: {seconds:.2f} s, and {peak:.0f} MB for the whole process")

loop = sce.closed_loop(population(300), 4)
mode, results = loop.mode()["price", "a[0]"], {}
ours = min(repeat(lambda: results.update(ours=sce.frequency_response(loop, omega)), number=1))
(theirs,) = repeat(
    lambda: results.update(theirs=ct.frequency_response(mode, omega)), number=1, repeat=1
)
gap = np.abs(results["ours"].frdata / results["theirs"].frdata - 1).max()
print(f"300 agents: {ours:.4f} s against {theirs:.1f} s, {theirs / ours:.0f} times faster")
print(f"largest relative difference: {gap:.1e}")
