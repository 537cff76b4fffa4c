"""Find the signal ``t`` at which falling ramps add up to a supply, for many groups at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sce_control.arrays import EPS, Array

ROUNDING = 8 * EPS
"""A sum is zero when it is within this share of the sizes of its terms."""


class Ramps(NamedTuple):
    """The amounts ``clip((worth - t) / stiffness, lower, upper)``.

    A ramp without stiffness is a step. Steps that tie at the solution share what is left as
    ramps of `tie_worth` and `tie_stiffness` would.
    """

    worth: Array
    stiffness: Array
    lower: Array
    upper: Array
    tie_worth: Array
    tie_stiffness: Array

    def take(self, chosen: Array) -> Ramps:
        """The `chosen` ramps."""
        return Ramps(*(column[chosen] for column in self))


class Groups(NamedTuple):
    """Runs of `counts` ramps from `starts`, each with a `supply` made of terms of total `size`."""

    starts: Array
    counts: Array
    supply: Array
    size: Array

    @classmethod
    def one(cls, count: int, supplies: Array) -> Groups:
        """All `count` ramps together."""
        totals = np.array([[supplies.sum()], [np.abs(supplies).sum()]])
        return cls(np.array([0]), np.array([count]), *totals)

    def total(self, values: Array) -> Array:
        """The sum of `values` in each group."""
        return np.add.reduceat(values, self.starts)

    def spread(self, values: Array) -> Array:
        """Each group's value, for each of its ramps."""
        return values if len(values) == 1 else values.repeat(self.counts)

    def rounding(self, amounts: Array) -> Array:
        """The most that rounding adds to a group's excess."""
        rounding = ROUNDING * (self.total(np.abs(amounts)) + self.size)
        return np.where(rounding < np.inf, rounding, 0.0)


def balance(amounts: Array, supplies: Array) -> float:
    """``sum(amounts) - sum(supplies)``, or zero where that is within the rounding of the sums."""
    excess = float(amounts.sum() - supplies.sum())
    rounding = ROUNDING * float(np.abs(amounts).sum() + np.abs(supplies).sum())
    return 0.0 if abs(excess) <= rounding < np.inf else excess


@np.errstate(all="ignore")
def clear(ramps: Ramps, groups: Groups) -> tuple[Array, Array]:
    """The amounts that use up each group's supply, and a ``t`` of each group that gives them.

    The sum falls with ``t``, and is linear between the corners where a ramp meets a limit.
    Bisection on the sorted corners finds the piece in O(N log N), and the piece is solved
    exactly. Amounts are infinite where steps without limits would trade without end.
    """
    worth, stiffness, lower, upper = ramps[:4]
    if stiffness.min() > 0 and lower.max() == -np.inf and upper.min() == np.inf:
        return _on_piece(worth, stiffness, groups, 0.0)
    leaves_upper, meets_lower = _corner(ramps, upper), _corner(ramps, lower)
    movable = lower < upper
    corners = np.concatenate([leaves_upper[movable], meets_lower[movable]])
    corners = np.concatenate([[-np.inf], np.sort(corners[np.isfinite(corners)]), [np.inf]])

    def unclipped(t: Array) -> Array:
        """NaN for a step at `t`."""
        amounts: Array = (worth - groups.spread(t.real) - groups.spread(t.imag)) / stiffness
        return amounts

    below, beyond = (np.full(len(groups.starts), end) for end in (0, len(corners) - 1))
    for _ in range((len(corners) - 2).bit_length()):
        middle = (below + beyond + 1) // 2
        amounts = np.minimum(np.fmax(unclipped(corners[middle]), lower), upper)
        short = groups.total(amounts) - groups.supply > groups.rounding(amounts)
        short &= middle < beyond
        below, beyond = np.where(short, middle, below), np.where(short, beyond, middle)

    left, right = groups.spread(corners[below]), groups.spread(corners[beyond])
    free = movable & (leaves_upper <= left) & (meets_lower >= right) & (stiffness > 0)
    held = np.where(free, 0.0, np.where(meets_lower <= left, lower, upper))
    amounts, t = _on_piece(worth, np.where(free, stiffness, np.inf), groups, held)
    amounts = np.where(free, amounts, held)
    wanted = unclipped(corners[beyond])
    most = np.maximum(np.fmin(wanted, upper), lower)
    at_corner = groups.total(most) - groups.supply >= -groups.rounding(most)
    at_corner &= beyond < len(corners) - 1
    amounts = np.where(groups.spread(at_corner), most, amounts.clip(lower, upper))
    t = np.where(at_corner, corners[beyond].real, t)
    tied = groups.spread(at_corner) & np.isnan(wanted) & movable
    if tied.any():
        sharing = ramps._replace(
            worth=ramps.tie_worth,
            stiffness=ramps.tie_stiffness,
            lower=np.where(tied, lower, amounts),
            upper=np.where(tied, upper, amounts),
        )
        amounts = clear(sharing, groups)[0]
    return _snapped(ramps, amounts, groups.spread(t), groups.spread(groups.rounding(amounts))), t


@np.errstate(all="ignore")
def signal_ranges(ramps: Ramps, amounts: Array, t: Array) -> tuple[Array, Array]:
    """For each ramp, the lowest and highest signal at which it takes the amount found at `t`."""
    corner = ramps.worth - ramps.stiffness * amounts
    at_lower, at_upper = amounts == ramps.lower, amounts == ramps.upper
    low = np.where(at_upper, -np.inf, np.where(at_lower, np.fmin(corner, t), t))
    high = np.where(at_lower, np.inf, np.where(at_upper, np.fmax(corner, t), t))
    return low, high


def _corner(ramps: Ramps, limit: Array) -> Array:
    """The signal at which each ramp is at `limit`, to twice the precision of a float.

    A nearly linear cost spans less than the spacing of floats at its price. So the real part is
    the rounded signal and the imaginary part its rounding error, by Knuth's two-sum; NumPy orders
    such pairs as it should.
    """
    drop = np.where(ramps.stiffness > 0, -ramps.stiffness * limit, 0.0)
    rounded = ramps.worth + drop
    kept = rounded - ramps.worth
    error = (ramps.worth - (rounded - kept)) + (drop - kept)
    corner = rounded.astype(complex)
    corner.imag = np.where(np.isfinite(rounded), error, 0.0)
    return corner


def _on_piece(
    worth: Array, stiffness: Array, groups: Groups, held: Array | float
) -> tuple[Array, Array]:
    """The solution when no ramp meets a limit. Those of infinite `stiffness` stay at `held`.

    Amounts made from a rounded ``t`` would have its error over their stiffness. So measure from
    the worth of the softest ramp, and hand out the excess there.
    """
    least = np.minimum.reduceat(stiffness, groups.starts)
    shares = groups.spread(least) / stiffness
    origin = np.fmax.reduceat(np.where(shares == 1, worth, np.nan), groups.starts)
    amounts = (worth - groups.spread(origin)) / stiffness + held
    excess = (groups.total(amounts) - groups.supply) / groups.total(shares)
    return amounts - shares * groups.spread(excess), origin + least * excess


def _snapped(ramps: Ramps, amounts: Array, t: Array, rounding: Array) -> Array:
    """`amounts`, put on a limit that they miss by the rounding of both the signal and the sum."""
    limit = np.where(amounts - ramps.lower < ramps.upper - amounts, ramps.lower, ramps.upper)
    own = ROUNDING * (np.abs(ramps.worth) + np.abs(t)) / ramps.stiffness
    return np.where(np.abs(amounts - limit) <= np.fmin(own, rounding), limit, amounts)
