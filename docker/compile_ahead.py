"""Run small cases, so that the image holds the forms and kernels of the usual ones."""

import tempfile
from pathlib import Path

import fenicsplas as fp

CASE = """
geometry = { specimen = "notched", refinement = 0.5 }
material = { name = "steel" }
load = { amplitude = 1.5, cycles = 9 }
fatigue = { sigma_f = 900, b = -0.1, epsilon_f = 0.3, c = -0.5, critical_distance = 1 }
output = { steps = "peaks" }
"""
BOUNDARIES = """boundary = [
    { on = "left", displacement = [0, 0, 0] },
    { on = "right", force = [2000, 0, 0], pressure = 1 },
    { body_force = [0, 0.001, 0] },
]"""

with tempfile.TemporaryDirectory() as folder:
    case = Path(folder, "case.toml")
    case.write_text(CASE)
    for degree in (1, 2):
        for changes in (
            [],
            ["solver.method=equilibrated", BOUNDARIES],
            ["solver.method=reference"],
        ):
            fp.run_case(case, folder, [f"solver.degree={degree}", *changes], progress=False)
