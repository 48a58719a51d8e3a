"""A tomography volume: a TIFF stack in one file or a folder, an .npy array, or raw bytes."""

import logging
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fenicsplas.errors import FenicsplasError, InputError
from fenicsplas.io.table import read_array
from fenicsplas.io.text import check_file

TIFF, RAW = (".tif", ".tiff"), (".raw", ".vol")
MAX_VOXELS = 2_000_000_000


def files_of(path: Path) -> list[Path]:
    """Return a volume's file, or the slices in its folder, in the order of their numbers."""
    if not path.is_dir():
        return [path]
    files = [f for f in path.iterdir() if f.suffix.lower() in TIFF and not f.name.startswith(".")]
    if not files:
        raise InputError(f"{path}: holds no TIFF slices.")
    return sorted(files, key=lambda f: re.sub(r"\d+", lambda n: n[0].zfill(20), f.name.lower()))


def read_volume(
    path: Path,
    crop: Sequence[Sequence[int]] | None,
    shape: Sequence[int] | None,
    dtype: str | None,
    room: float,
) -> np.ndarray:
    """Return the grey values, indexed by slice, row and column.

    Args:
        path: The file or the folder.
        crop: The first and the past-the-last index along each of those axes.
        shape: For raw bytes, the slices, rows and columns.
        dtype: For raw bytes, numpy's name of a voxel's type, such as "uint16" or ">u2".
        room: The voxels that memory allows. More are refused before they are read.
    """
    if path.is_dir() or path.suffix.lower() in TIFF:
        volume = _read_tiff(path, crop, room)
    else:
        whole = read_array(path) if path.suffix.lower() == ".npy" else _map_raw(path, shape, dtype)
        volume = np.array(whole[_window(path, whole.shape, crop, room)])
    if volume.dtype.kind == "f" and not np.isfinite(volume).all():
        raise InputError(f"{path}: holds grey values that are not finite.")
    return volume.astype(
        np.uint8 if volume.dtype == bool else volume.dtype.newbyteorder("="), copy=False
    )


def _window(
    path: Path, shape: Sequence[int], crop: Sequence[Sequence[int]] | None, room: float
) -> tuple[slice, ...]:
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


def _read_tiff(path: Path, crop: Sequence[Sequence[int]] | None, room: float) -> np.ndarray:
    import tifffile

    files = files_of(path)
    current = files[0]
    check_file(current)
    logger: Any = logging.getLogger("tifffile")
    complaints: list[logging.LogRecord] = []
    logger.addFilter(complaints.append)  # which returns None, so nothing is printed
    try:
        with tifffile.TiffFile(current) as first:
            size, pages = first.pages[0].shape, len(first.pages)
            if len(files) == 1 and pages == 1:  # one page may hold a whole volume
                window = _window(path, first.series[0].shape, crop, room)
                return np.asarray(first.asarray()[window])
            window = _window(
                path, (pages if len(files) == 1 else len(files), *size[:2]), crop, room
            )
            slices = []
            for index in range(window[0].start, window[0].stop):
                current = files[0 if len(files) == 1 else index]
                image = (
                    first.pages[index].asarray() if len(files) == 1 else tifffile.imread(current)
                )
                if image.shape != size or (
                    image.ndim == 3 and np.ptp(image[..., :3], axis=2).any()
                ):
                    raise InputError(f"{current}: slices must be grey and of one size, {size[:2]}.")
                slices.append(np.array(np.atleast_3d(image)[*window[1:], 0]))
        if any(record.levelno >= logging.ERROR for record in complaints):
            raise ValueError(complaints[0].getMessage())
        return np.stack(slices)
    except FenicsplasError:
        raise
    except Exception as error:  # each codec has its own
        raise InputError(f"{current}: is not a readable TIFF file ({error}).") from error
    finally:
        logger.removeFilter(complaints.append)
