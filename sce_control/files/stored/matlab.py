"""Systems as .mat files, ready for ``ss(A, B, C, D)`` in MATLAB or Octave."""

from __future__ import annotations

import io
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.io import loadmat, savemat

from sce_control.arrays import Array
from sce_control.diagram.blocks.improper import Derivative, improper_blocks
from sce_control.diagram.blocks.limited import limited
from sce_control.diagram.blocks.limited_state import LimitedState
from sce_control.diagram.composition import form_of
from sce_control.diagram.system import LimitedSystem, as_diagram, as_limited
from sce_control.errors import InputError, listing, suggestion
from sce_control.files.stored.atomic import PathLike, write_whole
from sce_control.files.stored.blocks import block_data, block_from
from sce_control.files.stored.json_text import json_text
from sce_control.files.stored.versions import read_bytes, require_format
from sce_control.loop.closed import (
    MarketLoop,
    controller_of,
    has_rest,
    insertions_of,
    mode_names,
    own_bounds,
)

FORMAT = 2
"""The newest. It adds the field ``blocks``; a file that needs none is written in format 1."""

_LABELS = ("inputs", "outputs", "states")


def write_mat(sys: Any, path: PathLike) -> None:
    """Store a linear or limited system, or a market loop, as a .mat file.

    Each system is a struct with ``A``, ``B``, ``C``, ``D``, ``name``, the labels ``inputs``,
    ``outputs`` and ``states``, and the bounds ``lower`` and ``upper``. A system is stored as
    ``sys``. A market loop adds its blocks, such as ``plant`` and ``controller``, its modes, such
    as ``clamped`` and ``free``, the ``agents``, ``c``, ``a``, ``price_cap`` and the
    ``equilibrium`` state. A feeder adds ``line_from``, ``line_to``, ``line_limit``, ``head`` and
    each agent's ``bus``.

    The split-range loop has its saturations as JSON in ``sys.blocks``, beside the matrices that
    hold while none acts. Other switching blocks, delays, clocks and links are refused by name.
    """
    write_whole(path, mat_bytes(sys))


def mat_bytes(sys: Any) -> bytes:
    """The content that `write_mat` writes."""
    if isinstance(sys, MarketLoop):
        variables = _loop_variables(sys)
    else:
        _require_storable(sys, "Store a linear mode, such as sys.mode(), or its linear blocks.")
        variables = {"sys": _struct(sys)}
    version = FORMAT if "blocks" in variables["sys"] else 1
    buffer = io.BytesIO()
    variables = {"format_version": float(version)} | variables
    savemat(buffer, variables, oned_as="column", do_compression=True)
    return buffer.getvalue()


def _loop_variables(loop: MarketLoop) -> dict[str, Any]:
    law, market, remedy = controller_of(loop), loop.market, "Use write_case, which stores it whole."
    if loop.links:
        raise InputError(
            f"A .mat file cannot hold the delays and clocks of the links, {loop.links}. {remedy}"
        )
    inserted = {f"inserted_{k}": block for k, (_, block) in enumerate(insertions_of(loop), 1)}
    for block in [*inserted.values(), *([] if law.block is None else [law.block])]:
        _require_storable(block, remedy)
    systems = {"sys": loop.system, **law.stored_blocks(own_bounds(loop)), **inserted}
    systems |= {mode: loop.mode(mode) for mode in mode_names(loop)}
    # An improper block has no matrices by itself. It is within sys.
    variables: dict[str, Any] = {
        name: _struct(system)
        for name, system in systems.items()
        if not improper_blocks(form_of(system)[0])
    }
    variables |= {"agents": _cells(market.names), "c": market.c, "a": market.a}
    variables["price_cap"] = loop.price_cap
    if market.price_floor is not None:
        variables["price_floor"] = market.price_floor
    if (feeder := market.feeder) is not None:
        starts, stops = [line[0] for line in feeder.lines], [line[1] for line in feeder.lines]
        variables |= {"line_from": _cells(starts), "line_to": _cells(stops), "head": feeder.head}
        variables |= {"line_limit": feeder.limits, "bus": _cells(market.bus or ())}
    return variables | ({"equilibrium": loop.equilibrium_state} if has_rest(loop) else {})


def _require_storable(block: Any, remedy: str) -> None:
    refused = [
        f"{name or block.name!r} ({element.kind})"
        for name, element, _ in form_of(block)[0].parts
        if not isinstance(element, Derivative)
        and not (isinstance(element, LimitedState) and element.memoryless)
    ]
    if refused:
        raise InputError(
            f"A .mat file holds continuous linear blocks with fixed bounds on their states, and "
            f"so not {listing(list(dict.fromkeys(refused)))}. {remedy}"
        )


def read_mat(path: PathLike, name: str = "sys") -> Any:
    """One system of a file that `write_mat` stored, with its labels and limits."""
    content = read_bytes(path)
    try:
        variables = loadmat(io.BytesIO(content))
    except Exception as error:  # SciPy reports a damaged file by many kinds of exception
        raise InputError(
            f"{str(path)!r} cannot be read as a .mat file: {error}. Write it again with write_mat."
        ) from None
    version = np.ravel(variables.get("format_version", [])).tolist()
    require_format(path, version[0] if version else None, FORMAT, "write_mat")
    structs = {k: v for k, v in variables.items() if isinstance(v, np.ndarray) and v.dtype.names}
    if name not in structs:
        raise InputError(f"{str(path)!r} has no system {name!r}. {suggestion(name, structs)}")
    try:
        return _system(structs[name][0, 0])
    except (ValueError, IndexError, TypeError) as error:
        raise InputError(
            f"{name!r} in {str(path)!r} is damaged: {error}. Write it again with write_mat."
        ) from None


def _cells(texts: Sequence[str]) -> Array:
    return np.array(texts, dtype=object).reshape(-1, 1)


def _struct(sys: Any) -> dict[str, Any]:
    system = as_diagram(sys)
    is_limited = isinstance(system, LimitedSystem)
    linear = system if is_limited else system.mode()
    struct = {field: getattr(linear, field) for field in "ABCD"}
    struct |= {"lower": system.lower, "upper": system.upper}
    struct |= {kind: _cells(getattr(system, f"{kind[:-1]}_labels")) for kind in _LABELS}
    struct["name"] = system.name
    return struct if is_limited else struct | {"blocks": json_text(block_data(system))}


def _system(struct: Any) -> Any:
    if "blocks" in struct.dtype.names:
        return block_from(json.loads("".join(struct["blocks"])))
    labels = {kind: ["".join(cell) for cell in struct[kind].ravel()] for kind in _LABELS}
    inputs, outputs, states = (len(labels[kind]) for kind in _LABELS)
    shapes = ((states, states), (states, inputs), (outputs, states), (outputs, inputs))
    matrices = []
    for field, shape in zip("ABCD", shapes, strict=True):
        if struct[field].shape != shape and struct[field].size:
            raise ValueError(
                f"{field} has shape {struct[field].shape}, but the labels need {shape}"
            )
        matrices.append(struct[field].reshape(shape))
    unbounded = np.full(states, np.inf)
    system = LimitedSystem(matrices, -unbounded, unbounded, name="".join(struct["name"]), **labels)
    bounds = zip(struct["lower"].reshape(states), struct["upper"].reshape(states), strict=True)
    return as_limited(limited(system, dict(enumerate(bounds))))
