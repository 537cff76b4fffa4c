"""A row of titles, and finding columns in it."""

from __future__ import annotations

import re
import shlex
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from sce_control.errors import listing
from sce_control.files.tables.cells.kinds import Kind, kind_of
from sce_control.files.tables.cells.table import Row, cell_text
from sce_control.files.tables.titles.quantities import Quantity, quantity_of
from sce_control.files.tables.titles.units import split_unit
from sce_control.files.tables.words import (
    first_meaning,
    folded,
    key,
    spellings,
    without_brackets,
    words_of,
)

_SAMPLE_ROWS = 30
_ESCAPED_SPACE = re.compile(r"\\(?:xa0|u202f|u2009|[nt])")


@dataclass(frozen=True, eq=False)
class Header:
    """The titles of a table, with what stands around them."""

    titles: list[str]
    first_row: int  # of the data, from zero
    above: Sequence[Row]
    below: Sequence[Row]  # the first filled rows
    named: Mapping[str, str]  # our name for a column to the user's
    filled: Sequence[int]  # the columns in which anything stands
    source_name: str = ""  # of the file or the sheet
    units: Sequence[str] = ()  # from a row of their own
    is_stacked: bool = False  # of two rows
    _kinds: dict[int, Kind] = field(default_factory=dict, init=False)

    @cached_property
    def taken(self) -> set[int]:
        """The columns that the user has named."""
        return {i for theirs in self.named.values() for one in self.terms(theirs) for i in one}

    @cached_property
    def free(self) -> list[int]:
        """The columns whose titles are left for us to understand."""
        return [i for i in self.filled if i < len(self.titles) and i not in self.taken]

    def title(self, column: int) -> str:
        """A title, with the unit that stands below it."""
        unit = self.units[column].strip("()[]") if column < len(self.units) else ""
        return f"{self.titles[column]} [{unit}]" if unit else self.titles[column]

    def sample(self, column: int) -> list[str]:
        """The first filled cells of a column."""
        cells = (cell_text(row[column]) for row in self.below[:_SAMPLE_ROWS] if column < len(row))
        return list(filter(None, cells))

    def kind(self, column: int) -> Kind:
        """What most of a column's first cells are."""
        if column not in self._kinds:
            kinds = Counter(map(kind_of, self.sample(column)))
            if "stamp" in kinds:  # Midnight may be written as a date alone.
                kinds["stamp"] += kinds.pop("date", 0)
            self._kinds[column] = kinds.most_common(1)[0][0] if kinds else "empty"
        return self._kinds[column]

    def lookup(self, theirs: str) -> list[int]:
        """The columns that the user means by a title, or by a number such as ``#3``."""
        text = plain_spaces(_ESCAPED_SPACE.sub(" ", theirs))
        if found := [i for i, title in enumerate(self.titles) if title in (theirs, text)]:
            return found
        if re.fullmatch(r"#[0-9]{1,9}", text):
            return [int(text[1:]) - 1] if 0 < int(text[1:]) <= len(self.titles) else []
        columns = range(len(self.titles) if key(text) else 0)
        return [i for i in columns if key(text) in (key(self.titles[i]), key(self.title(i)))]

    def terms(self, theirs: str) -> list[list[int]]:
        """As `lookup`, for each term of a sum such as ``T1+T2``; nothing if one is absent."""
        terms = [self.lookup(term) for term in theirs.split("+") if term.strip()]
        if len(terms) > 1 and all(terms) and theirs not in self.titles:
            return terms
        return [found] if (found := self.lookup(theirs)) else []

    def settled(self, name: str, *others: str, bracketed: bool = False) -> list[int]:
        """The columns that the user gave for our `name`, or else that have it as their title."""
        if name in self.named:
            return self.lookup(self.named[name])
        index = self._by_bare_key if bracketed else self._by_key
        return sorted(i for one in {key(name), *others} for i in index.get(one, ()))

    def usual(self, name: str, meaning: str | None = None) -> list[int]:
        """As `settled`, or else the columns that have one of the usual titles for `name`."""
        if (found := self.settled(name, bracketed=True)) or name in self.named:
            return found
        known = spellings("column", meaning or name)
        return sorted({i for word in known for i in self._by_word.get(word, ())})

    def meanings(self, column: int, topic: str) -> set[str]:
        """What the words of a title mean, without its unit; nothing if one of them is not known."""
        words = words_of(split_unit(without_brackets(self.titles[column]))[1], topic)
        known = all(word.meanings for word in words)
        return {meaning for word in words for meaning in word.meanings} if known else set()

    def saying(self, name: str, topic: str, *meanings: str) -> list[int]:
        """As `settled`, or else the columns whose words have one of these `meanings`."""
        if (found := self.settled(name, bracketed=True)) or name in self.named:
            return found
        return [i for i in self.free if first_meaning(self.meanings(i, topic), topic) in meanings]

    @cached_property
    def quantities(self) -> dict[int, Quantity]:
        """What the title of each free column says of readings."""
        return {i: quantity_of(self.title(i)) for i in self.free}

    @cached_property
    def _by_key(self) -> dict[str, list[int]]:
        return self._index(key)

    @cached_property
    def _by_bare_key(self) -> dict[str, list[int]]:
        return self._index(lambda title: key(without_brackets(title)))

    @cached_property
    def _by_word(self) -> dict[str, list[int]]:
        return self._index(lambda title: folded(split_unit(without_brackets(title))[1]))

    def _index(self, spelling: Callable[[str], str]) -> dict[str, list[int]]:
        index: dict[str, list[int]] = {}
        for i in self.free:
            index.setdefault(spelling(self.titles[i]), []).append(i)
        return index

    def question(self, name: str, columns: Collection[int]) -> str:
        """What to ask when several `columns` could be our `name`."""
        rivals = " and ".join(f"{self.titles[i]!r} (column {i + 1})" for i in list(columns)[:4])
        first = min(columns)
        title = self.titles[first]
        choice = title if title and self.lookup(title) == [first] else f"#{first + 1}"
        return (
            f"has more than one column for {name}: {rivals}. Rename the others, or choose with "
            f"{rename_option(name, choice)}."
        )


def plain_spaces(text: str) -> str:
    """`text` with one plain space for each line break or run of spaces."""
    return " ".join(text.split())


def quoted(titles: Sequence[str], most: int = 6) -> str:
    """The first few titles, for a message."""
    return listing([repr(title[:60]) for title in titles if title], most)


def rename_option(ours: str, theirs: str) -> str:
    """How to name a column, in Python and in a shell."""
    flag = f"{ours}={theirs}"
    shell = flag if re.fullmatch(r"[\w=#+]+", flag) else shlex.quote(flag)
    return f"columns={{{ours!r}: {theirs!r}}} (--column {shell})"
