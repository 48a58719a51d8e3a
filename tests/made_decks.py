"""The pieces of a deck: a quarter of a thick ring, of radii 1 and 2."""

import itertools

import numpy as np

from fenicsplas.mesh.cells import EDGES, FACETS

CUBE = np.array([(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]])
KINDS = {
    "C3D20": ("hexahedron", [range(8)]),
    "C3D15": ("wedge", [(0, 1, 2, 4, 5, 6), (0, 2, 3, 4, 6, 7)]),
    "C3D10": ("tetra", [(0, a, b, 6) for a, b in itertools.pairwise((1, 2, 3, 7, 4, 5, 1))]),
    "CAX8": ("quad", [range(4)]),
}
STRAINS = np.append(0, np.geomspace(1e-4, 0.05, 25))
MATERIAL = (
    "*MATERIAL, NAME=Steel\n*ELASTIC\n200000, 0.3\n*EXPANSION, ZERO=20\n1.2e-5\n*DENSITY\n7.8e-9\n"
    "*PLASTIC\n"
    + "".join(f"{100 + 150 * -np.expm1(-200 * p):.6f}, {p:.8f}\n" for p in STRAINS)
    + "*SOLID SECTION, ELSET=Eall, MATERIAL=Steel\n"
)
SUPPORTS = "*BOUNDARY\nX0, 1\nY0, 2\nBase, 3\n"
PRINTS = (
    "*NODE PRINT, NSET=Nall, FREQUENCY=999\nU\n*EL PRINT, ELSET=Eall, FREQUENCY=999\nPEEQ, COORD\n"
)


def ring(*types, cells=(6, 4, 1)):
    """Return a deck's mesh and its nodes. The types alternate around the ring."""
    plane = types == ("CAX8",)
    numbers, lines, bore = {}, [], []
    for index in np.ndindex(*cells):
        name = types[index[1] % len(types)]
        kind, pieces = KINDS[name]
        for piece in pieces:
            corners = 2 * (index + CUBE[list(piece)])
            keys = [*corners, *(corners[list(edge)].sum(axis=0) // 2 for edge in EDGES[kind])]
            nodes = [numbers.setdefault(tuple(key), len(numbers) + 1) for key in keys]
            row = [len(lines) + 1, *nodes]
            text = ",\n".join(", ".join(map(str, row[i : i + 11])) for i in range(0, len(row), 11))
            lines.append(f"*ELEMENT, TYPE={name}, ELSET=Eall\n{text}\n")
            sides = [n for n, side in enumerate(FACETS[kind]) if not corners[list(side), 0].any()]
            bore += [f"{len(lines)}, S{n + 1}\n" for n in sides]
    u, v, w = (np.array(list(numbers)) / (2 * np.array(cells))).T
    angle = np.pi / 2 * v
    x = (
        np.c_[1 + u, v, w]
        if plane
        else np.c_[(1 + u) * np.cos(angle), (1 + u) * np.sin(angle), w / 4]
    )
    text = "*NODE, NSET=Nall\n" + "".join(
        f"{n}, {a:.10f}, {b:.10f}, {c:.10f}\n" for n, (a, b, c) in enumerate(x, start=1)
    )
    text += "".join(lines) + "*SURFACE, NAME=Bore\n" + "".join(bore)
    sets = {"X0": v == 1, "Y0": v == 0, "Base": w == 0, "Top": w == w.max(), "Rim": u == 1}
    for name, inside in sets.items():
        text += f"*NSET, NSET={name}\n" + "".join(f"{n + 1},\n" for n in np.flatnonzero(inside))
    return text, x


def step(loads, increment=0.1):
    return f"*STEP, INC=999\n*STATIC, DIRECT\n{increment}, 1\n{loads}{PRINTS}*END STEP\n"


def pressure(value, option=""):
    return f"*DSLOAD{option}\nBore, P, {value}\n"
