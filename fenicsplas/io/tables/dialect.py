"""Work out how a text table separates its cells and writes its numbers."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from fenicsplas.errors import InputError

type Line = tuple[int, str]
"""A line's number in its file, and its text."""

_FORTRAN = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))[dD]([+-]?\d+)|([+-]?\d*\.\d+)([+-]\d{3})")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")
_GROUPED = {  # by the decimal mark
    mark: re.compile(
        rf"[+-]?[1-9]\d{{0,2}}([{other}'\u2019 \u00a0\u202f])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?"
    )
    for mark, other in [(".", ","), (",", ".")]
}
_BLANKS = " "


class Dialect(NamedTuple):
    """A delimiter (a space stands for any run of blanks) and a decimal mark.

    With `grouped`, the other mark, an apostrophe or a space may stand between thousands.
    """

    delimiter: str
    decimal: str
    grouped: bool = False

    def split(self, line: str) -> list[str]:
        """Cut a line into cells, without the empty ones at its end."""
        if '"' in line:
            line = " ".join(line.split()) if self.delimiter == _BLANKS else line
            try:
                cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
            except csv.Error:
                cells = [line]
        else:
            cells = line.split(None if self.delimiter == _BLANKS else self.delimiter)
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, cell: str) -> float | None:
        """Read a cell as a number, or return None."""
        cell = cell.replace("\N{MINUS SIGN}", "-")
        if self.grouped and (grouping := _GROUPED[self.decimal].fullmatch(cell)):
            cell = cell.replace(grouping[1], "")
        if "_" in cell or (self.decimal == "," and "." in cell):
            return None
        cell = cell.replace(self.decimal, ".")
        try:
            return float(cell)
        except ValueError:
            match = _FORTRAN.fullmatch(cell)
            return float("e".join(filter(None, match.groups()))) if match else None

    def shape(self, line: str) -> tuple[bool, ...]:
        """Return a line's shape: for each cell, whether it is a number."""
        return tuple(self.number(cell) is not None for cell in self.split(line))

    def usual_shape(self, lines: Sequence[Line]) -> tuple[bool, ...]:
        """Return the commonest shape among lines that hold a number. A tie goes to the later."""
        shapes = Counter(filter(any, (self.shape(text) for _, text in reversed(lines))))
        return max(shapes, key=shapes.__getitem__, default=())


COMMAS = Dialect(",", ".")


def detect_dialect(lines: Sequence[Line], delimiter: str | None, decimal: str | None) -> Dialect:
    """Choose the dialect that reads a sample of lines best. Raise if two read it differently.

    Args:
        lines: Lines of the table, without comments.
        delimiter: The delimiter, if the file states it.
        decimal: The decimal mark, if the user states it.
    """
    candidates = [
        Dialect(separator, mark, grouped)
        for grouped in (False, True)
        for separator in ([delimiter] if delimiter else [";", "\t", ",", "|", _BLANKS])
        for mark in ([decimal] if decimal else [".", ","])
    ]
    scores = {dialect: _score(dialect, lines) for dialect in candidates}
    best = [dialect for dialect in candidates if scores[dialect] == max(scores.values())]
    if not scores[best[0]].rows:
        raise InputError("holds no rows of numbers.")
    best = [dialect for dialect in best if not dialect.grouped] or best
    best = [dialect for dialect in best if _has_header(dialect, lines)] or best
    chosen, *rivals = best
    # Under a header with commas, a row that lacks a cell must not turn them into decimal marks.
    commas_in_numbers = chosen.decimal == "," or chosen.grouped
    if (
        commas_in_numbers
        and len(chosen.usual_shape(lines)) == 1
        and COMMAS in scores
        and len(COMMAS.usual_shape(lines)) > 1
        and _has_header(COMMAS, lines)
    ):
        chosen = COMMAS
        rivals = []
    shape = chosen.usual_shape(lines)
    rows = [(number, text) for number, text in lines if chosen.shape(text) == shape]
    for rival in rivals:
        if rival.decimal == chosen.decimal:
            continue
        for number, text in rows:
            if _read_numbers(rival, text) != _read_numbers(chosen, text):
                raise _ambiguity_error(number, text, "separate two columns")
    if decimal is None and not chosen.grouped:
        _check_thousands(chosen, rows)
    return chosen


def _read_numbers(dialect: Dialect, line: str) -> list[float]:
    numbers = (dialect.number(cell) for cell in dialect.split(line))
    return [number for number in numbers if number is not None and not math.isnan(number)]


class _Score(NamedTuple):
    """How many rows have the commonest width, and how many digits are read as numbers in them."""

    rows: int
    digits: int


def _score(dialect: Dialect, lines: Sequence[Line]) -> _Score:
    """Score a dialect, so that a single bad cell changes nothing, whichever column it is in."""
    rows: Counter[int] = Counter()
    digits: Counter[int] = Counter()
    for _, text in reversed(lines):  # a tie goes to the later rows, since titles come first
        cells = dialect.split(text)
        numbers = [cell for cell in cells if dialect.number(cell) is not None]
        if numbers:
            rows[len(cells)] += 1
            digits[len(cells)] += sum(map(str.isdigit, "".join(numbers)))
    width = max(rows, key=rows.__getitem__, default=0)
    return _Score(rows[width], digits[width])


def _has_header(dialect: Dialect, lines: Sequence[Line]) -> bool:
    """Tell whether the line above the data has one name per column, with no comma inside."""
    shape = dialect.usual_shape(lines)
    first = next(i for i, (_, text) in enumerate(lines) if dialect.shape(text) == shape)
    names = dialect.split(lines[first - 1][1]) if first else []
    return len(names) == len(shape) and not any("," in name for name in names)


def _check_thousands(dialect: Dialect, rows: Sequence[Line]) -> None:
    """Refuse a table in which every decimal mark could also be a thousands separator."""
    marked = [
        (number, cell)
        for number, text in rows
        for cell in dialect.split(text)
        if dialect.decimal in cell and dialect.number(cell) is not None
    ]
    if not marked or not all(_THOUSANDS.fullmatch(cell) for _, cell in marked):
        return
    # A point is suspect only in a table with semicolons, or if a column mixes 750 with 1.500.
    columns = zip(*(dialect.split(text) for _, text in rows), strict=True)
    mixed = any(
        any("." in cell for cell in column)
        and any(re.fullmatch(r"[+-]?\d\d+", cell) for cell in column)
        for column in columns
    )
    semicolons = dialect.delimiter == ";" and ";" in rows[0][1]
    if dialect.decimal == "," or semicolons or (mixed and dialect.delimiter != ","):
        number, cell = marked[0]
        raise _ambiguity_error(number, cell, "group thousands", dialect.decimal)


def _ambiguity_error(number: int, text: str, other_meaning: str, mark: str = ",") -> InputError:
    name, other = ("comma", ".") if mark == "," else ("point", ",")
    return InputError(
        f"line {number}: the {name} in {text.strip()[:60]!r} could be a decimal mark or "
        f'{other_meaning}. Set decimal = "{mark}" if it is a decimal mark, and decimal = "{other}" '
        "if not."
    )
