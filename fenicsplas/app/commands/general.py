"""What each command does and prints. `cli` holds their options."""

from __future__ import annotations

import json
import os
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fenicsplas._core.optional import require
from fenicsplas.errors import FenicsplasError, InputError, check_choice, error_context
from fenicsplas.io.staging import replacing

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from fenicsplas.io.tables.table import Table

DEMOS = ("notched", "porous", "tomography", "neural")
_CASES = Path(__file__).parents[1] / "case" / "templates"


def shipped(name: str) -> Path:
    """Return the case file of a demo."""
    check_choice("demo", name, DEMOS)
    return _CASES / f"{name}.toml"


def print_warnings(warnings: Sequence[str]) -> None:
    """Print the warnings that a run has collected."""
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def _print_summary(summary: dict[str, Any], folder: Path) -> None:
    from fenicsplas.app.summary import closing_lines

    print(closing_lines(summary, folder), flush=True)
    print_warnings(summary["warnings"])
    for reason in summary["pictures_missing"] if summary["case"]["output"]["pictures"] else []:
        print(f"The report lacks some pictures: {reason}.", file=sys.stderr)


def plot_or_say(asked: Path | None, usual: Path, draw: Callable[[Path], None]) -> None:
    """Draw a plot. One that was not asked for may fail, and then says why."""
    try:
        draw(asked or usual)
        print(f"The plot is in {asked or usual}.", file=sys.stderr)
    except FenicsplasError as error:
        if asked is not None:
            raise
        print(f"No plot: {error}", file=sys.stderr)


def run(case: Path, output: Path | None, changes: Sequence[str], comm: Comm) -> None:
    """Run a case."""
    from fenicsplas.app.pipeline import run_case

    folder = output or Path("out", case.stem)
    _print_summary(run_case(case, folder, changes, comm=comm), folder)


def init(name: str, output: Path | None) -> None:
    """Write a shipped case or one for a deck, and never over a file that exists."""
    deck = Path(name) if name.lower().endswith(".inp") else None
    target = output or (
        deck.with_suffix(".toml") if deck else Path(name.removesuffix(".toml") + ".toml")
    )
    if target.exists():
        raise InputError(f"{target}: exists already. Choose another name, or remove it.")
    if deck is None:
        text = (shipped(name) if name in DEMOS else _CASES / "start.toml").read_text(
            encoding="utf-8"
        )
    else:
        from fenicsplas.io.formats.abaqus import short_case

        text = short_case(deck, Path(os.path.relpath(deck, target.parent)).as_posix())
    with replacing(target) as staged:
        staged.write_text(text, encoding="utf-8")
    print(f"Wrote {target}. Edit it, then: fenicsplas run {target}")


def correct(
    stresses: Path | None,
    case: Path,
    output: Path | None,
    changes: Sequence[str],
    choice: dict[str, Any],
) -> None:
    """Correct another solver's stresses."""
    from fenicsplas.app.commands.correct import correct_file

    folder = output or Path("out", (stresses or case).stem)
    _print_summary(correct_file(stresses, case, folder, changes, **choice), folder)


