"""STEP and BREP files, meshed by Gmsh with finer cells where the surface curves."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fenicsplas.errors import InputError
from fenicsplas.io.text import check_file, read_text
from fenicsplas.meshing.arrays import MeshArrays
from fenicsplas.meshing.gmsh_files import alone
from fenicsplas.meshing.gmsh_model import Gmsh, Recipe, generate, gmsh_model, set_options

UNITS = {"mm": "MM", "cm": "CM", "m": "M", "um": "UM", "in": "INCH"}
_PREFIXES = {"": "metres", "MILLI": "millimetres", "CENTI": "centimetres", "MICRO": "micrometres"}
_CELLS_PER_CIRCLE = 16


class Sizing(NamedTuple):
    """The largest and the smallest cell size, and the cells around a full circle."""

    mesh_size: float | None = None
    fine_size: float | None = None
    cells_per_circle: int | None = None


def mesh_cad(
    path: Path, order: int, sizing: Sizing, unit: str | None, recipe: Recipe
) -> MeshArrays:
    """Mesh a CAD file, whose faces and solids become the groups face_N and solid_N.

    Solids that touch are glued. A STEP file is converted to `unit`, by default mm.
    """
    with gmsh_model() as gmsh:
        note = _load(gmsh, path, unit)
        lower, upper = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
        diagonal = float(np.linalg.norm(upper - lower))
        coarse = sizing.mesh_size or diagonal / 25
        options = {
            "Mesh.MeshSizeMax": coarse,
            "Mesh.MeshSizeMin": sizing.fine_size or coarse / 20,
            "Mesh.MeshSizeFromCurvature": sizing.cells_per_circle or _CELLS_PER_CIRCLE,
        }
        set_options(gmsh, options)
        arrays = generate(gmsh, order, recipe)
        return replace(arrays, notes=(note, *arrays.notes))


def _load(gmsh: Gmsh, path: Path, unit: str | None) -> str:
    """Import the shapes and name them, and return a sentence on the unit of length."""
    check_file(path)
    text = None
    if path.suffix.lower() == ".brep":
        if unit is not None:
            raise InputError("a BREP file has no unit, so unit cannot convert it. Use scale.")
        note = "A BREP file states no length unit. Lengths are as they stand in it."
    else:
        text = read_text(path).lstrip()
        if not text.startswith("ISO-10303-21") or "END-ISO-10303-21" not in text[-1000:]:
            raise InputError("is not a whole STEP file: ISO-10303-21 must open and close it.")
        note = f"The file's length unit: {_stated_unit(text)}. Lengths here are in {unit or 'mm'}."
    earlier = gmsh.option.getString("Geometry.OCCTargetUnit")
    gmsh.option.setString("Geometry.OCCTargetUnit", UNITS[unit or "mm"])
    try:
        with alone(path, text) as copy:
            shapes = gmsh.model.occ.importShapes(str(copy))
    finally:
        gmsh.option.setString("Geometry.OCCTargetUnit", earlier)
    if len(shapes) > 1:
        gmsh.model.occ.fragment(shapes, [])
    gmsh.model.occ.synchronize()
    dim = gmsh.model.getDimension()
    names = {3: "solid", 2: "face"} if dim == 3 else {2: "face", 1: "edge"}
    for entity_dim, name in names.items():
        for _, tag in gmsh.model.getEntities(entity_dim):
            gmsh.model.addPhysicalGroup(entity_dim, [tag], name=f"{name}_{tag}")
    return note


def _stated_unit(text: str) -> str:
    """Find the length unit. A converted one, such as the inch, comes with its SI base."""
    units = [entity for entity in text.split(";") if "LENGTH_UNIT" in entity]
    for entity in units:
        if found := re.search(r"CONVERSION_BASED_UNIT\s*\(\s*'([^']*)'", entity):
            name = found[1].lower()
            return {"inch": "inches", "foot": "feet"}.get(name, name.rstrip("s") + "s")
    for entity in units:
        if found := re.search(r"SI_UNIT\s*\(\s*(?:\.(\w+)\.|\$)\s*,\s*\.METRE\.", entity):
            return _PREFIXES.get(found[1] or "", f"{found[1]} metres".lower())
    return "not stated, and taken as millimetres"
