"""Users' signal names, inputs and starting states, checked and made into arrays."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import control as ct
import numpy as np

from sce_control.arrays import Array, real_array, sized_vector
from sce_control.errors import InputError, LoopWarning, listing, suggestion


def find_signals(keys: Iterable[object], labels: Sequence[str], kind: str) -> list[int]:
    """The indices of signals given by label, by base name (``'x'`` for all ``x[i]``) or index."""
    index = {label: position for position, label in enumerate(labels)}
    found: list[int] = []
    for key in keys:
        if isinstance(key, int | np.integer) and 0 <= key < len(labels):
            found.append(int(key))
        elif isinstance(key, str) and key in index:
            found.append(index[key])
        else:
            matches = [i for i, label in enumerate(labels) if label.startswith(f"{key}[")]
            if not matches:
                raise InputError(f"There is no {kind} {key!r}. {suggestion(key, labels)}")
            found += matches
    return found


def held_names(held: Any) -> Any:
    """What `Diagram.mode` is given, as several names or a dict of modes by name."""
    if isinstance(held, ct.OperatingPoint) or not isinstance(held, Iterable):
        raise InputError(
            f"held must be names, or a dict of modes by name; got {type(held).__name__}. Give an "
            "equilibrium's `held`, or nothing for the mode in which no limit acts."
        )
    return [held] if isinstance(held, str) else held


def constant_inputs(inputs: Any, labels: Sequence[str]) -> Array:
    """One value for each input."""
    return input_table(inputs, labels, None)[:, 0]


def operating_inputs(inputs: Any, labels: Sequence[str], stacklevel: int = 2) -> Array:
    """The inputs of an operating point. Those left out, or all for None, are zero, with a warning.

    `stacklevel` counts from the caller, as in `warnings.warn`.
    """
    inputs = {} if inputs is None else inputs
    values = constant_inputs(inputs, labels)
    if isinstance(inputs, Mapping):
        given = set(find_signals(inputs, labels, "input"))
        begun = {labels[index].partition("[")[0] for index in given}
        left_out = [label for index, label in enumerate(labels) if index not in given]
        pairs = ((label, label.partition("[")[0]) for label in left_out)
        names = dict.fromkeys(repr(label if base in begun else base) for label, base in pairs)
        if names:
            warnings.warn(
                f"The operating point is incomplete, with {listing(list(names), 12)} "
                "taken as zero. The equilibrium, and the mode that holds there, depend on the "
                "inputs. Give every input a value, or pass inputs=0 if all are zero.",
                LoopWarning,
                stacklevel=stacklevel + 1,
            )
    return values


def input_table(inputs: Any, labels: Sequence[str], count: int | None) -> Array:
    """One row for each input, with `count` columns, or one column if all are constant.

    As in python-control, a list may mix constants, vectors of constants and rows of samples.
    A dict gives inputs by name, and the others are zero.
    """
    if isinstance(inputs, Mapping):
        rows: list[Array] = [np.zeros(1)] * len(labels)
        for key, value in inputs.items():
            indices = find_signals([key], labels, "input")
            table = input_table(value, [labels[i] for i in indices], count)
            for index, row in zip(indices, table, strict=True):
                rows[index] = row
    elif _has_parts(inputs):
        parts = [real_array(f"inputs[{i}]", part) for i, part in enumerate(inputs)]
        rows = [row for part in parts for row in _rows(part, part.shape == (count,))]
        if len(rows) != len(labels):
            rows = [row for part in parts for row in _rows(part, False)]
    else:
        array = real_array("inputs", inputs)
        if array.ndim == 0:
            return np.full((len(labels), 1), array)
        rows = list(_rows(array, len(labels) == 1))
    if len(rows) != len(labels) or any(row.shape not in ((1,), (count,)) for row in rows):
        samples = f", or an array of shape ({len(labels)}, {count})" if count else ""
        raise InputError(
            f"inputs do not fit the {len(labels)} input(s) of the system. "
            f"Give one number, or one for each input{samples}."
        )
    return np.array(np.broadcast_arrays(*rows)) if rows else np.zeros((0, 1))


def _has_parts(values: object) -> bool:
    return isinstance(values, list | tuple) and any(np.iterable(part) for part in values)


def _rows(part: Array, samples: bool) -> Array:
    return part if part.ndim > 1 else part.reshape((1, -1) if samples else (-1, 1))


def starting_state(
    initial_state: Any, lower: Array, upper: Array, label: Callable[[int], str]
) -> Array:
    """The given state, if it is within the limits; zero, clipped into them, for None."""
    if initial_state is None:
        return np.zeros(len(lower)).clip(lower, upper)
    if _has_parts(initial_state):
        parts = [real_array("initial_state", part).ravel() for part in initial_state]
        initial_state = np.concatenate(parts)
    elif isinstance(initial_state, np.ndarray) and initial_state.shape == (len(lower), 1):
        initial_state = initial_state[:, 0]
    state = sized_vector("initial_state", initial_state, len(lower))
    (outside,) = ((state < lower) | (state > upper)).nonzero()
    if len(outside):
        k = int(outside[0])
        raise InputError(
            f"initial_state puts {label(k)!r} at {float(state[k])!r}, outside its limits "
            f"[{lower[k]:g}, {upper[k]:g}]. Start within the limits."
        )
    return state
