"""`fenicsplas demo`: run a case that ships with fenicsplas."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from fenicsplas.app.case.shipped import demo_case
from fenicsplas.app.commands import run

if TYPE_CHECKING:
    from mpi4py.MPI import Comm


def main(name: str, output: Path | None, changes: Sequence[str], comm: Comm) -> None:
    """Run a demo as any other case. Collective."""
    run.main(demo_case(name), output, changes, comm)
