"""References that share no code with the package."""

import clarabel
import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

import sce_control as sce


def population(count, seed=0):
    """The benchmark population; its cap is 4."""
    rng = np.random.default_rng(seed)
    q, d = np.exp(rng.uniform(0, np.log(20), count)), rng.uniform(1, 5, count)
    return sce.Market(q, -q * d - 10, d * rng.uniform(0.2, 1.8, count))


def random_market(seed, limits=False):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 9))
    q, wanted = np.exp(rng.uniform(-1, 2, count)), rng.uniform(1, 8, count)
    a = wanted * rng.uniform(0.2, 1.1, count)
    if not limits:
        return sce.Market(q, -q * wanted - 2, a)
    lower = np.where(rng.random(count) < 0.8, a * rng.uniform(0.3, 0.99, count), -np.inf)
    upper = np.where(rng.random(count) < 0.5, a * rng.uniform(1.01, 3, count), np.inf)
    return sce.Market(q, -q * wanted - 2, a, x_min=lower, x_max=upper)


def homes_at_five(**options):
    return sce.cases.homes().market("2017-06-15 17:00", tariff=0.22, elasticity=0.1, **options)


def paper_rhs(market, cap):
    """The paper's equations at unit gains, before the projection."""
    q, c, a, count = market.q, market.c, market.a, len(market)

    def rhs(t, z):
        x, rho, eps, price, u, pi, nu, mu = np.split(
            z, np.cumsum([count] * 3 + [1, count, count, 1])
        )
        return np.concatenate([
            -q * x - c - rho - u, x - a - eps, rho - price, [eps.sum()],
            -u / q - q * pi - x - (c + cap) / q, q * u - nu, pi.sum() + mu, -nu,
        ])  # fmt: skip

    return rhs


def integrate(rhs, lower, upper, start, times, max_step=0.02, held=None):
    """DOP853 with events at a tight tolerance: the states, and (time, state, kind) switches."""
    lower, upper, state = np.asarray(lower, float), np.asarray(upper, float), np.array(start, float)
    force = rhs(times[0], state)
    if held is None:
        held = np.where((state <= lower) & (force <= 0), -1, (state >= upper) & (force >= 0))
    held, time = np.array(held), times[0]
    states, switches = np.empty((len(state), len(times))), []
    while True:
        exits = [(i, 0) for i in np.flatnonzero(held)]
        exits += [(i, -1) for i in np.flatnonzero((held == 0) & np.isfinite(lower))]
        exits += [(i, 1) for i in np.flatnonzero((held == 0) & np.isfinite(upper))]
        events = [_guard(rhs, i, side, held[i], lower[i], upper[i], time) for i, side in exits]
        run = solve_ivp(
            lambda t, z: np.where(held, 0, rhs(t, z)), (time, times[-1]), state, "DOP853",
            events=events, dense_output=True, rtol=1e-13, atol=1e-14, max_step=max_step,
        )  # fmt: skip
        inside = (times >= time) & (times <= run.t[-1])
        if inside.any():
            states[:, inside] = run.sol(times[inside])
        if run.status == 0:
            return states, switches
        time, state = run.t[-1], run.y[:, -1].clip(lower, upper)
        index, side = next(way for way, hit in zip(exits, run.t_events, strict=True) if len(hit))
        held[index] = side
        state[index] = {-1: lower[index], 1: upper[index], 0: state[index]}[side]
        switches.append((time, index, {-1: "lower", 1: "upper", 0: "release"}[side]))


def _guard(rhs, i, side, held, lower, upper, since):
    def guard(t, z):
        if t == since:  # a guard that starts at zero is not an event
            return 1e-300
        return {0: held * rhs(t, z)[i], -1: z[i] - lower, 1: upper - z[i]}[side]

    guard.terminal, guard.direction = True, -1
    return guard


def assert_same_run(response, states, switches, tolerance=1e-9):
    labels = response.state_labels
    assert [(s.state, s.kind) for s in response.switches] == [
        (labels[i], k) for _, i, k in switches
    ]
    times = [switch.time for switch in response.switches]
    np.testing.assert_allclose(times, [time for time, _, _ in switches], rtol=0, atol=tolerance)
    size = max(np.abs(states).max(), 1)
    np.testing.assert_allclose(np.asarray(response.states), states, rtol=0, atol=tolerance * size)


def solve_qp(P, p, A, b, G, h):
    """The optimizer and multipliers of min z'Pz/2 + p'z, Az = b, Gz <= h, from Clarabel.

    An interior-point method is inexact at a degenerate optimum, so one linear solve on the
    constraints that it found active follows.
    """
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    rows = sparse.csc_matrix(sparse.vstack([sparse.csr_array(A), sparse.csr_array(G)]))
    cones = [clarabel.ZeroConeT(len(b)), clarabel.NonnegativeConeT(len(h))]
    upper = sparse.csc_matrix(sparse.triu(sparse.csr_array(P)))
    found = clarabel.DefaultSolver(upper, p, rows, np.append(b, h), cones, settings).solve()
    assert "Solved" in str(found.status)
    active = (np.array(found.z) > found.s) | (np.arange(len(found.z)) < len(b))
    tight = rows.toarray()[active]
    kkt = np.block([[sparse.csr_array(P).toarray(), tight.T], [tight, np.zeros((len(tight),) * 2)]])
    point, multipliers = np.append(found.x, np.array(found.z)[active]), np.zeros(len(active))
    point += np.linalg.lstsq(kkt, np.append(np.negative(p), np.append(b, h)[active]) - kkt @ point)[
        0
    ]
    np.testing.assert_allclose(point[: len(p)], found.x, atol=0.05)
    multipliers[active] = point[len(p) :]
    return point[: len(p)], multipliers
