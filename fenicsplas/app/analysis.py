"""From a response to the output folder: the stages that `run` and `correct` share."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.parallel import from_root, global_max, global_min, on_root, together
from fenicsplas._core.progress import Progress
from fenicsplas.app import csv_files, report, summary
from fenicsplas.app.job import Job
from fenicsplas.errors import CollapseError, about
from fenicsplas.io.xdmf_index import INCOMPLETE
from fenicsplas.meshing.cells import CellView
from fenicsplas.post import hot_spots, probes
from fenicsplas.results.cloud import Cloud, Point
from fenicsplas.results.fields import names
from fenicsplas.results.response import RULES, Response, Snapshot
from fenicsplas.results.series import Writer, write_series


@dataclass(frozen=True, eq=False)
class Subject:
    """What is analysed, whichever solver it came from.

    Attributes:
        fields: Those to write.
        open_writer: Starts the result files, in the staging folder.
        facts: Entries of the summary that describe the input.
        view: Gives the cells for pictures, if there are any.
        added: Fields that earlier stages have computed.
        labels: The input's own numbers of each point, such as its node.
    """

    response: Response
    cloud: Cloud
    fields: list[str]
    open_writer: Callable[[], Writer]
    facts: dict[str, Any]
    view: Callable[[], CellView] | None = None
    nominal_stress: float | None = None
    added: dict[str, Floats] = field(default_factory=dict)
    labels: Mapping[str, np.ndarray] = field(default_factory=dict)


def analyse(job: Job, subject: Subject) -> dict[str, Any]:
    """Run the remaining stages, publish the files, and return the summary. Collective."""
    case, response, cloud, added = job.case, subject.response, subject.cloud, subject.added
    with about(job.path), about("output.probes"):
        probed = [probes.nearest(cloud, position) for position in case.output.probes]
    response.expect(points=probes.rows_of(cloud, probed))
    response.timed = lambda: job.clock("correction")
    found = summary.opening(job) | subject.facts
    if case.surrogate is not None:
        with job.clock("surrogate"), about(job.path), about("surrogate"):
            found["surrogate"] = _surrogate(job, response, added)
    if case.fatigue is not None:
        response.expect(steps=np.append(job.steps, job.load.period(case.output.cycle)))
        # After a collapse, `_write` meets the error again and keeps what was reached.
        with job.clock("fatigue"), about(job.path), suppress(CollapseError):
            found["fatigue"] = _fatigue(job, subject)
    with job.clock("output"):
        last = _write(job, subject, found)
        usual = names(shape="scalar", usual=True)
        scalars = {name: response.read(name, last, case.output.cycle) for name in usual} | added
        found |= {"step": last.step, "load_factor": last.load_factor} | _extremes(cloud, scalars)
        worst = _tabulate(job, subject, probed, found)
    with job.clock("report"):
        pictures = report.draw(job, subject.view, response, cloud, scalars, worst)
    found |= response.statistics()
    return summary.publish(job, found, lambda final: report.write(job, final, pictures))


def _tabulate(job: Job, subject: Subject, probed: list[Point], found: dict[str, Any]) -> Point:
    """Write the hot spots and the probes, add the former to `found`, and return the first."""
    output, response, cloud = job.case.output, subject.response, subject.cloud
    nominal = output.nominal_stress or subject.nominal_stress
    nominal = nominal or cloud.mean(response.elastic_von_mises)
    life = subject.added.get("life")
    spots = hot_spots.find(response, cloud, output.hot_spots, life, output.separation, nominal)
    rows = [spot._asdict() | _labels(subject, point) for point, spot in spots]
    found |= {"nominal_stress": nominal, "hot_spots": rows}
    histories = [probes.history(response, cloud, point) for point in probed]
    on_root(job.comm, lambda: csv_files.write_tables(job.staging.path, rows, histories, job.load))
    return spots[0][0]


def _write(job: Job, subject: Subject, found: dict[str, Any]) -> Snapshot:
    response, cycle = subject.response, job.case.output.cycle
    writer, progress = subject.open_writer(), Progress("output", job.clock.announce)
    try:
        last = write_series(writer, response, job.steps, subject.fields, cycle, progress)
    except CollapseError as error:
        stopped = {"complete": False, "error": str(error), "last_converged_load": error.load_factor}
        summary.publish(job, found | response.statistics() | stopped)
        if response.last_converged is None:
            raise
        raise error.written_to(job.staging.folder / f"results{INCOMPLETE}.xdmf") from None
    for name, values in subject.added.items():
        writer.add_constant(name, values)
    writer.close()
    return last


def _surrogate(job: Job, response: Response, added: dict[str, Floats]) -> dict[str, float]:
    from fenicsplas.learn.surrogate import GaussianSurrogate

    table, solver = job.case.surrogate, job.case.solver
    assert table is not None
    rule = solver.method if solver.method in RULES else "neuber"
    options = table.model_dump(exclude={"std"})
    options.update(cycle=job.case.output.cycle, memory=solver.memory, rule=rule)
    members = response.materials.members
    models = from_root(
        job.comm, lambda: [GaussianSurrogate(m, job.load, **options) for m in members]
    )
    mean, std = np.empty((2, len(response.materials)))
    with together(job.comm):
        for model, (_, points) in zip(models, response.materials.groups(), strict=True):
            predicted = model.predict(response.elastic_von_mises[points], table.std)
            mean[points], std[points] = predicted if table.std else (predicted, 0)
    added[f"{table.quantity}_surrogate"] = mean
    added |= {f"{table.quantity}_surrogate_std": std} if table.std else {}
    return {"held_out_error": max(model.error for model in models)}


def _fatigue(job: Job, subject: Subject) -> dict[str, Any]:
    from fenicsplas.fatigue.life import assess

    settings, response = job.case.fatigue, subject.response
    assert settings is not None
    life = assess(response, subject.cloud, settings, Progress("fatigue", job.clock.announce))
    subject.added["life"] = life.life
    found: dict[str, Any] = {"model": settings.model, "runout": settings.runout}
    if life.life_averaged is not None:
        subject.added["life_averaged"] = life.life_averaged
    if life.characteristic_life is not None and settings.weibull_modulus is not None:
        found["characteristic_life"] = life.characteristic_life
        found["median_life"] = life.characteristic_life * math.log(2) ** (
            1 / settings.weibull_modulus
        )
    if settings.design_life is not None:
        found["failure_probability"] = life.failure_probability(settings.design_life)
    return found


def _extremes(cloud: Cloud, scalars: dict[str, Floats]) -> dict[str, Any]:
    p = scalars["p"]
    name = "p" if global_max(cloud.comm, p) > 0 else "elastic_von_mises"
    peak = cloud.largest(scalars[name])
    assert peak is not None
    return {
        "max": {name: global_max(cloud.comm, values) for name, values in scalars.items()},
        "min": {name: global_min(cloud.comm, values) for name, values in scalars.items()},
        "peak": {"field": name, "position": peak.position},
        "yielded_share": cloud.mean(p > 0),
        "share_of": "points" if cloud.weights is None else "volume",
    }


def _labels(subject: Subject, point: Point) -> dict[str, Any]:
    ours = {
        name: values
        for name, values in subject.labels.items()
        if re.fullmatch(r"[A-Za-z]\w*", name)
    }
    return {
        name: values[point.row].item()
        for name, values in ours.items()
        if name not in hot_spots.HotSpot._fields
    }
