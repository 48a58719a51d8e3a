"""Make training data: random porous specimens, solved by Neuber's rule and both global methods."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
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
    on_root(comm, lambda: dataset.open_for(folder, description))
    missing = from_root(
        comm, lambda: [s for s in seeds if not _is_readable(dataset.example_path(folder, s))]
    )
    rounds = [missing[start : start + comm.size] for start in range(0, len(missing), comm.size)]
    for batch in Progress("data set", comm.rank == 0).over(rounds):
        with raise_on_all_ranks(comm):
            for seed in batch[comm.rank : comm.rank + 1]:
                seeded = specimen.model_copy(update={"seed": seed})
                elastic = solve_specimen(seeded, setting.material, MPI.COMM_SELF, degree=degree)
                example_of(elastic, setting).save(dataset.example_path(folder, seed))
    return len(missing)


def _as_stored(folder: Path, setting: Setting) -> Setting:
    """Return the setting with an existing data set's constants, if they are the same material."""
    if (folder / dataset.MANIFEST).exists():
        stored = Setting.from_json(dataset.read_manifest(folder))
        if stored.holds_for(setting.material):
            return replace(setting, material=stored.material)
    return setting


def _is_readable(path: Path) -> bool:
    try:
        dataset.Example.read(path)
    except InputError:
        return False
    return True


def example_of(elastic: ElasticSolution, setting: Setting) -> dataset.Example:
    """Solve a specimen on one rank by `neuber`, `equilibrated` and `reference`."""

    def solved(
        method: str, substeps: int | None = None, tolerance: float | None = None
    ) -> PlasticCorrector:
        options = {"substeps": substeps, "tolerance": tolerance, "progress": False}
        return PlasticCorrector(elastic, setting.material, setting.load, method, **options)  # type: ignore[arg-type]

    with warnings.catch_warnings(action="ignore", category=FenicsplasWarning):
        local = solved("neuber")
        neuber, stress = local.values("dissipation"), local.values("elastic_von_mises")
        points = np.flatnonzero(neuber > 0)
        if not points.size:
            raise InputError("no point yields in the load's last period. Raise the load.")
        equilibrated = solved("equilibrated").values("dissipation")
    reference = solved("reference", substeps=8, tolerance=1e-3).values("dissipation")
    positions = local.cloud.positions[points]
    grid = voxels.sample(local.quadrature, stress, positions, setting.voxel_size)
    features = point_features(local, setting)
    fields = {"elastic": stress, "features": features, "neuber": neuber}
    fields |= {"equilibrated": equilibrated, "reference": reference}
    at_points = {name: values[points] for name, values in fields.items()}
    return dataset.Example(
        grid.values, grid.first, positions, medoids=medoids(neuber[points]), **at_points
    )


def medoids(values: Floats, count: int = MEDOIDS) -> Ints:
    """Return the rows of `count` representative values, found by K-medoids clustering."""
    if len(values) <= count:
        return np.arange(len(values))
    ranks = np.unique(np.linspace(0, len(values) - 1, _CLUSTERED).round().astype(int))
    rows = np.argsort(values, kind="stable")[ranks]
    distances = np.abs(np.subtract.outer(values[rows], values[rows]))
    found = require("kmedoids").fasterpam(distances, count, random_state=0, n_cpu=1)
    return np.sort(rows[found.medoids])
