"""Units of energy and power."""

from __future__ import annotations

# Each unit in watts, or in watt-hours.
SIZES = {
    f"{prefix}W{hours}": size
    for hours in ("h", "")
    for prefix, size in (("", 1.0), ("k", 1e3), ("M", 1e6), ("G", 1e9))
}


def is_power(unit: str) -> bool:
    """Whether `unit` is one of power rather than of energy."""
    return not unit.endswith("h")


def conversion(old: str, new: str, hours: float | None = None) -> float | None:
    """What one `old` is in `new`.

    Power meets energy over a reading that lasts `hours`; without them the answer is None.
    """
    ratio = SIZES[old] / SIZES[new]
    if is_power(old) == is_power(new):
        return ratio
    if hours is None:
        return None
    return ratio * hours if is_power(old) else ratio / hours


def amount(value: float, unit: str | None) -> str:
    """A quantity for a message, with its unit if that is known."""
    return f"{value:.6g} {unit}" if unit else f"{value:.6g}"
