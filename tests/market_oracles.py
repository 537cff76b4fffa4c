"""Random markets on feeders, and references for them that share no code with the package."""

from decimal import Decimal, localcontext

import numpy as np
from oracles import solve_qp

import sce_control as sce


def random_feeder(rng, buses, limits):
    """Lines in any order and direction; the head is bus 0."""
    reach = rng.choice([1, 3, buses])
    lines = [(int(rng.integers(max(0, b - reach), b)), b) for b in range(1, buses)]
    lines = [(*line[:: rng.choice([1, -1])], limits()) for line in lines]
    return sce.Feeder([lines[i] for i in rng.permutation(len(lines))], 0)


def feeder_market(seed, floor=None, x_max=True):
    """A well-scaled market that can clear, with buses that have no agent or many."""
    rng = np.random.default_rng(seed)
    buses, count = int(rng.integers(2, 14)), int(rng.integers(2, 16))
    q, wanted = np.exp(rng.uniform(-1, 2, count)), rng.uniform(1, 5, count)
    a = wanted * rng.uniform(0, 2, count)
    lower = np.where(rng.random(count) < 0.7, a * rng.uniform(0, 0.99, count), -np.inf)
    upper = np.where(rng.random(count) < 0.3 * x_max, a * rng.uniform(1.01, 2, count), np.inf)
    feeder = random_feeder(rng, buses, lambda: rng.uniform(0.1, 3) if rng.random() < 0.8 else None)
    options = {"price_floor": floor, "feeder": feeder, "bus": rng.integers(0, buses, count)}
    return sce.Market(q, -q * wanted - 2, a, None, lower, upper, **options)


def paths(market):
    """For each bus the lines from the head to it, and the bus at the far end of each line."""
    if market.feeder is None:
        return {None: []}, []
    lines, found, far = market.feeder.lines, {market.feeder.head: []}, {}
    while len(far) < len(lines):
        for line, (start, stop, _) in enumerate(lines):
            for near, other in (start, stop), (stop, start):
                if near in found and other not in found:
                    found[other], far[line] = [*found[near], line], other
    return found, [far[line] for line in range(len(lines))]


def behind(market):
    """One row for each line: 1 for the agents behind it."""
    found, far = paths(market)
    buses = market.bus or [None] * len(market)
    rows = [[line in found[bus] for bus in buses] for line in range(len(far))]
    return np.array(rows, float).reshape(len(far), len(market))


def constraints(market):
    """In (x, spill): the balance, and all limits, of which the lines' come first."""
    G, eye = np.tile(behind(market), 2), np.eye(2 * len(market))
    limits = np.zeros(0) if market.feeder is None else market.feeder.limits
    room = market.a.clip(0) * (market.price_floor is not None)
    offset = behind(market) @ market.a
    rows = np.vstack([G, -G, eye, -eye])
    bounds = np.concatenate(
        [limits + offset, limits - offset, market.x_max, room, -market.x_min, 0 * room]
    )
    kept = np.isfinite(bounds)
    return np.ones((1, len(eye))), [market.a.sum()], rows[kept], bounds[kept]


def welfare_qp(market):
    """x, spill and the agents' prices at the greatest welfare, from Clarabel."""
    count = len(market)
    P = np.diag(np.append(market.q, np.zeros(count)))
    p = np.append(market.c, np.full(count, -(market.price_floor or 0)))
    A, b, G, h = constraints(market)
    z, multipliers = solve_qp(P, p, A, b, G, h)
    lines = 0 if market.feeder is None else 2 * np.isfinite(market.feeder.limits).sum()
    return z[:count], z[count:], multipliers[0] + multipliers[1 : 1 + lines] @ G[:lines, :count]


def least_adjustment(market, cap):
    """The least |u|**2 with which nobody wants more at the cap than a feasible x gives."""
    count = len(market)
    A, b, G, h = constraints(market)
    A, G = (np.pad(matrix, ((0, 0), (0, count))) for matrix in (A, G))
    content = np.hstack([-np.diag(market.q), np.zeros((count, count)), -np.eye(count)])
    P = np.diag(np.repeat([0.0, 0.0, 1.0], count))
    z, _ = solve_qp(
        P, np.zeros(3 * count), A, b, np.vstack([G, content]), np.append(h, market.c + cap)
    )
    return z @ P @ z


