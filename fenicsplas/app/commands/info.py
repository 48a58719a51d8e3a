"""`fenicsplas info`: what a file holds, and the names to use in a case file."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.parallel import ALONE
from fenicsplas.app.case.case_file import parse_change
from fenicsplas.errors import InputError, check_choice
from fenicsplas.io.formats.abaqus.case_tables import describe_deck
from fenicsplas.io.formats.abaqus.keywords import read_cards
from fenicsplas.io.imported import stresses
from fenicsplas.io.imported.table import steps_of
from fenicsplas.io.mesh_file import MESH_READERS, PartFile
from fenicsplas.io.registry import format_of, suffix_of
from fenicsplas.io.tables.history import history_of
from fenicsplas.io.tables.signals import read_signals
from fenicsplas.io.tables.spectrum import could_be_a_spectrum, spectrum_of
from fenicsplas.io.tables.table import read_array, read_table
from fenicsplas.io.text import check_file
from fenicsplas.loading.load import Load
from fenicsplas.mesh.arrays import MeshArrays
from fenicsplas.mesh.cells import KINDS, CellView, row_hashes
from fenicsplas.mesh.generation.mesher import mesh_of
from fenicsplas.mesh.generation.tomography import TomographySpecimen

_ENTITIES = {2: ("nodes", "edges", "cells"), 3: ("nodes", "edges", "faces", "cells")}


def main(path: Path, picture: Path | None, changes: Sequence[str]) -> None:
    """Describe a file. The options of its reader may be named as in a case file."""
    options = {}
    for key, value in map(parse_change, changes):
        options[re.sub(r"^(geometry|load)\.", "", key)] = value
    print("\n".join(describe_file(path, options, picture)))


def describe_file(path: Path, options: dict[str, Any], picture: Path | None) -> list[str]:
    """Return the lines that describe a file, and draw a mesh's groups on request."""
    if not path.is_dir():
        check_file(path)
    kind = format_of(path)
    suffix, is_part = kind.suffixes[0], bool({"mesh", "shape"} & set(kind.holds))
    if suffix == ".inp" and {card.keyword for card in read_cards(path)} == {"amplitude"}:
        return list(_table(path, options))
    if picture is not None and not is_part:
        raise InputError(f"{path}: only a mesh or a geometry has groups to draw.")
    if path.is_dir() or "scan" in kind.holds or (suffix == ".npy" and read_array(path).ndim == 3):
        return list(_volume(path, options))
    if "signals" in kind.holds:
        return list(_signals(path))
    if not is_part:
        return list(_results(path) if "results" in kind.holds else _table(path, options))
    fields = list(_results(path)) if "results" in kind.holds and "mesh" not in options else []
    try:
        arrays = mesh_of(PartFile(file=path, **options), None if suffix in MESH_READERS else 1)
    except InputError as error:
        if not fields or picture is not None:
            raise
        return [*fields, f"For run it is of no use: {error}"]
    if picture is not None:
        _draw(arrays, picture)
    return [*_part(path, arrays), *fields[1:], *(describe_deck(path) if suffix == ".inp" else ())]


def _span(x: Floats) -> str:
    size = np.abs(x).max() or 1
    lower, upper = (
        np.where(np.abs(end) > 1e-9 * size, end, 0) for end in (x.min(axis=0), x.max(axis=0))
    )
    ranges = zip("xyz", lower, upper, strict=False)
    return ", ".join(
        f"{n} = {a:.7g}" if b - a <= 1e-9 * size else f"{n} = [{a:.7g}, {b:.7g}]"
        for n, a, b in ranges
    )


def _nodes(arrays: MeshArrays, name: str) -> Floats:
    """Return the positions that a support on a group would hold."""
    by_dim = arrays.groups[name]
    lower = [members.ravel() for dim, members in by_dim.items() if dim < arrays.dim]
    return arrays.points[
        np.unique(np.concatenate(lower) if lower else arrays.cells[by_dim[arrays.dim]])
    ]


def _named(arrays: MeshArrays) -> list[str]:
    return [name for name, by_dim in arrays.groups.items() if sum(map(len, by_dim.values()))]


def _part(path: Path, arrays: MeshArrays) -> Iterator[str]:
    made = "" if suffix_of(path) in MESH_READERS else "when meshed, "
    yield f"{path}: {made}{len(arrays.cells):,} {arrays.kind} cells on {len(arrays.points):,} nodes"
    yield f"Extent: {_span(arrays.points)}"
    yield from arrays.notes
    if arrays.model is not None:
        yield f'Its elements are for model = "{arrays.model}".'
    elif arrays.dim == 2:
        yield (
            'It is 2D, so [geometry] needs model = "plane_strain", "plane_stress" or '
            '"axisymmetric".'
        )
    names, entities = _named(arrays), _ENTITIES[arrays.dim]
    yield 'Groups, for on = "NAME" and [materials.NAME]:' if names else "It has no groups."
    for name in names:
        counts = [
            f"{len(np.unique(row_hashes(np.sort(m.reshape(len(m), -1))))):,} {entities[dim]}"
            for dim, m in sorted(arrays.groups[name].items())
            if len(m)
        ]
        yield f"  {name:<18} {', '.join(counts):<22}  {_span(_nodes(arrays, name))}"
    yield 'Planes and boxes work too, such as on = { x = "min" } or on = { x = [0, 5], y = 2 }.'


