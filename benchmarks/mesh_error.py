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
    pairs = []
    with tempfile.TemporaryDirectory() as folder:
        for divided_by, per_circle in MESHES:
            path = Path(folder, "graded.geo")
            path.write_text(f"{part.path.read_text()}Mesh.MeshSizeFromCurvature = {per_circle};\n")
            pairs.append(errors_of(part, part.solved(divided_by, path, order=order)))
    return np.array(pairs)


def estimate_rows() -> Iterator[list[object]]:
    """Yield how the estimate fares on each part, and on all."""
    ratios = []
    for name, part in PARTS.items():
        curved, flat = on_fixed_meshes(part, order=2), on_fixed_meshes(part, order=1)
        ratios.append([np.abs(pairs[:, 0]) / pairs[:, 1] for pairs in (curved, flat)])
        shown = [curved[MESHES.index(mesh)] for mesh in [(1, 0), (1, 16), (2, 36)]]
        yield [name, *(_format_error(*pair) for pair in shown), *_format_ratios(ratios[-1])]
    yield ["All", "", "", "", *_format_ratios(np.concatenate(ratios, axis=1))]


def _format_error(error: float, estimate: float) -> str:
    return f"{100 * error:+.1f} ({100 * estimate:.1f})"


def _format_ratios(by_degree: np.ndarray) -> list[str]:
    return [f"{np.median(r):.2f}, {r.max():.2f}; {np.sum(r < 2)} of {len(r)}" for r in by_degree]


def tolerance_rows() -> Iterator[list[object]]:
    """Yield each part at a tolerance of 1 %, beside uniform meshes of up to 3 times the cells."""
    for name, part in PARTS.items():
        refined = part.solved(tolerance=0.01)
        cells = cells_of(refined)
        counts, entries = [], []
        while not counts or counts[-1] < 3 * cells:
            uniform = part.solved(divided_by=1.25 ** len(counts))
            counts.append(cells_of(uniform))
            entries.append(f"{counts[-1]:,}: {_format_error(*errors_of(part, uniform))}")
        yield [
            name,
            f"{counts[0]:,}",
            refined.refinements,
            f"{cells:,}",
            _format_error(*errors_of(part, refined)),
            "; ".join(entries[-3:]),
        ]


def main() -> None:
    """Print the tables on the mesh of docs/accuracy.md."""
    warnings.simplefilter("ignore", fp.FenicsplasWarning)
    ratio = "true over estimate: median, worst; under 2"
    show(
        ["Part", "Coarse", "16 a circle", "36 a circle", f"Quadratic, {ratio}", "Linear"],
        estimate_rows(),
    )
    show(
        ["Part", "First cells", "Refinements", "Cells", "Error", "Uniform meshes"], tolerance_rows()
    )


if __name__ == "__main__":
    main()
