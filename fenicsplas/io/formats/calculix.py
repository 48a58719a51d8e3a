"""CalculiX result files, as text or binary."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.errors import InputError, warn
from fenicsplas.io.imported.content import Content, Step, no_scale, stored
from fenicsplas.io.libraries.errors import library_errors
from fenicsplas.io.text import check_file, read_text
from fenicsplas.mesh.arrays import row_finder

# By CalculiX's number of the type: meshio's name, and the nodes in VTK's order.
_KINDS: dict[int, tuple[str, list[int]]] = {
    1: ("hexahedron", [*range(8)]),
    2: ("wedge", [*range(6)]),
    3: ("tetra", [*range(4)]),
    4: ("hexahedron20", [*range(12), *range(16, 20), *range(12, 16)]),
    5: ("wedge15", [*range(9), *range(12, 15), *range(9, 12)]),
    6: ("tetra10", [*range(10)]),
    7: ("triangle", [*range(3)]),
    8: ("triangle6", [*range(6)]),
    9: ("quad", [*range(4)]),
    10: ("quad8", [*range(8)]),
    11: ("line", [0, 1]),
    12: ("line3", [0, 1, 2]),
}
_LONG_EXPONENT = re.compile(rb"-?\d\.\d{5}E[+-]\d{3}(?!\.)")


class _Reader:
    """Reads an .frd file by blocks. A block's `form` is 0 or 1 for text, and 2 or 3 for binary."""

    def __init__(self, data: bytes) -> None:
        self.file = io.BytesIO(data)

    def records(self) -> Iterator[bytes]:
        while not (line := self.file.readline()).startswith(b" -3"):
            if not line.startswith((b" -1", b" -2")):
                raise InputError("is cut short or damaged: a block ends without its -3 line.")
            yield line.rstrip()

    def binary(self, kind: np.dtype, count: int) -> np.ndarray:
        return np.frombuffer(self.file.read(max(kind.itemsize * count, 0)), kind, count)

    def numbered_rows(self, count: int, width: int, form: int) -> tuple[Ints, Floats]:
        if form > 1:
            rows = self.binary(
                np.dtype([("n", "<i4"), ("v", f"<f{4 * form - 4}", (width,))]), count
            )
            return rows["n"].astype(np.int64), rows["v"].astype(np.float64)
        numbers, values, start = [], list[float](), 8 + 5 * form
        for line in self.records():
            if line.startswith(b" -1"):
                numbers.append(int(line[3:start]))
            # Fields touch each other. Some Windows builds widen them by a third exponent digit.
            cells = _LONG_EXPONENT.findall(line, start)
            if len(cells) < (len(line) - start) // 13 or not cells:
                cells = [line[i : i + 12] for i in range(start, len(line), 12)]
            values += map(float, cells)
        return np.array(numbers, dtype=np.int64), np.reshape(values, (len(numbers), width))

    def elements(self, count: int, form: int) -> list[tuple[int, int, list[int]]]:
        found: list[tuple[int, int, list[int]]] = []
        for _ in range(count if form > 1 else 0):
            number, kind, *_ = self.binary(np.dtype("<i4"), 4).tolist()
            found.append(
                (number, kind, self.binary(np.dtype("<i4"), len(_KINDS[kind][1])).tolist())
            )
        width = 5 + 5 * form
        for line in self.records() if form <= 1 else []:
            if line.startswith(b" -1"):
                found.append((int(line[3 : 3 + width]), int(line[3 + width : 8 + width]), []))
            else:
                found[-1][2].extend(int(line[i : i + width]) for i in range(3, len(line), width))
        return found

    def components(self) -> tuple[str, tuple[str, ...]]:
        title = self.file.readline()
        lines = [self.file.readline() for _ in range(int(title[13:18]))]
        # A component that the post-processor is to compute, such as ALL, has no data.
        names = [line[5:13].decode().strip() for line in lines if line[33:38].strip() != b"1"]
        return title[5:13].decode().strip(), tuple(names)


def read_frd(path: Path) -> Content:
    """Read the mesh and every nodal result.

    Nodes that have no stress in any step are left out. A step with stresses at only some of the
    remaining nodes becomes a table of those nodes.
    """
    check_file(path)
    data = path.read_bytes()
    if not data.lstrip(b" ").startswith((b"1C", b"1U", b"2C")):
        data = read_text(path).encode()
    with library_errors("is cut short, or is not a readable CalculiX result file"):
        return _content(_Reader(data))


def _content(reader: _Reader) -> Content:
    numbers: Ints = np.empty(0, dtype=np.int64)
    points, elements = np.empty((0, 3)), []
    results: dict[str, list[tuple[str, tuple[str, ...], Ints, Floats]]] = {}
    modes: dict[str, str] = {}
    while (line := reader.file.readline()).strip() != b"9999":
        if not line.strip() and not reader.file.read(1):
            if not results:
                raise InputError(
                    "is cut short, or is no CalculiX result file: it lacks the closing 9999."
                )
            warn(
                "the .frd file lacks its closing 9999, so the run may not have finished. Its "
                "blocks are whole."
            )
            break
        reader.file.seek(-(not line.strip()), io.SEEK_CUR)
        key = line[:6].strip()
        count, form = (
            (int(line[24:36]), int(line[73:75].strip() or 0))
            if key in (b"2C", b"3C", b"100C")
            else (0, 0)
        )
        if key == b"2C":
            numbers, points = reader.numbered_rows(count, 3, form)
        elif key == b"3C":
            elements = reader.elements(count, form)
        elif key == b"100C":
            name, components = reader.components()
            title = f"set {line[58:63].decode().strip()} at time {float(line[12:24]):g}"
            if line[56:58].strip() == b"2" or re.search(rb"MODAL|BUCKL", line[63:73]):
                what = "a buckling mode" if b"BUCKL" in line else "a mode shape"
                title = title.replace("at time", "at the eigenvalue or frequency")
                modes[title] = what
            results.setdefault(title, []).append(
                (name, components, *reader.numbered_rows(count, len(components), form))
            )

    stressed = [block[2] for blocks in results.values() for block in blocks if block[0] == "STRESS"]
    if stressed:
        kept = np.isin(numbers, np.concatenate(stressed))
        numbers, points = numbers[kept], points[kept]
    row_of, blocks, element_numbers = row_finder(numbers, "node"), [], [numbers[:0]]
    for code in dict.fromkeys(kind for _, kind, _ in elements):
        alike = [(number, nodes) for number, kind, nodes in elements if kind == code]
        nodes = np.array([nodes for _, nodes in alike])[:, _KINDS[code][1]]
        whole = np.isin(nodes, numbers).all(axis=1)
        blocks += [(_KINDS[code][0], row_of(nodes[whole]))] if whole.any() else []
        element_numbers.append(np.array([number for number, _ in alike])[whole])
    center = "Node" if blocks else "Row"
    labels = {center: {"node_id": numbers}, "Cell": {"element_id": np.concatenate(element_numbers)}}
    steps = []
    for title, found in results.items():
        own = next(
            (np.isin(numbers, b[2]) for b in found if b[0] == "STRESS"), np.ones(len(numbers), bool)
        )
        arrays = [
            stored(
                name,
                center if own.all() else "Row",
                values[row_finder(covered, "node")(numbers[own])],
                components,
            )
            for name, components, covered, values in found
            if np.isin(numbers[own], covered).all()
        ]
        step = Step(
            title, arrays, labels if own.all() else {"Row": {"node_id": numbers[own]}}, points[own]
        )
        steps.append(no_scale(step, modes[title]) if title in modes else step)
    return Content(steps, points, blocks)
