"""`fenicsplas correct`: the local rules on another solver's stresses, without dolfinx."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fenicsplas._core.parallel import ALONE
from fenicsplas.app.analysis import Subject, analyse
from fenicsplas.app.commands.printing import print_summary
from fenicsplas.app.job import Job, start
from fenicsplas.app.publish import start_summary
from fenicsplas.app.report import MeshShare
from fenicsplas.app.summary import Summary
from fenicsplas.errors import InputError, error_context, warn
from fenicsplas.io.imported.stresses import Stresses, plastic_field, read_stresses
from fenicsplas.loading.boundary import check_channels
from fenicsplas.loading.channels import independent
from fenicsplas.loading.quantities import FieldFile
from fenicsplas.materials.assignment import Materials
from fenicsplas.materials.material import Material
from fenicsplas.methods.notch.correct import checked_stress
from fenicsplas.methods.response import RULES, ElasticPoints
from fenicsplas.methods.select import local_response
from fenicsplas.post.assessment import Assessment
from fenicsplas.post.imported import output as imported_output
from fenicsplas.post.imported import points as imported_points
from fenicsplas.post.points import EvaluationPoints
from fenicsplas.post.yielding import warn_if_widespread

_NOT_TRACTION_FREE = (
    "The field stress keeps the pressure elastic, so a uniaxial stress gains lateral components as "
    "it yields. Lives use fatigue_stress, which does not."
)


def main(
    path: Path | None, case_path: Path, output: Path | None, changes: Sequence[str], **choice: Any
) -> None:
    """Correct another solver's stresses, and print what was found."""
    folder = output or Path("out", (path or case_path).stem)
    print_summary(correct_file(path, case_path, folder, changes, **choice), folder)


def correct_file(
    path: Path | None, case_path: Path, folder: Path, changes: Sequence[str], **choice: Any
) -> Summary:
    """Correct the stresses that `read_stresses` chooses, and return the summary. Rank-local."""
    with start(case_path, changes, folder, ALONE, progress=True, with_deck=False) as job:
        case, material = job.case, job.material
        with error_context(case_path):
            if case.solver.method not in RULES:
                raise InputError(
                    f"the {case.solver.method} method has to solve on the mesh, and correct has "
                    "only stresses. Add --method neuber, or --method glinka."
                )
            if not isinstance(material, Material) or case.neural is not None:
                raise InputError("correct takes one [material], and no [neural].")
            if case.output.exclude:
                warn("exclude is ignored: another solver's stresses come without groups.")
        with job.clock("mesh"):
            each = _read(job, path, folder, choice)
            stresses = each[0]
            model = getattr(case.geometry, "model", None)
            cloud = imported_points.make_cloud(stresses, revolved=model == "axisymmetric")
        if (
            case.sets("fatigue.reference_volume")
            and imported_points.is_plane(stresses)
            and model is None
        ):
            warn(
                "the mesh is plane, so the weakest link takes its area for the volume. For a solid "
                'of revolution, give [geometry] a file and model = "axisymmetric".'
            )
        materials = Materials.uniform(material, len(stresses.mandel))
        load, mixing = independent(job.load)
        basis = np.einsum("kpc,kj->pjc", [one.mandel for one in each], mixing, order="C")
        points = ElasticPoints.under(load, basis, materials)
        with error_context(path or case_path):
            checked_stress(points.von_mises, material.sigma_y, load)
        solver = case.solver
        response = local_response(
            points, load, solver.method, solver.memory, None, solver.shortcuts
        )
        if case.fatigue and case.fatigue.model != "dissipation" and not stresses.is_tensor:
            warn("life takes these von Mises values as uniaxial stresses, in tension when f > 0.")
        warn_if_widespread(cloud, response, case.solver.method)

        if case.output.fields and "displacement" in case.output.fields:
            case.output.fields.remove("displacement")  # so that one case serves run and correct
        fields = job.fields("scalar", "tensor") if stresses.is_tensor else job.fields("scalar")
        is_table = stresses.center == "Row"
        writer = imported_output.TableWriter if is_table else imported_output.MeshWriter
        notes = [channel.note for channel in each]
        if stresses.is_tensor:
            notes.append(_NOT_TRACTION_FREE)
        cells = sum(len(block) for _, block in stresses.content.blocks)
        sites = EvaluationPoints(cloud)
        subject = Subject(
            assessment=Assessment(response, sites, job.clock.announce, load=job.load),
            fields=fields,
            open_writers=lambda: [writer(job.staging.path, stresses, cloud)],
            summary=start_summary(job, cells=cells, points=len(materials), notes=notes),
            mesh=None if is_table else MeshShare(partial(imported_points.make_cell_view, stresses)),
            labels=stresses.step.labels.get(stresses.center, {}),
        )
        return analyse(job, subject)


def _read(job: Job, path: Path | None, folder: Path, choice: dict[str, Any]) -> list[Stresses]:
    """Read the stress of each channel. The command's options fill in what its table leaves out."""
    tables, found = job.case.stresses or {}, list[Stresses]()
    with error_context(job.path):
        check_channels(list(tables), job.load.names, "[stresses.NAME]")
    for name in job.load.names or [""]:
        own = tables.get(name, FieldFile()).model_dump(exclude_none=True)
        file = own.pop("file", path)
        if file is None:
            where = f", or file in [stresses.{name}]" * bool(name)
            raise InputError(f"give the file of the elastic stresses{where}.")
        if file.resolve() in ((folder / f"results.{kind}").resolve() for kind in ("xdmf", "csv")):
            raise InputError(f"{file}: the results would replace this file. Choose another folder.")
        job.files.append(file)
        found.append(read_stresses(file, **choice | own, dashes="" if name else "--"))
        with error_context(file):
            plastic = plastic_field(found[-1].step)
            if plastic is not None and not found[-1].name.lower().startswith("elastic"):
                raise InputError(
                    f"is no elastic solution: its {plastic} is not zero, and a second correction "
                    "would be wrong. Solve it without plasticity, or use fenicsplas life."
                )
            if len(job.load.names) > 1 and not found[-1].is_tensor:
                raise InputError("holds von Mises values, and channels add up as tensors.")
            if not imported_points.have_same_points(found[0], found[-1]):
                raise InputError(f"{name} is not on the points of {job.load.names[0]}.")
    return found
