"""The best certificate for a diagram at rest: global, or else the largest region."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sce_control.algebra.half_plane import describe_poles
from sce_control.arrays import Array
from sce_control.certificates.certificate import Certificate
from sce_control.certificates.corners import Corner, at_rest
from sce_control.certificates.everywhere import prove_everywhere
from sce_control.certificates.frame import frame_of
from sce_control.certificates.lure import AtRest, Lure
from sce_control.certificates.nearby import nearby_region
from sce_control.certificates.program import effort
from sce_control.certificates.region import rounds_for, widest_region
from sce_control.certificates.scope import fits_solver
from sce_control.certificates.still import still_in
from sce_control.errors import listing

_LAYERS, _CHEAP = (8, 4, 2), 0.03


class Finding(NamedTuple):
    """A `certificate` or None, the `obstacle` to a better one, and the linear loop at `rest`."""

    certificate: Certificate | None
    obstacle: str
    rest: Corner
    is_global: bool = False


def search(point: AtRest, watched: Array | None = None) -> Finding:
    """Prove that the `watched` states converge, by default all, from as many starts as possible."""
    lure = point.lure(watched)
    rest = at_rest(lure)
    surface = [repr(channel.label) for channel in lure.channels if channel.on_surface]
    where = "At the equilibrium"
    if surface:
        where = f"The equilibrium lies on a switching surface of {listing(surface)}. On one side"
    poles = rest.poles
    if poles.unstable.size:
        return Finding(None, f"{where} the poles {describe_poles(poles.unstable)} grow.", rest)
    try:
        frame = frame_of(rest)
    except np.linalg.LinAlgError:
        return Finding(None, f"{where} the loop is too ill-conditioned for a certificate.", rest)
    if (still := still_in([], rest, frame)) is None:
        return Finding(None, f"{where} the poles at {rest.undamped_poles} are undamped.", rest)
    obstacle = "The loop is too large to seek a global certificate."
    if fits := fits_solver(lure.nstates, len(lure.channels)):
        found = prove_everywhere(lure, frame)
        if isinstance(found, Certificate):
            return Finding(found, "", rest, True)
        obstacle = found
    elif not lure.channels:
        plain = Certificate(lure, frame.guess, np.zeros(0), np.zeros((0, lure.nstates)), still)
        return Finding(plain, "", rest, True) if plain.holds() else Finding(None, obstacle, rest)
    layered = _layered(point, lure)
    widens = fits and rounds_for(layered) > 0
    best = _best_region(layered, widens)
    if best and best.covers(*(bound - point.state for bound in point.form.bounds)):
        return Finding(best, "", rest, True)
    if best and not widens:
        obstacle += (
            f" With {lure.nstates} states and {len(lure.channels)} limits, the region is only "
            "about the largest ellipsoid that meets no further limit."
        )
    if best is None and surface:
        obstacle = (
            f"The equilibrium lies on a switching surface of {listing(surface)}, and no V was "
            f"found that falls on both sides of it. {obstacle}"
        )
    return Finding(best, obstacle, rest)


def search_everywhere(lure: Lure) -> Certificate | None:
    """A global certificate alone."""
    try:
        rest = at_rest(lure)
        found = None if rest.poles.unstable.size else prove_everywhere(lure, frame_of(rest))
    except np.linalg.LinAlgError:
        return None
    return found if isinstance(found, Certificate) else None


def _layered(point: AtRest, whole: Lure) -> Lure:
    """Each table gets as many layers as is cheap, and at least one for each sign of its slopes."""
    for layers in _LAYERS:
        lure = point.lure(whole.watched, layers).without_popov(but_on_surface=True)
        if effort(lure, len(lure.channels)) <= _CHEAP:
            break
    return lure


def _best_region(lure: Lure, widens: bool) -> Certificate | None:
    rest = at_rest(lure)
    frame = frame_of(rest)
    still = still_in([], rest, frame)
    if still is None or not (lure.reach > 0).any():
        return None
    found = [
        nearby_region(rest, frame, still),
        widest_region(lure, frame, still) if widens else None,
    ]
    return max((each for each in found if each), key=lambda each: each.log_volume, default=None)
