"""Run small cases, so that the usual forms and kernels are compiled before the first real one.

python -m fenicsplas.app.compile_ahead [all]
"""

import sys
import tempfile
from pathlib import Path

from fenicsplas.app.pipeline import run_case

_CASE = """
geometry = { specimen = "porous", pores = 1, refinement = 0.8 }
material = { name = "steel" }
load = { amplitude = 0.7, cycles = 9 }
fatigue = { sigma_f = 900, b = -0.1, epsilon_f = 0.3, c = -0.5 }
output = { steps = "peaks", pictures = false }
solver = { cache = false }
"""
_BOUNDARIES = """boundary = [
    { on = "left", displacement = [0, 0, 0] },
    { on = "right", force = [200, 0, 0], pressure = 1 },
    { body_force = [0, 0.001, 0] },
]"""
_MORE = (
    ["fatigue.critical_distance=0.5"],
    ["solver.method=equilibrated", _BOUNDARIES],
    ["solver.method=reference", "load.cycles=2"],
)


def main(everything: bool) -> None:
    """Compile what the default method needs on quadratic cells, or else all methods on both."""
    runs: list[list[str]] = [[]]
    if everything:
        linear = ["solver.degree=1", "geometry.refinement=1.5"]
        runs += [linear, *([*mesh, *changes] for mesh in ([], linear) for changes in _MORE)]
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder, "case.toml")
        case.write_text(_CASE, encoding="utf-8")
        for changes in runs:
            run_case(case, folder, changes, progress=False)


if __name__ == "__main__":
    main(everything=sys.argv[1:] == ["all"])
