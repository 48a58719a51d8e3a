"""A program written against release 0.1 still runs, and prints what it printed then."""

import json
from pathlib import Path

import pytest
from helpers import python

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "figures.json").read_text())

# Figures that hang on Gmsh's mesh, on a fit, or on the choice of an approximation.
TOLERANCES = {
    "materials/handbook": 0.01,
    "materials/fitted": 1e-4,
    "arrays/process": 1e-3,
    "correctors/equilibrated": 0.01,
    "parts/notched": 0.05,
    "failures/collapse": 0.005,
}
# Figures that were wrong in the release, and are only required to be there. Hot spots were taken
# under the surface, and the local rules' life from a stress that was not free of traction.
CORRECTED = ("correctors/hot spot", "correctors/neuber life")


def leaves(tree, path):
    if isinstance(tree, dict | list):
        for key, branch in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield from leaves(branch, f"{path}/{key}")
    else:
        yield path, tree


@pytest.fixture(scope="module")
def printed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FENICSPLAS_CACHE", str(folder / "cache"))
        return json.loads(python(HERE / "program.py", cwd=folder).stdout)


@pytest.mark.parametrize("part", RELEASED)
def test_the_released_figures(printed, part):
    found, changed = dict(leaves(printed[part], part)), {}
    for path, wanted in leaves(RELEASED[part], part):
        tolerance = next((t for start, t in TOLERANCES.items() if path.startswith(start)), 1e-5)
        near = pytest.approx(wanted, tolerance, 1e-12) if isinstance(wanted, float) else wanted
        if path not in found or (found[path] != near and not path.startswith(CORRECTED)):
            changed[path] = wanted, found.get(path, "absent")
    assert changed == {}


def test_the_corrected_hot_spot_fails_sooner(printed):
    assert printed["correctors"]["hot spot life"][1] < RELEASED["correctors"]["hot spot life"][1]
