"""Write files whole or not at all, and never over the input."""

from __future__ import annotations

import os
import secrets
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from sce_control.errors import InputError

PathLike = str | os.PathLike[str]


def as_path(path: object) -> Path:
    """`path`, checked."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name; got {type(path).__name__}.")
    return Path(path).expanduser()


def write_whole(path: PathLike, content: bytes) -> None:
    """Write beside `path` and rename, so that a failure leaves the old file as it was."""
    target = as_path(path)
    partial = target.parent / f".{secrets.token_hex(8)}.partial"
    try:
        try:
            with partial.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {str(target)!r}: {error.strerror}. Choose a file in a folder that "
            "exists and may be written."
        ) from None


def prepare_folder(folder: Path, names: Iterable[str], sources: Sequence[Path]) -> None:
    """Make sure that files with these `names` can be written, and that none is an input."""
    try:
        for target in (folder / name for name in names):
            # The tables in a folder that is given are inputs too.
            paths = (target, folder) if target.suffix == ".csv" else (target,)
            if target.exists() and any(one.samefile(given) for one in paths for given in sources):
                raise InputError(
                    f"Writing {str(target)!r} would overwrite the input. Choose another --out."
                )
            if target.is_dir():
                raise InputError(f"{str(target)!r} is a folder. Move it, or choose another --out.")
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Cannot write in the folder {str(folder)!r}: {error.strerror}. Choose another --out."
        ) from None
