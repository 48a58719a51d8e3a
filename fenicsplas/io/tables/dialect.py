"""Work out how a text table separates its cells and writes its numbers."""

import csv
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
    for mark, other in (".,", ",.")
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
        if self.grouped and (found := _GROUPED[self.decimal].fullmatch(cell)):
            cell = cell.replace(found[1], "")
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

    def usual_shape(self, lines: Sequence[Line]) -> tuple[tuple[bool, ...], int]:
        """Return the commonest shape among lines that hold a number, and how many lines have it."""
        shapes = Counter(filter(any, (self.shape(text) for _, text in reversed(lines))))
        return shapes.most_common(1)[0] if shapes else ((), 0)


COMMAS = Dialect(",", ".")


def detect(lines: Sequence[Line], delimiter: str | None, decimal: str | None) -> Dialect:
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
    ranks = {dialect: _rank(dialect, lines) for dialect in candidates}
    best = [dialect for dialect in candidates if ranks[dialect] == max(ranks.values())]
    if not ranks[best[0]][0]:
        raise InputError("holds no rows of numbers.")
    best = [dialect for dialect in best if not dialect.grouped] or best
    best = [dialect for dialect in best if _has_header(dialect, lines)] or best
    lone = len(best[0].usual_shape(lines)[0]) == 1
    # Under a header with commas, a row that lacks a cell must not turn them into decimal marks.
    if (
        lone
        and (best[0].decimal == "," or best[0].grouped)
        and COMMAS in ranks
        and ranks[COMMAS][0]
    ):
        best = (
            [COMMAS]
            if _has_header(COMMAS, lines) and len(COMMAS.usual_shape(lines)[0]) > 1
            else best
        )
    shape, _ = best[0].usual_shape(lines)
    rows = [line for line in lines if best[0].shape(line[1]) == shape]
    for rival in best[1:]:
        for number, text in rows:
            if rival.decimal != best[0].decimal and _read(rival, text) != _read(best[0], text):
                raise _ambiguous(number, text, "separate two columns")
    if decimal is None and not best[0].grouped:
        _check_thousands(best[0], rows)
    return best[0]


def _read(dialect: Dialect, line: str) -> list[float]:
    numbers = (dialect.number(cell) for cell in dialect.split(line))
    return [number for number in numbers if number is not None and number == number]


def _rank(dialect: Dialect, lines: Sequence[Line]) -> tuple[int, int]:
    """Score a dialect: by how many rows have the commonest width, then by the digits it parses.

    A single bad cell thus changes nothing, whichever column it is in.
    """
    rows = [dialect.split(text) for _, text in lines]
    numbers = [[cell for cell in cells if dialect.number(cell) is not None] for cells in rows]
    widths = Counter(
        len(cells) for cells, found in zip(rows[::-1], numbers[::-1], strict=True) if found
    )
    width, count = widths.most_common(1)[0] if widths else (0, 0)
    kept = "".join(
        c for cells, found in zip(rows, numbers, strict=True) if len(cells) == width for c in found
    )
    return count, sum(map(str.isdigit, kept))


def _has_header(dialect: Dialect, lines: Sequence[Line]) -> bool:
    """Tell whether the line above the data has one name per column, with no comma inside."""
    shape, _ = dialect.usual_shape(lines)
    first = next(i for i, (_, text) in enumerate(lines) if dialect.shape(text) == shape)
    names = dialect.split(lines[first - 1][1]) if first else []
    return len(names) == len(shape) and not any("," in name for name in names)


def _check_thousands(dialect: Dialect, rows: Sequence[Line]) -> None:
    """Refuse a table in which every decimal mark could also be a thousands separator."""
    cells = [
        (n, c) for n, text in rows for c in dialect.split(text) if dialect.number(c) is not None
    ]
    marked = [(n, cell) for n, cell in cells if dialect.decimal in cell]
    if not marked or not all(_THOUSANDS.fullmatch(cell) for _, cell in marked):
        return
    # A point is suspect only in a table with semicolons, or if a column mixes 750 with 1.500.
    columns = zip(*(dialect.split(text) for _, text in rows), strict=True)
    mixed = any(
        any("." in c for c in one) and any(re.fullmatch(r"[+-]?\d\d+", c) for c in one)
        for one in columns
    )
    semicolons = dialect.delimiter == ";" and ";" in rows[0][1]
    if dialect.decimal == "," or semicolons or (mixed and dialect.delimiter != ","):
        raise _ambiguous(*marked[0], "group thousands", dialect.decimal)


def _ambiguous(number: int, text: str, other_meaning: str, mark: str = ",") -> InputError:
    name, other = ("comma", ".") if mark == "," else ("point", ",")
    return InputError(
        f"line {number}: the {name} in {text.strip()[:60]!r} could be a decimal mark or "
        f'{other_meaning}. Set decimal = "{mark}" if it is a decimal mark, and decimal = "{other}" '
        "if not."
    )
