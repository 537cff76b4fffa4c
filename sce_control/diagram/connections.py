"""A diagram's blocks and connections, as it keeps them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from types import MethodType
from typing import Any

import control as ct
import numpy as np
from scipy import sparse

from sce_control.arrays import Array
from sce_control.errors import InputError


@dataclass(frozen=True, eq=False)
class Wiring:
    """Blocks as the user gave them, and python-control's three maps between their signals.

    With the blocks' inputs stacked as ``ins`` and their outputs as ``outs``,
    ``ins = connect_map @ outs + input_map @ u`` and ``y = output_map @ [outs, ins]``.
    The maps are sparse. A block may have a wiring of its own.
    """

    blocks: tuple[Any, ...]
    connect_map: Any
    input_map: Any
    output_map: Any

    def __post_init__(self) -> None:
        for name in ("connect_map", "input_map", "output_map"):
            object.__setattr__(self, name, _compressed(getattr(self, name)))

    def names(self) -> list[str]:
        """The blocks' names, numbered as python-control does where one stands twice."""
        given = [block.name for block in self.blocks]
        repeats = [given[:index].count(name) for index, name in enumerate(given)]
        return [f"{name}_{k}" if k else name for name, k in zip(given, repeats, strict=True)]

    def describe_input(self, index: int) -> str:
        """One of ``ins``, for a message."""
        for block in self.blocks:
            if index < block.ninputs:
                break
            index -= block.ninputs
        return f"{block.input_labels[index]!r} (into {block.name!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        blocks = [_Pickled(b) if isinstance(b, ct.StateSpace) else b for b in self.blocks]
        return Wiring, (tuple(blocks), self.connect_map, self.input_map, self.output_map)

    def connection_table(self, outer: Any, show_names: bool, column_width: int) -> None:
        """Print the source and the destinations of each signal within the system `outer`."""
        names = self.names() if show_names else [f"system {k}" for k in range(len(self.blocks))]
        named = list(zip(names, self.blocks, strict=True))
        outs = [(name, label) for name, block in named for label in block.output_labels]
        readers = [name for name, block in named for _ in range(block.ninputs)]
        sources = [("input", label) for label in outer.input_labels] + outs
        feeds = sparse.hstack([self.input_map, self.connect_map], format="csr")
        direct = sparse.eye_array(len(outs), len(sources), k=outer.ninputs)
        shown = (abs(self.output_map) @ abs(sparse.vstack([direct, feeds]))).sum(axis=0)
        print("signal".ljust(10) + "| source".ljust(column_width) + "| destination")
        print("-" * (10 + 2 * column_width))
        for (source, label), fed, out in zip(sources, feeds.T.toarray(), shown, strict=True):
            ends = ["output"] * bool(out) + [readers[k] for k in fed.nonzero()[0]]
            cells = [f"| {source}", f"| {', '.join(dict.fromkeys(ends))}"]
            cells = [c if len(c) < column_width else f"{c[: column_width - 3]}.. " for c in cells]
            print(label.ljust(10) + "".join(cell.ljust(column_width) for cell in cells))


def _compressed(matrix: Any) -> Any:
    """As `sparse.csr_array`, which takes longer over a small matrix than the wiring itself."""
    if sparse.issparse(matrix):
        return matrix if isinstance(matrix, sparse.csr_array) else sparse.csr_array(matrix)
    rows, columns = np.nonzero(matrix)
    starts = rows.searchsorted(np.arange(len(matrix) + 1))
    return sparse.csr_array((matrix[rows, columns], columns.copy(), starts), matrix.shape)


def labels_of(sys: Any) -> dict[str, Any]:
    """The name and labels of `sys`, as keywords for a new system."""
    return {
        "name": sys.name,
        "inputs": sys.input_labels,
        "outputs": sys.output_labels,
        "states": sys.state_labels,
    }


def state_space(
    matrices: Sequence[Array], dt: Any, labels: dict[str, Any], wiring: Wiring | None = None
) -> ct.StateSpace:
    """A plain `StateSpace` with every state kept, which remembers its `wiring`."""
    A, B, C, D = matrices
    if D.shape[1] or 1 not in (len(A), len(C)):
        sys = ct.StateSpace(A, B, C, D, dt, remove_useless_states=False, **labels)
    else:
        # python-control takes a matrix of one row and no column for one of no row.
        padded = A, np.zeros((len(A), 1)), C, np.zeros((len(C), 1))
        sys = ct.StateSpace(*padded, dt, remove_useless_states=False, **labels | {"inputs": 1})
        sys.B, sys.D = B, D
        sys.set_inputs(0)
    if wiring is not None:
        sys.wiring, sys.connection_table = wiring, MethodType(connection_table, sys)
    return sys


def connection_table(sys: Any, show_names: bool = False, column_width: int = 32) -> None:
    """Print the source and the destinations of each signal, as python-control does.

    The blocks are numbered, or with `show_names` named. A single block has no such table.
    """
    if sys.wiring is None:
        raise InputError(f"{sys.name!r} is one block, with no connections. Use interconnect.")
    sys.wiring.connection_table(sys, show_names, column_width)


class _Pickled:
    """Stands for a `StateSpace`, which cannot be pickled, and unpickles as one."""

    def __init__(self, sys: ct.StateSpace) -> None:
        self.sys = sys

    def __reduce__(self) -> tuple[Any, ...]:
        sys, wiring = self.sys, getattr(self.sys, "wiring", None)
        return state_space, ((sys.A, sys.B, sys.C, sys.D), sys.dt, labels_of(sys), wiring)
