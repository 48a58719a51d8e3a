"""Five known stresses, as other solvers would write them."""

import numpy as np
from helpers import MATERIAL_AND_LOAD, STEEL

import fenicsplas as fp
from fenicsplas.app.commands.correct import correct_file

RAW = np.random.default_rng(0).normal(0, 50, (5, 3, 3)).round(1)
STRESS = RAW + RAW.transpose(0, 2, 1)
VON_MISES = np.sqrt(
    1.5
    * ((STRESS - np.trace(STRESS, axis1=1, axis2=2)[:, None, None] * np.eye(3) / 3) ** 2).sum(
        axis=(1, 2)
    )
)
P = fp.correct(VON_MISES, STEEL, fp.Load.cyclic(1, 2)).p
POINTS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1.0]])
CELLS = [("tetra", np.array([[0, 1, 2, 3], [1, 2, 3, 4]]))]
IDS = np.array([3, 10, 11, 40, 900])


def columns(order):
    return np.column_stack([STRESS[:, "xyz".index(a), "xyz".index(b)] for a, b in order.split()])


def frd(steps=1):
    lines = ["    1C", f"    2C{5:30d}{1:38d}"]
    lines += [
        f" -1{n:10d}" + "".join(f"{v:12.5E}" for v in x) for n, x in zip(IDS, POINTS, strict=True)
    ]
    lines += [" -3", f"    3C{2:30d}{1:38d}"]
    for number, nodes in zip((7, 70), CELLS[0][1], strict=True):
        lines += [
            f" -1{number:10d}    3    0    1",
            " -2" + "".join(f"{n:10d}" for n in IDS[nodes]),
        ]
    lines.append(" -3")
    for step in range(1, steps + 1):
        lines += [
            f"  100CL  101{step:12.5E}{5:12d}{0:22d}{step:5d}{1:12d}",
            " -4  STRESS      6    1",
        ]
        lines += [
            f" -5  S{name:7}    1    4    1    1" for name in ["XX", "YY", "ZZ", "XY", "YZ", "ZX"]
        ]
        values = columns("xx yy zz xy yz zx") * step / steps
        lines += [
            f" -1{n:10d}" + "".join(f"{v:12.5E}" for v in row)
            for n, row in zip(IDS, values, strict=True)
        ]
        lines.append(" -3")
    return "\n".join([*lines, " 9999\n"])


def report():
    head = ["Field Output Report", "", "   Step: Step-1", ""]
    head += [
        "".join(
            f"{name:>16}"
            for name in [
                "Node Label",
                "S.Mises",
                *["S.S11", "S.S22", "S.S33", "S.S12", "S.S13", "S.S23"],
            ]
        )
    ]
    head += [f"{'':16}" + f"{'@Loc 1':>16}" * 7, "-" * 129]
    rows = np.column_stack([VON_MISES, columns("xx yy zz xy xz yz")])
    head += [
        f"{n:16d}" + "".join(f"{v:16.8g}" for v in row) for n, row in zip(IDS, rows, strict=True)
    ]
    return "\n".join([*head, "", "  Minimum    -1.0", "     At Node    3", ""])


def table(header, order, delimiter=","):
    rows = (
        delimiter.join(map(str, [n, *row]))
        for n, row in zip(IDS, columns(order).tolist(), strict=True)
    )
    return "\n".join([header, *rows]) + "\n"


def corrected(path, *changes, **choice):
    (path.parent / "case.toml").write_text(MATERIAL_AND_LOAD)
    choice = dict.fromkeys(("field", "step", "components", "decimal")) | choice
    return correct_file(
        path,
        path.parent / "case.toml",
        path.parent / "out",
        ["output.pictures=false", *changes],
        **choice,
    ).as_dict()
