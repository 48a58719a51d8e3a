"""`fenicsplas compare`: measure one stored result against another."""

import json
from dataclasses import asdict
from functools import partial
from pathlib import Path

from fenicsplas.app.commands.printing import save_plot
from fenicsplas.plot import saving
from fenicsplas.post.comparison import compare


def main(
    result: Path,
    reference: Path,
    *,
    fields: list[str] | None,
    step: int,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Print the errors, and draw the scatter plot."""
    comparison = compare(result, reference, fields or None, step)
    if as_json:
        errors = {name: asdict(figures) for name, figures in comparison.errors.items()}
        print(json.dumps({"basis": comparison.basis, "errors": errors}, indent=1))
    else:
        print(comparison)
    if plot is not None or not as_json:
        folder = result if result.is_dir() else result.parent
        save_plot(partial(saving.comparison, comparison), folder / "comparison.png", plot)
