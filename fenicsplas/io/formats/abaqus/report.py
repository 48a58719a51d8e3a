"""The stresses in an Abaqus field output report (.rpt)."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fenicsplas.errors import InputError
from fenicsplas.io.imported.content import Content
from fenicsplas.io.imported.table import make_step, read_stress_table
from fenicsplas.io.tables.dialect import Line
from fenicsplas.io.tables.table import Table, parse_table
from fenicsplas.io.text import read_text

_LOCATION = re.compile(r"\s*@Loc\s*(\d+)")
_END_OF_TABLE = re.compile(
    r"\s*(Minimum|Maximum|Total|At (Node|Element|Int|Face)|\*{5}|Field Output|Source|-{20})"
)


def read_report(path: Path, decimal: str | None) -> Content:
    """Read a step for each frame. A file without a report's layout is read as a plain table."""
    regions: dict[tuple[str, tuple[str, ...]], list[Table]] = {}
    for title, table in _read_tables(path):
        regions.setdefault((title, tuple(table.names)), []).append(table)
    if not regions:
        return read_stress_table(path, decimal)
    return Content(
        [
            make_step(title, _split_section_points(_stack(tables)))
            for (title, _), tables in regions.items()
        ]
    )


def _read_tables(path: Path) -> Iterator[tuple[str, Table]]:
    """Yield the tables of a report, each with its step and frame as a title.

    A table starts below a line of dashes, and its header stands above that line.
    """
    lines = read_text(path).split("\n")
    labels = {"Step": "", "Frame": ""}
    for index, text in enumerate(lines):
        if match := re.match(r"\s*(Step|Frame):(.*)", text):
            labels[match[1]] = " ".join(match[2].split())
        if not re.fullmatch(r"\s*-{20,}\s*", text):
            continue
        rows = _collect_rows(lines, index + 1)
        header = [line for line in lines[max(index - 2, 0) : index] if line.strip()]
        if rows and header:
            first_line, first_text = rows[0]
            table = parse_table(path, rows, delimiter=" ", decimal=".")
            if len(table.lines) < len(rows):
                raise InputError(f"line {first_line} is not a row of numbers.")
            title = ", ".join(filter(None, labels.values()))
            yield title, replace(table, names=_name_columns(header, first_text))


def _collect_rows(lines: Sequence[str], start: int) -> list[Line]:
    """Return the lines that are not blank, from the index `start` to the end of a table."""
    rows = []
    for index in range(start, len(lines)):
        if _END_OF_TABLE.match(lines[index]):
            break
        if lines[index].strip():
            rows.append((index + 1, lines[index]))
    return rows


def _name_columns(header: Sequence[str], row: str) -> list[str]:
    """Name each column by the header words above it. Words and numbers are right-aligned."""
    ends = np.array([cell.end() for cell in re.finditer(r"\S+", row)])
    words: list[list[str]] = [[] for _ in ends]
    for line in header:
        cells = list(re.finditer(r"(?:@Loc \d+|Int Pt|\S+(?: Label)?)", line))
        for number, cell in enumerate(cells):
            column = number if len(cells) == len(ends) else np.argmin(np.abs(ends - cell.end()))
            words[column].append(cell[0])
    return [" ".join(column) for column in words]


def _stack(tables: Sequence[Table]) -> Table:
    values = np.vstack([table.values for table in tables])
    lines = np.concatenate([table.lines for table in tables])
    return replace(tables[0], values=values, lines=lines, texts={})


def _split_section_points(table: Table) -> Table:
    """Give each section point of a shell its own rows, numbered in a new column `location`."""
    locations = [match[1] if (match := _LOCATION.search(name)) else None for name in table.names]
    bare_names = [_LOCATION.sub("", name) for name in table.names]
    columns_by_location = {
        location: [i for i, other in enumerate(locations) if other in (None, location)]
        for location in filter(None, locations)
    }
    if len(columns_by_location) < 2:
        return replace(table, names=bare_names)
    headers = {tuple(bare_names[i] for i in columns) for columns in columns_by_location.values()}
    if len(headers) > 1:  # the section points have different quantities
        return table
    parts = [
        replace(table, values=np.insert(table.values[:, columns], 0, int(location), axis=1))
        for location, columns in columns_by_location.items()
    ]
    return replace(_stack(parts), names=["location", *headers.pop()])
