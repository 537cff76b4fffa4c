"""The terms of a report. Each is explained where the report first uses it, whoever wrote that."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterable
from importlib.resources import files


class Glossary:
    """Hands out each term of ``terms.toml`` once."""

    def __init__(self) -> None:
        self._left = tomllib.loads(
            files("sce_control.app").joinpath("terms.toml").read_text("utf-8")
        )

    def new_in(self, texts: Iterable[str]) -> dict[str, str]:
        """The meaning of each term in `texts` that has not been explained yet, in their order."""
        text, places = "\n".join(texts), {}
        for term, entry in self._left.items():
            pattern = rf"(?<![\w'/|-])(?:{entry['pattern']})(?![\w(])"
            # A symbol is a term only as it is written.
            flags = re.MULTILINE | (re.IGNORECASE if len(term) > 3 else re.NOFLAG)
            if match := re.search(pattern, text, flags):
                places[term] = match.start()
        return {
            term: self._left.pop(term)["meaning"] for term in sorted(places, key=places.__getitem__)
        }
