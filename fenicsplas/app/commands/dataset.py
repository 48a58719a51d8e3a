"""`fenicsplas dataset`: solve random porous specimens, as training data."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from fenicsplas._core.checks import positive_number
from fenicsplas.app.case.case_file import read_case
from fenicsplas.app.case.shipped import demo_case
from fenicsplas.errors import InputError, error_context
from fenicsplas.learn.generate import generate
from fenicsplas.learn.setting import Setting
from fenicsplas.loading.load import check_load
from fenicsplas.mesh.generation.specimens import PorousSpecimen

if TYPE_CHECKING:
    from mpi4py.MPI import Comm


def main(
    case_path: Path | None,
    changes: Sequence[str],
    folder: Path,
    seeds: range,
    voxel_size: float | None,
    comm: Comm,
) -> None:
    """Make or extend a data set. Collective."""
    case_path = case_path or demo_case("neural")
    case = read_case(case_path, changes)
    specimen = case.geometry
    with error_context(case_path):
        has_random_pores = isinstance(specimen, PorousSpecimen) and isinstance(specimen.pores, int)
        if not has_random_pores or case.material is None or case.boundary:
            raise InputError(
                'a data set needs specimen = "porous" with random pores, one [material] and no '
                "[[boundary]]."
            )
        if voxel_size is None:
            voxel_size = specimen.pore_radius / 4
        voxel_size = positive_number("voxel_size", voxel_size)
        setting = Setting(case.material.build(), check_load(case.build_load()), voxel_size)
    solved = generate(folder, specimen, setting, seeds, case.solver.degree or 2, comm)
    print(f"{folder} holds the {len(seeds)} specimens; {solved} were solved now.")
