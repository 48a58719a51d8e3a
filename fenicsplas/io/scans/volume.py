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
from fenicsplas.io.registry import detect_suffix
from fenicsplas.io.scans import headers
from fenicsplas.io.scans.headers import Scan
from fenicsplas.io.tables.table import read_array
from fenicsplas.io.text import check_file, read_text

MAX_VOXELS = 2_000_000_000
_SLICE_SUFFIXES = [(".tif", ".tiff"), (".dcm", ".ima"), (".png", ".bmp", ".jpg", ".jpeg")]


def list_scan_files(path: Path) -> list[Path]:
    """Return a volume's file with any separate data file, or a folder's slices in order."""
    if path.is_dir():
        return sorted(_find_slices(path), key=_natural_order)
    if path.suffix.lower() not in (".mhd", ".nhdr") or not path.is_file():
        return [path]
    names = re.findall(r"(?im)^(?:ElementDataFile *=|data ?file:) *(.*\S)", read_text(path))
    return [path, *(path.parent / name for name in names if name != "LOCAL")]


def _find_slices(folder: Path) -> list[Path]:
    """Return the files of the first kind of slice that a folder has."""
    visible = [
        file for file in folder.iterdir() if file.is_file() and not file.name.startswith(".")
    ]
    for suffixes in _SLICE_SUFFIXES:
        if slices := [file for file in visible if file.suffix.lower() in suffixes]:
            return slices
    if slices := [file for file in visible if _is_dicom(file)]:
        return slices
    raise InputError(f"{folder}: holds no TIFF, DICOM or PNG slices.")


def _natural_order(file: Path) -> str:
    """Return a key that sorts s2.tif before s10.tif."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.name.lower())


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
    # The slice's index is the last number in the names that is different in every file.
    counters = [column for column in zip(*numbers, strict=False) if len(set(column)) == len(files)]
    if counters and len(files) > 2:
        gaps = np.diff([int(number) for number in counters[-1]])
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
    max_voxels: float,
) -> Scan:
    """Return the grey values by slice, row and column, and any spacing that the file states.

    Args:
        path: The file or the folder.
        crop: The first and the past-the-last index along each of those axes.
        shape: For raw bytes, the slices, rows and columns.
        dtype: For raw bytes, numpy's name of a voxel's type, such as "uint16" or ">u2".
        max_voxels: The number that memory allows. More are refused before they are read.
    """
    files = list_scan_files(path)
    kind = detect_suffix(files[0]) if shape is None or path.is_dir() else path.suffix.lower()
    if path.is_dir() and kind != ".dcm":
        _check_numbering(path, files)
    if kind in (".tif", ".tiff"):
        volume, spacing = _read_tiff(path, crop, max_voxels)
    elif path.is_dir() and kind != ".dcm":
        volume = _read_images(path, files, crop, max_voxels)
        spacing = None
    else:
        whole, spacing = _read_uncropped(path, kind, shape, dtype, max_voxels)
        volume = np.array(whole[_crop_window(path, whole.shape, crop, max_voxels)])
    if volume.dtype.kind == "f" and not np.isfinite(volume).all():
        raise InputError(f"{path}: holds grey values that are not finite.")
    native_type = np.uint8 if volume.dtype == bool else volume.dtype.newbyteorder("=")
    return volume.astype(native_type, copy=False), spacing


def _read_uncropped(
    path: Path, kind: str, shape: Sequence[int] | None, dtype: str | None, max_voxels: float
) -> Scan:
    """Return the uncropped volume and its spacing, mapped into memory where the format allows."""
    readers: dict[str, Callable[[], Scan]] = {
        ".npy": lambda: (read_array(path), None),
        ".mhd": lambda: headers.read_metaimage(path, max_voxels),
        ".nrrd": lambda: headers.read_nrrd(path, max_voxels),
        ".dcm": lambda: headers.read_dicom(list_scan_files(path), max_voxels),
    }
    if kind not in readers:
        return _map_raw(path, shape, dtype), None
    check_file(list_scan_files(path)[0])
    with error_context(path), library_errors(f"is not a readable {kind[1:].upper()} scan"):
        return readers[kind]()


def _read_images(
    path: Path, files: Sequence[Path], crop: Sequence[Sequence[int]] | None, max_voxels: float
) -> np.ndarray:
    from skimage import io

    def read(file: Path) -> np.ndarray:
        with library_errors(f"{file}: is not a readable image"):
            image = np.atleast_3d(io.imread(file))
        if image.shape[2] > 2 and np.ptp(image[..., :3], axis=2).any():
            raise InputError(f"{file}: slices must be grey.")
        return image[..., 0]

    size = read(files[0]).shape
    window = _crop_window(path, (len(files), *size), crop, max_voxels)
    slices = []
    for file in files[window[0]]:
        if (image := read(file)).shape != size:
            raise InputError(f"{file}: slices must be grey and of one size, {size}.")
        slices.append(np.array(image[window[1:]]))
    return np.stack(slices)


def _crop_window(
    path: Path, shape: Sequence[int], crop: Sequence[Sequence[int]] | None, max_voxels: float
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
    voxels = math.prod(stop - start for start, stop in ranges)
    limit = min(max_voxels, MAX_VOXELS)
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
    expected = math.prod(shape) * np.dtype(dtype).itemsize
    size = path.stat().st_size
    if size != expected:
        raise InputError(f"{path}: has {size:,} bytes, but shape and dtype give {expected:,}.")
    return np.memmap(path, dtype, "r", shape=tuple(shape))


def _read_tiff(path: Path, crop: Sequence[Sequence[int]] | None, max_voxels: float) -> Scan:
    """Read the cropped part of one file with a page for each slice, or of a folder of slices."""
    import tifffile

    files = list_scan_files(path)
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
            window = _crop_window(path, first.series[0].shape, crop, max_voxels)
            return np.asarray(first.asarray()[window]), spacing
        window = _crop_window(path, (count, *size[:2]), crop, max_voxels)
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
    several_volumes = len(series) > 1 and any(
        len(images.shape) > 2 and "S" not in images.axes for images in series
    )
    one_colour_image = len(series) == 1 and series[0].axes == "YXS" and sizes["S"] <= 4
    if len(stacked) > 1 or several_volumes or one_colour_image:
        raise InputError(
            f"{path}: holds {len(series)} series with the axes {series[0].axes} {series[0].shape}, "
            "which is not one stack of grey slices. Save one channel of one scan."
        )
