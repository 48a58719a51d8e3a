"""The cards of an Abaqus or CalculiX input file: a keyword line, then lines of data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.errors import InputError
from fenicsplas.io.tables.dialect import COMMAS
from fenicsplas.io.text import read_text

_MAX_INCLUDES = 1000
_MAX_RANGE = 200_000_000  # the numbers that a GENERATE card may stand for


@dataclass
class Card:
    """A keyword, in lower case and without blanks, with its options and numbered data lines."""

    keyword: str
    options: dict[str, str]
    place: str
    lines: list[tuple[int, str]] = field(default_factory=list)

    def error(self, complaint: str) -> InputError:
        """Make an error that names this card and its line."""
        return InputError(f"*{self.keyword.upper()} at {self.place} {complaint}.")

    def option(self, name: str) -> str:
        """Return the value of a required option."""
        if not self.options.get(name):
            raise self.error(f"needs {name.upper()}=")
        return self.options[name]

    def cells(self) -> list[list[str]]:
        """Return the entries of each line."""
        return [cells for _, text in self.lines if (cells := COMMAS.split(text))]

    def numbers(self) -> Floats:
        """Return the numbers of all data lines in one row, up to eight from each."""
        rows = zip(self.table(8), self.cells(), strict=True)
        return np.concatenate([[], *(row[: len(cells)] for row, cells in rows)])

    def table(self, width: int) -> Floats:
        """Return the first `width` numbers of each line. Missing ones are zero."""
        rows = np.zeros((len(self.lines), width))
        for row, (number, text) in zip(rows, self.lines, strict=True):
            values = [COMMAS.number(cell.strip() or "0") for cell in text.split(",")[:width]]
            if None in values or not np.isfinite(values).all():  # type: ignore[arg-type]
                raise self.error(f"has {text[:60]!r} in line {number}, where numbers are needed")
            row[: len(values)] = values
        return rows

    def to_integers(self, values: Floats) -> Ints:
        """Return node or element numbers as integers, and refuse any that are not whole."""
        if (values % 1 != 0).any() or (np.abs(values) > 2**53).any():
            raise self.error("needs whole numbers")
        return values.astype(np.int64)

    def only_integers(self) -> bool:
        """Tell whether the data hold no names."""
        return not any(re.search(r"[^0-9,\s]", text) for _, text in self.lines)

    def integers(self) -> Ints:
        """Return all entries as whole numbers, however they wrap over lines."""
        for number, text in self.lines:
            if re.search(r"[^0-9, \t]|[0-9]{19}", text):
                raise self.error(
                    f"has {text[:60]!r} in line {number}, where whole numbers are needed"
                )
        entries = " ".join(text for _, text in self.lines).replace(",", " ").split()
        return np.array(entries, dtype=np.int64)

    def ranges(self) -> Ints:
        """Expand the lines of a GENERATE card, each of which gives first, last and increment."""
        first, last, step = self.to_integers(self.table(3)).T
        if (np.maximum(last - first, 0) / np.maximum(step, 1)).sum() > _MAX_RANGE:
            raise self.error(f"generates more than {_MAX_RANGE:,} numbers")
        ranges = map(np.arange, first, last + 1, np.maximum(step, 1))
        return np.concatenate([np.empty(0, dtype=np.int64), *ranges])


def read_cards(path: Path) -> Iterator[Card]:
    """Yield the cards of a file, with those of the files that it includes."""
    card = None
    for place, number, text in _read_lines(path, [path]):
        if text.startswith("*"):
            if card is not None:
                yield card
            card = _parse_keyword_line(text, f"line {number}{place}")
        elif card is not None:
            card.lines.append((number, text))
    if card is not None:
        yield card


def _parse_keyword_line(text: str, place: str) -> Card:
    keyword, *entries = re.findall(r'(?:"[^"]*"|[^,])+', text)
    pairs = (entry.partition("=") for entry in entries)
    options = {"".join(key.lower().split()): value.strip().strip('"') for key, _, value in pairs}
    return Card("".join(keyword[1:].lower().split()), options, place)


def _read_lines(path: Path, opened: list[Path]) -> Iterator[tuple[str, int, str]]:
    """Yield the file, number and text of each line, and list included files in `opened`.

    Comments are dropped, and a keyword line that is continued is joined into one.
    """
    place = "" if len(opened) == 1 else f" of {path.name}"
    continued = ""
    lines = [(n, text.strip()) for n, text in enumerate(read_text(path).split("\n"), start=1)]
    lines = [(number, text) for number, text in lines if text and not text.startswith("**")]
    for index, (number, text) in enumerate(lines):
        text = continued + text
        continued = ""
        if not text.startswith("*"):
            yield place, number, text
            continue
        following = lines[index + 1][1] if index + 1 < len(lines) else "*"
        if text.endswith(",") and "=" in following and not following.startswith("*"):
            continued = text
            continue
        card = _parse_keyword_line(text, f"line {number}{place}")
        if card.keyword != "include":
            yield place, number, text
        if card.keyword in ("include", "node", "element") and "input" in card.options:
            name = card.option("input").replace("\\", "/")
            from_the_job = opened[0].parent / name
            opened.append(from_the_job if from_the_job.exists() else path.parent / name)
            if len(opened) > _MAX_INCLUDES or opened.count(opened[-1]) > 50:
                raise card.error("includes files without end")
            yield from _read_lines(opened[-1], opened)


def list_deck_files(path: Path) -> list[Path]:
    """Return a file, and those that it includes."""
    opened = [path]
    for _ in _read_lines(path, opened):
        pass  # reading the lines fills the list
    return opened
