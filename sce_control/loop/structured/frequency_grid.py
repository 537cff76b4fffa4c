"""Frequencies that resolve a loop's resonances, found without its eigenvalues."""

from __future__ import annotations

import warnings

import numpy as np

from sce_control.arrays import Array
from sce_control.errors import LoopWarning
from sce_control.loop.structured.reduction import local_blocks, reduce_classes
from sce_control.loop.structured.transfer import Transfer

# Neighbouring values differ by at most this share, so a peak is met to within 0.3%.
_LARGEST_CHANGE = 0.15
_POINTS_PER_DECADE = 30
_FINEST_SPACING = 1e-11
MOST_FREQUENCIES = 50_000


def resolved_response(transfer: Transfer) -> tuple[Array, Array]:
    """Frequencies, and the response at them.

    The grid starts at the poles of the agents' own blocks. It is then halved wherever the
    response or the Schur determinant changes fast. A collective pole turns that determinant by
    half a circle, so it shows between two points however narrow its resonance is.
    """
    omega = _first_grid(transfer)
    response, determinant = transfer(omega)
    while len(omega) < MOST_FREQUENCIES:
        coarse = _changes_fast(response) | _changes_fast(determinant[:, None, None])
        # Two poles in one gap make a whole circle; its neighbours then end up much finer.
        gaps = np.diff(np.log(omega))
        coarse[1:-1] |= gaps[1:-1] > 8 * np.maximum(gaps[:-2], gaps[2:])
        (halved,) = (coarse & (gaps > _FINEST_SPACING)).nonzero()
        if not len(halved):
            return omega, response
        middles = np.sqrt(omega[halved] * omega[halved + 1])
        omega, response, determinant = (
            np.insert(old, halved + 1, new, axis=0)
            for old, new in zip(
                (omega, response, determinant), (middles, *transfer(middles)), strict=True
            )
        )
    warnings.warn(
        f"The default grid stops at {len(omega):,} frequencies, before every resonance is "
        "resolved. Give omega for the band that matters.",
        LoopWarning,
        stacklevel=3,
    )
    return omega, response


def _changes_fast(values: Array) -> Array:
    """For each gap, whether any output's row of `values` changes by too large a share."""
    with np.errstate(all="ignore"):
        sizes = np.linalg.norm(values, axis=2)
        # A notch need not be followed to its floor.
        floor = 1e-6 * np.median(sizes, axis=0)
        reference = np.maximum(np.maximum(sizes[1:], sizes[:-1]), floor)
        fast = np.linalg.norm(np.diff(values, axis=0), axis=2) > _LARGEST_CHANGE * reference
    found: Array = fast.any(axis=1)
    return found


def _first_grid(transfer: Transfer) -> Array:
    core = reduce_classes(transfer.equations.scaled()).core
    poles = np.linalg.eigvals(local_blocks(core, np.arange(core.agents))).ravel()
    poles = poles[poles != 0]
    links = [np.linalg.norm(core.coefficient(*key)) for key in core.terms if key[0] in core.shared]
    rates = np.concatenate([np.abs(poles), [link for link in links if link]])
    high = 10 * rates.max(initial=0) or 1.0
    # Collective poles can be far slower than any agent: go down until the determinant is flat.
    trials = rates.min(initial=high) / 10.0 ** np.arange(1, 13)
    flat = ~_changes_fast(transfer(trials)[1][:, None, None])
    low = trials[max(np.flatnonzero(~flat), default=-1) + 1] if flat[-1] else trials[1]
    grid = np.geomspace(low / 10, high, int(_POINTS_PER_DECADE * np.log10(10 * high / low)) + 2)
    return np.unique(np.concatenate([grid, _around(poles[poles.imag > 0])]))


def _around(poles: Array) -> Array:
    """Points across each lightly damped pole, shared by poles whose resonances overlap."""
    poles = poles[-poles.real < 0.1 * poles.imag]
    width = np.exp2(np.floor(np.log2(np.maximum(-poles.real, 1e-5 * poles.imag))))
    points: Array = (
        np.round(poles.imag / width) + np.array([[-1.5], [-0.5], [0.5], [1.5]])
    ) * width
    return points.ravel()
