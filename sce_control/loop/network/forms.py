"""A network as the numbers that the simulator takes: sparse, and without labels, if it is large."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sce_control.arrays import Array
from sce_control.diagram.blocks.improper import improper_blocks
from sce_control.diagram.blocks.limited_state import with_bounds
from sce_control.diagram.connections import Wiring
from sce_control.diagram.flattening import flatten
from sce_control.diagram.form import Form, joined
from sce_control.loop.network.building import build
from sce_control.loop.network.network import Network
from sce_control.loop.network.pieces import Piece, Ready
from sce_control.loop.parts import Bounds, Part, require_dense

# Up to this many states the blocks are wired as they are for loop.system.
_LARGEST_WIRED = 400


def network_form(
    network: Network, bounds: Bounds, inputs: Sequence[str], outputs: Sequence[str]
) -> tuple[Form, list[str]]:
    """The form between whole signals, and the labels of its switching channels."""
    others = [piece for piece in network.pieces if not isinstance(piece, Part)]
    if network.size > _LARGEST_WIRED and not any(
        piece.vectors or improper_blocks(piece.form) for piece in others
    ):
        return _sparse_form(network, bounds, inputs, outputs)
    require_dense(
        network.size,
        "a run with a block or a link on each agent's own signals",
        "Use fewer agents; or no limits on them, balanced gains and linear blocks; or blocks that "
        "read and give scalars alone, with the reduced plant if there are links.",
    )
    labels = (
        [label for name in side for label in network.labels(name)] for side in (inputs, outputs)
    )
    system = build(network, *labels, bounds=bounds)
    return system.form, system.channel_labels


def _sparse_form(
    network: Network, bounds: Bounds, inputs: Sequence[str], outputs: Sequence[str]
) -> tuple[Form, list[str]]:
    # Every channel of every signal gets a number, in the place of its label.
    names = [*inputs, *network.sources]
    firsts = dict(zip(names, np.cumsum([0, *map(network.width, names)]), strict=False))
    count = sum(map(network.width, names))

    def channels(signals: Sequence[str]) -> Array:
        return joined([firsts[name] + np.arange(network.width(name)) for name in signals])

    def ports(piece: Piece, side: str) -> Array:
        if not isinstance(piece, Ready):
            return channels(getattr(piece, f"{side}s"))
        signals = getattr(piece, f"{side}s")
        own = [label for name in signals for label in network.labels(name)]
        return channels(signals)[[own.index(each) for each in getattr(piece, f"{side}_labels")]]

    def picks(numbers: Array) -> Any:
        return sparse.eye_array(count, format="csr")[numbers]

    ins, outs = (
        picks(joined([ports(piece, side) for piece in network.pieces]))
        for side in ("input", "output")
    )
    shown = picks(channels(outputs)) @ outs.T
    shown = sparse.hstack([shown, sparse.csr_array((shown.shape[0], ins.shape[0]))])
    wiring = Wiring(network.pieces, ins @ outs.T, ins @ picks(channels(inputs)).T, shown)
    forms = [
        Form(*piece.matrices(network.agents)) if isinstance(piece, Part) else piece.form
        for piece in network.pieces
    ]
    form, (lower, upper) = flatten(wiring, forms), network.limits(bounds)
    for part in form.parts:
        if not part.element.memoryless:  # it keeps its own states within their bounds
            lower[part.states], upper[part.states] = -np.inf, np.inf
    form = with_bounds(form, lower, upper)
    states = _Labels(network)
    return form, form.channel_labels(states)  # type: ignore[arg-type]


class _Labels:
    """The labels of the states, without spelling out all of them."""

    def __init__(self, network: Network) -> None:
        self.network = network

    def __getitem__(self, index: int) -> str:
        return self.network.state_label(index)
