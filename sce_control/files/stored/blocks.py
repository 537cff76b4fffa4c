"""Blocks and diagrams as plain data. Reading them calls the package's own blocks and no more."""

from __future__ import annotations

import json
from importlib import import_module
from typing import Any

import control as ct
import numpy as np
from scipy import sparse

from sce_control.arrays import real_array
from sce_control.diagram.composition import form_of, wiring_of
from sce_control.diagram.connections import Wiring, state_space
from sce_control.diagram.system import LimitedSystem, assemble
from sce_control.errors import InputError
from sce_control.files.stored.json_text import json_text
from sce_control.loop.network.pieces import relabelled
from sce_control.loop.parts import LARGEST_DENSE

_MAPS = ("connect_map", "input_map", "output_map")
_BLOCKS = "sce_control.diagram.blocks."
_MOST_SIGNALS = 4 * LARGEST_DENSE


def block_data(block: Any) -> dict[str, Any]:
    """`block` as data from which `block_from` makes it again, to the last bit; or InputError."""
    data = _described(block)
    try:
        same = _same(block_from(json.loads(json_text(data))), block)
    except InputError:
        same = False
    if not same:
        raise _refusal(block)
    return data


def block_from(data: Any) -> Any:
    """The block that `block_data` described."""
    try:
        return _made(data)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, RecursionError) as error:
        fault = f"it has no {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"A stored block is damaged: {fault}. Write the file again.") from None


def _refusal(block: Any) -> InputError:
    return InputError(
        f"Block {block.name!r} cannot be stored whole: it does not remember the blocks that it was "
        "made of. Build it with sce.interconnect, and put limits on its linear blocks first."
    )


def _described(block: Any) -> dict[str, Any]:
    names = {"name": block.name, "inputs": block.input_labels, "outputs": block.output_labels}
    if isinstance(block, ct.TransferFunction):
        return {"kind": "tf", **names, "num": block.num, "den": block.den, "dt": block.dt}
    names["states"] = block.state_labels
    if recipe := getattr(block, "recipe", None):
        return {"kind": recipe.function, **names, "arguments": recipe.arguments}
    if wiring := wiring_of(block):
        maps = {name: sparse.coo_array(getattr(wiring, name)) for name in _MAPS}
        entries = {k: {"rows": m.row, "columns": m.col, "values": m.data} for k, m in maps.items()}
        return {"kind": "diagram", **names, "blocks": [*map(_described, wiring.blocks)], **entries}
    if not isinstance(block, LimitedSystem | ct.StateSpace):
        raise _refusal(block)
    more = ("lower", "upper") if isinstance(block, LimitedSystem) else ("dt",)
    return {"kind": "ss", **names, **{name: getattr(block, name) for name in (*"ABCD", *more)}}


def _made(data: dict[str, Any]) -> Any:
    kind, names = data["kind"], {key: data[key] for key in ("name", "inputs", "outputs")}
    if not isinstance(names["name"], str):
        raise TypeError("its name is no text")
    inputs, outputs, states = (_count(data.get(key, [])) for key in ("inputs", "outputs", "states"))
    if kind == "tf":
        return ct.tf(data["num"], data["den"], data["dt"], **names)
    if kind == "diagram":
        blocks = tuple(map(_made, data["blocks"]))
        ins, outs = (sum(getattr(b, side) for b in blocks) for side in ("ninputs", "noutputs"))
        shapes = (ins, outs), (ins, inputs), (outputs, outs + ins)
        maps = [_map(data[name], shape) for name, shape in zip(_MAPS, shapes, strict=True)]
        block = assemble(Wiring(blocks, *maps), proper=False, **names)
    elif kind == "ss":
        sizes = (states, states), (states, inputs), (outputs, states), (outputs, inputs)
        matrices = [real_array(m, data[m]).reshape(n) for m, n in zip("ABCD", sizes, strict=True)]
        if "dt" in data:
            return state_space(matrices, data["dt"], names | {"states": data["states"]})
        lower, upper = (
            real_array(b, data[b], infinite=True).reshape(states) for b in ("lower", "upper")
        )
        if (lower > upper).any():
            raise ValueError("a lower bound is above its upper one")
        return LimitedSystem(matrices, lower, upper, **names, states=data["states"])
    else:
        arguments = {key: _numbers(value) for key, value in data["arguments"].items()}
        own = {"inputs": data["inputs"][:outputs], "outputs": data["outputs"]}
        block = relabelled(_function(kind)(**arguments, **own), *names.values())
    if block.nstates == states:
        block.set_states(data["states"])
    return block


def _function(name: object) -> Any:
    function = getattr(import_module("sce_control"), str(name), None)
    is_block = getattr(function, "__module__", "").startswith(_BLOCKS)
    if not is_block:
        raise InputError(f"There is no kind of block {name!r:.40}. Upgrade sce_control to open it.")
    return function


def _count(labels: Any) -> int:
    if not isinstance(labels, list) or not all(isinstance(label, str) for label in labels):
        raise TypeError("its signals' names are no list of texts")
    if len(labels) > _MOST_SIGNALS:
        raise ValueError(f"it has more than the limit of {_MOST_SIGNALS:,} signals")
    return len(labels)


def _map(entries: dict[str, Any], shape: tuple[int, int]) -> Any:
    where = tuple(np.array(entries[side], dtype=int) for side in ("rows", "columns"))
    return sparse.csr_array((real_array("A connection", entries["values"]), where), shape)


def _numbers(value: Any) -> Any:
    """JSON has no infinity, so a bound holds it as text."""
    if isinstance(value, list):
        return [_numbers(each) for each in value]
    return float(value) if value in ("inf", "-inf") else value


def _same(one: Any, other: Any) -> bool:
    first, second = (form_of(block)[0] for block in (one, other))
    kinds = [[type(part.element) for part in form.parts] for form in (first, second)]
    arrays = [
        [form.A, form.B, form.C, form.D, form.initial, *form.bounds] for form in (first, second)
    ]
    return kinds[0] == kinds[1] and all(map(np.array_equal, *arrays))
