"""A user's own block as the controller."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from sce_control.diagram.editing.finding import base_name
from sce_control.diagram.element import FREE
from sce_control.errors import InputError, listing, suggestion
from sce_control.loop.controllers.base import Controller, Setting
from sce_control.loop.network.pieces import Kept, Piece, Ready, is_switching, ready
from sce_control.loop.parts import Part


class Custom(Controller):
    """A block that reads the plant's signals by name and gives ``u``, or ``nu`` for ``nu / q``.

    It sits with the operator. A function of the market may stand for the block.
    """

    name = "custom"
    title = "a controller of your own"
    explanation = (
        "Clamped: a limit or a switching block of the controller acts. Free: none does. The loop "
        "is linear in each mode."
    )

    def __init__(self, setting: Setting, choice: Any) -> None:
        super().__init__(setting)
        self.maker = None if isinstance(choice, ct.InputOutputSystem) else choice
        block = choice if self.maker is None else choice(self.market)
        if not isinstance(block, ct.InputOutputSystem):
            raise InputError(
                f"The function given as controller must return a block; got {block!r:.60}."
            )
        self._kept = Kept(block)
        self._piece = _wired(self.block)
        self._require_fit()
        self.at_agents = frozenset({"x", "rho", "u"} - {*self._piece.outputs})

    @property
    def block(self) -> Any:
        return self._kept.block

    @property
    def choice(self) -> Any:
        return self.maker or self.block

    @property
    def description(self) -> str:
        unnamed = re.match(r"sys\[\d+\]", self.block.name)
        return "a custom controller" if unnamed else f"the custom controller {self.block.name!r}"

    @property
    def modes(self) -> tuple[str, ...]:
        return ("clamped", "free") if is_switching(self._piece.form) else ("free",)

    def own_parts(self) -> list[Piece]:
        if "u" in self._piece.outputs:
            return [self._piece]
        return [self._piece, Part("share", formulas={("u", "nu"): 1 / self.market.q})]

    def owns(self, label: str) -> bool:
        return base_name(label) == "controller" or label.startswith("controller_")

    def mode_at(self, acting: Mapping[str, str]) -> str:
        return "clamped" if any(map(self.owns, acting)) else "free"

    def acting(self, mode: str) -> dict[str, str] | None:
        form = self._piece.form
        if mode == "free":
            is_free = [np.all(place.part.element.start == FREE) for place in form.switching]
            return {} if all(is_free) else None
        lower, upper = form.bounds
        held = {
            f"controller_{self.block.state_labels[k]}": "lower" if lower[k] > -np.inf else "upper"
            for k in np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        }
        return held or None

    def __getstate__(self) -> dict[str, Any]:
        # A lambda cannot be pickled, and the block that it made is all that this loop needs.
        return {key: value for key, value in vars(self).items() if key != "_piece"} | {
            "maker": None
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._piece = _wired(self.block)

    def _require_fit(self) -> None:
        count, piece = len(self.market), self._piece
        offered = {"x": count} | ({} if self.reduced else {"rho": count, "eps": count})
        offered |= {"price": 0, "c": count, "a": count, "price_cap": 0}
        offer = (
            f"The plant offers {listing([_spelled(*each) for each in offered.items()], 7)}; it "
            f"takes {_spelled('u', count)}, or one nu for u = nu / q. Name the block's signals "
            "with inputs= and outputs=."
        )
        for signal in piece.inputs:
            if signal not in offered:
                guess = suggestion(signal, offered)
                guess = f"{guess} " if guess.startswith("Did") else ""
                raise InputError(
                    f"The controller reads {signal!r}, which the plant lacks. {guess}{offer}"
                )
            _require_width("reads", signal, piece.input_labels, offered[signal], offer)
        for signal in {*piece.outputs} & {*offered, "rho", "eps"}:
            raise InputError(f"The controller gives {signal!r}, which is the plant's. {offer}")
        action = next((name for name in ("u", "nu") if name in piece.outputs), None)
        if action is None:
            gives = listing([repr(name) for name in piece.outputs]) or "nothing"
            raise InputError(f"The controller gives {gives}, but neither u nor nu. {offer}")
        _require_width("gives", action, piece.output_labels, count * (action == "u"), offer)
        if (
            len(piece.input_labels) < self.block.ninputs
            or len(piece.output_labels) < self.block.noutputs
        ):
            raise InputError(f"Two signals of the controller have the same name. {offer}")


def _wired(block: Any) -> Ready:
    piece = ready(block, "controller")
    # The block's further outputs are its own, whatever they are called.
    return replace(piece, vectors=piece.vectors & {*piece.inputs, "u"})


def _spelled(signal: str, width: int) -> str:
    return f"{signal}[0] to {signal}[{width - 1}]" if width > 1 else signal + "[0]" * width


def _require_width(verb: str, signal: str, labels: tuple[str, ...], width: int, offer: str) -> None:
    """`width` is zero for a scalar."""
    found = [label for label in labels if base_name(label) == signal]
    if {*found} != ({f"{signal}[{i}]" for i in range(width)} or {signal}):
        raise InputError(
            f"The controller {verb} {listing(found, 4)}, but that signal is "
            f"{_spelled(signal, width)}, of width {max(width, 1):,}. {offer}"
        )
