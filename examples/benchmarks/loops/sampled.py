"""A digital PI controller on 1/(s^2 + 0.2 s + 1), for 100,000 ticks."""

import control as ct
import numpy as np
from harness import Peer
from scipy import integrate, signal

import sce_control as sce
from loops import common

A, B, C = np.array([[0, 1], [-1, -0.2]]), np.array([[0.0], [1]]), np.eye(1, 2)
PERIOD, GAIN, INTEGRAL_GAIN = 0.01, 0.5, 0.1
CONTROLLER = 1, PERIOD, INTEGRAL_GAIN, GAIN


def diagram():
    plant = ct.ss(A, B, C, 0, inputs="u", outputs="y")
    controller = ct.ss(*CONTROLLER, PERIOD, inputs="e", outputs="u")
    error = ct.summing_junction(["r", "-y"], "e")
    return sce.interconnect([plant, controller, error], inputs="r", outputs="y")


def exact(times):
    """The recursion from tick to tick, in 28 digits."""
    period, gain, integral_gain = common.decimals([PERIOD, GAIN, INTEGRAL_GAIN])
    held = common.decimals(np.block([[A, B], [np.zeros(3)]])) * period
    step = common.series(held, common.decimals(np.eye(3))).sum(axis=0)[:2]
    (y, slope, total), found = common.decimals([0, 0, 0]), []
    for _ in range(round(times[-1] / PERIOD) + 1):
        found.append(y)
        push, total = gain * (1 - y) + integral_gain * total, total + period * (1 - y)
        y, slope = step @ [y, slope, push]
    return found[:: round(times[1] / PERIOD)]


def scipy_restarts(times, method, tolerance):
    options = {"rtol": tolerance, "atol": tolerance, "first_step": PERIOD}

    def rate(t, x, push):
        return x[1], push - x[0] - 0.2 * x[1]

    def run():
        x, total, found = np.zeros(2), 0.0, [0.0]
        for _ in range(round(times[-1] / PERIOD)):
            push, total = GAIN * (1 - x[0]) + INTEGRAL_GAIN * total, total + PERIOD * (1 - x[0])
            x = integrate.solve_ivp(rate, (0, PERIOD), x, method, args=[push], **options).y[:, -1]
            found.append(x[0])
        return [found[:: round(times[1] / PERIOD)]]

    return run


def scipy_filter(times, method, _):
    """The loop closed by hand, as one compiled filter. It knows nothing between the ticks."""

    def run():
        plant, poles, _ = signal.cont2discrete(([1], [1, 0.2, 1]), PERIOD)
        forward = np.convolve(plant[0], [GAIN, INTEGRAL_GAIN * PERIOD - GAIN])
        steps = np.ones(round(times[-1] / PERIOD) + 1)
        found = signal.lfilter(forward, np.convolve(poles, [1, -1]) + forward, steps)
        return [found[:: round(times[1] / PERIOD)]]

    return run


def pathsim(times, method, _):
    """One fixed step for each tick."""
    from pathsim.blocks import DiscreteStateSpace, Function, StateSpace

    def run():
        plant, error = StateSpace(A, B, C, np.zeros((1, 1))), Function(lambda y: 1 - y)
        controller = DiscreteStateSpace(*CONTROLLER, T=PERIOD)
        wires = [(plant, error), (error, controller), (controller, plant)]
        return common.in_pathsim(wires, plant, times, method, step=PERIOD)

    return run


def python_control(times, method, _):
    def run():
        loop = ct.feedback(ct.c2d(ct.ss(A, B, C, 0), PERIOD) * ct.ss(*CONTROLLER, PERIOD))
        ticks = np.arange(round(times[-1] / PERIOD) + 1) * PERIOD
        return [ct.forced_response(loop, ticks, 1).outputs[:: round(times[1] / PERIOD)]]

    return run


PEERS = {
    "SciPy, lfilter": Peer(scipy_filter, ("cont2discrete",), tolerances=common.NO_TOLERANCE),
    "SciPy": Peer(scipy_restarts, ("RK23", "RK45", "LSODA"), 20),
    "PathSim": Peer(pathsim, ("SSPRK22", "SSPRK33", "RK4"), 20, common.NO_TOLERANCE),
    "python-control": Peer(python_control, ("c2d",), tolerances=common.NO_TOLERANCE),
}
LOOP = common.Loop(diagram, 1, exact, 1000, 0.5, PEERS)
