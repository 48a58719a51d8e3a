"""Print results as the Markdown tables of the docs."""

import re
from collections.abc import Iterable, Sequence

from fenicsplas._core.ranks import launched_as


def show(header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Print a table, each row as soon as it is known."""
    if launched_as()[0] > 0:
        list(rows)  # making them may be collective
        return
    print("\n| " + " | ".join(map(str, header)) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print(re.sub(r"(\d)%", r"\1 %", "| " + " | ".join(map(str, row)) + " |"), flush=True)
