"""CalculiX on the mesh and the grips of one of our specimens."""

import os
import subprocess
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import fenicsplas as fp


def write_deck(
    path: Path,
    elastic: fp.ElasticSolution,
    material: fp.Material,
    peaks: Sequence[float | Sequence[float]],
    increments: int,
    rise: Sequence[float] | None = None,
) -> None:
    """Write linear tetrahedra, pulled to each peak in turn, with the monotonic curve as a table.

    With channels, a peak has a factor for each, and `rise` is the uniform temperature of each.

    The hardening is isotropic. The kinematic one of CalculiX 2.20 is no reference: it softens a
    plain bar that should harden.
    """
    channels = list(elastic.u.values()) if isinstance(elastic.u, dict) else [elastic.u]
    space = channels[0].function_space
    x = space.tabulate_dof_coordinates()
    cells = space.dofmap.list.copy()
    inverted = np.linalg.det(x[cells[:, 1:]] - x[cells[:, :1]]) < 0
    cells[inverted] = cells[inverted][:, [0, 2, 1, 3]]
    lines = ["*NODE, NSET=NALL"]
    lines += [f"{n}, {a:.12e}, {b:.12e}, {c:.12e}" for n, (a, b, c) in enumerate(x, start=1)]
    lines += ["*ELEMENT, TYPE=C3D4, ELSET=EALL"]
    lines += [", ".join(map(str, (n, *nodes))) for n, nodes in enumerate(cells + 1, start=1)]
    lines += ["*MATERIAL, NAME=METAL", "*ELASTIC", f"{material.E}, {material.nu}", "*PLASTIC"]
    strains = 0.02 * np.linspace(0, 1, 150) ** 2
    lines += [f"{material.monotonic_stress(p):.9e}, {p:.9e}" for p in strains]
    if rise:
        lines += ["*EXPANSION", f"{material.alpha}"]
    lines += ["*SOLID SECTION, ELSET=EALL, MATERIAL=METAL"]
    if rise:
        lines += ["*INITIAL CONDITIONS, TYPE=TEMPERATURE", "NALL, 0."]
    held = np.unique(np.concatenate([bc.dof_indices()[0] for bc in elastic.bcs]))
    for peak in peaks:
        size = f"{1 / increments:.9f}"
        lines += ["*STEP, INC=1000", "*STATIC", f"{size}, 1., 1e-5, {size}", "*BOUNDARY"]
        values = np.atleast_1d(peak) @ [u.x.array[held] for u in channels]
        for node, axis, value in zip(*np.divmod(held, 3), values, strict=True):
            lines.append(f"{node + 1}, {axis + 1}, {axis + 1}, {value:.12e}")
        if rise:
            lines += ["*TEMPERATURE", f"NALL, {np.dot(peak, rise):.9f}"]
        lines += ["*EL PRINT, ELSET=EALL, FREQUENCY=1000", "S, PEEQ", "*END STEP"]
    path.write_text("\n".join(lines) + "\n")


def run(deck: Path) -> None:
    """Run ccx on one core."""
    env = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run(["ccx", deck.stem], cwd=deck.parent, env=env, check=True, capture_output=True)


def read_results(deck: Path, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the last p and stress of each cell."""
    rows = [line.split() for line in deck.with_suffix(".dat").read_text().splitlines()]
    rows = [row for row in rows if row and row[0].isdigit()]
    p = np.array([row[2] for row in rows if len(row) == 3][-cells:], dtype=float)
    stress = np.array([row[2:8] for row in rows if len(row) >= 8][-cells:], dtype=float)
    return p, stress[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
