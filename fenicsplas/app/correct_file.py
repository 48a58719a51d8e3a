"""`fenicsplas correct`: the local rules on another solver's stresses, without dolfinx."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from fenicsplas._core.parallel import ALONE
from fenicsplas.app.analysis import Subject, analyse
from fenicsplas.app.job import start
from fenicsplas.assessment import Assessment
from fenicsplas.errors import InputError, about, warn
from fenicsplas.external import geometry, writers
from fenicsplas.external.choice import read_stresses
from fenicsplas.local.correct import checked_stress
from fenicsplas.local.pointwise import PointwiseResponse
from fenicsplas.materials.assignment import Materials
from fenicsplas.materials.material import Material
from fenicsplas.post.yielding import warn_if_widespread
from fenicsplas.results.cloud import Sites
from fenicsplas.results.response import RULES, ElasticPoints

_NOT_TRACTION_FREE = (
    "The field stress keeps the pressure elastic, so a uniaxial stress gains lateral components as "
    "it yields. Lives use fatigue_stress, which does not."
)


def correct_file(
    path: Path, case_path: Path, folder: Path, changes: Sequence[str], **choice: Any
) -> dict[str, Any]:
    """Correct the stresses that `read_stresses` chooses, and return the summary. Rank-local."""
    with start(case_path, changes, folder, ALONE, progress=True) as job:
        case, material = job.case, job.material
        with about(case_path):
            if case.solver.method not in RULES:
                raise InputError(
                    f"the {case.solver.method} method has to solve on the mesh, and correct has "
                    "only stresses. Add --method neuber, or --method glinka."
                )
            if not isinstance(material, Material) or case.neural is not None:
                raise InputError("correct takes one [material], and no [neural].")
            if case.output.exclude:
                warn("exclude is ignored: another solver's stresses come without groups.")
        if path.resolve() in ((folder / f"results.{kind}").resolve() for kind in ("xdmf", "csv")):
            raise InputError(f"{path}: the results would replace this file. Choose another folder.")
        with job.clock("mesh"):
            stresses = read_stresses(path, **choice)
            cloud = geometry.cloud_of(stresses)
        materials = Materials.uniform(material, len(stresses.mandel))
        points = ElasticPoints(stresses.mandel, materials)
        response = PointwiseResponse(points, job.load, case.solver.method, case.solver.memory)
        with about(path):
            checked_stress(response.elastic_von_mises, material.sigma_y, job.load)
        if case.fatigue and case.fatigue.model != "dissipation" and not stresses.is_tensor:
            warn("life takes these von Mises values as uniaxial stresses, in tension when f > 0.")
        warn_if_widespread(cloud, response, case.solver.method)

        if case.output.fields and "displacement" in case.output.fields:
            case.output.fields.remove("displacement")  # so that one case serves run and correct
        fields = job.fields("scalar", "tensor") if stresses.is_tensor else job.fields("scalar")
        is_table = stresses.center == "Row"
        writer = writers.TableWriter if is_table else writers.MeshWriter
        facts = {
            "cells": sum(len(cells) for _, cells in stresses.content.blocks),
            "points": len(materials),
            "notes": [stresses.note, *[_NOT_TRACTION_FREE] * stresses.is_tensor],
        }
        subject = Subject(
            Assessment(response, Sites(cloud), job.clock.announce),
            fields,
            lambda: [writer(job.staging.path, stresses, cloud)],
            facts,
            None if is_table else partial(geometry.view_of, stresses),
            labels=stresses.step.labels.get(stresses.center, {}),
        )
        return analyse(job, subject)
