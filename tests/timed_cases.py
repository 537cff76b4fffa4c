"""Linear systems with delays and clocks, written by hand."""

import numpy as np

from sce_control.diagram.timed import Clock, Timed


def timed(matrix, nstates, delays=(), clocks=()):
    """`matrix` gives [x', p, s] from [x, d, h]; a clock is (period, offset, channels)."""
    G, n, none = np.array(matrix, dtype=float), nstates, np.zeros(0, int)
    ticking = tuple(
        Clock(
            "clock", period, offset, np.array(own), none, np.zeros((0, 0)), np.zeros((0, len(own)))
        )
        for period, offset, own in clocks
    )
    return Timed(G[:n, :n], G[:n, n:], G[n:, :n], G[n:, n:], np.array(delays, float), ticking)


def linked(q, delay=0, period=None, held=()):
    """The paper's clamped loop with every message delayed, then sampled."""
    q = np.asarray(q, dtype=float)
    count = len(q)
    x, rho, eps, u, pi = np.arange(5 * count).reshape(5, count)
    price, nu, n = 5 * count, 5 * count + 1, 5 * count + 2
    A, L = np.zeros((n, n)), np.zeros((n, n))
    A[x, x], A[x, rho], A[x, u], A[rho, x], A[eps, price], A[price, eps] = -q, -1, -1, 1, -1, 1
    A[u, u], A[u, pi], A[u, x], A[pi, u] = -1 / q, -q, -1, q
    L[rho, eps], L[eps, rho], L[pi, nu], L[nu, pi] = -1, 1, -1, 1
    free = np.setdiff1d(np.arange(n), held)
    A, L = A[free][:, free], L[free][:, free]
    sent = np.flatnonzero(L.any(axis=0))
    n, m, stages = len(A), len(sent), bool(delay) + bool(period)
    G = np.zeros((n + stages * m,) * 2)
    G[:n, :n], G[:n, -m:] = A, L[:, sent]
    G[n + np.arange(m), sent] = 1
    G[n + m :, n:-m] = np.eye((stages - 1) * m)
    return timed(G, n, [delay] * m * bool(delay), [(period, 0, range(m))] if period else [])