def compare(
    result: Path,
    reference: Path,
    fields: list[str] | None,
    step: int,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Print the errors, and draw the scatter plot."""
    from fenicsplas.plot import saving
    from fenicsplas.post import comparison

    found = comparison.compare(result, reference, fields or None, step)
    errors = {name: asdict(figures) for name, figures in found.errors.items()}
    print(json.dumps({"basis": found.basis, "errors": errors}, indent=1) if as_json else found)
    if plot is not None or not as_json:
        usual = (result if result.is_dir() else result.parent) / "comparison.png"
        plot_or_say(plot, usual, lambda path: saving.comparison(found, path))


def info(file: Path, picture: Path | None, changes: Sequence[str]) -> None:
    """Describe a file."""
    from fenicsplas.app.case.case_file import parse_change
    from fenicsplas.app.commands.info import describe_file

    options = {re.sub(r"^(geometry|load)\.", "", k): v for k, v in map(parse_change, changes)}
    print("\n".join(describe_file(file, options, picture)))


def _holds_lives(table: Table) -> bool:
    """Tell a table of tests from one record, whose strain changes sign or whose cycles count up."""
    from fenicsplas.fatigue.calibration import LIVES

    lives = table.values[:, table.matching(LIVES)]
    return bool(lives.size and not (table.values < 0).any() and lives.min() > 1)


def fit(
    paths: Sequence[Path], reading: dict[str, Any], terms: dict[str, Any], plot: Path | None
) -> None:
    """Print a [material] table, with the residual in comments, so that it can be pasted."""
    import numpy as np

    from fenicsplas.io.tables.table import read_table
    from fenicsplas.materials.calibration import fit_material, uniaxial_stress
    from fenicsplas.materials.records import STRAIN_UNITS, read_record
    from fenicsplas.plot import charts, saving

    table = read_table(paths[0], decimal=reading["decimal"])
    if len(paths) == 1 and _holds_lives(table):
        from fenicsplas.app.commands import lives as life_commands

        check_choice("strain unit", reading["unit"] or "fraction", STRAIN_UNITS)
        factor = STRAIN_UNITS[reading["unit"] or "fraction"]
        life_commands.fit(table, reading | {"factor": factor}, terms, plot)
        return
    records = [read_record(path, **reading) for path in paths]
    material = fit_material([record[:2] for record in records], **terms)
    print("[material]")
    for key, value in material.constants().items():
        numbers = ", ".join(f"{entry:.7g}" for entry in np.atleast_1d(value))
        print(f"{key} = {f'[{numbers}]' if np.ndim(value) else numbers}")
    print(
        f"# Residual: {material.fit_error:.5g}, the root mean square error in stress of all samples"
    )
    curves = []
    for path, (strain, stress, unit) in zip(paths, records, strict=True):
        curves.append((path.name, strain, stress, uniaxial_stress(material, strain)))
        error = np.sqrt(np.mean((curves[-1][3] - stress) ** 2))
        print(f"#   {path.name!r}: {error:.5g} over {len(strain)} samples; strain read as {unit}")
    plot_or_say(plot, Path("fit.png"), lambda path: saving.save_chart(charts.fit(curves), path))


def dataset(
    path: Path | None,
    changes: Sequence[str],
    folder: Path,
    seeds: range,
    voxel_size: float | None,
    comm: Comm,
) -> None:
    """Make or extend a data set."""
    from fenicsplas._core.checks import positive_number
    from fenicsplas.app.case.case_file import read_case
    from fenicsplas.learn.generate import generate
    from fenicsplas.learn.setting import Setting
    from fenicsplas.loading.load import check_load
    from fenicsplas.mesh.generation.specimens import PorousSpecimen

    path = path or shipped("neural")
    case = read_case(path, changes)
    specimen = case.geometry
    with error_context(path):
        random = isinstance(specimen, PorousSpecimen) and isinstance(specimen.pores, int)
        if not random or case.material is None or case.boundary:
            raise InputError(
                'a data set needs specimen = "porous" with random pores, one [material] and no '
                "[[boundary]]."
            )
        size = positive_number(
            "voxel_size", specimen.pore_radius / 4 if voxel_size is None else voxel_size
        )
        setting = Setting(case.material.build(), check_load(case.build_load()), size)
    solved = generate(folder, specimen, setting, seeds, case.solver.degree or 2, comm)
    print(f"{folder} holds the {len(seeds)} specimens; {solved} were solved now.")


def train(
    data: Path,
    path: Path,
    mode: str,
    changes: Sequence[str],
    specimens: int | None,
    seed: int,
    test: Path | None,
) -> None:
    """Train a network, and score it."""
    require("torch")
    from fenicsplas.app.case.case_file import parse_change
    from fenicsplas.learn import scoring, train
    from fenicsplas.learn.recipe import recipe_of
    from fenicsplas.plot import charts, saving

    recipe = recipe_of(mode, **dict(map(parse_change, changes)))
    examples = None if test is None else scoring.test_set(test, data)
    model = train.train(data, path, recipe, specimens, seed)
    curve = model.training["curve"]
    epoch, _, _, cone = min(curve, key=lambda row: row[2])
    print(
        f"{path}: epoch {epoch} of {len(curve)}, with {cone:.1%} of the validation medoids within "
        "20 % of the reference."
    )
    if examples is not None:
        shares = scoring.in_the_cone(model, examples), scoring.in_the_cone("neuber", examples)
        print(
            "On {}: {:.1%} of the medoids, against {:.1%} for Neuber's rule.".format(test, *shares)
        )
    plot_or_say(
        None,
        path.with_suffix(".curve.png"),
        lambda to: saving.save_chart(charts.learning_curve(curve), to),
    )
