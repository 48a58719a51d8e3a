"""The surface stress, its error estimate and `tolerance`, on parts with known answers.

python -m benchmarks.mesh_error
"""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import fenicsplas as fp
from benchmarks.known_parts import PARTS, KnownPart, peak_of
from benchmarks.tables import show

# What the coarse cell size is divided by, and the cells around a circle, if that is set.
MESHES = [(1, 0), (1.5, 0), (2.2, 0), (3.2, 0), (1, 8), (1, 12), (1, 16), (1.3, 24), (2, 36)]


def cells_of(elastic: fp.ElasticSolution) -> int:
    """Count the cells on all ranks."""
    topology = elastic.part.mesh.topology
    return topology.index_map(topology.dim).size_global


def errors_of(part: KnownPart, elastic: fp.ElasticSolution) -> tuple[float, float]:
    """Return the true error of the peak, and its estimate."""
    peak, spot = peak_of(elastic)
    return peak / part.peak - 1, spot.mesh_error


def on_fixed_meshes(part: KnownPart, order: int) -> np.ndarray:
    """Return the true error and the estimate on each of `MESHES`."""
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for divided_by, per_circle in MESHES:
            path = Path(folder, "graded.geo")
            path.write_text(f"{part.path.read_text()}Mesh.MeshSizeFromCurvature = {per_circle};\n")
            found.append(errors_of(part, part.solved(divided_by, path, order=order)))
    return np.array(found)


def estimates() -> Iterator[list[object]]:
    """Yield how the estimate fares on each part, and on all."""
    ratios = []
    for name, part in PARTS.items():
        curved, flat = on_fixed_meshes(part, 2), on_fixed_meshes(part, 1)
        ratios.append([np.abs(found[:, 0]) / found[:, 1] for found in (curved, flat)])
        chosen = (curved[MESHES.index(mesh)] for mesh in [(1, 0), (1, 16), (2, 36)])
        yield [
            name,
            *(f"{100 * e:+.1f} ({100 * guess:.1f})" for e, guess in chosen),
            *_worded(ratios[-1]),
        ]
    yield ["All", "", "", "", *_worded(np.concatenate(ratios, axis=1))]


def _worded(by_degree: np.ndarray) -> list[str]:
    return [f"{np.median(r):.2f}, {r.max():.2f}; {np.sum(r < 2)} of {len(r)}" for r in by_degree]


def adaptive() -> Iterator[list[object]]:
    """Yield each part at a tolerance of 1 %, beside uniform meshes of up to 3 times the cells."""
    for name, part in PARTS.items():
        elastic = part.solved(tolerance=0.01)
        (error, estimate), cells = errors_of(part, elastic), cells_of(elastic)
        uniform, divided_by = [], 1.0
        while not uniform or uniform[-1][0] < 3 * cells:
            coarse, divided_by = part.solved(divided_by), 1.25 * divided_by
            uniform.append((cells_of(coarse), *errors_of(part, coarse)))
        last = "; ".join(f"{n:,}: {100 * e:+.1f} ({100 * g:.1f})" for n, e, g in uniform[-3:])
        found = f"{100 * error:+.1f} ({100 * estimate:.1f})"
        yield [name, f"{uniform[0][0]:,}", elastic.refinements, f"{cells:,}", found, last]


def main() -> None:
    """Print the tables on the mesh of docs/accuracy.md."""
    warnings.simplefilter("ignore", fp.FenicsplasWarning)
    ratio = "true over estimate: median, worst; under 2"
    show(
        ["Part", "Coarse", "16 a circle", "36 a circle", f"Quadratic, {ratio}", "Linear"],
        estimates(),
    )
    show(["Part", "First cells", "Refinements", "Cells", "Error", "Uniform meshes"], adaptive())


if __name__ == "__main__":
    main()
