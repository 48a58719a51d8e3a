"""Refuse an output that the disk cannot hold, before the history is followed."""

import shutil
from collections.abc import Sequence

from fenicsplas._core.parallel import from_root, global_sum
from fenicsplas.app.job import Job
from fenicsplas.errors import InputError
from fenicsplas.post.fields import describe
from fenicsplas.post.points import EvaluationPoints

_COLUMNS = {"scalar": 1, "vector": 3, "tensor": 9}
_BYTES_PER_NUMBER = 8
_BYTES_PER_DATASET = 2500  # of HDF5 and XML around each field of each step
_COLUMNS_WRITTEN_ONCE = 12  # the mesh, and the fields that belong to no step
_BYTES_PER_SECOND = 1e8
_SECONDS_PER_DATASET = 4e-3
_NOTABLE_BYTES = 1e9


def check_disk_space(job: Job, fields: Sequence[str], sites: EvaluationPoints, cells: int) -> None:
    """Estimate the size of the result files, and say it if it is large. Collective."""
    rows = _count_rows(job, sites, cells)
    varying = [field for field in map(describe, fields) if field.when == "step"]
    datasets = len(job.steps) * len(varying)
    columns = len(job.steps) * sum(_COLUMNS[field.shape] for field in varying)
    size = _BYTES_PER_NUMBER * rows * (columns + _COLUMNS_WRITTEN_ONCE)
    size += _BYTES_PER_DATASET * datasets
    free = from_root(job.comm, lambda: shutil.disk_usage(job.staging.path).free)
    estimate = f"{len(job.steps):,} steps take about {_format_gigabytes(size)}"
    if size > free:
        raise InputError(
            f"{estimate}, and the disk of {job.staging.folder} has {_format_gigabytes(free)} free. "
            "Write fewer steps or fields."
        )
    minutes = (size / _BYTES_PER_SECOND + datasets * _SECONDS_PER_DATASET) / 60
    if size > _NOTABLE_BYTES or minutes > 1:
        job.clock.say(f"Writing: {estimate}, and roughly {max(minutes, 1):,.0f} min.")


def _count_rows(job: Job, sites: EvaluationPoints, cells: int) -> float:
    """Count the rows of one field in all result files. Collective."""
    if sites.surface is None:  # another solver's results are written at their own points
        return float(global_sum(job.comm, len(sites.inside.keys)))
    points = len(sites.surface.keys)
    if job.case.output.points:
        points += len(sites.inside.keys)
    return cells + float(global_sum(job.comm, points))


def _format_gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e9:.2g} GB"
