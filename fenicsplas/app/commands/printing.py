"""What several commands print: warnings, and where a plot went."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fenicsplas.errors import FenicsplasError

if TYPE_CHECKING:
    from fenicsplas.app.summary import Summary


def print_warnings(warnings: Sequence[str]) -> None:
    """Print the warnings that a run has collected."""
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def print_summary(summary: Summary, folder: Path) -> None:
    """Print what a run found, its warnings, and why any pictures are missing."""
    from fenicsplas.app.summary_text import format_closing_lines

    print(format_closing_lines(summary, folder), flush=True)
    print_warnings(summary.warnings)
    if summary.case["output"]["pictures"]:
        for reason in summary.pictures_missing:
            print(f"The report lacks some pictures: {reason}.", file=sys.stderr)


def save_plot(draw: Callable[[Path], None], default: Path, requested: Path | None = None) -> None:
    """Draw a plot, and say where it is. One that was not requested may fail, and then says why."""
    path = requested or default
    try:
        draw(path)
    except FenicsplasError as error:
        if requested is not None:
            raise
        print(f"No plot: {error}", file=sys.stderr)
    else:
        print(f"The plot is in {path}.", file=sys.stderr)


def save_chart(make_chart: Callable[[], Any], default: Path, requested: Path | None = None) -> None:
    """Save one of `plot.charts`, as `save_plot` does."""
    from fenicsplas.plot import saving

    save_plot(lambda path: saving.save_chart(make_chart(), path), default, requested)
