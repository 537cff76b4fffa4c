"""What a model with delays can do at the frequencies that a sweep has not reached.

There the delays turn the response faster than anything else changes it. So their phases are taken
as free, and each frequency is tried with all of them.
"""

from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import count, islice
from math import lcm

import numpy as np

from sce_control.arrays import Array
from sce_control.linear.model import Model
from sce_control.linear.steps import MOST_STEPS, Band, resolving_frequencies

# Delays share a period if the longest makes at most this many turns in it.
MOST_TURNS = 64
# The envelope is sampled, so where that costs little the sweep goes on until it is this far below.
SLACK = 1.05
_CHEAP_STEPS = 1000
# Where it never falls that far, as without roll-off, the sweep takes at least this many steps.
_FEWEST_STEPS = 250
# Phases tried for each turn of the longest delay: for up to `_FEW` channels, and for more.
_PHASES, _FEWER_PHASES, _FEW = 64, 16, 8
# Delays without a common period are tried over at least this many turns.
_FREE_TURNS = 17
# The envelope is followed to this factor above the fastest pole and the shortest delay's turn.
_FAR = 1e4
_NEAREST_TO_A_POLE = 1e-7


def common_period(delays: Array) -> float | None:
    """The step in frequency after which all `delays` have their phases again, if it is short."""
    ratios = np.unique(delays) / delays.max()
    fractions = [Fraction(ratio).limit_denominator(MOST_TURNS) for ratio in ratios]
    turns = lcm(*(fraction.denominator for fraction in fractions))
    if turns > MOST_TURNS or not np.allclose(np.array(fractions, float), ratios, 1e-13, 0):
        return None
    return float(2 * np.pi * turns / delays.max())


class Envelope:
    """The responses of a stable `model` from `start` to infinite frequency, for all phases."""

    def __init__(self, model: Model) -> None:
        self.model, self.band = model, Band(model)
        self.start = float(2 * np.pi / model.delays.max())
        n, (A, B, C, D) = model.nstates, model.system
        # Cut open at the delays, whose channels become further inputs and outputs.
        cut = model.with_matrices(
            A=A[:n, :n],
            B=np.hstack([B[:n], A[:n, n:]]),
            C=np.vstack([C[:, :n], A[n:, :n]]),
            D=np.block([[D, C[:, n:]], [B[n:], A[n:, n:]]]),
        )
        self._cut = Model(cut.system)
        poles = np.linalg.eigvals(A[:n, :n]) if n else np.zeros(0)
        self.poles = poles[poles != 0]
        far = _FAR * max(np.abs(poles).max(initial=0), 2 * np.pi / model.delays.min())
        octaves = self.start * 2 ** np.arange(0, np.log2(far / self.start), 0.5)
        near = np.array(resolving_frequencies(self._cut, poles, (), _NEAREST_TO_A_POLE))
        self.frequencies = np.unique([*octaves, *near[near > self.start]])
        self.lags = _lags(
            model.delays, _PHASES if sum(cut.system.D.shape) <= _FEW else _FEWER_PHASES
        )

    def responses(self, frequencies: Array | None = None) -> Iterator[Array | None]:
        """At each frequency, the transfer matrices for phases that follow one another closely.

        None says that the gain round the delays reaches 1, so that a sharp resonance may be there.
        """
        (p, m), lags = self.model.system.D.shape, self.lags[:, None, :]
        is_single = np.ptp(self.model.delays) == 0
        for whole in self._cut.responses(self.frequencies if frequencies is None else frequencies):
            echo = whole[p:, m:] * lags if np.isfinite(whole).all() else None
            if (
                echo is None
                or np.abs(np.linalg.eigvals(echo[: 1 if is_single else None])).max() >= 1
            ):
                yield None
                continue
            entering = np.linalg.solve(np.eye(echo.shape[1]) - echo, whole[None, p:, :m])
            yield whole[:p, :m] + whole[:p, m:] * lags @ entering

    def limit(self) -> tuple[Model, list[float]] | None:
        """The model that is left at high frequencies, and frequencies that resolve its period."""
        static = self.model.without_states()
        _, B, C, _ = static.system
        links = static.system.A != 0
        reached, seen = B.any(axis=1), C.any(axis=0)
        for _ in static.delays:
            reached, seen = reached | links @ reached, seen | seen @ links
        kept = np.flatnonzero(reached & seen)
        static = static.with_matrices(A=static.system.A[kept][:, kept], B=B[kept], C=C[:, kept])
        static = Model(static.system, static.delays[kept])
        if not kept.size:
            return static, [0.0, np.inf]
        period = common_period(static.delays)
        return None if period is None else (static, Band(static).up_to(period))

    def next_top(self, top: float, exceeds: Callable[[float], Array]) -> float | None:
        """How far to sweep after `top`; None if that was far enough, or more is out of reach.

        `exceeds(slack)` marks the frequencies at which the envelope, times `slack`, matters.
        """
        needed = self.reach(exceeds(SLACK))
        if needed > _CHEAP_STEPS * self.band.longest:
            needed = max(self.reach(exceeds(1.0)), _FEWEST_STEPS * self.band.longest)
        if needed <= top or len(self.band.up_to(top)) >= MOST_STEPS:
            return None
        if needed > MOST_STEPS * self.band.longest and top > _CHEAP_STEPS * self.band.longest:
            return None
        return min(needed, 4 * top)

    def reach(self, marked: Array) -> float:
        """The frequency above which nothing is `marked`."""
        if not marked.any():
            return 0.0
        if not self.model.nstates and (period := common_period(self.model.delays)):
            return period  # from there on the response repeats itself
        return float(np.append(self.frequencies, np.inf)[np.flatnonzero(marked)[-1] + 1])


def _lags(delays: Array, density: int) -> Array:
    """``exp(-j phase)`` of each delay, along a line that comes near all their combinations."""
    period = common_period(delays)
    if period is None:
        # Prime numbers of turns close the line, and share no short beat.
        place = np.unique(delays, return_inverse=True)[1]
        odd = count(_FREE_TURNS, 2)
        primes = (k for k in odd if all(k % divisor for divisor in range(3, k // 2)))
        counts = np.array(list(islice(primes, place.max() + 1)))[place]
        rates, turns = counts / counts.max(), counts.max()
    else:
        rates, turns = delays / delays.max(), round(period * delays.max() / (2 * np.pi))
    phases = np.linspace(0, 2 * np.pi * turns, density * turns + 1)
    return np.asarray(np.exp(-1j * phases[:, None] * rates))
