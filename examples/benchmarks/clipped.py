"""The split-range loop with ``x >= 0`` for general ODE solvers, written from the equations.

Each solver returns ``s``, which sets the price and the adjustment, and the final state. Both
peers clip in the right-hand side, which is far faster than stopping at thousands of events.
"""

from copy import copy

import numpy as np
from scipy import integrate


class Problem:
    """``x' = wish - x - price / q - nu / q**2`` while ``x`` is above zero or would rise."""

    def __init__(self, market, cap, times):
        self.cap, self.times, self.supply = cap, times, market.a.sum()
        self.wish, self.first, self.second = -market.c / market.q, 1 / market.q, 1 / market.q**2
        self.gain, self.kappa = 0.5 / self.first.sum(), self.first.sum() / self.second.sum()


def reference(problem):
    """While none is released, ``x`` is a sum of three lags, cut off at zero."""
    p, rows = problem, np.array([problem.wish, -problem.first, -problem.second]).T

    def rates(t, z):
        s, lags = z[0], z[1:]
        inputs = np.array([1, min(s, p.cap), p.kappa * max(s - p.cap, 0)])
        return [p.gain * (np.maximum(rows @ lags, 0).sum() - p.supply), *(inputs - lags)]

    z = integrate.solve_ivp(
        rates, p.times[[0, -1]], np.zeros(4), "DOP853", p.times, rtol=1e-13, atol=1e-13
    ).y
    assert (np.diff(z[0, z[0].argmin() :]) > -1e-9).all(), "s falls, and may release an agent"
    return z[0], np.append(np.maximum(rows @ z[1:, -1], 0), z[0, -1])


def scipy_clipped(problem, method, tolerance):
    """With ``'s alone'`` only ``s`` controls the step, so that it does not chase each agent."""
    p, (name, *alone) = problem, method.split(", ")
    count = len(p.wish)
    tolerances = {"rtol": tolerance, "atol": tolerance}
    if alone:
        scaled = tolerance / np.sqrt(count)
        tolerances = {"rtol": 1e-13, "atol": np.append(np.full(count, 1e6), scaled * 50)}
    rows = np.array([p.wish, -p.first, -p.second])

    def rates(t, z):
        s, x, rate = z[-1], np.maximum(z[:-1], 0), np.empty(count + 1)
        force = np.dot([1, min(s, p.cap), p.kappa * max(s - p.cap, 0)], rows)
        force -= x
        np.multiply(force, (x > 0) | (force > 0), out=rate[:-1])
        rate[-1] = p.gain * (x.sum() - p.supply)
        return rate

    def run():
        solver = getattr(integrate, name)(rates, 0, np.zeros(count + 1), p.times[-1], **tolerances)
        s = np.zeros(len(p.times))
        while solver.status == "running":
            solver.step()
            inside = slice(*p.times.searchsorted([solver.t_old, solver.t], side="right"))
            if inside.stop > inside.start:
                dense = copy(solver.dense_output())
                dense.y_old = dense.y_old[-1:]
                if name == "DOP853":
                    dense.F = dense.F[:, -1:]
                else:
                    dense.Q = dense.Q[-1:]
                s[inside] = dense(p.times[inside])[0]
        return s, np.append(solver.y[:-1].clip(0), solver.y[-1])

    return run


def diffrax_clipped(problem, method, tolerance):
    """The same in diffrax, compiled before it is timed."""
    import jax

    jax.config.update("jax_enable_x64", True)
    import diffrax
    import jax.numpy as jnp

    p, (name, *alone) = problem, method.split(", ")
    norm = {"norm": lambda errors: jnp.abs(errors[1])} if alone else {}

    def rates(t, z, _):
        x, s = jnp.maximum(z[0], 0), z[1]
        price, nu = jnp.minimum(s, p.cap), p.kappa * jnp.maximum(s - p.cap, 0)
        force = p.wish - x - price * p.first - nu * p.second
        return jnp.where((x > 0) | (force > 0), force, 0), p.gain * (x.sum() - p.supply)

    saves = [diffrax.SubSaveAt(ts=p.times, fn=lambda t, z, _: z[1]), diffrax.SubSaveAt(t1=True)]

    @jax.jit
    def solve(start):
        return diffrax.diffeqsolve(
            diffrax.ODETerm(rates), getattr(diffrax, name)(), 0.0, p.times[-1], None, start,
            saveat=diffrax.SaveAt(subs=saves), max_steps=None, adjoint=diffrax.ForwardMode(),
            stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance, **norm),
        ).ys  # fmt: skip

    start = jnp.zeros(len(p.wish)), jnp.zeros(())
    compiled = solve.lower(start).compile()

    def run():
        s, (x, last) = compiled(start)
        return np.asarray(s), np.append(np.asarray(x).clip(0), last)

    return run
