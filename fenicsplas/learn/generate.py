"""Make training data: random porous specimens, solved by Neuber's rule and both global methods."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.optional import require
from fenicsplas._core.parallel import from_root, on_root, raise_on_all_ranks
from fenicsplas._core.progress import Progress
from fenicsplas.corrector import PlasticCorrector
from fenicsplas.errors import FenicsplasWarning, InputError
from fenicsplas.fem.elastic import ElasticSolution
from fenicsplas.fem.grips import solve_specimen
from fenicsplas.learn import dataset, voxels
from fenicsplas.learn.point_features import point_features
from fenicsplas.learn.setting import Setting
from fenicsplas.mesh.generation.specimens import PorousSpecimen

MEDOIDS = 200
_CLUSTERED = 4000  # K-medoids needs all distances, so more points are thinned to this many


def generate(
    folder: Path,
    specimen: PorousSpecimen,
    setting: Setting,
    seeds: Sequence[int],
    degree: int,
    comm: MPI.Comm,
) -> int:
    """Solve the specimens that a folder lacks, each on one rank, and count them. Collective."""
    require("kmedoids")
    setting = from_root(comm, lambda: _as_stored(folder, setting))
    shape = specimen.model_dump(mode="json", exclude={"seed"})
    description = setting.to_json() | {"geometry": shape, "degree": degree}
    on_root(comm, lambda: dataset.start_or_continue(folder, description))
    missing = from_root(comm, lambda: [seed for seed in seeds if not _is_stored(folder, seed)])
    rounds = [missing[start : start + comm.size] for start in range(0, len(missing), comm.size)]
    for batch in Progress("data set", comm.rank == 0).over(rounds):
        with raise_on_all_ranks(comm):
            if comm.rank < len(batch):
                seed = batch[comm.rank]
                seeded = specimen.model_copy(update={"seed": seed})
                elastic = solve_specimen(seeded, setting.material, MPI.COMM_SELF, degree=degree)
                solve_example(elastic, setting).save(dataset.example_path(folder, seed))
    return len(missing)


def _as_stored(folder: Path, setting: Setting) -> Setting:
    """Return the setting with an existing data set's constants, if they are the same material."""
    if (folder / dataset.MANIFEST).exists():
        stored = Setting.from_json(dataset.read_manifest(folder))
        if stored.holds_for(setting.material):
            return replace(setting, material=stored.material)
    return setting


def _is_stored(folder: Path, seed: int) -> bool:
    try:
        dataset.Example.read(dataset.example_path(folder, seed))
    except InputError:
        return False
    return True


def solve_example(elastic: ElasticSolution, setting: Setting) -> dataset.Example:
    """Solve a specimen on one rank by `neuber`, `equilibrated` and `reference`."""
    correct_by = partial(PlasticCorrector, elastic, setting.material, setting.load, progress=False)
    with warnings.catch_warnings(action="ignore", category=FenicsplasWarning):
        local = correct_by("neuber")
        neuber = local.values("dissipation")
        stress = local.values("elastic_von_mises")
        points = np.flatnonzero(neuber > 0)
        if not points.size:
            raise InputError("no point yields in the load's last period. Raise the load.")
        equilibrated = correct_by("equilibrated").values("dissipation")
    reference = correct_by("reference", substeps=8, tolerance=1e-3).values("dissipation")
    positions = local.cloud.positions[points]
    grid = voxels.sample(local.quadrature, stress, positions, setting.voxel_size)
    return dataset.Example(
        voxels=grid.values,
        first_voxel=grid.first,
        positions=positions,
        elastic=stress[points],
        features=point_features(local, setting)[points],
        neuber=neuber[points],
        equilibrated=equilibrated[points],
        reference=reference[points],
        medoids=find_medoids(neuber[points]),
    )


def find_medoids(values: Floats, count: int = MEDOIDS) -> Ints:
    """Return the rows of `count` representative values, found by K-medoids clustering."""
    if len(values) <= count:
        return np.arange(len(values))
    ranks = np.unique(np.linspace(0, len(values) - 1, _CLUSTERED).round().astype(int))
    rows = np.argsort(values, kind="stable")[ranks]
    distances = np.abs(np.subtract.outer(values[rows], values[rows]))
    clustering = require("kmedoids").fasterpam(distances, count, random_state=0, n_cpu=1)
    return np.sort(rows[clustering.medoids])