def exact_dispatch(market, cap=np.inf):
    """x, spill and prices by nested bisection in 160 digits.

    A linear cost gets q = 1e-80, and spilling starts just below the floor.
    """
    with localcontext(prec=160):
        tiny, top, floor = Decimal("1e-80"), Decimal(cap), Decimal(market.price_floor or 0)
        columns = (market.q, market.c, market.a, market.x_min, market.x_max)
        agents = [[Decimal(value) for value in row] for row in zip(*columns, strict=True)]
        buses = market.bus or [None] * len(market)
        found, far = paths(market)
        limits = [Decimal(limit) for *_, limit in market.feeder.lines] if far else []
        below = {
            bus: [line for line, end in enumerate(far) if found[end][:-1] == path]
            for bus, path in found.items()
        }
        here = {bus: [agents[i] for i, at in enumerate(buses) if at == bus] for bus in found}

        def choice(agent, s):
            q, c, a, lower, upper = agent
            q = q or tiny
            x = min(max(-(c + min(s, top) + max(s - top, 0) / q) / q, lower), upper)
            share = 0 if market.price_floor is None else min(max((floor - s) / tiny - 10**20, 0), 1)
            return x, share * max(a, 0)

        def need(bus, s):
            own = sum(sum(choice(agent, s)) - agent[2] for agent in here[bus])
            return own + sum(min(max(need(far[k], s), -limits[k]), limits[k]) for k in below[bus])

        def root(bus, flow):
            low, high = Decimal("-1e40"), Decimal("1e40")
            for _ in range(500):
                middle = (low + high) / 2
                low, high = (middle, high) if need(bus, middle) > flow else (low, middle)
            return high

        signals = {}
        for bus, path in found.items():
            if not path:
                signals[bus] = root(bus, 0)
                continue
            s = signals[far[path[-2]] if len(path) > 1 else market.feeder.head]
            flow, limit = need(bus, s), limits[path[-1]]
            signals[bus] = s if abs(flow) <= limit else root(bus, limit.copy_sign(flow))
        rows = [
            (*choice(agent, signals[bus]), min(signals[bus], top))
            for agent, bus in zip(agents, buses, strict=True)
        ]
        return np.array(rows, float).T


def hard_market(seed, feeder=False, linear=True):
    """Costs from linear to steep, ties and near ties, and limits that the solution lands on."""
    rng = np.random.default_rng(seed)
    count, size = int(rng.integers(2, 9)), 10.0 ** rng.integers(-6, 7)
    q = rng.choice([1e-30, 1e-17, 1e-16, 1e-12, 1e-6, 1, 1e9] + [0, 0] * linear, count)
    q *= rng.integers(1, 4, count) / size
    c = -rng.choice([200, 300, 300, 0.3] + [np.nextafter(300, 400), 300 + 1e-9] * linear, count)
    draw = (lambda: rng.integers(0, 5, count)) if seed % 2 else lambda: rng.uniform(0, 4, count)
    size = 2.0 ** np.round(np.log2(size))  # so that whole numbers stay exact
    a = size * (draw() - 1.0)
    lower, upper = a - size * draw(), a + size * draw()
    upper[0] += size
    lower[(q > 1e-3 / size) & (rng.random(count) < 0.5)] = -np.inf
    options = {"price_floor": rng.choice([None, None, 0.3, 200])}
    if feeder:
        buses = int(rng.integers(2, 7))
        options["feeder"] = random_feeder(rng, buses, lambda: size * draw()[0])
        options["bus"] = rng.integers(0, buses, count)
    return sce.Market(q, c, a, None, lower, upper, **options), size


def assert_is_an_equilibrium(found, cap=np.inf, tolerance=1e-9):
    """Every condition of the definition, on a well-scaled market."""
    market, G = found.market, behind(found.market)
    net = found.x - market.a + found.spill
    assert abs(net.sum()) < tolerance
    np.testing.assert_allclose(found.flows, G @ net, rtol=0, atol=tolerance)
    chosen = (-(market.c + found.u + found.prices) / market.q).clip(market.x_min, market.x_max)
    np.testing.assert_allclose(found.x, chosen, rtol=0, atol=tolerance)
    assert found.prices.max() <= cap
    if market.price_floor is not None:
        assert not found.spill[found.prices > market.price_floor].any()
        assert (found.spill == market.a.clip(0))[found.prices < market.price_floor].all()
    if market.feeder is not None:
        slack = market.feeder.limits - np.abs(found.flows)
        assert slack.min() >= 0
        assert not found.shadow_prices[slack > 0].any()
        rises = (found.shadow_prices * np.sign(found.flows)) @ G
        joined = ~G[market.feeder.limits == 0].any(axis=0)
        assert np.abs(found.price + rises - found.prices)[joined].max(initial=0) < tolerance
