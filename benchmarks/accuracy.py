"""The paper's accuracy study, and every method on every case, against the reference method.

python -m benchmarks.accuracy [--full] [--figures DIR]     also under mpirun
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import fenicsplas as fp
from benchmarks import study_figures
from benchmarks.loads import checks_of
from benchmarks.tables import show
from fenicsplas.methods.response import METHODS
from fenicsplas.post.measures import errors

STEEL, ALUMINIUM = fp.Material.named("steel"), fp.Material.named("AlSi7Mg0.3")
SWT = fp.Fatigue(model="swt", sigma_f=600, b=-0.1, epsilon_f=0.3, c=-0.5)
type Correctors = dict[str, fp.PlasticCorrector]
type Rows = Iterator[list[object]]


def run_all_methods(
    specimen: object, material: fp.Material, load: fp.Load, keep: list[int]
) -> Correctors:
    """Solve by all methods on linear cells, as the paper does, and print the cost of each."""
    elastic = fp.solve_specimen(specimen, material, degree=1)
    correctors, costs = {}, []
    for method in METHODS:
        start = time.perf_counter()
        corrector = fp.PlasticCorrector(elastic, material, load, method, keep=keep)
        corrector.values("p")
        solves = corrector.statistics.get("linear_solves", 0)
        costs.append(f"{method} {time.perf_counter() - start:.1f} s, {solves} solves")
        correctors[method] = corrector
    cells = corrector.mesh.topology.index_map(3).size_global
    (spot,) = corrector.hot_spots(1, nominal_stress=elastic.nominal_stress)
    title = f"{specimen.specimen}: {cells:,} cells, Kt {spot.stress_concentration:.2f}"
    show([title, *costs], [])
    return correctors


def error_row(title: str, correctors: Correctors, name: str, step: int = -1) -> list[object]:
    """Return each approximate method's errors in one field, in L2 and at the peak."""
    reference, row = correctors["reference"], [title]
    for method in METHODS[:3]:
        values = correctors[method].values(name, step)
        error = errors(reference.cloud, values, reference.values(name, step))
        row.append(f"{100 * error.l2:.1f} / {100 * error.peak:+.1f}")
    return row


def paper_cases(full: bool, figures: Path | None) -> None:
    """Run the notch, the pores and appendix B."""
    header = ["L2 / peak, in %", *METHODS[:3]]
    levels = [1.02, 1.27, 1.52]
    load = fp.Load(np.arange(156) / 100)
    notch = run_all_methods(
        fp.NotchedSpecimen(refinement=2.6 if full else 1), STEEL, load, [102, 127, 152]
    )
    rows = [error_row(f"Notch, p at {f:.0%}", notch, "p", round(100 * f)) for f in levels]
    show(header, [*rows, error_row("Notch, von Mises stress at 152%", notch, "von_mises", 152)])

    load = fp.Load.cyclic(0.8, 20)
    shape = fp.PorousSpecimen(pores=20, pore_gap=0.04, seed=1, refinement=1.5 if full else 0.8)
    pores = run_all_methods(shape, STEEL, load, [*range(0, 81, 2), 770, 790])
    rows = [
        error_row("Pores, p at the first peak", pores, "p", 10),
        error_row("Pores, p after 2 cycles", pores, "p", 80),
        error_row("Pores, p after 20 cycles", pores, "p"),
        error_row("Pores, delta_p of cycle 20", pores, "delta_p"),
        error_row("Pores, dissipation of cycle 20", pores, "dissipation"),
        error_row("Pores, von Mises stress at the last peak", pores, "von_mises", 790),
    ]
    show(header, rows)
    shares = pores["reference"].proportional_share(range(0, 81, 2))
    at = {"first peak": 5, "first return to zero": 10, "trough": 15, "second peak": 25}
    show(["xi_rel below 15%", *at], [["all points", *(f"{shares[i]:.0%}" for i in at.values())]])
    show(["p after 2 cycles, against the reference", *METHODS[:3]], errors_at_probes(pores))
    lives = [c.fatigue(SWT).shortest for c in pores.values()]
    show(
        ["Shortest life", *METHODS],
        [["swt", *(f"{n:.3g} ({n / lives[-1] - 1:+.0%})" for n in lives)]],
    )
    if figures is not None:
        study_figures.draw(figures, notch, pores, probe_positions(pores), shares)

    scan = fp.TomographySpecimen(synthetic=True, voxel_size=0.03, refinement=1.6 if full else 0.8)
    cast = run_all_methods(scan, ALUMINIUM, fp.Load.cyclic(0.47, 20), [])
    show(
        header,
        [
            error_row(f"Irregular pores, {name} of cycle 20", cast, name)
            for name in ("delta_p", "dissipation")
        ],
    )


