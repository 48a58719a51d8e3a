"""Run small cases, so that the usual forms and kernels are compiled before the first real one.

python -m fenicsplas.app.compile_ahead [all]
"""

import sys
import tempfile
from pathlib import Path

from fenicsplas.app.pipeline import run_case

# Its meshes are just large enough for the iterative solver.
_CASE = """
geometry = { specimen = "porous", pores = 4 }
material = { name = "steel" }
load = { amplitude = 0.7, cycles = 9 }
fatigue = { sigma_f = 900, b = -0.1, epsilon_f = 0.3, c = -0.5 }
output = { steps = "peaks" }
solver = { cache = false }
"""
_BOUNDARIES = """boundary = [
    { on = "left", displacement = [0, 0, 0] },
    { on = "right", force = [200, 0, 0], pressure = 1 },
    { body_force = [0, 0.001, 0] },
]"""
_CHANNELS = """
geometry = { specimen = "notched", refinement = 0.5 }
material = { E = 206e3, nu = 0.3, K = 1184, n = 0.187 }
boundary = [
    { on = "left", displacement = [0, 0, 0] },
    { on = "right", force = [6e3, 0, 0], channel = "pull" },
    { on = "right", moment = [4e3, 0, 0], channel = "twist" },
]
loads.pull = { values = [1, 0, -1, 0], repeat = 2 }
loads.twist = { values = [0, 1, 0, -1], repeat = 2 }
fatigue = { model = "fatemi_socie", sigma_f = 900, b = -0.1, epsilon_f = 0.3, c = -0.5 }
solver = { cache = false }
"""
_VARIANTS = (
    ["fatigue.critical_distance=0.5"],
    ["solver.method=equilibrated", _BOUNDARIES],
    ["solver.method=reference", "load.cycles=2"],
)


def main(everything: bool) -> None:
    """Compile what the default method needs on quadratic cells, or else all that is usual."""
    runs: list[tuple[str, list[str]]] = [(_CASE, [])]
    if everything:
        linear = ["solver.degree=1", "geometry.refinement=2"]
        runs += [(_CASE, changes) for changes in _VARIANTS]
        runs += [(_CASE, [*linear, *changes]) for changes in _VARIANTS]
        runs += [(_CHANNELS, []), (_CHANNELS, ["solver.method=equilibrated"])]
        for method in ("neuber", "equilibrated"):  # kernels are compiled for each law
            runs.append((_CHANNELS, ['material={name="steel"}', f"solver.method={method}"]))
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder, "case.toml")
        for text, changes in runs:
            case.write_text(text, encoding="utf-8")
            run_case(case, folder, changes, progress=False)


if __name__ == "__main__":
    main(everything=sys.argv[1:] == ["all"])
