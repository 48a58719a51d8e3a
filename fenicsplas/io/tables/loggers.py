"""The layouts of test machines' and loggers' text exports, reduced to a header and its rows."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas.errors import InputError
from fenicsplas.io.tables.dialect import Line

_BLOCK_TITLE = re.compile(r"\s*(Data Acquisition|Data Header|Cyclic Acquisition)\b.*Time:")
_STAMP = re.compile(
    r"(?:(\d+[-/.]\d+[-/.]\d+)[T ]+)?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)(Z|[+-]\d\d:?\d\d)?"
)
_DATES = ("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y")  # only forms where day and month are unambiguous


def tidied(lines: Sequence[Line]) -> list[Line]:
    """Reduce the lines of a known logger's layout to a plain table. Others pass unchanged."""
    first = lines[0][1].lstrip('" ') if lines else ""
    if first.startswith("TOA5"):  # Campbell: names, units, and then how each was processed
        return [*lines[1:2], *lines[4:]]
    if first.startswith("LabVIEW Measurement"):
        return _labview(lines)
    if any(re.match(r"(?i)\s*\*amplitude\b", text) for _, text in lines[:20]):
        return _amplitude(lines)
    return [line for line in lines if not _BLOCK_TITLE.match(line[1])]


def _labview(lines: Sequence[Line]) -> list[Line]:
    """Keep the rows of every segment, under the first header. X_Value is the time."""
    kept, inside = list[Line](), True
    for number, text in lines:
        if text.startswith("X_Value"):
            names = re.sub(r"[\t,]Comment\s*$", "", text).replace("X_Value", "time", 1)
            kept, inside = kept or [(number, names)], False
        elif text.startswith(("Channels", "Notes", "Test_", "***")):
            inside = True
        elif not inside:
            kept.append((number, text))
    return kept


def _amplitude(lines: Sequence[Line]) -> list[Line]:
    """Turn an *AMPLITUDE, with several pairs of time and value on a line, into two columns."""
    cards = [line for line in lines if re.match(r"\s*\*[^*]", line[1])]
    if len(cards) > 1 or re.search(r"(?i)definition\s*=\s*(?!tab)|shift|scale|input", cards[0][1]):
        raise InputError("a load from a deck needs one plain *AMPLITUDE, in a file of its own.")
    rows = [(cards[0][0], "time,amplitude")]
    for number, text in (line for line in lines if not line[1].lstrip().startswith("*")):
        cells = text.rstrip(", \t").split(",")
        rows += [(number, ",".join(cells[i : i + 2])) for i in range(0, len(cells), 2)]
    return rows


def is_a_stamp(text: str) -> bool:
    """Tell whether a cell holds a time of day, with or without a date."""
    return bool(_STAMP.fullmatch(text))


def seconds_of(stamps: Sequence[str]) -> Floats | None:
    """Return the seconds since the first time stamp, or None if any is unreadable or ambiguous."""
    found = [one for one in map(_STAMP.fullmatch, stamps) if one]
    if len(found) < len(stamps) or len({one[5] for one in found}) > 1:
        return None
    dates = {one[1] for one in found}
    days = {date: _day(date) if len(dates) > 1 else 0 for date in dates}
    if None in days.values():
        return None
    first = days[found[0][1]] or 0
    minutes = [1440 * ((days[x[1]] or 0) - first) + 60 * int(x[2]) + int(x[3]) for x in found]
    seconds = 60 * np.array(minutes) + [float(one[4].replace(",", ".")) for one in found]
    midnights = np.append(0, np.cumsum(np.diff(seconds) < -80_000)) * (dates == {None})
    return np.round(seconds - seconds[0] + 86_400 * midnights, 9)


def _day(date: str | None) -> int | None:
    for form in _DATES:
        with suppress(ValueError):
            return datetime.strptime(date or "", form).toordinal()
    return None