def probe_positions(correctors: Correctors) -> dict[str, list[float]]:
    """Return the point of the largest p, and that whose p is nearest to a fifth of it."""
    cloud, p = correctors["reference"].cloud, correctors["reference"].values("p")
    top = cloud.largest(p)
    light = cloud.largest(-np.abs(p - 0.2 * cloud.value_at(top, p)))
    return {"highly loaded": top.position, "lightly loaded": light.position}


def errors_at_probes(correctors: Correctors) -> Rows:
    """Yield the errors in p at the two probes."""
    for title, position in probe_positions(correctors).items():
        p = {method: corrector.probe(position).p[80] for method, corrector in correctors.items()}
        yield [title, *(f"{p[method] / p['reference'] - 1:+.1%}" for method in METHODS[:3])]


def all_cases(full: bool) -> Rows:
    """Yield the worst errors over two specimens, materials, degrees and kinds of control."""
    worst: dict[tuple[str, str], np.ndarray] = {}
    solves: dict[str, int] = {}
    for shape, peak, degree, material in combinations(full):
        elastic = fp.solve_specimen(shape, material, degree=degree)
        for title, (load, checks) in checks_of(peak, shape.control).items():
            options = {"keep": [check.step for check in checks], "progress": False}
            reference = fp.PlasticCorrector(
                elastic, material, load, "reference", tolerance=1e-4, **options
            )
            others = [
                fp.PlasticCorrector(elastic, material, load, method, **options)
                for method in METHODS[:3]
            ]
            for name, step, _, _ in checks:
                truth = reference.values(name, step)
                by_method = [errors(reference.cloud, c.values(name, step), truth) for c in others]
                sizes = np.abs([(error.l2, error.peak) for error in by_method])
                worst[title, name] = np.maximum(worst.get((title, name), 0), sizes)
            solves[title] = max(solves.get(title, 0), others[-1].statistics["linear_solves"])
    for (title, name), sizes in worst.items():
        yield [title, name, *(f"{l2:.1f} / {top:.1f}" for l2, top in 100 * sizes), solves[title]]


def combinations(full: bool) -> Iterator[tuple[object, float, int, fp.Material]]:
    """Yield each specimen with its load amplitude, degree and material."""
    materials = [STEEL, ALUMINIUM] if full else [STEEL]
    for degree in (1, 2):
        for control in ("displacement", "force"):
            for material in materials:
                size = {"control": control, "refinement": 1 if degree == 1 else 0.6}
                yield fp.NotchedSpecimen(**size), 1.55, degree, material
                yield fp.PorousSpecimen(pores=6, pore_radius=0.4, **size), 0.8, degree, material


def main() -> None:
    """Print the tables of docs/accuracy.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="meshes of 50,000 cells and more")
    parser.add_argument("--figures", type=Path, help="draw the figures into this folder")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "plasticity is not confined")
    paper_cases(options.full, options.figures)
    show(["Load", "Worst L2 / peak, in %", *METHODS[:3], "Solves"], all_cases(options.full))


if __name__ == "__main__":
    main()
