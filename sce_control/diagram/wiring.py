"""Connect blocks by the names of their signals, and refuse faulty wiring."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import control as ct

from sce_control.diagram.composition import require_system
from sce_control.diagram.connections import Wiring
from sce_control.diagram.system import assemble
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
    """Connect blocks as `control.interconnect` does, into a diagram that keeps them.

    The arguments are those of `control.interconnect`; `labels` are its ``inputs``,
    ``outputs``, ``states`` and ``name``. Blocks may be continuous or discrete `StateSpace` and
    `TransferFunction` systems, summing junctions, this package's blocks, and interconnections of
    these. A block may be improper if the whole is not.

    Returns
    -------
    StateSpace, LimitedSystem or Diagram
        A `StateSpace` if all blocks are linear and share one time base; a `LimitedSystem` if
        they add only fixed bounds on states. States are named ``<block>_<state>``.

    Raises
    ------
    InputError
        For an input that nothing feeds (unless it is in `ignore_inputs`, or `check_unused` is
        false), two outputs of one name, an algebraic loop with no solution or many, and a
        nonlinear block.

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
    blocks = [_terminals(block) for block in syslist]
    if connections is None:
        _refuse_shared_names(blocks)
    if add_unused:
        labels = {"inputs": [], "outputs": []} | labels
    states = labels.pop("states", None)
    labels.pop("dt", None)
    # python-control only warns of unused signals, so it checks only where it has added them all.
    ignored = (ignore_inputs, ignore_outputs) if add_unused else (None, None)
    try:
        wired = ct.interconnect(
            blocks, connections, inplist, outlist, params, add_unused, add_unused,
            *ignored, warn_duplicate, debug, **_copied(labels),
        )  # fmt: skip
        if ignore_inputs or ignore_outputs:
            wired.check_unused_signals(ignore_inputs, ignore_outputs, print_warning=False)
    except (ValueError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(_explained(error, blocks)) from None
    if check_unused and connections is not False:
        _refuse_open_inputs(wired, ignore_inputs)
    wiring = Wiring(tuple(syslist), wired.connect_map, wired.input_map, wired.output_map)
    signals = {"inputs": wired.input_labels, "outputs": wired.output_labels}
    return assemble(wiring, name=wired.name, states=states, **signals)


def _terminals(block: Any) -> ct.NonlinearIOSystem:
    """A block's names alone. python-control reads the wiring from these, and converts nothing."""
    require_system(block)
    signals = {"inputs": block.input_labels, "outputs": block.output_labels}
    return ct.NonlinearIOSystem(None, lambda *_: None, name=block.name, **signals)


def _copied(labels: dict[str, Any]) -> dict[str, Any]:
    """python-control appends to the lists of labels that it is given."""
    return {key: list(value) if isinstance(value, list) else value for key, value in labels.items()}


def _refuse_shared_names(blocks: list[Any]) -> None:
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


def _explained(error: Exception, blocks: list[Any]) -> str:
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
