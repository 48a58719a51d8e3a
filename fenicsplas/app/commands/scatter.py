"""`fenicsplas scatter`: the scatter of life over specimens with random pores.

Each seed gets a folder with a whole run, and row.json with its row of scatter.csv. That row holds
a fingerprint of the case, so a rerun of the same case goes on where it stopped.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fenicsplas._core.cache import fingerprint
from fenicsplas._core.log import logger
from fenicsplas._core.parallel import from_root, raise_on_all_ranks
from fenicsplas.app.case.case_file import read_case
from fenicsplas.app.commands.printing import print_warnings, save_chart
from fenicsplas.app.csv_files import write_rows
from fenicsplas.app.pipeline import run_pipeline
from fenicsplas.app.summary import Summary
from fenicsplas.errors import InputError, error_context
from fenicsplas.io.staging import replacing
from fenicsplas.plot import charts

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

type Row = dict[str, Any]


def main(
    case_path: Path, output: Path | None, changes: Sequence[str], seeds: range, comm: Comm
) -> None:
    """Run the seeds that the folder lacks, each on one rank, and print the scatter. Collective."""
    import_module("fenicsplas.corrector")  # PETSc starts on all ranks, even those with no seed
    folder = output or Path("out", f"{case_path.stem}_scatter")
    study = from_root(comm, lambda: _fingerprint_study(case_path, changes))
    missing = from_root(
        comm, lambda: [seed for seed in seeds if _read_row(folder, seed, study) is None]
    )
    with raise_on_all_ranks(comm):
        for index in range(comm.rank, len(missing), comm.size):
            if comm.rank == 0:
                logger.info(f"Specimen {index + 1} of {len(missing)}...")
            _run_seed(case_path, folder, changes, missing[index], study)
    rows = from_root(comm, lambda: _write_table(folder, seeds, study))
    if comm.rank == 0:
        _print_scatter(rows, folder)


def _fingerprint_study(case_path: Path, changes: Sequence[str]) -> str:
    """Check the case, and return a fingerprint of all of it but the seed."""
    case = read_case(case_path, changes)
    with error_context(case_path):
        case.life_model()
        has_random_pores = isinstance(getattr(case.geometry, "pores", None), int)
        if not (has_random_pores or getattr(case.geometry, "synthetic", None)):
            raise InputError("a scatter needs a specimen with random pores.")
        tables = case.filled_in()
        del tables["geometry"]["seed"]
        return fingerprint(json.dumps(tables, sort_keys=True), case.build_load().factors)


def _run_seed(case_path: Path, folder: Path, changes: Sequence[str], seed: int, study: str) -> None:
    from mpi4py import MPI

    seed_folder = folder / f"seed_{seed}"
    changes = [*changes, f"geometry.seed={seed}", "output.pictures=false", "output.fields=life"]
    with error_context(f"seed {seed}"):
        summary = run_pipeline(case_path, seed_folder, changes, MPI.COMM_SELF, progress=False)
    row = {"study": study, "seed": seed} | _make_row(summary)
    with replacing(seed_folder / "row.json") as file:
        file.write_text(json.dumps(row), encoding="utf-8")


def _make_row(summary: Summary) -> Row:
    assert summary.fatigue is not None
    assert summary.mesh_error is not None
    row: Row = {"life": summary.fatigue.life}
    if summary.fatigue.life_averaged is not None:
        row["life_averaged"] = summary.fatigue.life_averaged
    for size in ("diameter", "sqrt_area", "ligament"):
        row[f"pore_{size}"] = getattr(summary.pores[0], size) if summary.pores else None
    row["mesh_error"] = summary.mesh_error.estimate
    row["warnings"] = len(summary.warnings)
    return row


def _read_row(folder: Path, seed: int, study: str) -> Row | None:
    """Return a seed's row; None if it is missing, damaged, or from another case."""
    try:
        row = json.loads((folder / f"seed_{seed}" / "row.json").read_text(encoding="utf-8"))
        return dict(row) if row.pop("study") == study else None
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None


def _write_table(folder: Path, seeds: range, study: str) -> list[Row]:
    stored = (_read_row(folder, seed, study) for seed in seeds)
    rows = [row for row in stored if row is not None]
    with replacing(folder / "scatter.csv") as file:
        write_rows(file, rows)
    return rows


def _print_scatter(rows: Sequence[Row], folder: Path) -> None:
    lives = np.array([row["life"] for row in rows])
    low, median, high = 10 ** np.quantile(np.log10(lives), [0.1, 0.5, 0.9])
    print(
        f"{len(rows)} parts live {lives.min():,.4g} to {lives.max():,.4g}, with the median "
        f"{median:,.4g}; 80 % lie from {low:,.4g} to {high:,.4g}.\nThe standard deviation of "
        f"log10 life is {np.log10(lives).std(ddof=1):.3g}. See {folder / 'scatter.csv'}."
    )
    warned_seeds = [str(row["seed"]) for row in rows if row["warnings"]]
    if warned_seeds:
        print_warnings([f"see the reports of the seeds {', '.join(warned_seeds)}."])
    save_chart(lambda: charts.life_scatter(lives), folder / "scatter.png")
