"""Pick a load history, and its times, out of a table."""

import re

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas.errors import InputError, warn
from fenicsplas.io.tables.loggers import is_a_stamp, seconds_of
from fenicsplas.io.tables.table import Table

TIME = r"t|(\w+[ _])?(time|zeit|temps|tiempo|tempo)(stamp|[ _]\w+)?|t_\w+"
_NEARLY_A_NUMBER = re.compile(r"\W*\d[\d.,' ]*\D{0,5}")
_COUNTER = r"|n|i|no\.?|s|sec|seconds|index|step|sample|point|record|scan"


def history_of(table: Table, column: str | int | None) -> tuple[Floats, Floats | None]:
    """Return the values of a history, and its times if the table has them."""
    path = table.path
    if column is None and len(table.lines) == 1 and len(table.names) > 2 and not any(table.names):
        return np.concatenate([table.column(i) for i in range(len(table.names))]), None
    chosen = None if column is None else table.index(column)
    clocks = _time_columns(table, chosen)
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
    stamps = _stamp_seconds(table)
    if not clocks and stamps is None:
        return values, None
    times = stamps if stamps is not None else table.column(clocks[0])
    stalled = np.flatnonzero(np.diff(times) <= 0)
    if stalled.size and times[stalled + 1].tolist() != times[stalled].tolist():
        row = np.flatnonzero(np.diff(times) < 0)[0] + 1
        raise InputError(
            f"{path}, line {table.lines[row]}: the time goes back to {times[row]:g}. "
            "Sort the rows, or remove the time column."
        )
    # Loggers round their clock. Times only label the steps, so repeated ones are dropped.
    return values, None if stalled.size else times


def _stamp_seconds(table: Table) -> Floats | None:
    """Return a column of dates and times in seconds, or None if a numeric time column exists."""
    named = table.matching(rf"{TIME}|date[ _/]?(time)?|datum")
    if set(table.matching(TIME)) & set(table.numeric):
        return None
    texts = [table.texts[i] for i in named if i not in table.numeric]
    for cells in texts:
        if (seconds := seconds_of(cells)) is not None:
            return seconds
        odd = [row for row, cell in enumerate(cells) if not is_a_stamp(cell)]
        if 0 < 2 * len(odd) < len(cells):
            raise InputError(
                f"{table.path}, line {table.lines[odd[0]]}: {cells[odd[0]][:40]!r} is not a time, "
                "as those of the other rows are. Mend the line, or start it with #."
            )
    if texts:
        warn(
            f"{table.path}: times such as {texts[0][0][:40]!r} are not read, so its rows count as "
            "steps. Write them as 2024-03-01 10:00:00, or in seconds."
        )
    return None


def _time_columns(table: Table, load: int | None) -> list[int]:
    """Return the columns that hold a time or a row counter, the times first."""
    free = [index for index in table.numeric if index != load]
    named = [index for index in table.matching(TIME) if index in free]
    # A second column that is named like a time, and falls, is something else: T may be a torque.
    named = named[:1] + [i for i in named[1:] if (np.diff(table.values[:, i]) >= 0).all()]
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
