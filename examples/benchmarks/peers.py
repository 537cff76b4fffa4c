"""The market loop for general ODE solvers, written from the equations and not from sce_control.

Each peer returns the price at the output times and the final state.
"""

from copy import copy

import numpy as np
from scipy import integrate, sparse


class Problem:
    """z' = A z + b with the last state, mu, kept from going negative."""

    def __init__(self, market, cap, gains, times):
        self.q, self.c, self.a, self.cap, self.times = market.q, market.c, market.a, cap, times
        q, count = market.q, len(market)
        names = ("x", "rho", "eps", "price", "u", "pi", "nu", "mu")
        sizes = (count, count, count, 1, count, count, 1, 1)
        self.rates = np.concatenate(
            [
                np.broadcast_to(getattr(gains, name), size)
                for name, size in zip(names, sizes, strict=True)
            ]
        )
        eye, Q, one = sparse.eye_array(count), sparse.diags_array(q), np.ones((count, 1))
        _ = None
        blocks = [
            [-Q, -eye, _, _, -eye, _, _, _],
            [eye, _, -eye, _, _, _, _, _],
            [_, eye, _, -one, _, _, _, _],
            [_, _, one.T, _, _, _, _, _],
            [-eye, _, _, _, -sparse.diags_array(1 / q), -Q, _, _],
            [_, _, _, _, Q, _, -one, _],
            [_, _, _, _, _, one.T, _, one[:1]],
            [_, _, _, _, _, _, -one[:1], _],
        ]
        self.A = sparse.csr_array(sparse.diags_array(self.rates) @ sparse.block_array(blocks))
        self.A = self.A.toarray() if count < 30 else self.A
        zeros = np.zeros(count)
        self.b = self.rates * np.concatenate(
            [-market.c, -market.a, zeros, [0], -(market.c + cap) / q, zeros, [0, 0]]
        )
        self.price, self.size = 3 * count, len(self.b)


def python_control(problem, method, tolerance):
    """input_output_response has no events, so the projection is in the right-hand side."""
    import control as ct

    def update(t, z, u, params):
        rate = problem.A @ z + problem.b
        if z[-1] <= 0 and rate[-1] < 0:
            rate[-1] = 0
        return rate

    system = ct.nlsys(update, None, inputs=0, states=problem.size)
    options = {"method": method, "rtol": tolerance, "atol": tolerance}

    def run():
        states = ct.input_output_response(system, problem.times, solve_ivp_kwargs=options).states
        return np.asarray(states)[problem.price], np.asarray(states)[:, -1]

    return run


def scipy_events(problem, method, tolerance, max_step=np.inf):
    """solve_ivp, restarted at each switch. For a large market only the price is interpolated."""
    times, large = problem.times, problem.size > 10_000

    def clamped(t, z):
        rate = problem.A @ z + problem.b
        rate[-1] = 0
        return rate

    def free(t, z):
        return problem.A @ z + problem.b

    def run():
        prices, state, now, held = np.zeros(len(times)), np.zeros(problem.size), 0.0, True
        while True:

            def guard(t, z, since=now, index=-2 if held else -1):
                return 1e-300 if t == since else z[index]

            guard.terminal, guard.direction = True, -1
            wanted = times[-1:] if large else times[times > now]
            solver = _keeping_price(method, problem, prices) if large else method
            part = integrate.solve_ivp(
                clamped if held else free, (now, times[-1]), state, solver, wanted,
                events=guard, rtol=tolerance, atol=tolerance, max_step=max_step,
            )  # fmt: skip
            if len(part.t):
                prices[times.searchsorted(part.t)] = part.y[problem.price]
            if part.status == 0:
                return prices, part.y[:, -1]
            now, state, held = part.t_events[0][0], part.y_events[0][0], not held
            state[-1] = 0

    return run


def _keeping_price(method, problem, prices):
    class Solver(getattr(integrate, method)):
        def step(self):
            message = super().step()
            inside = slice(*problem.times.searchsorted([self.t_old, self.t], side="right"))
            if inside.stop > inside.start:
                dense, row = copy(self.dense_output()), [problem.price]
                dense.y_old = dense.y_old[row]
                if method == "DOP853":
                    dense.F = dense.F[:, row]
                else:
                    dense.Q = dense.Q[row]
                prices[inside] = dense(problem.times[inside])[0]
            return message

    return Solver


def diffrax_dopri8(problem, form, tolerance):
    """Dopri8 with the projection in the right-hand side, compiled before it is timed."""
    import jax

    jax.config.update("jax_enable_x64", True)
    import diffrax
    import jax.numpy as jnp

    q, c, a, count = problem.q, problem.c, problem.a, len(problem.q)
    edges = np.cumsum([count, count, count, 1, count, count, 1])
    rates = np.split(problem.rates, edges)

    def by_signal(t, z, _):
        x, rho, eps, price, u, pi, nu, mu = z
        forces = (
            -q * x - c - rho - u, x - a - eps, rho - price, eps.sum(keepdims=True),
            -(u + c + problem.cap) / q - q * pi - x, q * u - nu, pi.sum() + mu,
            jnp.where((mu <= 0) & (nu > 0), 0, -nu),
        )  # fmt: skip
        return [
            force if (k == 1).all() else k * force for k, force in zip(rates, forces, strict=True)
        ]

    def stacked(t, z, _):
        return jnp.concatenate(by_signal(t, jnp.split(z, edges), _))

    def dense(t, z, _):
        rate = problem.A @ z + problem.b
        return rate.at[-1].set(jnp.where((z[-1] <= 0) & (rate[-1] < 0), 0, rate[-1]))

    field = {"by signal": by_signal, "stacked": stacked, "dense": dense}[form]
    split = form == "by signal"
    saves = [
        diffrax.SubSaveAt(
            ts=problem.times, fn=lambda t, z, _: z[3][0] if split else z[problem.price]
        ),
        diffrax.SubSaveAt(t1=True),
    ]

    @jax.jit
    def solve(start):
        return diffrax.diffeqsolve(
            diffrax.ODETerm(field), diffrax.Dopri8(), 0.0, problem.times[-1], None, start,
            saveat=diffrax.SaveAt(subs=saves), max_steps=None, adjoint=diffrax.ForwardMode(),
            stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance),
        ).ys  # fmt: skip

    start = jnp.split(jnp.zeros(problem.size), edges) if split else jnp.zeros(problem.size)
    compiled = solve.lower(start).compile()

    def run():
        prices, final = compiled(start)
        return np.asarray(prices), np.concatenate([np.ravel(part) for part in final])

    return run
