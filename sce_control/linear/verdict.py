"""Whether a model is stable, with or without delays."""

from typing import NamedTuple

import numpy as np

from sce_control.algebra.half_plane import PoleTest, locate_poles
from sce_control.arrays import Array
from sce_control.linear.model import Model
from sce_control.linear.poles.timed import timed_poles


class Verdict(NamedTuple):
    """The `poles`, least stable first; with delays, the rightmost of them.

    `fault` follows the system's name in a sentence, and is empty if it is stable. It is
    `unknown` if the poles could not all be found.
    """

    poles: Array
    fault: str = ""
    unstable: bool = False
    unknown: bool = False

    @property
    def stable(self) -> bool:
        """Whether it is surely asymptotically stable."""
        return not self.fault

    @property
    def undecided(self) -> bool:
        """Whether it is on the edge, or might be on either side."""
        return not (self.stable or self.unstable)


def judge(model: Model, magnitude: Array | None = None) -> Verdict:
    """The verdict on `model`; `magnitude` is as in `locate_poles`."""
    if not model.delays.size:
        return _verdict(locate_poles(model.system.A, magnitude, bool(model.dt)))
    found = timed_poles(model.unforced())
    poles = found.values[np.lexsort((-found.values.imag, -found.values.real))]
    test = PoleTest(poles, poles[poles.real > 0], poles[poles.real == 0])
    if test.unstable.size or (found.chain < 0 and not found.doubt):
        return _verdict(test)
    if found.chain < 0:
        return Verdict(poles, f"cannot be judged: {found.doubt}", unknown=True)
    return Verdict(
        poles,
        "is not asymptotically stable: a gain of 1 or more passes round a delay at all high "
        "frequencies",
        found.chain > 0,
    )


def _verdict(test: PoleTest) -> Verdict:
    return Verdict(test.poles, "" if test.stable else test.fault, bool(test.unstable.size))
