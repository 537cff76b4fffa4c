"""The exceptions and the warning of the package."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class SimulationError(RuntimeError):
    """A run that could not be finished.

    Attributes
    ----------
    response : control.TimeResponseData or None
        The run up to the point where it stopped.
    """

    def __init__(self, message: str, response: Any = None) -> None:
        super().__init__(message)
        self.response = response


class LoopWarning(UserWarning):
    """The loop will not do what its user most likely expects."""


class TableWarning(UserWarning):
    """A table was read, on an assumption that its user should check."""


def listing(items: Sequence[object], most: int = 6) -> str:
    """The first few items, for a message."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(count: int, one: str, many: str) -> str:
    """A number with its noun, for a message."""
    return f"{count:,} {one if count == 1 else many}"


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence with the known name nearest to `name`, or else with the known names."""
    names = list(dict.fromkeys(known))
    nearest = get_close_matches(str(name), names, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from {listing([repr(n) for n in names])}." if names else "There are none."


def require_choice(argument: str, value: object, choices: Sequence[str]) -> None:
    """Refuse a `value` that is not among `choices`."""
    if not isinstance(value, str) or value not in choices:
        options = ", ".join(repr(choice) for choice in choices)
        raise InputError(f"{argument} must be one of {options}; got {value!r}.")


def require_type(argument: str, value: object, kind: type, remedy: str) -> None:
    """Refuse a `value` that is not a `kind`."""
    if not isinstance(value, kind):
        raise InputError(
            f"{argument} must be a {kind.__name__}; got {type(value).__name__}. {remedy}"
        )
