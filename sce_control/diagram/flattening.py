"""The one form that connected blocks add up to."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sce_control.diagram.algebraic import solve_linear
from sce_control.diagram.connections import Wiring
from sce_control.diagram.form import Form, Part, joined

_GENERIC_NAME = re.compile(r"sys\[\d+\]")


def flatten(wiring: Wiring, forms: Sequence[Form]) -> Form:
    """The form of `wiring`, whose blocks have the given `forms`; sparse if one is."""
    A, B, C, D = (_diagonal([getattr(form, name) for form in forms]) for name in "ABCD")
    is_input = np.concatenate([np.arange(f.B.shape[1]) < f.ninputs for f in forms])
    is_output = np.concatenate([np.arange(f.C.shape[0]) < f.noutputs for f in forms])
    states, outside, channels = A.shape[0], wiring.input_map.shape[1], int((~is_input).sum())
    width = states + outside + channels

    def picks(count: int, first: int) -> Any:
        return sparse.eye_array(count, width, k=first, format="csr") if count else _no_rows(width)

    # Every signal becomes a row over the states, the outside inputs and the elements' outputs.
    x, u, w = picks(states, 0), picks(outside, states), picks(channels, states + outside)
    through, read = D[:, is_input], C @ x + D[:, ~is_input] @ w
    inputs = solve_linear(
        wiring.connect_map @ through[is_output],
        wiring.connect_map @ read[is_output] + wiring.input_map @ u,
        wiring.describe_input,
    )
    read = read + through @ inputs
    top = A @ x + B[:, ~is_input] @ w + B[:, is_input] @ inputs
    outputs = wiring.output_map @ sparse.vstack([read[is_output], inputs], format="csr")
    bottom = sparse.vstack([outputs, read[~is_output]], format="csr")
    if not any(sparse.issparse(form.A) for form in forms):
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


def _no_rows(width: int) -> Any:
    return sparse.csr_array((0, width))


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
