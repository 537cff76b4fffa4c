"""The linear loops that the products allow. A certificate must hold for each of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg import schur

from sce_control.algebra.half_plane import PoleTest, balancing_ratios, locate_poles
from sce_control.arrays import EPS, Array
from sce_control.certificates.channels import Edge
from sce_control.certificates.lure import Lure
from sce_control.errors import listing

# Up to so many channels every combination is looked at.
_ALL_COMBINATIONS = 7
# control.ss leaves a transfer function's integrator up to this share of the fastest pole off zero.
_REALIZED = 16 * EPS


@dataclass(frozen=True, eq=False)
class Corner:
    """The linear loop in which each channel follows one of its `laws`."""

    lure: Lure
    laws: Sequence[Edge]

    @cached_property
    def free(self) -> Array:
        return np.setdiff1d(np.arange(self.lure.nstates), [law.fixed for law in self.laws])

    @cached_property
    def lift(self) -> Array:
        """``[z, w]`` from the `free` states; raises `LinAlgError` if the laws do not fix ``w``."""
        return solved(self.lure, [law.equation for law in self.laws])[:, self.free]

    @cached_property
    def matrix(self) -> Array:
        return exact_product(self.lure.dynamics[self.free], self.lift)

    @cached_property
    def poles(self) -> PoleTest:
        test = locate_poles(self.matrix, self._magnitude)
        if not self.changes:
            return test
        # Damping that slight is not counted on. Growth counts, however slight.
        slight = _are_noise(test.poles, test.poles) & (test.poles.real < 0)
        return replace(test, undecided=test.poles[slight | np.isin(test.poles, test.undecided)])

    @property
    def barely_grows(self) -> bool:
        """Whether the unstable poles may be integrators that a conversion has moved."""
        return bool(_are_noise(self.poles.unstable, self.poles.poles).all())

    @property
    def decay_rate(self) -> float:
        """That of the slowest pole that is surely stable."""
        test = self.poles
        stable = test.poles[~np.isin(test.poles, test.undecided) & (test.poles.real < 0)]
        return float(-stable.real.max(initial=-np.inf))

    @property
    def pace(self) -> float:
        """The size of a typical pole."""
        speeds = np.abs(self.poles.poles[self.poles.poles != 0])
        if not len(speeds):
            speeds = np.abs(np.linalg.eigvals(self.lure.dynamics[:, : self.lure.nstates]))
        return float(np.median(speeds[speeds > 0])) if speeds.any() else 1.0

    @cached_property
    def undamped(self) -> tuple[Array, Array]:
        """Columns of ``[z, w]`` for the motions that do not decay; and states that drift.

        The latter are where a chain of two integrators goes. The corner must not be unstable.
        """
        count, none = len(self.poles.undecided), np.zeros((self.lure.nstates, 0))
        if not count:
            return np.zeros((self.lure.size, 0)), none
        ratios = balancing_ratios(self.matrix)
        balanced, edge = self.matrix * ratios, -self.decay_rate / 2
        triangle, vectors, count = schur(balanced, sort=lambda real, imag: real > edge)
        basis, motion = (
            self.lift @ (ratios[0][:, None] * vectors[:, :count]),
            triangle[:count, :count],
        )
        size = np.linalg.norm(motion)
        if (
            size > 1e-9 * np.linalg.norm(balanced)
            and np.linalg.norm(motion @ motion) < 1e-12 * size**2
        ):
            left, sizes, _ = np.linalg.svd(motion)
            return basis, basis[: self.lure.nstates] @ left[:, sizes > 1e-9 * size]
        return basis, none

    @property
    def undamped_poles(self) -> str:
        """In words, without the noise of rounding."""
        speeds = np.abs(self.poles.undecided.imag)
        texts = [f"+-{w:.4g}j" if w > 1e-6 * self.pace else "0" for w in np.sort(speeds)]
        return listing(list(dict.fromkeys(texts)), 4)

    @property
    def changes(self) -> list[str]:
        """In words, how it differs from the loop at rest."""
        return [
            f"{channel.label!r} {law.name}"
            for channel, law in zip(self.lure.channels, self.laws, strict=True)
            if not np.array_equal(law.equation, channel.rest.equation)
            and not np.array_equal(law.equation, -channel.rest.equation)
        ]

    @cached_property
    def _magnitude(self) -> Array:
        return np.asarray(np.abs(self.lure.dynamics[self.free]) @ np.abs(self.lift))


def _are_noise(poles: Array, among: Array) -> Array:
    return np.asarray(np.abs(poles.real) <= _REALIZED * np.abs(among).max(initial=0))


def exact_product(left: Array, right: Array) -> Array:
    """``left @ right``, with zeros where terms cancel to rounding."""
    result = left @ right
    return np.where(np.abs(result) <= 8 * EPS * np.abs(left) @ np.abs(right), 0.0, result)


def solved(lure: Lure, equations: Sequence[Array]) -> Array:
    """``[z, w]`` from ``z`` and the values of the `equations`, one for each channel."""
    rows, count = lure.rows(equations), lure.nstates
    inverse = np.linalg.inv(rows[:, count:])
    outputs = np.hstack([exact_product(-inverse, rows[:, :count]), inverse])
    return np.vstack([np.eye(count, lure.size), outputs])


def at_rest(lure: Lure) -> Corner:
    """The linear loop near the equilibrium."""
    return Corner(lure, [channel.rest for channel in lure.channels])


def corners(lure: Lure) -> Iterator[Corner]:
    """The loops with every channel at an edge. Of many, those where at most one differs."""
    count = len(lure.channels)
    picks: list[tuple[int, ...]] = list(product((0, 1), repeat=min(count, _ALL_COMBINATIONS)))
    if count > _ALL_COMBINATIONS:
        singles = np.eye(count + 1, count, -1, dtype=int)
        picks = [tuple(row) for row in (*singles, *1 - singles)]
    for pick in picks:
        corner = Corner(lure, [c.edges[-k] for c, k in zip(lure.channels, pick, strict=True)])
        try:
            _ = corner.lift
        except np.linalg.LinAlgError:
            continue
        yield corner
