"""From a response to the output folder: the stages that `run` and `correct` share."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Floats, Mask
from fenicsplas._core.parallel import from_root, global_max, global_min, on_root, raise_on_all_ranks
from fenicsplas.app import csv_files, report, summary
from fenicsplas.app.disk_space import check_room
from fenicsplas.app.job import Job
from fenicsplas.errors import CollapseError, error_context
from fenicsplas.fatigue.checks import check_settings
from fenicsplas.fatigue.life import Life
from fenicsplas.fatigue.plausibility import warn_of_stress
from fenicsplas.io.formats.xdmf.index import INCOMPLETE
from fenicsplas.loading.load import check_load
from fenicsplas.methods.response import RULES, Response
from fenicsplas.post import hot_spots
from fenicsplas.post.assessment import Assessment
from fenicsplas.post.assessors import Assessor, LifeAssessor, NamedFields, StateAssessor
from fenicsplas.post.mesh_warnings import warn_of_mesh
from fenicsplas.post.points import Cloud, Point
from fenicsplas.post.pores import Pore
from fenicsplas.post.series import Writer


@dataclass(frozen=True, eq=False)
class Subject:
    """What is analysed, whichever solver it came from.

    Attributes:
        fields: Those to write.
        open_writers: Starts the result files, in the staging folder.
        facts: Entries of the summary that describe the input.
        model: The mesh for pictures, if there is one.
        added: Fields that earlier stages have computed, at the quadrature points.
        labels: The input's own numbers of each point, such as its node.
        excluded: The points to leave out of the ranking.
        pores: Ranks those, if there are any, given the life on the surface.
    """

    assessment: Assessment
    fields: list[str]
    open_writers: Callable[[], Sequence[Writer]]
    facts: dict[str, Any]
    model: report.MeshShare | None = None
    nominal_stress: float | None = None
    added: dict[str, Floats] = field(default_factory=dict)
    labels: Mapping[str, np.ndarray] = field(default_factory=dict)
    excluded: Mask | None = None
    pores: Callable[[Floats], list[Pore]] | None = None


def analyse(job: Job, subject: Subject) -> dict[str, Any]:
    """Run the remaining stages, publish the files, and return the summary. Collective."""
    case, assessment, added = job.case, subject.assessment, subject.added
    response, sites = assessment.response, assessment.sites
    with error_context(job.path):
        if case.fatigue is not None:
            check_settings(case.fatigue, sites)
        with error_context("output.probes"):
            probed = [assessment.nearest(position) for position in case.output.probes]
    check_room(job, subject.fields, sites, subject.facts["cells"])
    if case.fatigue is None:
        warn_of_stress(response, assessment.cloud, None)
    response.timed = job.clock
    found = summary.opening(job) | subject.facts
    if any(material.estimated for material in response.materials.members):
        found["notes"] = [*found["notes"], "K and n are estimates from the tensile strength."]
    if case.surrogate is not None:
        with job.clock("surrogate"), error_context(job.path), error_context("surrogate"):
            found["surrogate"] = _surrogate(job, response, added)
    with job.clock("output"):
        step = int(job.steps[-1])
        state = StateAssessor(response, sites, step, case.output.cycle)
        assessors: list[Assessor[Any]] = [state]
        fatigue = None
        if case.fatigue is not None:
            fatigue = LifeAssessor(response, sites, case.fatigue, subject.excluded)
            assessors.append(fatigue)
        written = _write(job, subject, assessors, probed, found)
        scalars, yielded = state.result()
        inside, outside = scalars = scalars.merged_with(written)
        life = None if fatigue is None else fatigue.result()
        if life is not None:
            if life.settings.design_life is not None:
                job.clock.say("Finding the factor on the loads that gives the design life...")
            life = assessment.with_load_factor(life, subject.excluded)
            found["fatigue"] = life.summary()
            found["notes"] = found["notes"] + _notes_on(life, case.solver.method)
        found |= {"step": step, "load_factor": job.load.named(job.load.factors[step])}
        found |= _extremes(sites.inside, inside, yielded[response.points.inside_rows])
        if sites.surface is not None:
            on_surface = yielded[response.points.surface_rows]
            found["surface"] = _extremes(sites.surface, outside, on_surface) | {"share_of": "area"}
        lives = None if life is None else np.append(*life.ranking)
        if life is not None and life.settings.has_curve and subject.pores is not None:
            found["pores"] = _write_pores(job, subject.pores(life.surface))
        spots = _tabulate(job, subject, probed, lives, found)
    with job.clock("report"):
        findings = report.Findings(
            assessment, scalars, spots, None if fatigue is None else fatigue.damage
        )
        drawn = report.draw(job, subject.model, findings)
    found |= response.statistics()
    return summary.publish(job, found, lambda final: report.write(job, final, drawn))


def _write_pores(job: Job, pores: list[Pore]) -> list[dict[str, float]]:
    """Write all pores, and return those for the summary."""
    rows = [asdict(pore) for pore in pores]
    numbered = [{"rank": rank} | row for rank, row in enumerate(rows, start=1)]
    if rows:
        on_root(job.comm, lambda: csv_files.write_rows(job.staging.path / "pores.csv", numbered))
    return rows[: job.case.output.hot_spots]


def _notes_on(life: Life[Floats], method: str) -> list[str]:
    """Say what a reader of the life has to know of its conventions."""
    notes = []
    if method == "glinka":
        notes += [
            "Where metal yields, Glinka's rule gives too long a life. Check it by equilibrated."
        ]
    if life.settings.model == "dissipation":
        area = life.settings.energy == "loop_area"
        energy = "the area of the loop" if area else "the intrinsic dissipation"
        notes += [f"w_f and d are taken as constants for {energy}."]
    return notes


def _write(
    job: Job,
    subject: Subject,
    assessors: list[Assessor[Any]],
    probed: list[Point],
    found: dict[str, Any],
) -> NamedFields:
    """Follow the history. After a collapse, publish what was reached, and raise."""
    case, response = job.case, subject.assessment.response
    try:
        return subject.assessment.write(
            subject.open_writers,
            job.steps,
            subject.fields,
            cycle=case.output.cycle,
            added=NamedFields(subject.added, {}),
            assessors=assessors,
            probed=probed,
        )
    except CollapseError as error:
        stopped = {"complete": False, "error": str(error), "last_converged_load": error.load_factor}
        summary.publish(job, found | response.statistics() | stopped)
        if response.last_converged is None:
            raise
        raise error.written_to(job.staging.folder / f"results{INCOMPLETE}.xdmf") from None


def _tabulate(
    job: Job, subject: Subject, probed: list[Point], life: Floats | None, found: dict[str, Any]
) -> list[Point]:
    """Write the hot spots and the probes. Add the former to `found`, and return their points."""
    output, assessment = job.case.output, subject.assessment
    nominal = assessment.nominal_stress(output.nominal_stress or subject.nominal_stress)
    fatigue = job.case.fatigue
    with error_context(job.path), error_context("output"):
        spots = assessment.hot_spots(
            output.hot_spots,
            life,
            separation=output.separation,
            nominal_stress=nominal,
            excluded=subject.excluded,
            fatigue=fatigue,
        )
    rows, first = [spot.as_row() | _labels(subject, point) for point, spot in spots], spots[0][1]
    known = bool(output.nominal_stress or subject.nominal_stress)
    found |= {"nominal_stress": nominal, "nominal_stress_known": known, "hot_spots": rows}
    if first.mesh_error is not None:
        found["mesh_error"] |= {"estimate": first.mesh_error, "singular": first.singular}
        warn_of_mesh([spot for _, spot in spots], fatigue is not None and bool(fatigue.distance))
    if life is not None and first.life is not None and subject.excluded is not None:
        left_out, groups = global_min(job.comm, life[subject.excluded]), ", ".join(output.exclude)
        if left_out < first.life:
            found["notes"] += [f"In the excluded groups ({groups}) the life is {left_out:,.4g}."]
    histories = [assessment.history(point) for point in probed]
    on_root(job.comm, lambda: csv_files.write_tables(job.staging.path, rows, histories, job.load))
    return [point for point, _ in spots]


def _surrogate(job: Job, response: Response, added: dict[str, Floats]) -> dict[str, float]:
    from fenicsplas.learn.surrogate import GaussianSurrogate

    table, solver = job.case.surrogate, job.case.solver
    assert table is not None
    rule = solver.method if solver.method in RULES else "neuber"
    options = table.model_dump(exclude={"std"})
    options.update(cycle=job.case.output.cycle, memory=solver.memory, rule=rule)
    members = response.materials.members
    models = from_root(
        job.comm, lambda: [GaussianSurrogate(m, check_load(job.load), **options) for m in members]
    )
    inside = response.points.at(np.arange(response.points.inside_rows.stop))
    mean, std = np.empty((2, len(inside.materials)))
    with raise_on_all_ranks(job.comm):
        for model, (_, points) in zip(models, inside.materials.groups(), strict=True):
            predicted = model.predict(inside.von_mises[points], table.std)
            mean[points], std[points] = predicted if table.std else (predicted, 0)
    added[f"{table.quantity}_surrogate"] = mean
    added |= {f"{table.quantity}_surrogate_std": std} if table.std else {}
    return {"held_out_error": max(model.error for model in models)}


def _extremes(cloud: Cloud, scalars: dict[str, Floats], yielded: Mask) -> dict[str, Any]:
    name = "p" if global_max(cloud.comm, yielded) > 0 else "elastic_von_mises"
    peak = cloud.largest(scalars[name])
    assert peak is not None
    return {
        "max": {name: global_max(cloud.comm, values) for name, values in scalars.items()},
        "min": {name: global_min(cloud.comm, values) for name, values in scalars.items()},
        "peak": {"field": name, "position": peak.position},
        "yielded_share": cloud.mean(yielded),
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
        if name not in (*hot_spots.HotSpot._fields, *hot_spots.HotSpot.__annotations__)
    }
