"""Read a tomography volume: slices, a self-describing scan file, an array or raw bytes."""

import logging
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fenicsplas.errors import InputError, error_context
from fenicsplas.io.libraries.errors import capture_log, library_errors
from fenicsplas.io.registry import suffix_of
from fenicsplas.io.scans import headers
from fenicsplas.io.scans.headers import Scan
from fenicsplas.io.tables.table import read_array
from fenicsplas.io.text import check_file, read_text

MAX_VOXELS = 2_000_000_000
_SLICES = (".tif", ".tiff"), (".dcm", ".ima"), (".png", ".bmp", ".jpg", ".jpeg")


def files_of(path: Path) -> list[Path]:
    """Return a volume's file with any separate data file, or a folder's slices in order."""
    if not path.is_dir():
        apart = path.suffix.lower() in (".mhd", ".nhdr") and path.is_file()
        named = re.findall(
            r"(?im)^(?:ElementDataFile *=|data ?file:) *(.*\S)", read_text(path) if apart else ""
        )
        return [path, *(path.parent / name for name in named if name != "LOCAL")]
    shown = [f for f in path.iterdir() if f.is_file() and not f.name.startswith(".")]
    kinds = ([f for f in shown if f.suffix.lower() in suffixes] for suffixes in _SLICES)
    files = next(filter(None, kinds), None) or [f for f in shown if _is_dicom(f)]
    if not files:
        raise InputError(f"{path}: holds no TIFF, DICOM or PNG slices.")
    return sorted(files, key=lambda f: re.sub(r"\d+", lambda n: n[0].zfill(20), f.name.lower()))


