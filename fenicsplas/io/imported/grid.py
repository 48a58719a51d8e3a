"""Check and complete results that lie on a mesh, as VTK and XDMF files hold them."""

import re

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.errors import InputError
from fenicsplas.mesh.cells import NODES


def holds_labels(name: str, values: np.ndarray) -> bool:
    """Tell whether an array holds labels, such as node or element numbers."""
    if values.size != len(values):
        return False
    if values.dtype.kind in "iu":
        return True
    named_so = re.search(r"(id|ids|num|number|label)s?$", name, re.IGNORECASE)
    return bool(named_so and np.isfinite(values).all() and not (values % 1).any())


def pad_to_3d(points: np.ndarray) -> Floats:
    """Return the coordinates of nodes with shape (nodes, 3), and refuse any that are not finite."""
    if points.ndim != 2 or points.shape[1] not in (2, 3) or not np.isfinite(points).all():
        raise InputError("has no finite coordinates for its nodes.")
    return np.pad(points.astype(np.float64), ((0, 0), (0, 3 - points.shape[1])))


def check_blocks(blocks: list[tuple[str, Ints]], node_count: int) -> None:
    """Refuse cells of an unknown kind, cells that do not fit the nodes, and a mesh without any."""
    for kind, cells in blocks:
        if kind not in NODES:
            raise InputError(f"holds unsupported cells: {kind}.")
        if cells.size and not 0 <= cells.min() <= cells.max() < node_count:
            raise InputError(f"has {kind} cells on nodes that it does not define.")
        if cells.ndim != 2 or cells.shape[1] != NODES[kind]:
            raise InputError(f"has {kind} cells with the wrong number of nodes.")
    if not any(len(cells) for _, cells in blocks):
        raise InputError("holds no cells.")
