"""Pick a load history, and its times, out of a table."""

import re

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas.errors import InputError
from fenicsplas.io.table import Table

_TIME = r"t|(\w+[ _])?(time|zeit|temps|tiempo|tempo)(stamp|[ _]\w+)?|t_\w+"
_NEARLY_A_NUMBER = re.compile(r"\W*\d[\d.,' ]*\D{0,5}")
_COUNTER = r"|n|i|no\.?|s|sec|seconds|index|step|sample|point"


def history_of(table: Table, column: str | int | None) -> tuple[Floats, Floats | None]:
    """Return the values of a history, and its times if the table has them."""
    path = table.path
    chosen = None if column is None else table.index(column)
    clocks = _clocks(table, chosen)
    if chosen is None:
        # A column that holds only text, such as 1.5 kN, may be a load in an unknown notation.
        others = [index for index in table.numeric if index not in clocks]
        unread = [
            index
            for index, cells in table.texts.items()
            if index > min(others or [0])
            and _NEARLY_A_NUMBER.fullmatch(cells[0])
            and index not in table.numeric
        ]
        if len(others) != 1 or unread:
            raise InputError(
                f"{path}: cannot tell which column is the load. "
                f"Set column to one of: {', '.join(table.labels)}."
            )
        chosen = others[0]
    values = table.column(chosen)
    if not clocks:
        return values, None
    times = table.column(clocks[0])
    stalled = np.flatnonzero(np.diff(times) <= 0)
    if stalled.size and times[stalled + 1].tolist() != times[stalled].tolist():
        row = np.flatnonzero(np.diff(times) < 0)[0] + 1
        raise InputError(
            f"{path}, line {table.lines[row]}: the time goes back to {times[row]:g}. "
            "Sort the rows, or remove the time column."
        )
    # Loggers round their clock. Times only label the steps, so repeated ones are dropped.
    return values, None if stalled.size else times


def _clocks(table: Table, load: int | None) -> list[int]:
    """Return the columns that count time or rows, time first."""
    free = [index for index in table.numeric if index != load]
    named = [index for index in table.matching(_TIME) if index in free]
    first = table.numeric[:1] if len(table.numeric) > 1 else []
    counters = [
        index
        for index in first
        if index in free
        and index in table.matching(_COUNTER)
        and np.all(np.diff(table.values[:, index]) > 0)
    ]
    return named + [
        index for index in counters if not (named and table.names[index].lower() == "s")
    ]
