"""Refuse an output that the disk cannot hold, before the history is followed."""

import shutil
from collections.abc import Sequence

from fenicsplas._core.parallel import from_root, global_sum
from fenicsplas.app.job import Job
from fenicsplas.errors import InputError
from fenicsplas.post.fields import describe
from fenicsplas.post.points import EvaluationPoints

_COLUMNS = {"scalar": 1, "vector": 3, "tensor": 9}
_PER_DATASET = 2500  # bytes of HDF5 and XML around each field of each step
_WRITTEN_ONCE = 12  # numbers a row: the mesh, and the fields that belong to no step
_BYTES_PER_SECOND, _SECONDS_PER_DATASET = 1e8, 4e-3
_NOTABLE = 1e9


def check_room(job: Job, fields: Sequence[str], sites: EvaluationPoints, cells: int) -> None:
    """Estimate the size of the result files, and say it if it is large. Collective."""
    surface = 0 if sites.surface is None else len(sites.surface.keys)
    raw = len(sites.inside.keys) * (job.case.output.points or sites.surface is None)
    rows = float(global_sum(job.comm, surface + raw)) + cells * (sites.surface is not None)
    varying = [field for field in map(describe, fields) if field.when == "step"]
    size = len(job.steps) * sum(8 * rows * _COLUMNS[f.shape] + _PER_DATASET for f in varying)
    size += 8 * rows * _WRITTEN_ONCE
    free = from_root(job.comm, lambda: shutil.disk_usage(job.staging.path).free)
    what = f"{len(job.steps):,} steps take about {_gigabytes(size)}"
    if size > free:
        raise InputError(
            f"{what}, and the disk of {job.staging.folder} has {_gigabytes(free)} free. Write "
            "fewer steps or fields."
        )
    minutes = (size / _BYTES_PER_SECOND + len(job.steps) * len(varying) * _SECONDS_PER_DATASET) / 60
    if size > _NOTABLE or minutes > 1:
        job.clock.say(f"Writing: {what}, and roughly {max(minutes, 1):,.0f} min.")


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e9:.2g} GB"
