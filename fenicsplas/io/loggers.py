"""The layouts of test machines' and loggers' text exports, reduced to a header and its rows."""

import re
from collections.abc import Sequence

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas.errors import InputError
from fenicsplas.io.dialect import Line

_BLOCK_TITLE = re.compile(r"\s*(Data Acquisition|Data Header|Cyclic Acquisition)\b.*Time:")
_STAMP = re.compile(
    r"(?:(\d{4}-\d\d-\d\d)[T ])?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)(Z|[+-]\d\d:?\d\d)?"
)


def tidied(lines: Sequence[Line]) -> list[Line]:
    """Return the lines of a known layout as those of a plain table, and any others as they are."""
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
    """An Abaqus or CalculiX amplitude has several pairs of time and value on a line."""
    cards = [line for line in lines if re.match(r"\s*\*[^*]", line[1])]
    if len(cards) > 1 or re.search(r"(?i)definition\s*=\s*(?!tab)|shift|scale|input", cards[0][1]):
        raise InputError("a load from a deck needs one plain *AMPLITUDE, in a file of its own.")
    rows = [(cards[0][0], "time,amplitude")]
    for number, text in (line for line in lines if not line[1].lstrip().startswith("*")):
        cells = text.rstrip(", \t").split(",")
        rows += [(number, ",".join(cells[i : i + 2])) for i in range(0, len(cells), 2)]
    return rows


def seconds_of(stamps: Sequence[str]) -> Floats | None:
    """Return the time since the first of some ISO stamps or times of day; None for other text."""
    seconds = np.empty(len(stamps))
    first = _STAMP.fullmatch(stamps[0])
    for row, stamp in enumerate(stamps):
        found = _STAMP.fullmatch(stamp)
        if (
            first is None
            or found is None
            or found[5] != first[5]
            or (not found[1]) != (not first[1])
        ):
            return None
        try:
            days = (
                (np.datetime64(found[1]) - np.datetime64(first[1])).astype(int) if found[1] else 0
            )
        except ValueError:
            return None
        minutes = 1440 * days + 60 * int(found[2]) + int(found[3])
        seconds[row] = 60 * minutes + float(found[4].replace(",", "."))
    midnights = np.append(0, np.cumsum(np.diff(seconds) < -80_000)) * (not (first and first[1]))
    return np.round(seconds - seconds[0] + 86_400 * midnights, 9)