def _is_dicom(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM" and path.name != "DICOMDIR"


def _check_numbering(folder: Path, files: Sequence[Path]) -> None:
    """Refuse slices whose names leave gaps, or belong to more than one stack."""
    patterns = {re.sub(r"\d+", "#", f.stem.lower()) for f in files}
    numbers = [re.findall(r"\d+", f.stem) for f in files]
    if len(patterns) > 1 and any(numbers):
        raise InputError(
            f"{folder}: holds slices of several names: {', '.join(sorted(patterns)[:4])}. Keep one "
            "stack in it."
        )
    for column in [c for c in zip(*numbers, strict=False) if len(set(c)) == len(files) > 2][-1:]:
        gaps = np.diff([int(number) for number in column])
        if np.ptp(gaps):
            first = int(np.argmax(gaps != gaps.min()))
            raise InputError(
                f"{folder}: slices are missing between {files[first].name} and "
                f"{files[first + 1].name}. Add them, or move those on one side out of the folder."
            )


def read_volume(
    path: Path,
    crop: Sequence[Sequence[int]] | None,
    shape: Sequence[int] | None,
    dtype: str | None,
    room: float,
) -> Scan:
    """Return the grey values by slice, row and column, and any spacing that the file states.

    Args:
        path: The file or the folder.
        crop: The first and the past-the-last index along each of those axes.
        shape: For raw bytes, the slices, rows and columns.
        dtype: For raw bytes, numpy's name of a voxel's type, such as "uint16" or ">u2".
        room: The number of voxels that memory allows. More are refused before they are read.
    """
    files = files_of(path)
    kind = suffix_of(files[0]) if shape is None or path.is_dir() else path.suffix.lower()
    if path.is_dir() and kind != ".dcm":
        _check_numbering(path, files)
    if kind in (".tif", ".tiff"):
        volume, spacing = _read_tiff(path, crop, room)
    elif path.is_dir() and kind != ".dcm":
        volume, spacing = _read_images(path, files, crop, room), None
    else:
        whole, spacing = _read_uncropped(path, kind, shape, dtype, room)
        volume = np.array(whole[_window(path, whole.shape, crop, room)])
    if volume.dtype.kind == "f" and not np.isfinite(volume).all():
        raise InputError(f"{path}: holds grey values that are not finite.")
    return volume.astype(
        np.uint8 if volume.dtype == bool else volume.dtype.newbyteorder("="), copy=False
    ), spacing


def _read_uncropped(
    path: Path, kind: str, shape: Sequence[int] | None, dtype: str | None, room: float
) -> Scan:
    """Return the uncropped volume and its spacing, mapped into memory where the format allows."""
    readers: dict[str, Callable[[], Scan]] = {
        ".npy": lambda: (read_array(path), None),
        ".mhd": lambda: headers.read_metaimage(path, room),
        ".nrrd": lambda: headers.read_nrrd(path, room),
        ".dcm": lambda: headers.read_dicom(files_of(path), room),
    }
    if kind not in readers:
        return _map_raw(path, shape, dtype), None
    check_file(files_of(path)[0])
    with error_context(path), library_errors(f"is not a readable {kind[1:].upper()} scan"):
        return readers[kind]()


def _read_images(
    path: Path, files: Sequence[Path], crop: Sequence[Sequence[int]] | None, room: float
) -> np.ndarray:
    from skimage import io

    def read(file: Path) -> np.ndarray:
        with library_errors(f"{file}: is not a readable image"):
            image = np.atleast_3d(io.imread(file))
        if image.shape[2] > 2 and np.ptp(image[..., :3], axis=2).any():
            raise InputError(f"{file}: slices must be grey.")
        return image[..., 0]

    size = read(files[0]).shape
    window, slices = _window(path, (len(files), *size), crop, room), []
    for file in files[window[0]]:
        if (image := read(file)).shape != size:
            raise InputError(f"{file}: slices must be grey and of one size, {size}.")
        slices.append(np.array(image[window[1:]]))
    return np.stack(slices)


def _window(
    path: Path, shape: Sequence[int], crop: Sequence[Sequence[int]] | None, room: float
) -> tuple[slice, ...]:
    """Return the index ranges of the crop, after checking its bounds and its size."""
    if len(shape) != 3 or min(shape) < 3:
        raise InputError(f"{path}: is no volume of grey values: its shape is {tuple(shape)}.")
    ranges = crop or [(0, size) for size in shape]
    if not all(
        0 <= start <= stop - 3 and stop <= size
        for (start, stop), size in zip(ranges, shape, strict=True)
    ):
        raise InputError(
            f"{path}: crop must leave 3 or more of its {tuple(shape)} slices, rows and columns."
        )
    voxels, limit = math.prod(stop - start for start, stop in ranges), min(room, MAX_VOXELS)
    if voxels > limit:
        raise InputError(
            f"{path}: has {voxels:,} voxels, and the limit here is {limit:,.0f}. Set crop."
        )
    return tuple(slice(*bounds) for bounds in ranges)


def _map_raw(path: Path, shape: Sequence[int] | None, dtype: str | None) -> np.ndarray:
    check_file(path)
    if shape is None or dtype is None:
        raise InputError(
            f'{path}: raw bytes need shape = [slices, rows, columns], and dtype such as "uint8".'
        )
    if not re.fullmatch(r"u?int(8|16|32)|float(32|64)|[<>]?([ui][124]|f[48])", dtype):
        raise InputError(
            f'{path}: dtype must be like "uint8", "int16", "float32" or ">u2", not {dtype!r}.'
        )
    expected, size = math.prod(shape) * np.dtype(dtype).itemsize, path.stat().st_size
    if size != expected:
        raise InputError(f"{path}: has {size:,} bytes, but shape and dtype give {expected:,}.")
    return np.memmap(path, dtype, "r", shape=tuple(shape))


def _read_tiff(path: Path, crop: Sequence[Sequence[int]] | None, room: float) -> Scan:
    """Read the cropped part of one file with a page for each slice, or of a folder of slices."""
    import tifffile

    files = files_of(path)
    check_file(files[0])
    one_file = len(files) == 1
    with (
        capture_log("tifffile") as records,
        library_errors(f"{files[0]}: is not a readable TIFF file"),
        tifffile.TiffFile(files[0]) as first,
    ):
        size = first.pages[0].shape
        count = len(first.pages) if one_file else len(files)
        spacing = headers.tiff_spacing(first)
        if one_file:
            _check_axes(path, first.series)
        if count == 1:  # one page may hold a whole volume
            window = _window(path, first.series[0].shape, crop, room)
            return np.asarray(first.asarray()[window]), spacing
        window = _window(path, (count, *size[:2]), crop, room)
        slices = []
        for index in range(window[0].start, window[0].stop):
            file = files[0] if one_file else files[index]
            with library_errors(f"{file}: is not a readable TIFF file"):
                image = first.pages[index].asarray() if one_file else tifffile.imread(file)
            if image.shape != size or (image.ndim == 3 and np.ptp(image[..., :3], axis=2).any()):
                raise InputError(f"{file}: slices must be grey and of one size, {size[:2]}.")
            slices.append(np.array(np.atleast_3d(image)[*window[1:], 0]))
        if any(record.levelno >= logging.ERROR for record in records):
            raise ValueError(records[0].getMessage())
        return np.stack(slices), spacing


def _check_axes(path: Path, series: Sequence[Any]) -> None:
    """Refuse a TIFF file whose pages are not the slices of one grey volume."""
    sizes = dict(zip(series[0].axes, series[0].shape, strict=True))
    stacked = [axis for axis, size in sizes.items() if axis not in "YXS" and size > 1]
    several = len(series) > 1 and any(len(one.shape) > 2 and "S" not in one.axes for one in series)
    if (
        len(stacked) > 1
        or several
        or (series[0].axes == "YXS" and sizes["S"] <= 4 and len(series) == 1)
    ):
        raise InputError(
            f"{path}: holds {len(series)} series with the axes {series[0].axes} {series[0].shape}, "
            "which is not one stack of grey slices. Save one channel of one scan."
        )
