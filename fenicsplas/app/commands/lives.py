"""What the commands about lives print and draw."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fenicsplas.app.commands.general import plot_or_say, print_warnings
from fenicsplas.errors import InputError, error_context
from fenicsplas.plot import charts

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from fenicsplas.io.tables.table import Table


def _draw(asked: Path | None, usual: Path, figure: Any) -> None:
    from fenicsplas.plot.saving import save_chart

    plot_or_say(asked, usual, lambda path: save_chart(figure(), path))


def life(files: Sequence[Path], case: Path, output: Path | None, *options: Any) -> None:
    """Assess another solver's steps."""
    from fenicsplas.app.commands.life import life_file
    from fenicsplas.app.summary import fatigue_lines

    folder = output or Path("out", files[0].stem)
    summary = life_file(files, case, folder, *options)
    print("\n".join([*fatigue_lines(summary), *summary["notes"], f"Results are in {folder}."]))
    print_warnings(summary["warnings"])


def curve(
    case: Path, output: Path | None, changes: Sequence[str], factors: Sequence[float], comm: Comm
) -> None:
    """Print and draw the life against the load level."""
    from fenicsplas.app.commands.studies import life_curve

    folder = output or Path("out", case.stem)
    rows, warnings = life_curve(case, folder, changes, factors, comm)
    if comm.rank == 0:
        print("load factor        life")
        for row in rows:
            worded = f"{row['life']:.4g}" if row["life"] else "collapse"
            print(f"{row['load_factor']:11.4g} {worded:>11}")
        print_warnings(warnings)
        shown = np.array([(row["life"], row["load_factor"]) for row in rows if row["life"]])
        _draw(None, folder / "curve.png", lambda: charts.life_curve(*shown.reshape(-1, 2).T))


def scatter(
    case: Path, output: Path | None, changes: Sequence[str], seeds: range, comm: Comm
) -> None:
    """Print and draw the scatter of life over some seeds."""
    from fenicsplas.app.commands import studies

    folder = output or Path("out", f"{case.stem}_scatter")
    rows = studies.scatter(case, folder, changes, seeds, comm)
    if comm.rank == 0:
        lives = np.array([row["life"] for row in rows])
        low, median, high = 10 ** np.quantile(np.log10(lives), [0.1, 0.5, 0.9])
        print(
            f"{len(rows)} parts live {lives.min():,.4g} to {lives.max():,.4g}, with the median "
            f"{median:,.4g}; 80 % lie from {low:,.4g} to {high:,.4g}.\nThe standard deviation of "
            f"log10 life is {np.log10(lives).std(ddof=1):.3g}. See {folder / 'scatter.csv'}."
        )
        doubted = [str(row["seed"]) for row in rows if row["warnings"]]
        print_warnings([f"see the reports of the seeds {', '.join(doubted)}."] * bool(doubted))
        _draw(None, folder / "scatter.png", lambda: charts.life_scatter(lives))


def fit(table: Table, reading: dict[str, Any], terms: dict[str, Any], plot: Path | None) -> None:
    """Print a [fatigue] table, with the scatter in comments, so that it can be pasted."""
    from fenicsplas.fatigue.calibration import power_laws, tests_of
    from fenicsplas.fatigue.curves import Curve

    if terms["E"] is None or not terms["E"] > 0:
        raise InputError(f"{table.path} holds lives, and a strain-life fit needs --young.")
    axial, shear = tests_of(table, reading["strain"], reading["stress"])
    kinds = [("axial", axial, terms["E"], ("sigma_f", "b", "epsilon_f", "c"))]
    if shear is not None:
        kinds.append(
            ("torsion", shear, terms["E"] / (2 + 2 * terms["nu"]), ("tau_f", "b0", "gamma_f", "c0"))
        )
    lines, drawn = ["[fatigue]", *['model = "fatemi_socie"'] * (shear is not None)], []
    for title, tests, modulus, keys in kinds:
        with error_context(table.path), error_context(f"the {title} tests"):
            tests = tests._replace(strain=tests.strain * reading["factor"])
            strength, b, ductility, c = found = power_laws(tests, modulus)
        curve = Curve(np.full(len(tests.strain), strength / modulus), b, ductility, c)
        worst = np.exp(np.abs(np.log(curve.damage(tests.strain) * tests.cycles)).max())
        lines += [f"{key} = {value:.5g}" for key, value in zip(keys, found, strict=True)]
        lines.append(
            f"# All {len(tests.strain)} {title} tests lie within a factor {worst:.2g} in life"
        )
        if title == "axial":
            lines.append(
                f"# For [material]: K = {strength / ductility ** (b / c):.5g}, n = {b / c:.4g}"
            )
        lives = np.geomspace(tests.cycles.min(), tests.cycles.max(), len(tests.strain))
        drawn.append((title, tests.cycles, tests.strain, lives, curve.parameter(1 / lives)))
    print("\n".join(lines))
    _draw(plot, Path("fit.png"), lambda: charts.strain_life(drawn))
