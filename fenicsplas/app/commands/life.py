"""`fenicsplas life`: the life of another solver's elasto-plastic steps, without dolfinx."""

from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from fenicsplas._core.parallel import ALONE
from fenicsplas.app.case.case_file import read_case
from fenicsplas.app.commands.printing import print_warnings
from fenicsplas.app.publish import write_summary
from fenicsplas.app.summary import FatigueSummary, Summary
from fenicsplas.app.summary_text import describe_fatigue
from fenicsplas.errors import InputError, error_context, own_warnings
from fenicsplas.fatigue.endurance import safety_factors
from fenicsplas.fatigue.histories import lives_of
from fenicsplas.io.formats.xdmf.index import FORMAT
from fenicsplas.io.staging import staged
from fenicsplas.materials.material import Material
from fenicsplas.post.imported import output as imported_output
from fenicsplas.post.imported import points as imported_points
from fenicsplas.post.imported.steps import StepChoice, read_steps


def main(
    paths: Sequence[Path],
    case_path: Path,
    output: Path | None,
    changes: Sequence[str],
    choice: StepChoice,
) -> None:
    """Assess another solver's steps, and print the life."""
    folder = output or Path("out", paths[0].stem)
    summary = life_file(paths, case_path, folder, changes, choice)
    print("\n".join([*describe_fatigue(summary), *summary.notes, f"Results are in {folder}."]))
    print_warnings(summary.warnings)


def life_file(
    paths: Sequence[Path],
    case_path: Path,
    folder: Path,
    changes: Sequence[str],
    choice: StepChoice,
) -> Summary:
    """Write the fields and the summary, and return that. Rank-local."""
    case = read_case(case_path, changes)
    settings, material = case.fatigue, case.build_material()
    with error_context(case_path):
        if settings is None or not isinstance(material, Material):
            raise InputError("life needs one [material], and [fatigue].")
        if settings.distance or settings.weibull_modulus or settings.design_life:
            raise InputError("life takes no critical distance, weakest link or design_life.")
    if any(path.resolve().parent == folder.resolve() and path.stem == "results" for path in paths):
        raise InputError(f"the results would replace the input in {folder}. Choose another folder.")
    with own_warnings() as caught:
        first, stress, strain, notes = read_steps(paths, material, choice)
        fields = (
            {"life": lives_of(stress, strain, material, settings)} if settings.has_curve else {}
        )
        fields |= {"safety_factor": safety_factors(stress, settings)} if settings.criterion else {}
    cloud, fatigue = imported_points.make_cloud(first), dict[str, Any]()
    for name, values in fields.items():
        at = None if cloud.coordinates is None else cloud.coordinates[np.argmin(values)].tolist()
        fatigue |= {
            name: float(values.min()),
            "position" if name == "life" else "safety_position": at,
        }
    fatigue |= {"model": settings.model, "runout": settings.runout, "unit": "repeats"}
    fatigue |= {"estimated": settings.estimated, "criterion": settings.criterion}
    summary = Summary(
        format=FORMAT,
        complete=True,
        points=len(stress),
        fatigue=FatigueSummary(**fatigue),
        notes=notes,
        warnings=[str(warning.message) for warning in caught],
        case=case.filled_in(),
    )
    with staged(folder, ALONE) as staging:
        kind = imported_output.TableWriter if first.center == "Row" else imported_output.MeshWriter
        writer = kind(staging.path, first, cloud)
        writer.start_step(SimpleNamespace(step=0), 0.0)  # type: ignore[arg-type]
        for name, values in fields.items():
            writer.add_constant(name, values)
        writer.close()
        write_summary(summary, staging.path)
        staging.publish()
    return summary
