"""What the loops share: the form of a case, and the calls of the peers."""

from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from scipy import integrate

import sce_control as sce

SCIPY_METHODS = ("DOP853", "RK45", "LSODA")
PATHSIM_METHODS = ("RKDP87", "RKV65", "RKCK54")
NO_TOLERANCE = (None,)


class Loop(NamedTuple):
    """`diagram` is run from rest under a constant `input`, and reported every `spacing`."""

    diagram: Callable
    input: float
    exact: Callable
    end: float
    spacing: float
    peers: dict

    def problem(self):
        return np.linspace(0, self.end, round(self.end / self.spacing) + 1)

    def ours(self):
        times = self.problem()
        return lambda: [sce.hybrid_response(self.diagram(), times, self.input).outputs]

    def reference(self):
        return [np.array(self.exact(self.problem()), dtype=float)]


def decimals(numbers):
    """Floats, exactly, as numbers whose arithmetic has 28 digits."""
    return np.vectorize(Decimal, otypes=[object])(np.array(numbers, dtype=float))


def series(matrix, start):
    """The coefficients of ``expm(matrix t) @ start``, to 24 digits for ``|matrix t| < 3``."""
    terms = [start]
    for k in range(1, 36):
        terms.append(matrix @ terms[-1] / k)
    return np.array(terms)


def with_events(times, method, tolerance, state, mode, law):
    """The first state by solve_ivp, restarted at each switch.

    ``law(mode)`` gives the right-hand side and, by the mode that follows, the guards that fall.
    """
    found, now, done = np.empty(len(times)), times[0], 0
    while True:
        rate, guards = law(mode)
        for guard in guards.values():
            guard.terminal, guard.direction = True, -1
        part = integrate.solve_ivp(
            rate, (now, times[-1]), state, method, times[done:],
            events=list(guards.values()), rtol=tolerance, atol=tolerance,
        )  # fmt: skip
        if len(part.t):
            found[done : (done := done + len(part.t))] = part.y[0]
        if part.status == 0:
            return [found]
        fired = next(k for k, when in enumerate(part.t_events) if len(when))
        now, state, mode = part.t_events[fired][0], part.y_events[fired][0], list(guards)[fired]


def in_pathsim(wires, output, times, method, tolerance=None, step=None):
    """Run the blocks of `wires`, pairs of a source and its reader, adaptively or with a `step`."""
    from pathsim import Connection, Simulation, solvers
    from pathsim.blocks import Scope

    scope = Scope(sampling_period=None if step else times[1])
    wires = [*wires, (output, scope)]
    blocks = list(dict.fromkeys(getattr(end, "block", end) for wire in wires for end in wire))
    options = {} if step else {"tolerance_lte_abs": tolerance, "tolerance_lte_rel": tolerance}
    Simulation(
        blocks, [Connection(*wire) for wire in wires], dt=step or times[1],
        Solver=getattr(solvers, method), log=False, **options,
    ).run(times[-1], adaptive=not step)  # fmt: skip
    recorded, values = scope.read()
    return [np.interp(times, recorded, values[0])]


def second_order_step(spacing, tolerance):
    """A fixed step that divides `spacing`, for a method whose error goes with its square."""
    return spacing / np.ceil(spacing / np.sqrt(tolerance))
