"""A network as one diagram of dense blocks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sce_control.diagram.connections import Wiring
from sce_control.diagram.element import FREE
from sce_control.diagram.modes.small_signal import outrun, small_signal
from sce_control.diagram.system import Diagram, as_diagram, assemble
from sce_control.diagram.timed import Timed
from sce_control.errors import InputError
from sce_control.loop.equations import INPUTS
from sce_control.loop.network.hidden import visible_states
from sce_control.loop.network.network import Network
from sce_control.loop.parts import Bounds, Part, Projection, require_dense_model


def build(
    network: Network,
    inputs: Sequence[str],
    outputs: Sequence[str],
    *,
    bounds: Bounds | None = None,
    projections: Mapping[str, Projection] | None = None,
    sign: float = 1,
    input_names: Sequence[str] | None = None,
    output_names: Sequence[str] | None = None,
    name: str | None = None,
) -> Diagram:
    """The diagram from the labels `inputs` to `sign` times the labels `outputs`.

    An input of a block that nothing feeds is zero.
    """
    require_dense_model(max(network.size, network.agents))
    blocks = [
        piece.system(network.agents, bounds, projections=projections)
        if isinstance(piece, Part)
        else piece.system(network.agents)
        for piece in network.pieces
    ]
    ins = [label for block in blocks for label in block.input_labels]
    outs = [label for block in blocks for label in block.output_labels]
    shown = sign * _matching(outputs, [*outs, *[""] * len(ins)])
    wiring = Wiring(tuple(blocks), _matching(ins, outs), _matching(ins, inputs), shown)
    names: dict[str, Any] = {
        "inputs": list(input_names or inputs),
        "outputs": list(output_names or outputs),
    }
    system = as_diagram(assemble(wiring, name=name, **names))
    # The loop's own states go by their plain names.
    plain = {
        f"{block.name}_{label}": label
        for piece, block in zip(network.pieces, blocks, strict=True)
        if isinstance(piece, Part)
        for label in block.state_labels
    }
    system.set_states([plain.get(label, label) for label in system.state_labels])
    return system


def whole_system(
    network: Network, bounds: Bounds, inputs: Sequence[str] = INPUTS, **options: Any
) -> Diagram:
    """The diagram from the signals `inputs` to every signal that the loop shows."""
    require_dense_model(max(network.size, network.agents))
    shown = network.shown.items()
    return build(
        network,
        [label for name in inputs for label in network.labels(name)],
        [label for _, signal in shown for label in network.labels(signal)],
        bounds=bounds,
        output_names=[label for name, signal in shown for label in network.labels(signal, name)],
        **options,
    )


def linear_mode(
    network: Network,
    acting: Mapping[str, str],
    inputs: Sequence[str],
    outputs: Sequence[str],
    hide: bool = True,
    **options: Any,
) -> Any:
    """The linear system in which the held agents stand still and the blocks are as in `acting`."""
    system, held = _about_to_hold(network, acting, inputs, outputs, hide, **options)
    if outrun(system.form, system.channel_labels, held):
        raise InputError(
            "A sample reads a rate limiter at the instant of a step, before it has followed. No "
            "transfer function holds that; stability(loop) does."
        )
    return system.mode(held)


def timed_mode(network: Network, acting: Mapping[str, str], hide: bool = True) -> Timed:
    """`linear_mode` without inputs and outputs, for its poles."""
    # python-control refuses a system without signals, so it gets two that lead nowhere.
    system, held = _about_to_hold(network, acting, ["no input"], ["no output"], hide)
    return small_signal(system.form, system.channel_labels, system.state_labels, held)


def _about_to_hold(
    network: Network,
    acting: Mapping[str, str],
    inputs: Sequence[str],
    outputs: Sequence[str],
    hide: bool,
    projections: Mapping[str, Projection] | None = None,
    **options: Any,
) -> tuple[Diagram, dict[str, str]]:
    """The diagram less its held agents' ``x``, and the share of `acting` that lies in it."""
    acting = {label: mode for label, mode in acting.items() if mode != FREE}
    # A state has to be limited before it can be held. Where its limit lies does not matter.
    bounds = dict.fromkeys(acting, (0.0, 1.0))
    projections = projections or visible_states(network, hide).projections
    system = build(network, inputs, outputs, bounds=bounds, projections=projections, **options)
    known = set(system.channel_labels)
    return system, {label: mode for label, mode in acting.items() if label in known}


def _matching(rows: Sequence[str], columns: Sequence[str]) -> Any:
    """The matrix with a one where the label of the row is that of the column."""
    index = {label: k for k, label in enumerate(columns)}
    pairs = [(row, index[label]) for row, label in enumerate(rows) if label in index]
    where = tuple(np.array(pairs, dtype=int).reshape(-1, 2).T)
    return sparse.csr_array((np.ones(len(pairs)), where), (len(rows), len(columns)))
