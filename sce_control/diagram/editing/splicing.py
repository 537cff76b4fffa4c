"""Put a block into a signal of a diagram."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import numpy as np
from scipy import sparse

from sce_control.arrays import Array
from sce_control.diagram.composition import joined_form, require_system
from sce_control.diagram.connections import Wiring
from sce_control.diagram.editing.finding import (
    Site,
    base_name,
    find_signal_parts,
    require_wiring,
    stacked,
)
from sce_control.diagram.operators import as_operand
from sce_control.diagram.system import assemble
from sce_control.errors import InputError


def insert_block(sys: Any, signal: str, block: Any) -> Any:
    """`sys` with `block` between the source of `signal` and those that read it."""
    sites = find_signal_parts(sys, signal)
    operand = as_operand(block, 1)
    block = block if operand is None else operand
    require_system(block)
    if len(sites) > 1 and block.shape != (1, 1):
        raise InputError(
            f"The channels of {signal!r} come from several blocks, so only a block with one input "
            "and one output can be put into it."
        )
    for site in sites:
        fitted = _labelled(repeated(block, len(site.ports), signal), site, require_wiring(sys))
        sys = spliced(sys, site, fitted, proper=True)
    return sys


def repeated(block: Any, width: int, signal: str) -> Any:
    """`block` if it fits the `width` of `signal`; else a copy of its one channel on each."""
    if block.shape == (width, width):
        return block
    if block.shape != (1, 1):
        raise InputError(
            f"{signal!r} has {width} channel(s), but the block has {block.ninputs} input(s) and "
            f"{block.noutputs} output(s). Give it {width} of each, or one of each to repeat."
        )
    copies = tuple(_renamed(block, name=str(k)) for k in range(width))
    wiring = Wiring(copies, np.zeros((width, width)), np.eye(width), np.eye(width, 2 * width))
    return assemble(wiring, name=block.name, proper=False)


def spliced(sys: Any, site: Site, block: Any, *, proper: bool = False) -> Any:
    """`sys` with `block` in `site`. Any further ports of `block` become those of the whole."""
    wiring, extra = require_wiring(sys), block.ninputs - len(site.ports)
    if site.path:
        index = site.path[0]
        inner = spliced(wiring.blocks[index], site._replace(path=site.path[1:]), block)
        changed = _replaced(wiring, index, inner, extra)
    else:
        changed = _rerouted(wiring, site, block, extra)
    more = [f"opened_{sys.ninputs}_{sys.noutputs}[{k}]" for k in range(extra)]
    signals = {"inputs": sys.input_labels + more, "outputs": sys.output_labels + more}
    return rebuilt(sys, changed, proper=proper, **signals)


def rebuilt(sys: Any, wiring: Wiring, **keywords: Any) -> Any:
    """The system of `wiring`, a change of that of `sys`, whose name and state labels it keeps."""
    usual, states = joined_form(require_wiring(sys))[1], None
    if usual != sys.state_labels and len(usual) == sys.nstates:
        own = dict(zip(usual, sys.state_labels, strict=True))
        states = [own.get(label, label) for label in joined_form(wiring)[1]]
    return assemble(wiring, name=sys.name, states=states, **keywords)


def _renamed(block: Any, **names: Any) -> Any:
    copy = deepcopy(block)
    copy.update_names(**names)
    return copy


def _labelled(block: Any, site: Site, wiring: Wiring) -> Any:
    """`block` with signal names that say where it sits, and that no other block gives."""
    taken = {label for other in wiring.blocks for label in other.output_labels} | {*site.labels}
    outputs = block.output_labels
    if outputs[0] == "y[0]" or taken.intersection(outputs):
        outputs = site.labels
        while taken.intersection(outputs):
            outputs = [base_name(s) + "_out" + s[len(base_name(s)) :] for s in outputs]
    return _renamed(block, inputs=site.labels, outputs=outputs)


def _picks(rows: Sequence[int] | Array, size: int) -> Any:
    """The given `rows` of the identity."""
    count = len(rows)
    return sparse.csr_array((np.ones(count), (np.arange(count), rows)), (count, size))


def _replaced(wiring: Wiring, index: int, block: Any, extra: int) -> Wiring:
    """`block` in the place of another, which had `extra` inputs and outputs fewer."""
    blocks = (*wiring.blocks[:index], block, *wiring.blocks[index + 1 :])
    old, new = [], []
    for count in ("ninputs", "noutputs"):
        sizes = [getattr(each, count) for each in blocks]
        added = np.arange(-extra, 0) + sum(sizes[: index + 1])
        old.append(_picks(np.setdiff1d(np.arange(sum(sizes)), added), sum(sizes)))
        new.append(_picks(added, sum(sizes)))
    shown = wiring.output_map @ sparse.block_diag(old[::-1])
    return Wiring(
        blocks,
        old[0].T @ wiring.connect_map @ old[1],
        sparse.hstack([old[0].T @ wiring.input_map, new[0].T]),
        sparse.vstack([shown, new[1] @ sparse.eye_array(new[1].shape[1], shown.shape[1])]),
    )


def _rerouted(wiring: Wiring, site: Site, block: Any, extra: int) -> Wiring:
    """`wiring` with `block` last among its blocks."""
    (ins, outs), outside = wiring.connect_map.shape, wiring.input_map.shape[1]
    width, own = len(site.ports), block.ninputs
    # Each input of a block as a row over: the old outputs, the block's, the outside inputs.
    size = outs + own + outside + extra
    old = _picks([*range(outs), *range(outs + own, size - extra)], size)
    feeds = sparse.hstack([wiring.connect_map, wiring.input_map]) @ old
    shown = wiring.output_map[:, :outs] @ old[:outs]
    places, passed = stacked(wiring, site), _picks(range(outs, outs + width), size)
    if site.side == "reader":
        readers = _picks(places, ins)
        taken = readers @ feeds
        feeds = feeds + readers.T @ (passed - taken)
    else:
        taken = old[places + outs * (site.side == "outside")]
        # The diagram's outputs keep showing the source, unless they alone read it.
        if not (feeds @ taken.T).count_nonzero():
            shown = shown + shown @ taken.T @ (passed - taken)
        feeds = feeds + feeds @ taken.T @ (passed - taken)
    feeds = sparse.vstack([feeds, taken, _picks(range(size - extra, size), size)], format="csr")
    shown = sparse.vstack([shown, _picks(range(outs + width, outs + own), size)], format="csr")
    through = wiring.output_map[:, outs:] @ sparse.eye_array(ins, ins + own)
    through = sparse.vstack([through, sparse.csr_array((extra, ins + own))])
    feeds.eliminate_zeros()
    return Wiring(
        (*wiring.blocks, block),
        feeds[:, : outs + own],
        feeds[:, outs + own :],
        sparse.hstack([shown[:, : outs + own], through]),
    )
