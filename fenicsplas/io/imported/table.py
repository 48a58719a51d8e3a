"""Stresses in tables: CSV and its like, and Abaqus field output reports."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.errors import InputError
from fenicsplas.io.imported.content import Array, Content, Step
from fenicsplas.io.registry import suffix_of
from fenicsplas.io.tables.table import Table, parse_table, read_table
from fenicsplas.io.text import read_text

_NUMBER = r"[ _.-]?(id|label|no\.?|nr\.?|num|number)?"
_LABELS = {
    "element_id": rf"(element|elem|el|cell){_NUMBER}|eid",
    "node_id": rf"(node|point){_NUMBER}|nid",
    "ipoint_id": rf"(ipoint|ip|int(egration)?[ _.]*(pt|point)\.?|gauss[ _]?point){_NUMBER}",
    "id": r"id|label",
}
_STEPS = r"(load[ _]?)?(step|frame|increment|case|time|inst|nume_ordre)([ _]\w+)?"
_LOCATION = re.compile(r"\s*@Loc\s*(\d+)")
_SUMMARY = re.compile(r"\s*(Minimum|Maximum|Total|At (Node|Element|Int|Face))")


def read_stress_table(path: Path, decimal: str | None) -> Content:
    """Read a table, with a step for each value of its step or frame column."""
    sections = list(_report_sections(path)) if path.suffix.lower() == ".rpt" else []
    if not sections:
        return Content(list(steps_of(read_table(path, decimal=decimal, blocks=False))))
    merged: dict[tuple[str, tuple[str, ...]], list[Table]] = {}
    for title, table in sections:
        merged.setdefault((title, tuple(table.names)), []).append(table)
    return Content(
        [step_of(title, _by_location(_stacked(tables))) for (title, _), tables in merged.items()]
    )


def _stacked(tables: Sequence[Table]) -> Table:
    values, lines = np.vstack([t.values for t in tables]), np.concatenate([t.lines for t in tables])
    return replace(tables[0], values=values, lines=lines, texts={})


def steps_of(table: Table) -> Iterator[Step]:
    """Yield a step for each value of a table's step or frame column."""
    columns = table.matching(_STEPS)
    cells = [
        table.texts[i]
        if len(table.texts.get(i, ())) == len(table.lines)
        else table.column(i).tolist()
        for i in columns
    ]
    rows: dict[tuple[object, ...], list[int]] = {}
    for row, key in enumerate(zip(*cells, strict=True)):
        rows.setdefault(key, []).append(row)
    if len(rows) <= 1:
        yield step_of("", table)
        return
    for key, own in rows.items():
        title = ", ".join(
            f"{table.names[i]} {value}" for i, value in zip(columns, key, strict=True)
        )
        yield step_of(title, replace(table, values=table.values[own], lines=table.lines[own]))


def step_of(title: str, table: Table) -> Step:
    """Sort a table's columns into labels, positions and arrays."""
    labels: dict[str, Ints] = {}
    used = set(table.matching(_STEPS))
    for name, pattern in (_LABELS | {"location": "location"}).items():
        for index in [i for i in table.matching(pattern) if i in table.numeric][:1]:
            values = table.column(index)
            if not (values % 1).any() and np.abs(values).max() < 2**53:
                labels[name] = values.astype(np.int64)
                used.add(index)
    axes = [
        table.matching(
            rf"(coord\w*[ _.-]*)?{x}([ _-]?(coord\w*|location))?|(coord.)?coor{n + 1}|points:{n}"
        )[:1]
        for n, x in enumerate("xyz")
    ]
    positions = None
    if axes[0] and axes[1]:
        zeros = np.zeros(len(table.lines))
        positions = np.column_stack([table.column(axis[0]) if axis else zeros for axis in axes])
        used.update(index for axis in axes for index in axis)
    bare, count = not any(table.names), len(table.names)
    first = table.values[:, 0]
    if bare and count == 7 and not (first % 1).any() and first.min() >= 0:
        labels["id"] = first.astype(np.int64)
        used.add(0)
    free = [index for index in table.numeric if index not in used]
    arrays = [Array(table.labels[i], "Row", 1, partial(_columns, table, [i])) for i in free]
    if bare and (count - len(labels) in (6, 9) or (suffix_of(table.path) == ".npy" and count > 1)):
        columns = range(len(labels), count)
        arrays.append(Array("stress", "Row", len(columns), partial(_columns, table, columns)))
    return Step(title, arrays, {"Row": labels | {"line": table.lines}}, positions)


def _columns(table: Table, columns: Sequence[int]) -> Floats:
    return np.column_stack([table.column(index) for index in columns])


def _by_location(table: Table) -> Table:
    """Give each section point of a shell its own rows, numbered in a new column `location`."""
    places = [found[1] if (found := _LOCATION.search(name)) else None for name in table.names]
    bare = [_LOCATION.sub("", name) for name in table.names]
    locations = list(dict.fromkeys(filter(None, places)))
    chosen = [
        [i for i, place in enumerate(places) if place in (None, location)] for location in locations
    ]
    if len(chosen) < 2:
        return replace(table, names=bare)
    if any([bare[i] for i in columns] != [bare[i] for i in chosen[0]] for columns in chosen):
        return table
    parts = [
        replace(table, values=np.insert(table.values[:, columns], 0, int(location), axis=1))
        for location, columns in zip(locations, chosen, strict=True)
    ]
    return replace(_stacked(parts), names=["location", *(bare[i] for i in chosen[0])])


def _report_sections(path: Path) -> Iterator[tuple[str, Table]]:
    """Yield the tables of an Abaqus report, each with its step and frame as a title.

    A table starts below a line of dashes, and its header stands above that line.
    """
    lines = list(enumerate(read_text(path).split("\n"), start=1))
    labels = {"Step": "", "Frame": ""}
    for index, (_, text) in enumerate(lines):
        if found := re.match(r"\s*(Step|Frame):(.*)", text):
            labels[found[1]] = " ".join(found[2].split())
        if not re.fullmatch(r"\s*-{20,}\s*", text):
            continue
        rows = []
        for line in (lines[i] for i in range(index + 1, len(lines))):
            if _SUMMARY.match(line[1]) or re.match(
                r"\s*(\*{5}|Field Output|Source|-{20})", line[1]
            ):
                break
            rows += [line] if line[1].strip() else []
        heads = [head for _, head in lines[max(index - 2, 0) : index] if head.strip()]
        if rows and heads:
            table = parse_table(path, rows, delimiter=" ", decimal=".")
            if len(table.lines) < len(rows):
                raise InputError(f"line {rows[0][0]} is not a row of numbers.")
            names = _names(heads, rows[0][1])
            yield ", ".join(filter(None, labels.values())), replace(table, names=names)


def _names(heads: Sequence[str], row: str) -> list[str]:
    """Name each column by the header words above it. Words and numbers are right-aligned."""
    ends = np.array([cell.end() for cell in re.finditer(r"\S+", row)])
    words: list[list[str]] = [[] for _ in ends]
    for head in heads:
        cells = list(re.finditer(r"(?:@Loc \d+|Int Pt|\S+(?: Label)?)", head))
        for number, cell in enumerate(cells):
            column = number if len(cells) == len(ends) else np.argmin(np.abs(ends - cell.end()))
            words[column].append(cell[0])
    return [" ".join(column) for column in words]
