"""Pick a block spectrum out of a table."""

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas.errors import InputError
from fenicsplas.io.tables.table import Table

_ROW_NUMBER = r"block|level|step|index|no\.?"
_NAMES = {
    "amplitude": r"(.*[ _])?amp(litudes?)?|[a-z]+_a",
    "range": r"(.*[ _])?ranges?",
    "mean": r"(.*[ _])?means?|[a-z]+_m",
    "count": r"(.*[ _])?(counts?|cycles)|n",
}


def spectrum_of(table: Table) -> tuple[Floats, Floats, Floats]:
    """Return the amplitudes, counts and means. Two unnamed columns are amplitude and count."""
    found = {key: at for key, pattern in _NAMES.items() if (at := table.matching(pattern))}
    if not any(table.names) and len(table.numeric) == 2:
        found = {"amplitude": table.numeric[:1], "count": table.numeric[1:]}
    sizes = found.keys() & {"amplitude", "range"}
    named = sum(map(len, found.values()))
    if len(sizes) != 1 or "count" not in found or named > len(found):
        raise InputError(
            f"{table.path}: a spectrum needs one column named amplitude or range, one named count "
            f"or cycles, and perhaps one named mean. It has: {', '.join(table.labels)}."
        )
    others = [i for i in table.numeric if [i] not in found.values()]
    # Means can be 0, 1, 2 too, so row numbers must also come first or be named as such.
    counters = [*table.numeric[:1], *table.matching(_ROW_NUMBER)]
    counters = [i for i in counters if _numbers_the_rows(table.values[:, i])]
    unread = [table.labels[i] for i in others if i not in counters]
    if unread and "mean" not in found:
        raise InputError(f"{table.path}: is {unread[0]!r} the mean? Name it so, or remove it.")
    columns = {key: table.column(at[0]) for key, at in found.items()}
    amplitudes = columns["amplitude"] if "amplitude" in columns else columns["range"] / 2
    return amplitudes, columns["count"], columns.get("mean", 0 * amplitudes)


def _numbers_the_rows(column: Floats) -> bool:
    numbers = np.sort(column[np.isfinite(column)])
    return len(numbers) > 1 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def could_be_a_spectrum(table: Table) -> bool:
    """Tell whether two bare columns look like rising amplitudes with falling counts."""
    if any(table.names) or len(table.numeric) != 2 or not 2 < len(table.values) <= 100:
        return False
    amplitudes, counts = table.values[:, table.numeric].T
    whole = (counts >= 1).all() and not (counts % 1).any() and counts[0] >= 10 * counts[-1]
    return bool(whole and amplitudes.min() > 0 and (np.diff(counts) < 0).all())
