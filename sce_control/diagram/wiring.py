"""Connect linear and limited blocks, keep the limits, and refuse faulty wiring."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sce_control.diagram.system import LimitedSystem, from_linear, labels_of
from sce_control.errors import InputError, listing, suggestion


def interconnect(
    syslist: Sequence[Any],
    connections: Any = None,
    inplist: Any = None,
    outlist: Any = None,
    params: Any = None,
    check_unused: bool = True,
    add_unused: bool = False,
    ignore_inputs: Any = None,
    ignore_outputs: Any = None,
    warn_duplicate: bool | None = None,
    debug: bool = False,
    **labels: Any,
) -> Any:
    """Connect blocks as `control.interconnect` does, keeping the limits of their states.

    The arguments are those of `control.interconnect`; `labels` are its ``inputs``,
    ``outputs``, ``states`` and ``name``. Blocks may be `StateSpace`, `TransferFunction`,
    summing junctions, limited systems, and interconnections of these.

    Returns
    -------
    LimitedSystem or StateSpace
        A `StateSpace` if no block has limits. States are named ``<block>_<state>``.

    Raises
    ------
    InputError
        For an input that nothing feeds (unless it is in `ignore_inputs`, or `check_unused` is
        false), two outputs of one name, an algebraic loop, and a discrete or nonlinear block.

    Examples
    --------
    >>> plant = ct.tf(1, [1, 1], inputs='u', outputs='y', name='plant')
    >>> action = sce.limited_integrator(0, 1, gain=2, inputs='e', outputs='u', name='pi')
    >>> error = ct.summing_junction(['r', '-y'], 'e')
    >>> loop = sce.interconnect([plant, action, error], inputs='r', outputs='y')
    >>> dict(loop.limits)
    {'pi_u': (0.0, 1.0)}
    """
    if not isinstance(syslist, list | tuple) or not syslist:
        raise InputError(f"syslist must be a list of one or more blocks; got {syslist!r:.80}.")
    # Fresh limited copies: python-control then leaves the algebra to us, where it would
    # otherwise recover the matrices by finite differences.
    blocks = [as_limited(block).copy(name=block.name) for block in syslist]
    if connections is None:
        _refuse_shared_names(blocks)
    if add_unused:
        labels = {"inputs": [], "outputs": []} | labels
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Unused (input|output)")
            wired = ct.interconnect(
                blocks, connections, inplist, outlist, params, check_unused, add_unused,
                ignore_inputs, ignore_outputs, warn_duplicate, debug, **_copied(labels),
            )  # fmt: skip
    except (ValueError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(_explained(error, blocks)) from None
    if check_unused and connections is not False:
        _refuse_open_inputs(wired, ignore_inputs)
    system = _flatten(wired)
    return system if system.limits else system.mode()


def as_limited(sys: Any) -> LimitedSystem:
    """Any linear or limited system, or python-control's interconnection of such."""
    if isinstance(sys, ct.InterconnectedSystem) and not isinstance(sys, ct.StateSpace):
        return _flatten(sys)
    return from_linear(sys)


def _copied(labels: dict[str, Any]) -> dict[str, Any]:
    """python-control appends to the lists of labels that it is given."""
    return {key: list(value) if isinstance(value, list) else value for key, value in labels.items()}


def _refuse_shared_names(blocks: list[LimitedSystem]) -> None:
    for name, count in Counter(block.name for block in blocks).items():
        if count > 1:
            raise InputError(f"{count} blocks are named {name!r}. Give each its own with name=.")
    counts = Counter(label for block in blocks for label in block.output_labels)
    for label, count in counts.items():
        if count > 1:
            owners = [repr(block.name) for block in blocks if label in block.output_index]
            raise InputError(
                f"The output {label!r} comes from {count} blocks: {listing(owners)}. Rename all "
                "but one; to add them, use control.summing_junction."
            )


def _explained(error: Exception, blocks: list[LimitedSystem]) -> str:
    message = f"The blocks cannot be connected: {error}."
    missing = re.search(r"n(?:o|')t find .*?'?([^ ']+)'?(?: in subsystems)?$", str(error))
    if not missing:
        return message
    known = [block.name for block in blocks]
    for block in blocks:
        signals = block.input_labels + block.output_labels
        known += signals + [f"{block.name}.{label}" for label in signals]
    if missing[1] in known:
        return (
            f"{message} That name exists, but not in this role: inputs must be inputs of blocks, "
            "and outputs their outputs. To pass an input through, use control.summing_junction."
        )
    return f"{message} {suggestion(missing[1], known)}"


def _refuse_open_inputs(wired: Any, ignore_inputs: Any) -> None:
    if not wired.unused_signals()[0]:
        return
    open_inputs, _ = wired.check_unused_signals(ignore_inputs, None, print_warning=False)
    for block_index, signal_index in sorted(open_inputs):
        block = wired.syslist[block_index]
        label = block.input_labels[signal_index]
        others = [other for other in wired.syslist if other is not block]
        sources = [name for other in others for name in other.output_labels] + wired.input_labels
        more = f" (nor {len(open_inputs) - 1} other inputs)" if len(open_inputs) > 1 else ""
        raise InputError(
            f"Nothing feeds the input {label!r} of block {block.name!r}{more}. "
            f"{suggestion(label, sources)} Connect it, list it in inputs, or name it in "
            "ignore_inputs to leave it at zero."
        )


def _flatten(wired: Any) -> LimitedSystem:
    blocks = [as_limited(block) for block in wired.syslist]
    A, B, C, D = (
        sparse.csr_array(sparse.block_diag([sparse.coo_array(getattr(b, name)) for b in blocks]))
        for name in "ABCD"
    )
    connect = sparse.csr_array(wired.connect_map)
    through = connect @ D
    _refuse_algebraic_loop(abs(connect) @ abs(D), blocks)
    # The blocks' inputs in terms of the states and the outside inputs. Without an algebraic
    # loop, `through` is nilpotent and the sum ends.
    inputs = term = sparse.csr_array(
        sparse.hstack([connect @ C, sparse.csr_array(wired.input_map)])
    )
    while (term := through @ term).count_nonzero():
        inputs = inputs + term
    states, outside = A.shape[0], wired.input_map.shape[1]
    own_states = sparse.eye_array(states, states + outside, format="csr")
    top = (A @ own_states + B @ inputs).toarray()
    signals = sparse.vstack([C @ own_states + D @ inputs, inputs])
    bottom = (sparse.csr_array(wired.output_map) @ signals).toarray()
    return LimitedSystem(
        (top[:, :states], top[:, states:], bottom[:, :states], bottom[:, states:]),
        np.concatenate([block.lower for block in blocks]),
        np.concatenate([block.upper for block in blocks]),
        **labels_of(wired),
    )


def _refuse_algebraic_loop(through: Any, blocks: list[LimitedSystem]) -> None:
    if not through.count_nonzero():
        return
    groups = connected_components(through, connection="strong")[1]
    (looped,) = ((np.bincount(groups)[groups] > 1) | (through.diagonal() != 0)).nonzero()
    if len(looped):
        inputs = [f"{label!r} (into {b.name!r})" for b in blocks for label in b.input_labels]
        members = [inputs[i] for i in np.flatnonzero(groups == groups[looped[0]])]
        raise InputError(
            f"There is an algebraic loop through {listing(members)}: each block on it passes its "
            "input straight to its output. Put a lag in the loop, or solve it with "
            "control.feedback first."
        )
