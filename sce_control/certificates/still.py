"""Motions along which ``V`` cannot fall, and whether a run can end in one.

An integrator that winds up behind a saturation is such a motion: ``M`` is only semidefinite.
LaSalle's principle then says that a run ends among them, with every product that has a positive
multiplier at zero. If that puts every channel in its mode at rest, the linear loop decides.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, qr

from sce_control.arrays import Array
from sce_control.certificates.corners import Corner
from sce_control.certificates.frame import SAME, Frame


@dataclass(frozen=True, eq=False)
class Null:
    """Independent `columns`, and the `others`: coordinates that with them span everything."""

    columns: Array
    others: Array

    def __bool__(self) -> bool:
        return bool(self.columns.shape[1])


class Still(NamedTuple):
    """The `motions` of ``[z, w]``, and the `drifts` of ``z``, which ``P`` cannot weigh.

    The multipliers `needed` must be above zero. `pace` is a typical rate of the loop.
    """

    motions: Null
    drifts: Null
    needed: Array
    pace: float


def no_null(size: int) -> Null:
    return Null(np.zeros((size, 0)), np.arange(size))


def complement(basis: Array) -> Array:
    """Coordinates which, with the columns of `basis`, span everything."""
    if not basis.shape[1]:
        return np.arange(len(basis))
    return np.sort(qr(basis.T, mode="r", pivoting=True)[1][basis.shape[1] :])


def still_in(loops: Sequence[Corner], rest: Corner, frame: Frame) -> Still | None:
    """What stands still in the linear `loops`; None if a run might end away from `rest`."""
    lure = rest.lure
    found = zip(*(loop.undamped for loop in (rest, *loops)), strict=True)
    motions, drifts = (_null(np.hstack(columns), frame) for columns in found)
    if not motions:
        return Still(motions, drifts, np.zeros(0, dtype=int), rest.pace)

    def vanishes(rows: Array, columns: Array) -> bool:
        return not columns.shape[1] or bool((np.abs(frame.seen(rows, columns)) <= SAME).all())

    needed, settled = [], []
    for k, channel in enumerate(lure.channels):
        rows = [channel.departure] + ([] if channel.flat is None else [channel.flat])
        (sectors,) = ((lure.owners == k) & (lure.reach > 0)).nonzero()
        if not any(vanishes(row[None], motions.columns) for row in rows):
            if not len(sectors):
                continue
            needed.append(sectors[0])
        settled.append(channel.departure)
    ends = rest.undamped[0]
    if len(settled) < len(lure.channels):
        ends = frame.axes @ frame.orthonormal(motions.columns)
        if settled:
            seen = frame.seen(lure.rows(settled), motions.columns)
            ends = ends @ null_space(np.where(np.abs(seen) > SAME, seen, 0), SAME)
    if not vanishes(np.eye(lure.size)[lure.watched], ends):
        return None
    return Still(motions, drifts, np.array(needed, dtype=int), rest.pace)


def _null(columns: Array, frame: Frame) -> Null:
    columns, count = frame.independent(columns), len(columns)
    units = np.linalg.norm(frame.axes[:count, :count], axis=1, keepdims=True)
    scaled = columns / units
    return Null(columns, complement(scaled / np.linalg.norm(scaled, axis=0)))
