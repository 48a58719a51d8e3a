"""Whole runs beside the stock elastic solve and CalculiX. Leave the machine idle meanwhile.

python -m benchmarks.speed [quick | paper]
"""

import json
import os
import sys
import tempfile
import timeit
from collections.abc import Iterator
from pathlib import Path

import fenicsplas as fp
from benchmarks import calculix, corrector
from benchmarks.measure import measured
from benchmarks.tables import show
from fenicsplas.fem.grips import pull
from fenicsplas.post.measures import errors

# The porous specimen's refinement for linear cells, a tenth as many, and quadratic cells; then
# the notched specimen's, and the samples of the long history.
SIZES = {"quick": (1.7, 0.7, 1.0, 1.3, 100_000), "paper": (3.66, 1.68, 1.72, 2.4, 1_000_000)}
STAGES = ("mesh", "elastic", "correction", "fatigue", "output", "report")
LIFE = "fatigue={sigma_f=600, b=-0.1, epsilon_f=0.3, c=-0.5}"


class Job:
    """One run of the porous demo, with every field, a life and the report."""

    def __init__(self, refinement: float, degree: int, *changes: str, ranks: int = 1) -> None:
        changes = (
            f"geometry.refinement={refinement}",
            f"solver.degree={degree}",
            "solver.cache=false",
            LIFE,
            *changes,
        )
        with tempfile.TemporaryDirectory() as folder:
            options = [word for change in changes for word in ("--set", change)]
            run = measured(
                "-m", "fenicsplas", "demo", "porous", "-o", folder, *options, ranks=ranks
            )
            self.summary = json.loads(Path(folder, "summary.json").read_text())
        self.seconds, self.gigabytes = self.summary["seconds"], run.gigabytes
        self.after_meshing = sum(self.seconds[stage] for stage in STAGES[1:])

    def row(self, title: str, stock: float | None) -> list[object]:
        """Return the breakdown, and all but the meshing over the stock solve."""
        stages = (f"{self.seconds[stage]:.1f}" for stage in STAGES)
        ratio = "" if stock is None else f"{self.after_meshing / stock:.2f}"
        return [title, f"{self.summary['cells']:,}", *stages, ratio, f"{self.gigabytes:.2f}"]


def whole_runs(
    refinement: float, degree: int, ratios: list[list[object]]
) -> Iterator[list[object]]:
    """Yield the runs on one mesh, and note the ratios between them."""
    kind = ("linear", "quadratic")[degree - 1]
    Job(0.6, degree, "solver.method=equilibrated"), Job(0.6, degree)  # compiles
    run = measured("-m", "benchmarks.stock", refinement, degree)
    stock = float(run.printed)
    yield [f"stock, {kind}", "", "", f"{stock:.1f}", *[""] * 4, "1", f"{run.gigabytes:.2f}"]
    jobs = {
        "neuber": Job(refinement, degree),
        "neuber, two ranks": Job(refinement, degree, ranks=2),
    }
    jobs["equilibrated"] = Job(refinement, degree, "solver.method=equilibrated")
    yield from (job.row(title, stock) for title, job in jobs.items())
    speed_up = jobs["neuber"].after_meshing / jobs["neuber, two ranks"].after_meshing
    ratios.append([f"Two ranks against one, meshing aside, {kind}", f"{speed_up:.2f} times faster"])
    if degree == 1:
        yield from scaling(jobs["neuber"], refinement, ratios)


def scaling(job: Job, refinement: float, ratios: list[list[object]]) -> Iterator[list[object]]:
    """Yield the runs with more cycles, fewer cells, and the cache."""
    yield Job(refinement, 1, "load.cycles=200").row("neuber, 200 cycles", None)
    small = Job(next(size[1] for size in SIZES.values() if size[0] == refinement), 1)
    yield small.row("neuber, fewer cells", None)
    cells = job.summary["cells"] / small.summary["cells"]
    time, memory = job.seconds["total"] / small.seconds["total"], job.gigabytes / small.gigabytes
    ratios.append(
        [
            f"{cells:.1f} times the cells",
            f"{time:.1f} times the time, {memory:.1f} times the memory",
        ]
    )
    Job(refinement, 1, "solver.cache=true")
    yield Job(refinement, 1, "solver.cache=true", "material.Q=50").row(
        "neuber, other hardening, cached", None
    )


