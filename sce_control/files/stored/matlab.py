"""Systems as .mat files, ready for ``ss(A, B, C, D)`` in MATLAB or Octave."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.io import loadmat, savemat

from sce_control.arrays import Array
from sce_control.diagram.blocks.limited import limited
from sce_control.diagram.system import LimitedSystem, as_limited
from sce_control.errors import InputError, suggestion
from sce_control.files.stored.atomic import PathLike, write_whole
from sce_control.files.stored.versions import read_bytes, require_format
from sce_control.loop.closed import MarketLoop, mode_names, stored_blocks

FORMAT = 1

_LABELS = ("inputs", "outputs", "states")


def write_mat(sys: Any, path: PathLike) -> None:
    """Store a linear or limited system, or a market loop, as a .mat file.

    Each system is a struct with ``A``, ``B``, ``C``, ``D``, ``name``, the labels ``inputs``,
    ``outputs`` and ``states``, and the bounds ``lower`` and ``upper``. A system is stored as
    ``sys``. A market loop adds its blocks ``plant``, ``controller`` and ``projection``, its
    modes ``clamped`` and ``free``, the ``agents``, ``c``, ``a``, ``price_cap`` and the
    ``equilibrium`` state.
    """
    write_whole(path, mat_bytes(sys))


def mat_bytes(sys: Any) -> bytes:
    """The content that `write_mat` writes."""
    variables: dict[str, Any] = {"format_version": float(FORMAT)}
    systems = {"sys": sys}
    if isinstance(sys, MarketLoop):
        systems = {"sys": sys.system} | stored_blocks(sys)
        systems |= {mode: sys.mode(mode) for mode in mode_names(sys)}
        variables |= {"agents": _cells(sys.market.names), "c": sys.market.c, "a": sys.market.a}
        variables |= {"price_cap": sys.price_cap, "equilibrium": sys.equilibrium_state}
    variables |= {name: _struct(as_limited(system)) for name, system in systems.items()}
    buffer = io.BytesIO()
    savemat(buffer, variables, oned_as="column", do_compression=True)
    return buffer.getvalue()


def read_mat(path: PathLike, name: str = "sys") -> LimitedSystem:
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


def _struct(system: LimitedSystem) -> dict[str, Any]:
    numbers = {field: getattr(system, field) for field in ("A", "B", "C", "D", "lower", "upper")}
    labels = {kind: _cells(getattr(system, f"{kind[:-1]}_labels")) for kind in _LABELS}
    return numbers | labels | {"name": system.name}


def _system(struct: Any) -> LimitedSystem:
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
