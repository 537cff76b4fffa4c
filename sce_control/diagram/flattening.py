"""The one form that connected blocks add up to."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sce_control.diagram.algebraic import solve_linear, times
from sce_control.diagram.connections import Wiring
from sce_control.diagram.form import Form, Part, joined

_GENERIC_NAME = re.compile(r"sys\[\d+\]")
# With up to this many states and signals, arrays are faster than sparse matrices.
_LARGEST_DENSE = 120


def flatten(wiring: Wiring, forms: Sequence[Form]) -> Form:
    """The form of `wiring`, whose blocks have the given `forms`; sparse if one is."""
    stays_sparse = any(sparse.issparse(form.A) for form in forms)
    size = sum(form.nstates + sum(form.D.shape) for form in forms)
    small = size <= _LARGEST_DENSE and not stays_sparse
    diagonal, stacked = (_dense_diagonal, np.vstack) if small else (_diagonal, _stacked)
    A, B, C, D = (diagonal([getattr(form, name) for form in forms]) for name in "ABCD")
    maps = wiring.connect_map, wiring.input_map, wiring.output_map
    connect_map, input_map, output_map = (each.toarray() if small else each for each in maps)
    is_input = np.concatenate([np.arange(f.B.shape[1]) < f.ninputs for f in forms])
    is_output = np.concatenate([np.arange(f.C.shape[0]) < f.noutputs for f in forms])
    states, outside, channels = A.shape[0], input_map.shape[1], int((~is_input).sum())
    width = states + outside + channels

    # Every signal becomes a row over the states, the outside inputs and the elements' outputs.
    every = np.eye(width) if small else sparse.eye_array(width, format="csr")
    x, u, w = every[:states], every[states : states + outside], every[states + outside :]
    through, read = D[:, is_input], C @ x + D[:, ~is_input] @ w
    inputs = solve_linear(
        times(connect_map, through[is_output]),
        times(connect_map, read[is_output]) + input_map @ u,
        wiring.describe_input,
    )
    read = read + times(through, inputs)
    top = A @ x + B[:, ~is_input] @ w + times(B[:, is_input], inputs)
    outputs = times(output_map, stacked([read[is_output], inputs]))
    bottom: Any = stacked([outputs, read[~is_output]])
    if not (small or stays_sparse):
        top, bottom = top.toarray(), bottom.toarray()
    offsets = np.cumsum([0, *(form.nstates for form in forms)])
    owners = Counter(name for form in forms for name in {part.name for part in form.parts})
    parts = [
        Part(_qualified(block, name, owners[name] > 1), element, own + offset)
        for block, form, offset in zip(wiring.names(), forms, offsets[:-1], strict=True)
        for name, element, own in form.parts
    ]
    matrices = top[:, :states], top[:, states:], bottom[:, :states], bottom[:, states:]
    return Form(*matrices, tuple(parts), np.concatenate([form.initial for form in forms]))


def _qualified(block: str, name: str, ambiguous: bool) -> str:
    """A part's name outside `block`. What ``*`` and ``+`` make has no name worth showing."""
    if not name:
        return block
    return name if _GENERIC_NAME.fullmatch(block) and not ambiguous else f"{block}_{name}"


def _stacked(blocks: list[Any]) -> Any:
    return sparse.vstack(blocks, format="csr")


def _dense_diagonal(blocks: list[Any]) -> Any:
    whole = np.zeros([sum(block.shape[axis] for block in blocks) for axis in (0, 1)])
    row = column = 0
    for block in blocks:
        height, width = block.shape
        whole[row : (row := row + height), column : (column := column + width)] = block
    return whole


def _diagonal(blocks: list[Any]) -> Any:
    if any(map(sparse.issparse, blocks)):
        return sparse.csr_array(sparse.block_diag([sparse.coo_array(b) for b in blocks]))
    corners = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0)
    places = [block.nonzero() for block in blocks]
    values = np.concatenate([block[at] for block, at in zip(blocks, places, strict=True)])
    rows, columns = (
        joined([at[axis] + corner[axis] for at, corner in zip(places, corners[:-1], strict=True)])
        for axis in (0, 1)
    )
    return sparse.csr_array((values, (rows, columns)), tuple(corners[-1]))
