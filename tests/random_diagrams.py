"""Random diagrams with limits and static blocks, and what any certificate of one must satisfy."""

import control as ct
import numpy as np

import sce_control as sce


def random_block(rng, **names):
    low, high = -rng.uniform(0.2, 2), rng.uniform(0.2, 2)
    kind = rng.integers(6)
    if kind < 3:
        return sce.saturation([low, low, None][kind], high, **names)
    if kind == 3:
        return sce.dead_zone(low, high, **names)
    count = rng.choice([3, 5, 30])
    rises = rng.uniform(0 if kind == 4 else -0.3, 1, count)
    x = np.cumsum(rng.uniform(0.3, 1, count))
    return sce.piecewise_linear(6 * x / x[-1] - 3, 5 * rises.cumsum() / count - 1, **names)


def random_diagram(seed, spread=0, speed=1):
    """A diagram and its input. The states' units span `spread` decades each way."""
    rng = np.random.default_rng(seed)
    states, blocks = rng.integers(1, 5), rng.integers(0, 3)
    A = rng.normal(size=(states, states))
    B, C = rng.normal(size=(states, blocks + 1)), rng.normal(size=(blocks + 1, states))
    D = np.tril(rng.normal(size=(blocks + 1, blocks + 1)), -1) * (rng.random() < 0.3)
    poles = [np.linalg.eigvals(A + gain * B[:, :-1] @ C[:-1]).real.max() for gain in (1, 0)]
    A -= (max(poles[: rng.integers(1, 3)]) + rng.uniform(0.05, 0.8)) * np.eye(states)
    if states > 1 and rng.random() < 0.25:
        A[:, -1] = 0  # an integrator that only the blocks read
    limited = rng.choice(states, min(states, rng.integers(0 if blocks else 1, 3)), replace=False)
    bounds = [(-rng.uniform(0.2, 2), rng.choice([rng.uniform(0.2, 2), np.inf])) for _ in limited]
    bounds = [(0, high) if rng.random() < 0.15 else (low, high) for low, high in bounds]
    parts = [random_block(rng, inputs=f"v{k}", outputs=f"w{k}") for k in range(blocks)]
    level = rng.choice([0, 1, 3]) * rng.normal()
    units = 10 ** rng.uniform(-spread, spread, states)
    linear = ct.ss(
        speed * A * units[:, None] / units, speed * B * units[:, None], C / units, D,
        inputs=[*(f"w{k}" for k in range(blocks)), "r"],
        outputs=[*(f"v{k}" for k in range(blocks)), "y"], states=states,
    )  # fmt: skip
    limits = {
        int(k): tuple(np.multiply(pair, units[k])) for k, pair in zip(limited, bounds, strict=True)
    }
    whole = sce.limited(linear, limits)
    return (sce.interconnect([whole, *parts], inputs="r", outputs="y") if parts else whole), level


def largest_eigenvalue(proof):
    """That of the manual's check, beside the size of its terms."""
    F, left, right, relief, _ = proof.terms
    E, T = np.eye(*F.shape), np.diag(proof.multipliers)
    M = E.T @ proof.P @ F + left.T @ T @ (right - relief @ E)
    return np.linalg.eigvalsh(M + M.T).max() / (np.abs(proof.P @ F).max() or 1)


def starts_inside(proof, system, rng, count, far=30):
    """Near the region's edge; for a global proof, up to `far` away."""
    P, centre = proof.P, proof.equilibrium
    units = 1 / np.sqrt(np.maximum(P.diagonal(), 1e-30 * P.max()))
    for _ in range(count):
        step = rng.normal(size=len(P))
        if proof.scope == "regional":
            step = units * np.linalg.solve(np.linalg.cholesky(P * np.outer(units, units)).T, step)
            step /= np.sqrt(step @ P @ step)
        else:
            step *= far ** rng.random() * (
                units / units.max() if units.max() < 1e6 * units.min() else 1
            )
        while not proof.contains(start := (centre + step).clip(system.lower, system.upper)):
            step *= 0.95
        yield start


def check_runs(proof, system, level, rng, count=3, horizon=40.0):
    """V never rises, falls at its rate, and the run arrives. Returns the number of switches."""
    switches = 0
    for start in starts_inside(proof, system, rng, count):
        first, state, span = proof.lyapunov(start), start, horizon
        for _ in range(16):
            times = span * np.linspace(0, 1, 200) ** 2
            run = sce.hybrid_response(system, times, level, state, squeeze=False)
            values, switches = proof.lyapunov(run.states), switches + len(run.switches)
            bound = values[:-1] * np.exp(-2 * (proof.decay_rate or 0) * np.diff(times))
            assert (values[1:] <= bound + 1e-9 * first + 1e-20).all()
            state, span = run.final_state, 3 * span
            if values[-1] <= 1e-10 * first + 1e-20:
                break
        else:
            raise AssertionError(f"The run from {start} did not arrive.")
    return switches
