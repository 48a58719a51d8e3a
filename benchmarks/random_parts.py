"""Seeded random CAD parts, each run from its STEP file with the default settings.

python -m benchmarks.random_parts [FIRST_SEED COUNT]
"""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import fenicsplas as fp
from benchmarks.tables import show
from fenicsplas.mesh.generation.gmsh import gmsh_model

type Uniform = Callable[[float, float], float]

CASE = """
geometry.file = "part.step"
material = { E = 200e3, nu = 0.3, sigma_y = 250, C = 20e3, D = 100 }
boundary = [
    { on = { x = "min" }, displacement = [0, 0, 0] },
    { on = { x = "max" }, traction = [60, 0, 0] },
]
load = { amplitude = 1, cycles = 3 }
fatigue = { sigma_f = 900, b = -0.1, epsilon_f = 0.3, c = -0.5 }
output.pictures = false
"""


def _cut(occ: Any, solid: int, *tools: int) -> None:
    occ.cut([(3, solid)], [(3, tool) for tool in tools])


def thin_plate(occ: Any, uniform: Uniform) -> None:
    """Add a plate with holes, one of which may lie on an edge."""
    length = uniform(60, 200)
    thickness = 0.4 * 12 ** uniform(0, 1)
    width = length * uniform(0.3, 0.6)
    count = int(uniform(1, 4))
    holes = []
    for x in length * (1 + np.arange(count)) / (1 + count):
        y = width * uniform(0.3, 0.7)
        if uniform(0, 1) <= 0.3:
            y = 0.0
        radius = width * uniform(0.03, 0.15)
        holes.append(occ.addCylinder(x, y, -1, 0, 0, thickness + 2, radius))
    _cut(occ, occ.addBox(0, 0, 0, length, width, thickness), *holes)


def fillet(occ: Any, uniform: Uniform) -> None:
    """Add a flat bar that steps down with a fillet."""
    wide, thickness = uniform(20, 50), uniform(1, 15)
    narrow = wide * uniform(0.4, 0.8)
    step = occ.addRectangle(
        40, narrow, 0, 100, 100, roundedRadius=(wide - narrow) * uniform(0.1, 1.2)
    )
    outline, _ = occ.cut([(2, occ.addRectangle(0, 0, 0, 100, wide))], [(2, step)])
    occ.extrude(outline, 0, 0, thickness)


def groove(occ: Any, uniform: Uniform) -> None:
    """Add a round bar with a groove."""
    radius = uniform(5, 15)
    size = radius * uniform(0.15, 0.4)
    ring = occ.addTorus(0, 0, 0, radius + size * uniform(0, 0.6), size, zAxis=[1, 0, 0])
    _cut(occ, occ.addCylinder(-4 * radius, 0, 0, 8 * radius, 0, 0, radius), ring)


def cross_drilled_shaft(occ: Any, uniform: Uniform) -> None:
    """Add a shaft, solid or hollow, with a hole across it."""
    radius = uniform(6, 20)
    off_centre = radius * uniform(0, 0.3)
    if uniform(0, 1) <= 0.5:
        off_centre = 0.0
    size = radius * uniform(0.1, 0.35)
    tools = [occ.addCylinder(0, off_centre, -2 * radius, 0, 0, 4 * radius, size)]
    if uniform(0, 1) > 0.5:
        tools.append(
            occ.addCylinder(-5 * radius, 0, 0, 10 * radius, 0, 0, radius * uniform(0.4, 0.8))
        )
    _cut(occ, occ.addCylinder(-3 * radius, 0, 0, 6 * radius, 0, 0, radius), *tools)


def ribs(occ: Any, uniform: Uniform) -> None:
    """Add a plate with tapering ribs and a hole."""
    length, width, thickness = uniform(60, 150), uniform(30, 70), uniform(1, 6)
    count = int(uniform(1, 4))
    web = uniform(0.8, 4)
    added = []
    for z in width * (1 + np.arange(count)) / (1 + count):
        rib_length, height = length * uniform(0.4, 0.7), uniform(5, 25)
        added.append((3, occ.addWedge(0, thickness, z - web / 2, rib_length, height, web)))
    fused, _ = occ.fuse([(3, occ.addBox(0, 0, 0, length, thickness, width))], added)
    _cut(occ, fused[0][1], occ.addCylinder(0.85 * length, -1, width / 2, 0, 10, 0, uniform(2, 6)))


KINDS = [thin_plate, fillet, groove, cross_drilled_shaft, ribs]


def run(seed: int) -> dict[str, Any]:
    """Make the part of a seed, and return the summary of its run."""
    with tempfile.TemporaryDirectory() as folder:
        with gmsh_model() as gmsh:
            KINDS[seed % len(KINDS)](gmsh.model.occ, np.random.default_rng(seed).uniform)
            gmsh.model.occ.synchronize()
            gmsh.write(f"{folder}/part.step")
        Path(folder, "case.toml").write_text(CASE)
        return fp.run_case(f"{folder}/case.toml", folder, ["solver.cache=false"], progress=False)


def rows(seeds: range) -> Iterator[list[object]]:
    """Yield, for each kind of part, how its runs went."""
    for number, kind in enumerate(KINDS):
        seeds_of_kind = [seed for seed in seeds if seed % len(KINDS) == number]
        summaries = []
        start = time.perf_counter()
        for seed in seeds_of_kind:
            try:
                summaries.append(run(seed))
            except fp.FenicsplasError as error:
                print(f"Seed {seed} failed: {error}", file=sys.stderr)
        cells = [summary["cells"] for summary in summaries]
        yield [
            kind.__name__.replace("_", " "),
            f"{len(summaries)} of {len(seeds_of_kind)}",
            sum("meshed again" in " ".join(summary["notes"]) for summary in summaries),
            sum(summary["mesh_error"]["singular"] for summary in summaries),
            f"{min(cells):,} to {max(cells):,}",
            f"{time.perf_counter() - start:.0f}",
        ]


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:] or (0, 200))
    header = ["Parts", "Ran", "Meshed again", "Singular", "Cells", "Seconds"]
    show(header, rows(range(first, first + count)))
