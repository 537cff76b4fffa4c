"""Put back the zeros that a conversion between kinds of model has left as rounding errors."""

from typing import Any

import control as ct
import numpy as np

from sce_control.arrays import Array
from sce_control.linear.margins.loci import ClosedLoop
from sce_control.linear.model import Model

# An entry this small beside its matrix may be what a conversion left of a zero,
SPECK = 1e-13
# and is taken for that if the closed loop's response changes by less than this share without it.
UNCHANGED = 1e-10


def without_specks(loop: Model, poles: Array) -> Model:
    """`loop` with zeros where a conversion left rounding errors, which would make far crossings."""
    specks = [(abs(m) > 0) & (abs(m) <= SPECK * abs(m).max(initial=0)) for m in loop.system[:3]]
    if loop.delays.size or not any(each.any() for each in specks):
        return loop
    A, B, C = (np.where(where, 0, m) for where, m in zip(specks, loop.system, strict=False))
    clean = loop.with_matrices(A=A, B=B, C=C)
    scales = np.unique(np.log2(np.abs(loop.rates(poles))).round())
    frequencies = np.minimum(2**scales, loop.top / 2)
    before, after = (ClosedLoop(each).model.responses(frequencies) for each in (loop, clean))
    change, size = (np.abs(each).max(axis=(1, 2)) for each in (after - before, before))
    return clean if (change <= UNCHANGED * size).all() else loop


def with_exact_integrators(L: Any) -> ct.TransferFunction | None:
    """A transfer matrix whose denominators end in specks, without them; None for any other `L`."""
    if not isinstance(L, ct.TransferFunction) or L.issiso() or L.isdtime(strict=True):
        return None
    bottoms, changed = [[np.array(entry, float) for entry in row] for row in L.den], False
    for bottom in (entry for row in bottoms for entry in row if len(entry) > 1):
        powers = np.arange(1, len(bottom))
        # Each coefficient's size as a rate; the largest is about that of the fastest pole.
        rates = np.abs(bottom[1:] / bottom[0]) ** (1 / powers)
        is_speck = rates <= SPECK ** (1 / powers) * rates.max()
        # Only the last two: further back, slow poles that are meant look the same.
        for k in powers[::-1][:2]:
            if not is_speck[k - 1]:
                break
            changed, bottom[k] = changed or bool(bottom[k]), 0
    return ct.tf(L.num, bottoms) if changed else None
