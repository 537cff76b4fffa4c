"""Controllers as a user would write them."""

import control as ct
import numpy as np

import sce_control as sce

READS = ["price", "price_cap"]


def proportional(gain):
    return ct.ss([], [], [], [[gain, -gain]], inputs=READS, outputs="nu")


def pi_block(kp, ki):
    """A PI controller whose integrator stops at zero."""
    linear = ct.ss(0, [[ki, -ki]], 1, [[kp, -kp]], inputs=READS, outputs="nu", states="total")
    return sce.limited(linear, {"total": (0, None)})


def saturated_pi(kp, ki, most=None):
    """A PI controller with nu in [0, most], and back-calculation against windup."""
    law = ct.ss(
        -1, [[ki - kp, kp - ki, 1]], 1, [[kp, -kp, 0]],
        inputs=[*READS, "nu"], outputs="wanted", states="total", name="law",
    )  # fmt: skip
    limit = sce.saturation(0, most, inputs="wanted", outputs="nu", name="limit")
    return sce.interconnect([law, limit], inputs=READS, outputs="nu", name="pi")


def scaled_pi(market):
    """The same for any market, with balanced gains."""
    kappa = (1 / market.q).sum() / (1 / market.q**2).sum()
    return pi_block(0.05 * kappa, 0.1 * kappa)


def plant_rhs(market, gains, state, u):
    """The paper's plant, written out."""
    x, rho, eps, price = np.split(state, np.arange(1, 4) * len(market))
    return np.concatenate([
        gains.x * (-market.q * x - market.c - rho - u), gains.rho * (x - market.a - eps),
        gains.eps * (rho - price), [gains.price * eps.sum()],
    ])  # fmt: skip


def same_poles(found, wanted, tolerance=1e-8):
    distances = np.abs(np.subtract.outer(found, wanted))
    worst = max(distances.min(axis=0).max(), distances.min(axis=1).max())
    return len(found) == len(wanted) and worst < tolerance