def all_steps() -> list[object]:
    """Compare the memory of 60 cycles with that of 15, when every step is written."""
    options = "solver.method=equilibrated", "output.steps=all", "output.fields=p"
    few, many = (Job(0.6, 2, *options, f"load.cycles={n}").gigabytes for n in (15, 60))
    return ["Every step written, 60 cycles over 15", f"{many / few:.2f} times the memory"]


def against_calculix(refinement: float) -> list[object]:
    """Time the monotonic reference solve, with its elastic solve, and CalculiX on the same mesh."""
    steel, ends = fp.Material.named("steel"), fp.Load([1.55])
    small = fp.solve_specimen(fp.NotchedSpecimen(), steel, degree=1)
    fp.PlasticCorrector(small, steel, ends, "reference").values("stress")

    shape = fp.NotchedSpecimen(refinement=refinement)
    part, start = fp.create_part(shape, order=1), timeit.default_timer()
    elastic = pull(shape, part, steel, None, False)
    reference = fp.PlasticCorrector(elastic, steel, ends, "reference", progress=False)
    p, ours = reference.values("p"), timeit.default_timer() - start
    with tempfile.TemporaryDirectory() as folder:
        deck = Path(folder, "notch.inp")
        calculix.write_deck(deck, elastic, steel, [1.55], 6)
        theirs = timeit.timeit(lambda: calculix.run(deck), number=1)
        apart = errors(reference.cloud, p, calculix.read_results(deck, len(p))[0]).l2
    title = f"reference against CalculiX, {len(p):,} cells"
    return [
        title,
        f"{theirs / ours:.1f} times faster: {ours:.1f} s and {theirs:.0f} s, p {apart:.2%} apart",
    ]


def start_up() -> Iterator[list[object]]:
    """Yield the times of the smallest jobs over those of importing what they need."""

    def best(*arguments: object) -> float:
        return min(measured(*arguments).seconds for _ in range(4))

    ours, floor = best("-m", "fenicsplas", "--help"), best("-c", "import typer")
    yield ["--help over importing typer", f"{ours / floor:.1f}: {ours:.2f} s and {floor:.2f} s"]
    floor = best("-c", "from mpi4py import MPI; import dolfinx.fem.petsc, gmsh, numba")
    with tempfile.TemporaryDirectory() as folder:
        small = [
            "-m",
            "fenicsplas",
            "demo",
            "notched",
            "-o",
            folder,
            "--set",
            "solver.degree=1",
            "--set",
            "solver.cache=false",
        ]
        for pictures in ("false", "true"):
            ours = best(*small, "--set", f"output.pictures={pictures}")
            title = f"A small case, pictures = {pictures}, over importing dolfinx, gmsh and numba"
            yield [title, f"{ours / floor:.1f}: {ours:.2f} s and {floor:.2f} s"]


def main(size: str = "quick") -> None:
    """Print the tables of docs/performance.md."""
    linear, _, quadratic, notch, samples = SIZES[size]
    ratios: list[list[object]] = []
    with tempfile.TemporaryDirectory() as cache:
        os.environ["FENICSPLAS_CACHE"] = cache
        for refinement, degree in ((linear, 1), (quadratic, 2)):
            header = ["Seconds", "Cells", *STAGES, "Over stock", "Peak GB"]
            show(header, whole_runs(refinement, degree, ratios))
    show(["Work", "Ratio"], [*ratios, all_steps(), *start_up(), against_calculix(notch)])
    corrector.main(samples)


if __name__ == "__main__":
    main(*sys.argv[1:])
