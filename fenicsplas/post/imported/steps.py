"""Read the stresses and strains of another solver's elasto-plastic steps, with no correction."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas.errors import InputError, error_context
from fenicsplas.io.imported.stresses import (
    Stresses,
    collect_fields,
    find_plastic_field,
    read_content,
    select_stresses,
)
from fenicsplas.io.registry import detect_suffix
from fenicsplas.materials.assignment import Materials
from fenicsplas.materials.material import Material
from fenicsplas.post.imported.points import have_same_points

_LARGEST_MOVEMENT = 0.05  # of the part's size, since a step may hold the deformed positions
# In the order of preference, since a total strain may hold a thermal part.
_STRAIN_NAMES = [
    r"mestrain|(mechanical|fatigue)[ _]strain",
    r"tostrain|(total[ _])?strain|l?e|eps(ilon)?",
]


class StepChoice(NamedTuple):
    """What to read from the files. What is None is recognised.

    Attributes:
        steps: A slice of the steps of all files.
        field: The name of the stress.
        strain: The name of the strain.
        components: The order of unnamed components.
        shear: Whether the shear strains are "engineering" or "tensor" ones.
    """

    steps: slice = slice(None)
    field: str | None = None
    strain: str | None = None
    components: str | None = None
    shear: str | None = None


class ImportedSteps(NamedTuple):
    """Another solver's steps.

    Attributes:
        first: The stress of the first step, with its mesh or its table.
        stress: Shape (points, steps, 6), in Mandel's notation.
        strain: The same shape.
        notes: How the files were read.
    """

    first: Stresses
    stress: Floats
    strain: Floats
    notes: list[str]


def read_steps(paths: Sequence[Path], material: Material, choice: StepChoice) -> ImportedSteps:
    """Read the stress and the strain of some steps.

    Args:
        paths: The files, whose steps follow one another.
        material: Its elastic constants give the strain that Hooke's law predicts.
        choice: The steps and the fields to use.
    """
    steps = []
    for path in paths:
        content = read_content(path)
        steps += [(path, content, number) for number in range(len(content.steps))]
    steps = steps[choice.steps]
    if len(steps) < 2:
        raise InputError(f"a period needs two steps or more, and {len(steps)} are chosen.")

    stresses: list[Stresses] = []
    strains = []
    for path, content, number in steps:
        read_field = partial(
            select_stresses,
            content.only(number),
            path,
            step=None,
            components=choice.components,
            dashes="--",
        )
        latest = read_field(choice.field)
        stresses.append(latest)
        with error_context(path):
            if not latest.is_tensor or not have_same_points(stresses[0], latest, _LARGEST_MOVEMENT):
                raise InputError("every step needs a stress tensor, on the same points in order.")
            strain_name = choice.strain or _find_strain_name(latest)
        if strain_name is not None:
            strains.append(read_field(strain_name).mandel)

    stress = np.stack([step.mandel for step in stresses], axis=1)
    flat_stress = stress.reshape(-1, 6)
    materials = Materials.uniform(material, len(flat_stress))
    elastic_strain = materials.strain(flat_stress).reshape(stress.shape)
    notes = [f"Read {len(steps)} steps. {stresses[0].note}"]
    if not strains:
        notes.append("There is no strain, so it is taken as elastic.")
        return ImportedSteps(stresses[0], stress, elastic_strain, notes)
    if len(strains) < len(steps):
        raise InputError("some steps hold a strain, and some do not.")

    strain = np.stack(strains, axis=1)
    if choice.shear is not None:
        shear = choice.shear
    elif detect_suffix(paths[0]) in (".frd", ".ccx"):
        shear = "tensor"
    else:
        shear = _detect_shear(strain, elastic_strain)
    if shear == "engineering":
        strain[..., 3:] /= 2
    notes.append(f"Read the strain {strain_name}, with {shear} shear.")
    return ImportedSteps(stresses[0], stress, strain, notes)


def _find_strain_name(stresses: Stresses) -> str | None:
    """Return the name of the strain field, or None. A step that has yielded must have one."""
    names = [
        name for name, array in collect_fields(stresses.step).items() if array.width in (4, 6, 9)
    ]
    for pattern in _STRAIN_NAMES:
        for name in names:
            if re.fullmatch(pattern, name, re.IGNORECASE):
                return name
    if (plastic := find_plastic_field(stresses.step)) is not None:
        raise InputError(
            f"has yielded, as {plastic} shows, but holds no total strain. Write that too (E in "
            "CalculiX and Abaqus), or name it with --strain."
        )
    return None


def _detect_shear(strain: Floats, elastic_strain: Floats) -> str:
    """Tell whether shear strains are "tensor" or "engineering" ones.

    Over an elastic increment, their ratio to the shear strains of Hooke's law is 1 or 2.
    """
    elastic_increments = np.diff(elastic_strain, axis=1)
    elastic_shear = elastic_increments[..., 3:]
    given_shear = np.diff(strain, axis=1)[..., 3:]
    notable = np.abs(elastic_shear) > 0.01 * np.abs(elastic_increments).max()
    ratios = given_shear[notable] / elastic_shear[notable]
    tensor_votes = np.sum(np.abs(ratios - 1) < 0.05)
    engineering_votes = np.sum(np.abs(ratios / 2 - 1) < 0.05)
    fewer, more = sorted([tensor_votes, engineering_votes])
    if more < 0.1 * ratios.size or more < 5 * fewer:
        raise InputError(
            "cannot tell whether the shear strains are engineering ones. Set --shear to "
            "engineering, as Abaqus and Ansys write them, or to tensor."
        )
    return "engineering" if engineering_votes > tensor_votes else "tensor"
