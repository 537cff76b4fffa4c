"""How long `certify` takes: random plants under saturated LQR, and large markets."""

import os

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "RAYON_NUM_THREADS": "1"}

import time

import control as ct
import numpy as np
from population import population

import sce_control as sce


def saturated(states, inputs, growth):
    rng = np.random.default_rng(1)
    A, B = rng.normal(size=(states, states)) / states**0.5, rng.normal(size=(states, inputs))
    A -= (np.linalg.eigvals(A).real.max() - growth) * np.eye(states)
    K = ct.lqr(A, B, np.eye(states), np.eye(inputs))[0]
    return ct.feedback(ct.ss(A, B, K, 0), sce.saturation(-np.ones(inputs), np.ones(inputs)))


def timed(name, *arguments):
    start = time.process_time()
    proof = sce.certify(*arguments)
    print(f"{name:52} {proof.scope:9} {time.process_time() - start:6.2f} s")


sce.certify(ct.tf(1, [1, 1]))  # loads the solver
for states in (10, 20, 40):
    for kind, growth in (("stable", -0.5), ("unstable", 0.1)):
        timed(f"{states} states, 3 saturations, {kind} plant", saturated(states, 3, growth), 0)

A = np.random.default_rng(1).normal(size=(40, 40)) / 40**0.5
A -= (np.linalg.eigvals(A).real.max() + 0.05) * np.eye(40)
plant = ct.ss(A, np.ones((40, 1)), np.ones((1, 40)), 0)
timed("40 states, 39 of them limited", sce.limited(plant, dict.fromkeys(range(39), (-1, 1))), 0)

few = population(13)
few = sce.Market(few.q, few.c, few.a, x_min=0.9 * few.a)
timed("13 agents with limits, 41 states", sce.closed_loop(few, 4, sce.Gains.balanced(few)))

market = population(100_000)
gains = sce.Gains.balanced(market)
default = sce.closed_loop(market, 4, gains, controller="integral").gains.integral
loop = sce.closed_loop(market, 4, gains.replace(integral=2.5 * default), controller="integral")
timed("100,000 agents, integral gain past the criterion", loop)
