"""Read the stresses and strains of another solver's elasto-plastic steps, with no correction."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats
from fenicsplas.errors import InputError, error_context
from fenicsplas.io.imported.stresses import (
    Stresses,
    fields_of,
    plastic_field,
    read_content,
    stresses_in,
)
from fenicsplas.io.registry import suffix_of
from fenicsplas.materials.assignment import Materials
from fenicsplas.materials.material import Material
from fenicsplas.post.imported.points import same_points

_MOVED = 0.05  # of the part's size, since a step may hold the deformed positions
# In the order of preference, since a total strain may hold a thermal part.
_STRAINS = [
    r"mestrain|(mechanical|fatigue)[ _]strain",
    r"tostrain|(total[ _])?strain|l?e|eps(ilon)?",
]


def read_steps(
    paths: Sequence[Path], material: Material, chosen: slice, choice: dict[str, str | None]
) -> tuple[Stresses, Floats, Floats, list[str]]:
    """Return the first step, the stress and the strain as shape (points, steps, 6), and notes.

    Args:
        paths: The files, whose steps follow one another.
        material: Its elastic constants give the strain that Hooke's law predicts.
        chosen: The steps to use, as a slice of the steps of all files.
        choice: The options "field", "strain", "components" and "shear".
    """
    contents = [(path, read_content(path)) for path in paths]
    steps = [(p, content, n) for p, content in contents for n in range(len(content.steps))][chosen]
    if len(steps) < 2:
        raise InputError(f"a period needs two steps or more, and {len(steps)} are chosen.")
    stresses, strains = list[Stresses](), list[Floats]()
    for path, content, number in steps:
        one = content.only(number)
        stresses.append(stresses_in(one, path, choice["field"], None, choice["components"], "--"))
        with error_context(path):
            if not stresses[-1].is_tensor or not same_points(stresses[0], stresses[-1], _MOVED):
                raise InputError("every step needs a stress tensor, on the same points in order.")
            name = choice["strain"] or _strain_name(stresses[-1])
        if name is not None:
            strains.append(stresses_in(one, path, name, None, choice["components"], "--").mandel)
    stress = np.stack([one.mandel for one in stresses], axis=1)
    hooke = Materials.uniform(material, stress.size // 6).strain(stress.reshape(-1, 6))
    hooke, notes = hooke.reshape(stress.shape), [f"Read {len(steps)} steps. {stresses[0].note}"]
    if not strains:
        return (
            stresses[0],
            stress,
            hooke,
            [*notes, "There is no strain, so it is taken as elastic."],
        )
    if len(strains) < len(steps):
        raise InputError("some steps hold a strain, and some do not.")
    strain = np.stack(strains, axis=1)
    shear = choice["shear"] or (
        "tensor" if suffix_of(paths[0]) in (".frd", ".ccx") else _shear(strain, hooke)
    )
    strain[..., 3:] /= 2 if shear == "engineering" else 1
    return stresses[0], stress, strain, [*notes, f"Read the strain {name}, with {shear} shear."]


def _strain_name(stresses: Stresses) -> str | None:
    """Return the name of the strain field, or None. A step that has yielded must have one."""
    names = [name for name, array in fields_of(stresses.step).items() if array.width in (4, 6, 9)]
    for pattern in _STRAINS:
        for name in names:
            if re.fullmatch(pattern, name, re.IGNORECASE):
                return name
    if (plastic := plastic_field(stresses.step)) is not None:
        raise InputError(
            f"has yielded, as {plastic} shows, but holds no total strain. Write that too (E in "
            "CalculiX and Abaqus), or name it with --strain."
        )
    return None


def _shear(strain: Floats, hooke: Floats) -> str:
    """Tell whether shear strains are "tensor" or "engineering" ones.

    Over an elastic increment, their ratio to the shear strains of Hooke's law is 1 or 2.
    """
    given, wanted = (tensors.deviator(np.diff(one, axis=1))[..., 3:] for one in (strain, hooke))
    notable = np.abs(wanted) > 0.01 * np.abs(np.diff(hooke, axis=1)).max()
    ratios = given[notable] / wanted[notable]
    tensor, engineering = (np.sum(np.abs(ratios / value - 1) < 0.05) for value in (1, 2))
    if ratios.size and max(tensor, engineering) < max(
        0.1 * ratios.size, 5 * min(tensor, engineering)
    ):
        raise InputError(
            "cannot tell whether the shear strains are engineering ones. Set --shear to "
            "engineering, as Abaqus and Ansys write them, or to tensor."
        )
    return "engineering" if engineering > tensor else "tensor"
