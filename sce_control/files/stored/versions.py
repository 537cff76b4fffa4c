"""What the files that we read back have in common: a size limit and a format version."""

from __future__ import annotations

from sce_control.errors import InputError
from sce_control.files.stored.atomic import PathLike, as_path

LARGEST_FILE = 2**29


def read_bytes(path: PathLike) -> bytes:
    """The content of a stored file."""
    file = as_path(path)
    try:
        if file.stat().st_size > LARGEST_FILE:
            raise InputError(f"{str(file)!r} is past the limit of {LARGEST_FILE >> 20} MiB.")
        return file.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {str(file)!r}: {error.strerror}. Check the path.") from None


def require_format(path: PathLike, found: object, newest: int, writer: str) -> None:
    """Refuse a file that we did not write, or that a later release did."""
    if isinstance(found, bool) or not isinstance(found, int | float) or not found >= 1:
        raise InputError(
            f"{str(path)!r} has no format version, so it is not from {writer} or "
            "sce-control export. Give a file that one of those wrote."
        )
    if found > newest:
        raise InputError(
            f"{str(path)!r} has format {found:g}, but this release reads up to "
            f"format {newest}. Upgrade sce_control to open it."
        )
