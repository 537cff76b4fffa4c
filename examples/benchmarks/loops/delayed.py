"""x' = 1 - 1.5 x(t - 1), from rest to t = 100."""

import shutil
import warnings
from fractions import Fraction
from functools import cache
from math import factorial

import control as ct
import numpy as np
from harness import Peer
from scipy import integrate

import sce_control as sce
from loops import common

GAIN = 1.5


def diagram():
    return ct.feedback(ct.ss(0, 1, 1, 0), GAIN * sce.delay(1))


def exact(times):
    """The closed form, summed in fractions because its terms cancel."""
    gain = Fraction(-GAIN)
    return [
        sum(gain**k * (t - k) ** (k + 1) / factorial(k + 1) for k in range(int(t) + 1))
        for t in (Fraction(time).limit_denominator(1000) for time in times)
    ]


def scipy_steps(times, method, tolerance):
    """The method of steps: each unit of time reads the dense output of the one before."""
    options = {"rtol": tolerance, "atol": tolerance, "dense_output": True}

    def run():
        found, past, each = [np.zeros(1)], lambda t: np.zeros(1), round(1 / times[1])
        for k in range(round(times[-1])):
            past = integrate.solve_ivp(
                lambda t, x, past=past: 1 - GAIN * past(t - 1),
                (k, k + 1), found[-1][-1:], method, first_step=1, **options,
            ).sol  # fmt: skip
            found.append(past(times[k * each + 1 : (k + 1) * each + 1])[0])
        return [np.concatenate(found)]

    return run


@cache
def _compiled():
    import jitcdde

    solver = jitcdde.jitcdde([1 - GAIN * jitcdde.y(0, jitcdde.t - 1)], max_delay=1, verbose=False)
    solver.compile_C(simplify=False)
    return solver


def jitcdde(times, method, tolerance):
    """Compiled before it is timed. The past ends in a short bend to the slope at the start."""
    solver = _compiled()
    warnings.filterwarnings("ignore", "The target time is smaller")

    def run():
        solver.purge_past()
        solver.add_past_points([(-1, [0], [0]), (-1e-6, [0], [0]), (0, [0], [1])])
        solver.initial_discontinuities_handled = True
        solver.set_integration_parameters(atol=tolerance, rtol=tolerance)
        return [[0, *(solver.integrate(time)[0] for time in times[1:].tolist())]]

    return run


def pathsim(times, method, tolerance):
    """Its delay interpolates linearly, so the step sets the error, whatever the method."""
    from pathsim.blocks import Delay, Function, Integrator

    def run():
        x, late, rate = Integrator(), Delay(1), Function(lambda past: 1 - GAIN * past)
        step = common.second_order_step(times[1], tolerance)
        return common.in_pathsim([(x, late), (late, rate), (rate, x)], x, times, method, step=step)

    return run


def python_control(times, method, tolerance):
    """It has no delay: the method of steps, with the past as a sampled input."""
    each = round(1 / common.second_order_step(times[1], tolerance))

    def run():
        system, grid, found = ct.ss(0, 1, 1, 0), np.linspace(0, 1, each + 1), [[0]]
        past = np.zeros(each + 1)
        for _ in range(round(times[-1])):
            past = ct.forced_response(system, grid, 1 - GAIN * past, past[-1]).outputs
            found.append(past[1:])
        return [np.concatenate(found)[:: round(times[1] * each)]]

    return run


def pade(times, order, _):
    """What python-control offers for a delay."""

    def run():
        loop = ct.feedback(ct.ss(0, 1, 1, 0), GAIN * ct.ss(ct.tf(*ct.pade(1, order))))
        return [ct.forced_response(loop, times, 1).outputs]

    return run


PEERS = {
    "SciPy": Peer(scipy_steps, ("DOP853", "RK45")),
    "PathSim": Peer(pathsim, ("SSPRK22", "SSPRK33"), 5),
    "python-control": Peer(python_control, ("forced_response",)),
    "python-control, Pade": Peer(pade, (5, 10, 15, 20), tolerances=common.NO_TOLERANCE),
}
if shutil.which("cc"):
    PEERS["JiTCDDE"] = Peer(jitcdde, ("Bogacki-Shampine",))
LOOP = common.Loop(diagram, 1, exact, 100, 0.05, PEERS)
