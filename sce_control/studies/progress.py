"""A progress bar on standard error."""

from collections.abc import Iterable
from typing import TypeVar

from rich.console import Console
from rich.progress import track

Item = TypeVar("Item")


def with_progress(
    items: Iterable[Item], total: int, title: str, show: bool | None
) -> Iterable[Item]:
    """`items`, counted off; by default only where somebody is watching."""
    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter if show is None else show):
        return items
    return track(items, title, total, console=console)
