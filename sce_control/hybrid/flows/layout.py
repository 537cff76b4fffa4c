"""Find the structure that strides need: small blocks that meet only through a few hubs."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sce_control.arrays import Array

_LARGEST_BLOCK = 16
_MOST_HUBS = 4
_MOST_TOTALS = 4
# The tables take about 8 kB a state.
_MOST_STATES = 40_000


class Layout(NamedTuple):
    """The hubs, and the states of the blocks that are guarded, watched or recorded."""

    hubs: Array
    followed: Array


def find_layout(magnitudes: Any, needed: Array, totals: int) -> Layout | None:
    """The layout of a sparse matrix, if it has one and few blocks must be followed.

    The states `needed` are read one by one; `totals` counts the sums over all states.
    """
    size = magnitudes.shape[0]
    if size > _MOST_STATES or totals > _MOST_TOTALS:
        return None
    links = sparse.csr_array(magnitudes + magnitudes.T)
    is_hub = np.diff(links.indptr) > 2 * _LARGEST_BLOCK
    others = sparse.diags_array(1.0 - is_hub)
    within = sparse.csr_array(others @ links @ others)
    within.eliminate_zeros()
    blocks = connected_components(within)[1]
    (followed,) = (np.isin(blocks, blocks[needed]) & ~is_hub).nonzero()
    fits = 0 < is_hub.sum() <= _MOST_HUBS and np.bincount(blocks).max() <= _LARGEST_BLOCK
    return Layout(is_hub.nonzero()[0], followed) if fits and len(followed) <= size / 4 else None