def _draw(arrays: MeshArrays, path: Path) -> None:
    from fenicsplas.plot import renderer, saving, scene

    def in_3d(x: Floats) -> Floats:
        return np.pad(x, ((0, 0), (0, 3 - x.shape[1])))

    kind = KINDS[arrays.kind]
    view = CellView(
        in_3d(arrays.points), [(kind.linear, arrays.cells[:, : kind.corners])], np.asarray
    )
    places = [(name, in_3d(_nodes(arrays, name))) for name in _named(arrays)]
    places = [(name, x) for name, x in places if len(x) < len(arrays.points)]
    with renderer.Renderer() as drawing:
        saving.save(drawing.draw("groups", scene.cut_open(ALONE, view, {}, None), places), path)


def _results(path: Path, decimal: str | None = None) -> Iterator[str]:
    content = stresses.read_content(path, decimal)
    steps = [(step, stresses.fields_of(step)) for step in content.steps if step.arrays]
    if not steps:
        if suffix_of(path) == ".frd":
            yield f"{path}: holds no results. Ask CalculiX for S under *EL FILE."
        return
    counts: dict[str, int] = {}
    for kind, cells in content.blocks:
        counts[kind] = counts.get(kind, 0) + len(cells)
    listed = ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
    yield f"{path}: " + (
        f"{listed} cells on {len(content.points):,} nodes" if counts else "a table of results"
    )
    holding = Counter(name for _, fields in steps for name in fields)
    seen = Counter[str]()
    for step, fields in steps[:20]:
        seen.update(fields.keys())
        yield (
            f"Fields{f' of {step.title}' if step.title else ''}, for fenicsplas correct --field "
            "NAME:"
        )
        for name, array in fields.items():
            mark = "  <- a stress" if name in stresses.candidates(fields) else ""
            mark += f", at --step {seen[name] - 1}" if mark and holding[name] > 1 else ""
            shape = ", ".join(array.components) or f"{array.width} component(s)"
            yield f"  {name:<24} per {array.center.lower()}: {shape}{mark}"
    if len(steps) > 1:
        yield f"It has {len(steps)} steps. Choose one with --step, counted from 0; -1 is the last."


def _signals(path: Path) -> Iterator[str]:
    signals = read_signals(path)
    yield f'{path}: {len(signals)} channel(s), for column = "NAME" or a number:'
    for index, (name, values, times, _) in enumerate(signals):
        span = "" if times is None else f", over {np.ptp(times):.6g} s"
        reach = f"{values.min():.6g} to {values.max():.6g}"
        yield f"  {index}  {name:<24} {len(values):,} samples{span}: {reach}"


def _table(path: Path, options: dict[str, Any]) -> Iterator[str]:
    for key in options:
        check_choice("option", key, ("decimal", "skip", "sheet"))
    table = read_table(path, **options)
    yield (
        f'{path}: a table of {len(table.lines):,} rows. Its columns, for column = "NAME" or a '
        "number:"
    )
    for index, label in enumerate(table.names):
        values = table.values[:, index][np.isfinite(table.values[:, index])]
        others = len(table.lines) - len(values)
        span = f"{values.min():.6g} to {values.max():.6g}" if values.size else "text"
        yield f"  {index}  {label:<24} {span}" + (
            f"; {others} cells are not numbers" if values.size and others else ""
        )
    with suppress(InputError):
        load = Load(*history_of(table, None))
        yield (
            f"As a load it has {len(load.turning_points):,} reversals and reaches {load.peak:.6g}; "
            "scale multiplies it."
        )
    with suppress(InputError):
        if any(table.names) or could_be_a_spectrum(table):
            amplitudes, counts, _ = spectrum_of(table)
            yield f"As a spectrum it has {counts.sum():,g} cycles, up to {amplitudes.max():.6g}."
    with suppress(InputError):
        for step in itertools.islice(steps_of(table), 1):
            fields = stresses.fields_of(step)
            for name in stresses.candidates(fields):
                if fields[name].width == 1 and fields[name].read().min() < 0:
                    continue
                meaning = ", ".join(fields[name].components) or "von Mises values"
                yield f"For fenicsplas correct it has the field {name}: {meaning}."


def _volume(path: Path, options: dict[str, Any]) -> Iterator[str]:
    options = {"voxel_size": 1.0} | options
    specimen = TomographySpecimen(file=path, **options)
    scan = specimen.scan()
    volume = scan.volume
    yield from scan.notes
    yield (
        f"{path}: {volume.shape[0]} slices of {volume.shape[1]} rows and {volume.shape[2]} "
        f"columns, {volume.dtype}, from {volume.min():g} to {volume.max():g}"
    )
    pores, found = specimen.pores_in(volume)
    yield found
    for pore in pores[:5]:
        centre = pore.first + np.argwhere(pore.mask).mean(axis=0)
        yield f"  {pore.voxels:,} voxels at {scan.describe_index(centre)}"
    yield 'Use it with specimen = "tomography", file and voxel_size in [geometry].'
