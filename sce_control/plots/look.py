"""The options of a time plot: Matplotlib's for the lines, and python-control's for the text."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.cbook import normalize_kwargs
from matplotlib.colors import is_color_like
from matplotlib.lines import Line2D

from sce_control.errors import InputError, suggestion

_TEXT_OPTIONS = ("label", "title", "time_label", "show_legend", "legend_loc")
_LINE_STYLE, _COLOUR, _MARKER = r"--|-\.|[-:]", r"C\d+|[bgrcmykw]", r"[.,ov^<>1-48sp*hH+xDd|_PX]"


@dataclass(frozen=True)
class Look:
    """A format such as ``'r--'`` and the properties of each `line`, with the plot's words."""

    fmt: tuple[str, ...] = ()
    line: Mapping[str, Any] = field(default_factory=dict)
    label: str | Sequence[str] | None = None
    title: str | None = None
    time_label: str = "time"
    show_legend: bool | None = None
    legend_loc: Any = None

    @property
    def has_colour(self) -> bool:
        """Whether the user chose one colour for all lines."""
        in_format = any(is_color_like(each) or re.search(_COLOUR, each) for each in self.fmt)
        return in_format or "color" in self.line

    def labels(self, names: Sequence[str]) -> list[str]:
        """The label of each line: the user's, or else its name."""
        if self.label is None:
            return list(names)
        if isinstance(self.label, str):
            return [self.label] * len(names)
        if len(self.label) != len(names):
            raise InputError(
                f"label has {len(self.label)} item(s), for a panel of {len(names)} line(s). "
                "Give one text, or one for each line."
            )
        return [str(each) for each in self.label]


def look_of(fmt: Sequence[str], options: Mapping[str, Any]) -> Look:
    """Sort `options`, and refuse an unknown one before anything is drawn."""
    line = {name: value for name, value in options.items() if name not in _TEXT_OPTIONS}
    properties = [name[4:] for name in dir(Line2D) if name.startswith("set_")]
    for name in line:
        if name not in properties:
            hint = suggestion(name, [*_TEXT_OPTIONS, *properties])
            raise TypeError(f"plot() has no option {name!r}. {hint}")
    text = {name: options[name] for name in _TEXT_OPTIONS if options.get(name) is not None}
    return Look(tuple(fmt), normalize_kwargs(line, Line2D), **text)


def is_format(text: str) -> bool:
    """Whether Matplotlib reads `text` as a colour, or as at most one style, colour and marker."""
    rest = text
    for part in (_LINE_STYLE, _COLOUR, _MARKER):
        rest = re.sub(part, "", rest, count=1)
    return not rest or is_color_like(text)
