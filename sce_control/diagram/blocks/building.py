"""What the functions that make blocks share: their channels, signal names and checks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from sce_control.arrays import Array, real_array
from sce_control.diagram.form import Form, joined
from sce_control.diagram.system import Diagram, Recipe, diagram_of
from sce_control.errors import InputError

Names = int | str | Sequence[str] | None

_unnamed = count(1)


class Block:
    """A block in the making. Its signal names and `per_channel` values give its width."""

    def __init__(
        self, function: str, inputs: Names, outputs: Names, name: str | None, **per_channel: Any
    ) -> None:
        if name is not None and (not isinstance(name, str) or "." in name):
            raise InputError(f"name must be text without dots; got {name!r}.")
        self.function, self.given = function, per_channel
        self.name = f"{function}_{next(_unnamed)}" if name is None else name
        sizes = {key: _width(key, value) for key, value in per_channel.items()}
        for key, names in (("inputs", inputs), ("outputs", outputs)):
            sizes[key] = names if isinstance(names, int) else _width(key, names)
        widths = {key: size for key, size in sizes.items() if size is not None}
        if len(set(widths.values())) > 1 or min(widths.values(), default=1) < 1:
            found = ", ".join(f"{size} in {key}" for key, size in widths.items())
            raise InputError(
                f"{function} needs one number of channels, at least 1, but finds {found}. "
                "Give one value for each channel, or one for all."
            )
        self.channels = max(widths.values(), default=1)
        self.inputs = self._labels("inputs", inputs, "u")
        self.outputs = self._labels("outputs", outputs, "y")
        self.sources = [np.arange(self.channels)]
        self.arguments: dict[str, Any] = {}

    def numbers(self, argument: str, *, infinite: bool = False) -> Array:
        """One of the `per_channel` values, with a number for each channel."""
        values = real_array(argument, self.given[argument], infinite=infinite)
        self.arguments[argument] = values.tolist()
        return np.broadcast_to(values, self.channels)

    def bounds(self) -> tuple[Array | None, Array | None]:
        """The values `lower` and `upper`. One that names a signal is None, and a further input."""
        lower, upper = self._bound("lower", -np.inf), self._bound("upper", np.inf)
        low, high = -np.inf if lower is None else lower, np.inf if upper is None else upper
        wrong = np.broadcast_to((low > high) | (low == np.inf) | (high == -np.inf), self.channels)
        for k in np.flatnonzero(wrong)[:1]:
            low, high = (np.broadcast_to(bound, self.channels)[k] for bound in (low, high))
            raise InputError(
                f"The limits ({low:g}, {high:g}) leave no room for {self.outputs[k]!r}. "
                "Give lower <= upper."
            )
        return lower, upper

    def require(self, met: Any, message: str) -> None:
        """Refuse arguments unless a condition is `met` on every channel."""
        if not np.all(met):
            got = ", ".join(f"{key} = {value!r:.60}" for key, value in self.arguments.items())
            raise InputError(f"{self.function}: {message}; got {got}.")

    def made_of(self, form: Form, **arguments: Any) -> Diagram:
        """The block, from a form with one input for each channel and each signal bound."""
        picks = np.equal.outer(joined(self.sources), np.arange(len(self.inputs)))
        B, D = (
            np.hstack([m[:, : len(picks)] @ picks, m[:, len(picks) :]]) for m in (form.B, form.D)
        )
        return diagram_of(
            replace(form, B=B, D=D),
            recipe=Recipe(self.function, self.arguments | arguments),
            inputs=self.inputs,
            outputs=self.outputs,
            states=self.outputs[: form.nstates],
            name=self.name,
        )

    def _bound(self, argument: str, default: float) -> Array | None:
        value = self.given[argument]
        names = np.ravel(np.array(value, dtype=object)).tolist()
        if not any(isinstance(each, str) for each in names):
            self.given[argument] = default if value is None else value
            return self.numbers(argument, infinite=True)
        self.arguments[argument] = value if isinstance(value, str) else names
        self.inputs += [n for n in dict.fromkeys(_checked(argument, names)) if n not in self.inputs]
        self.sources.append(np.broadcast_to([self.inputs.index(n) for n in names], self.channels))
        return None

    def _labels(self, argument: str, names: Names, default: str) -> list[str]:
        if names is None or isinstance(names, int):
            return [f"{default}[{k}]" for k in range(self.channels)]
        if isinstance(names, str) and self.channels > 1:
            names = [f"{names}[{k}]" for k in range(self.channels)]
        return _checked(argument, np.ravel(np.array(names, dtype=object)).tolist())


def _width(argument: str, value: object) -> int | None:
    shape = np.array(value, dtype=object).shape
    if len(shape) > 1:
        raise InputError(f"{argument} has shape {shape}. Give one value, or one for each channel.")
    return shape[0] if shape else None


def _checked(argument: str, names: list[Any]) -> list[str]:
    for name in names:
        if not isinstance(name, str) or not name or "." in name or name.startswith("-"):
            raise InputError(
                f"{argument} must hold signal names, without dots or a leading minus; got {name!r}."
            )
    return names
