"""A saturation of +-1 before 10/(s^3 + 3 s^2 + 2 s), in a loop that keeps oscillating."""

from decimal import Decimal

import control as ct
import numpy as np
from harness import Peer
from numpy.polynomial.polynomial import polyval
from scipy import integrate

import sce_control as sce
from loops import common

A, B, C = (
    np.array([[0.0, 1, 0], [0, 0, 1], [0, -2, -3]]),
    np.array([[0.0], [0], [10]]),
    np.eye(1, 3),
)
SETPOINT = 0.5


def diagram():
    return ct.feedback(ct.ss(A, B, C, 0) * sce.saturation(-1, 1), 1)


def exact(times):
    """Taylor series in 28 digits, with each switch found by bisection."""

    def side(y):
        error = Decimal(SETPOINT) - y
        return (error > 1) - (error < -1)

    pushes = {0: [-1, 0, 0, SETPOINT], 1: [0, 0, 0, 1], -1: [0, 0, 0, -1]}
    free, driven = np.pad(A, (0, 1)), np.append(B, 0)
    matrices = {k: common.decimals(free + np.outer(driven, push)) for k, push in pushes.items()}
    state, found = common.decimals([0, 0, 0, 1]), [0]
    for left in common.decimals(np.diff(times)):
        while left:
            mode = side(state[0])
            terms = common.series(matrices[mode], state)
            probes = (left * k / 16 for k in range(1, 16))
            low, high = 0, next((t for t in probes if side(polyval(t, terms[:, 0])) != mode), left)
            if side(polyval(high, terms[:, 0])) != mode:
                for _ in range(64):
                    middle = (low + high) / 2
                    same = side(polyval(middle, terms[:, 0])) == mode
                    low, high = (middle, high) if same else (low, middle)
            state, left = polyval(high, terms), left - high
        found.append(state[0])
    return found


def rate(x, push=None):
    y, slope, bend = x.tolist()
    push = push or min(max(SETPOINT - y, -1), 1)
    return slope, bend, 10 * push - 2 * slope - 3 * bend


def scipy_events(times, method, tolerance):
    def law(push):
        guards = {0: lambda t, x: push * (SETPOINT - x[0]) - 1}
        if not push:
            guards = {k: lambda t, x, k=k: 1 - k * (SETPOINT - x[0]) for k in (-1, 1)}
        return lambda t, x: rate(x, push), guards

    return lambda: common.with_events(times, method, tolerance, np.zeros(3), 0, law)


def scipy_clipped(times, method, tolerance):
    """No events: the error control finds the kinks, and the loop over the steps is compiled."""
    options = {"rtol": tolerance, "atol": tolerance, "mxstep": 100_000}
    return lambda: [integrate.odeint(lambda x, t: rate(x), np.zeros(3), times, **options)[:, 0]]


def pathsim(times, method, tolerance):
    from pathsim.blocks import Function, StateSpace

    def run():
        plant = StateSpace(A, B, C, np.zeros((1, 1)))
        limit = Function(lambda y: min(max(SETPOINT - y, -1), 1))
        return common.in_pathsim([(plant, limit), (limit, plant)], plant, times, method, tolerance)

    return run


def python_control(times, method, tolerance):
    options = {"method": method, "rtol": tolerance, "atol": tolerance}

    def run():
        system = ct.nlsys(lambda t, x, u, params: rate(x), None, inputs=0, states=3)
        return [ct.input_output_response(system, times, solve_ivp_kwargs=options).states[0]]

    return run


PEERS = {
    "SciPy, odeint": Peer(scipy_clipped, ("LSODA",)),
    "SciPy": Peer(scipy_events, common.SCIPY_METHODS),
    "PathSim": Peer(pathsim, common.PATHSIM_METHODS, 50),
    "python-control": Peer(python_control, common.SCIPY_METHODS),
}
LOOP = common.Loop(diagram, SETPOINT, exact, 1000, 0.5, PEERS)
