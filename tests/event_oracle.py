"""An independent simulator for x' = A x + B w + b, w[k] = block k of (C x)[k]: DOP853 with events.

Each block gives its `output`, and its `exits` as (function that falls through zero, next mode).
"""

from bisect import bisect_right

import numpy as np
from scipy.integrate import solve_ivp

import sce_control as sce


class Block:
    stops = ()

    def start(self, v):
        pass

    def exits(self):
        return []

    def enter(self, mode, t, v, rate):
        self.mode = mode

    def at_stop(self, t, v):
        pass


class Table(Block):
    """Also a saturation and a dead zone. Its corners are events, so that no step straddles one."""

    def __init__(self, rng):
        kind, (low, high) = rng.integers(3), np.sort(rng.normal(size=2)) / 2
        self.x = np.sort(rng.normal(size=4)) if kind == 0 else np.array([low, high])
        y = rng.normal(size=4)
        self.block, self.function = [
            lambda: (sce.piecewise_linear(self.x, y), lambda v: np.interp(v, self.x, y)),
            lambda: (sce.saturation(low, high), lambda v: np.clip(v, low, high)),
            lambda: (sce.dead_zone(low, high), lambda v: v - np.clip(v, low, high)),
        ][kind]()

    def start(self, v):
        self.mode = int(np.searchsorted(self.x, v))

    def output(self, t, v, past):
        return self.function(v)

    def exits(self):
        k, x = self.mode, self.x
        below = [(lambda t, v, rate: v - x[k - 1], k - 1)] if k else []
        return below + ([(lambda t, v, rate: x[k] - v, k + 1)] if k < len(x) else [])


class Relay(Block):
    def __init__(self, rng):
        self.on, self.off = rng.uniform(0.05, 0.4), -rng.uniform(0.05, 0.4)
        self.block = sce.relay(self.on, self.off)

    def start(self, v):
        self.mode = 1 if v >= self.on else -1

    def output(self, t, v, past):
        return self.mode

    def exits(self):
        if self.mode > 0:
            return [(lambda t, v, rate: v - self.off, -1)]
        return [(lambda t, v, rate: self.on - v, 1)]


class RateLimiter(Block):
    """The mode is the slope, or 0 while it follows."""

    def __init__(self, rng):
        self.limit = rng.uniform(0.2, 1.5)
        self.block = sce.rate_limiter(-self.limit, self.limit)

    def start(self, v):
        self.mode, self.since = np.sign(v) * self.limit, (0, 0)

    def output(self, t, v, past):
        return self.since[1] + self.mode * (t - self.since[0]) if self.mode else v

    def exits(self):
        if self.mode:
            # The offset keeps the root at the start of the ramp from being found again.
            return [(lambda t, v, rate: (v - self.output(t, v, None)) / self.mode + 1e-13, 0)]
        return [(lambda t, v, rate, s=s: self.limit - s * rate, s * self.limit) for s in (1, -1)]

    def enter(self, mode, t, v, rate):
        self.mode, self.since = mode, (t, v)

    def check(self, t, v, rate):
        if not self.mode and abs(rate) > self.limit:
            self.enter(np.sign(rate) * self.limit, t, v, rate)


class Backlash(Block):
    def __init__(self, rng):
        self.half = rng.uniform(0.05, 0.4)
        self.block = sce.backlash(2 * self.half)

    def start(self, v):
        self.mode, self.value = np.sign(v) * (abs(v) > self.half), 0

    def output(self, t, v, past):
        return v - self.mode * self.half if self.mode else self.value

    def exits(self):
        if self.mode:
            return [(lambda t, v, rate: self.mode * rate, 0)]
        return [
            (lambda t, v, rate, s=s: self.half - s * (v - self.value) + 1e-13, s) for s in (1, -1)
        ]

    def enter(self, mode, t, v, rate):
        self.mode, self.value = mode, self.output(t, v, None)

    def check(self, t, v, rate):
        if self.mode * rate < -1e-12:
            self.enter(0, t, v, rate)


class Delay(Block):
    def __init__(self, rng):
        self.time, self.initial = rng.uniform(0.4, 1.5), rng.normal()
        self.block, self.stops = sce.delay(self.time, self.initial), self.time * np.arange(1, 99)
        self.filled = False

    def output(self, t, v, past):
        return past(t - self.time) if self.filled else self.initial

    def at_stop(self, t, v):
        self.filled = t >= self.time


class Hold(Block):
    def __init__(self, rng):
        period, offset = rng.uniform(0.2, 1), rng.uniform(0.01, 0.2)
        self.block, self.stops = (
            sce.sample_and_hold(period, offset),
            offset + period * np.arange(99),
        )
        self.value = 0

    def output(self, t, v, past):
        return self.value

    def at_stop(self, t, v):
        self.value = v if t in self.stops else self.value


KINDS = (Table, Table, Relay, RateLimiter, Backlash, Delay, Hold)


def integrate(A, B, C, b, blocks, state, end):
    """The final state, and the times of the switches."""
    starts, pieces, switches = [], [], []

    def rhs(t, x):
        w = [
            block.output(t, v, lambda then, row=row: row @ past(then))
            for block, v, row in zip(blocks, C @ x, C, strict=True)
        ]
        return A @ x + B @ w + b

    def past(t):
        return pieces[max(bisect_right(starts, t) - 1, 0)](t)

    def event(k, function):
        def crossing(t, x):
            return function(t, C[k] @ x, C[k] @ rhs(t, x))

        crossing.terminal, crossing.direction = True, -1
        return crossing

    time = 0.0
    for block, v in zip(blocks, C @ state, strict=True):
        block.start(v)
    for stop in sorted({end, *(t for block in blocks for t in block.stops if t < end)}):
        while time < stop:
            for block, v, rate in zip(blocks, C @ state, C @ rhs(time, state), strict=True):
                if hasattr(block, "check"):
                    block.check(time, v, rate)
            exits = [(k, *exit) for k, block in enumerate(blocks) for exit in block.exits()]
            events = [event(k, function) for k, function, _ in exits]
            run = solve_ivp(
                rhs, (time, stop), state, "DOP853", events=events, dense_output=True,
                rtol=3e-14, atol=1e-14, max_step=0.05,
            )  # fmt: skip
            starts.append(time)
            pieces.append(run.sol)
            time, state = run.t[-1], run.y[:, -1]
            for (k, _, mode), found in zip(exits, run.t_events, strict=True):
                if len(found):
                    switches.append(time)
                    blocks[k].enter(mode, time, C[k] @ state, C[k] @ rhs(time, state))
        for block, v in zip(blocks, C @ state, strict=True):
            block.at_stop(stop, v)
    return state, np.array(switches)
