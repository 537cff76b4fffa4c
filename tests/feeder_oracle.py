"""The loop on a feeder as the manual gives it, by Heun's method with a fixed step."""

import numpy as np
from market_oracles import behind, feeder_market, paths

import sce_control as sce


def feeder_loop(seed, x_max=True, **links):
    """A random tree, with a cap that binds at about half of its agents."""
    market = feeder_market(seed, [None, 0][seed % 2], x_max)
    cap = max(np.median(sce.competitive_equilibrium(market).prices) - 0.1, 0.5)
    return sce.closed_loop(market, cap, sce.Gains(x=1 / market.q), links=sce.Links(**links))


def stepped(loop, end, step, a=None):
    """``x``, the prices and the flows at each step, from zero. `a` is a function of time."""
    market, links, cap = loop.market, loop.links or sce.Links(), loop.price_cap
    q, limits, G, a = market.q, market.feeder.limits, behind(market), a or (lambda _: market.a)
    floor = -np.inf if market.price_floor is None else market.price_floor
    times = np.arange(round(end / step) + 1) * step
    room = np.max([a(t).clip(0) for t in times], axis=0) * (floor > -np.inf)
    kappa, weights = (1 / q).sum() / (1 / q**2).sum(), (1 / q).sum() * room / (room.sum() or 1)
    H = np.vstack([np.ones(len(q)), G])
    slopes = np.max([H @ (1 / q), H @ (kappa / q**2), H @ weights], axis=0)
    slopes[0] = (1 / q).sum()
    lag = 1 / np.min(loop.gains.x * q) + links.round_trip
    gains = 0.5 / lag / np.where(slopes > 0, slopes, np.inf)
    outputs, routes = loop.system.output_labels, paths(market)[0]
    downwards = [[None, *route][-2:] for route in sorted(routes.values(), key=len)[1:]]
    last_lines = [[None, *routes[bus]][-1] for bus in market.bus]
    has_up, has_down = (
        [f"{side}[{k}]" in outputs for k in range(len(G))] for side in ("up", "down")
    )

    def within_limits(x, head, up, down):
        """The state brought within its limits, and each agent's signal."""
        signals, up, down = {None: head}, up.copy(), down.copy()
        for above, line in downwards:
            p = signals[above]
            up[line] = max(up[line], p) if has_up[line] else p
            down[line] = min(down[line], p) if has_down[line] else p
            signals[line] = up[line] + down[line] - p
        s = np.array([signals[line] for line in last_lines])
        return (x.clip(market.x_min, market.x_max), head, up, down), s

    def received(sent, k, before):
        """The message that stands at step `k`, or just `before` it."""
        k -= round(links.delay / step)
        if links.period:
            k = (k - before) // round(links.period / step) * round(links.period / step)
        return sent[max(k, 0)]

    def rates(state, s, k, before):
        sent_down[k] = s
        s = received(sent_down, k, before)
        spill = np.minimum(weights * np.maximum(floor - s, 0), a(times[k]).clip(0))
        sent_up[k] = H @ (state[0] - a(times[k]) + spill)
        prices, flows = s.clip(floor, cap), received(sent_up, k, before)
        pull = -q * state[0] - market.c - prices - kappa * np.maximum(s - cap, 0) / q
        sizes = np.where(np.isfinite(limits), limits, 0)
        up, down = (gains[1:] * (flows[1:] + sign * sizes) for sign in (-1, 1))
        return loop.gains.x * pull, gains[0] * flows[0], up, down

    sent_down, sent_up, xs = {}, {}, []
    state, s = within_limits(0 * q, 0.0, *np.zeros((2, len(G))))
    for k in range(len(times) - 1):
        first = rates(state, s, k, False)
        xs.append(state[0])
        guess = within_limits(*(v + step * rate for v, rate in zip(state, first, strict=True)))
        both = zip(state, first, rates(*guess, k + 1, True), strict=True)
        state, s = within_limits(*(v + step * (one + two) / 2 for v, one, two in both))
    rates(state, s, len(times) - 1, False)
    signals, flows = (np.array([*sent.values()]).T for sent in (sent_down, sent_up))
    return np.array([*xs, state[0]]).T, signals.clip(floor, cap), flows[1:]
