"""A relay of +-1 with a hysteresis of +-0.5 round 1/(s + 1): 1,000 switches."""

import control as ct
import numpy as np
from harness import Peer

import sce_control as sce
from loops import common


def diagram():
    return ct.feedback(ct.ss(-1, 1, 1, 0) * sce.relay(0.5, -0.5), 1)


def exact(times):
    """The first switch is at ln 2, and each half period is ln 3."""
    switches, since = np.divmod(times - np.log(2), np.log(3))
    return np.where(switches < 0, np.expm1(-times), (-1) ** switches * (1 - 1.5 * np.exp(-since)))


def scipy_events(times, method, tolerance):
    def law(push):
        return lambda t, x: push - x, {-push: lambda t, x: 0.5 - push * x[0]}

    return lambda: common.with_events(times, method, tolerance, [0.0], -1.0, law)


def pathsim(times, method, tolerance):
    from pathsim.blocks import Relay, StateSpace

    def run():
        plant, relay = StateSpace(-1, 1, 1, 0), Relay(0.5, -0.5, -1, 1)
        relay.outputs[0] = -1
        for event in relay.events:
            event.tolerance = tolerance
        return common.in_pathsim([(plant, relay), (relay, plant)], plant, times, method, tolerance)

    return run


def python_control(times, method, step):
    """No events: the relay's memory needs discrete time, so a switch is up to a step late."""
    decay = np.exp(-step)

    def update(t, state, u, params):
        x, push = state
        push = -np.sign(x) if abs(x) >= 0.5 else push
        return decay * x + (1 - decay) * push, push

    def run():
        steps = np.arange(round(times[-1] / step) + 1) * step
        system = ct.nlsys(update, None, inputs=0, states=2, dt=step)
        states = ct.input_output_response(system, steps, 0, [0, -1]).states
        return [np.interp(times, steps, states[0])]

    return run


PEERS = {
    "SciPy": Peer(scipy_events, common.SCIPY_METHODS),
    "PathSim": Peer(pathsim, common.PATHSIM_METHODS, 55),
    "python-control": Peer(python_control, ("fixed step",), 55, (0.001,)),
}
LOOP = common.Loop(diagram, 0, exact, 1099, 0.5, PEERS)
