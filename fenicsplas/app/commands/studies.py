"""Many lives of one case: over the load level, and over the seeds of its pores."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fenicsplas._core.cache import fingerprint
from fenicsplas._core.checks import positive_number
from fenicsplas._core.log import logger
from fenicsplas._core.parallel import from_root, on_root, raise_on_all_ranks
from fenicsplas.app.case.case_file import Case, read_case
from fenicsplas.app.csv_files import write_rows
from fenicsplas.app.job import start
from fenicsplas.app.pipeline import run_case, subject_of
from fenicsplas.errors import CollapseError, InputError, error_context
from fenicsplas.fatigue.settings import Fatigue
from fenicsplas.io.staging import replacing
from fenicsplas.post.hot_spots import COUNT
from fenicsplas.post.mesh_warnings import warn_of_mesh

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

type Rows = list[dict[str, Any]]


def _life_model(case: Case) -> Fatigue:
    if case.fatigue is None or not case.fatigue.has_curve:
        raise InputError("needs [fatigue], with the constants of a life model.")
    return case.fatigue.model_copy(update={"design_life": None})


def life_curve(
    path: Path, folder: Path, changes: Sequence[str], factors: Sequence[float], comm: Comm
) -> tuple[Rows, list[str]]:
    """Write curve.csv from one mesh and elastic solve. Return it, and warnings. Collective."""
    levels = sorted(positive_number("each factor", factor) for factor in factors)
    with start(path, [*changes, "output.pictures=false"], folder, comm, progress=True) as job:
        with error_context(path):
            settings = _life_model(job.case)
        subject, rows = subject_of(job, [], None), []
        assessment = subject.assessment
        for factor in levels:
            job.clock.say(f"At {factor:g} times the loads...")
            life = assessment.life_at(settings, factor, subject.excluded)
            rows.append({"load_factor": factor, "life": life})
        with suppress(CollapseError):  # for the doubts about the case as it stands
            lives = np.append(*assessment.life(settings).ranking)
            spots = assessment.hot_spots(COUNT, lives, excluded=subject.excluded, fatigue=settings)
            warn_of_mesh([spot for _, spot in spots], averaged=False)
        on_root(comm, lambda: write_rows(job.staging.path / "curve.csv", rows))
        job.staging.publish()
        notes = ["The constants are estimates from the tensile strength."] * bool(
            settings.estimated
        )
        return rows, job.warnings() + notes


def scatter(path: Path, folder: Path, changes: Sequence[str], seeds: range, comm: Comm) -> Rows:
    """Run the seeds that a folder lacks, each on one rank, and write scatter.csv. Collective."""
    from mpi4py import MPI

    import_module("fenicsplas.corrector")  # PETSc starts on all ranks, even those with no seed

    def study() -> str:
        case = read_case(path, changes)
        with error_context(path):
            _life_model(case)
            pores, made_up = (getattr(case.geometry, key, None) for key in ("pores", "synthetic"))
            if not (isinstance(pores, int) or made_up):
                raise InputError("a scatter needs a specimen with random pores.")
            tables = case.filled_in()
            del tables["geometry"]["seed"]
            return fingerprint(json.dumps(tables, sort_keys=True), case.build_load().factors)

    key = from_root(comm, study)

    def stored(seed: int) -> dict[str, Any] | None:
        try:
            row = json.loads((folder / f"seed_{seed}" / "row.json").read_text(encoding="utf-8"))
            return dict(row) if row.pop("study") == key else None
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return None

    missing = from_root(comm, lambda: [seed for seed in seeds if stored(seed) is None])
    with raise_on_all_ranks(comm):
        for number, seed in enumerate(missing[comm.rank :: comm.size]):
            if comm.rank == 0:
                logger.info(f"Specimen {number * comm.size + 1} of {len(missing)}...")
            own = [*changes, f"geometry.seed={seed}", "output.pictures=false", "output.fields=life"]
            with error_context(f"seed {seed}"):
                found = run_case(
                    path, folder / f"seed_{seed}", own, comm=MPI.COMM_SELF, progress=False
                )
            with replacing(folder / f"seed_{seed}" / "row.json") as file:
                file.write_text(json.dumps({"study": key, "seed": seed} | _row(found)), "utf-8")

    def gather() -> Rows:
        rows = [row for seed in seeds if (row := stored(seed)) is not None]
        with replacing(folder / "scatter.csv") as file:
            write_rows(file, rows)
        return rows

    return from_root(comm, gather)


def _row(summary: dict[str, Any]) -> dict[str, Any]:
    fatigue, pore = summary["fatigue"], (summary.get("pores") or [{}])[0]
    row = {key: fatigue[key] for key in ("life", "life_averaged") if key in fatigue}
    row |= {f"pore_{key}": pore.get(key) for key in ("diameter", "sqrt_area", "ligament")}
    return row | {
        "mesh_error": summary["mesh_error"]["estimate"],
        "warnings": len(summary["warnings"]),
    }
