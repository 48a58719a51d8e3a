"""Read MetaImage, NRRD and DICOM scans, and the voxel spacing of a TIFF stack.

Arrays and spacings are in the order of slices, rows and columns. `room` is the number of voxels
that memory allows.
"""

import math
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.optional import require
from fenicsplas.errors import InputError
from fenicsplas.io.text import check_file

type Scan = tuple[np.ndarray, Floats | None]

_MET_TYPES = {
    "UCHAR": "u1", "CHAR": "i1", "USHORT": "u2", "SHORT": "i2", "UINT": "u4", "INT": "i4",
    "FLOAT": "f4", "DOUBLE": "f8",
}  # fmt: skip


def read_metaimage(path: Path, room: float) -> Scan:
    """Read a .mhd with its data file, or an .mha."""
    keys: dict[str, str] = {}
    with path.open("rb") as file:
        while "ElementDataFile" not in keys and (line := file.readline(10_000)):
            key, _, value = line.decode(errors="replace").lstrip("\ufeff").partition("=")
            keys[key.strip()] = value.strip()
        start = file.tell()
    shape, name = tuple(map(int, keys["DimSize"].split()[::-1])), keys["ElementDataFile"]
    if keys.get("ElementNumberOfChannels", "1") != "1" or name.startswith("LIST") or "%" in name:
        raise InputError("needs one grey value a voxel, in one data file.")
    swapped = "true" in (
        keys.get(f"{x}ByteOrderMSB", "").lower() for x in ("BinaryData", "Element")
    )
    dtype = np.dtype("<>"[swapped] + _MET_TYPES[keys["ElementType"].removeprefix("MET_")])
    data, size = path if name == "LOCAL" else path.parent / name, math.prod(shape) * dtype.itemsize
    check_file(data)
    start = start * (name == "LOCAL") + int(keys.get("HeaderSize", 0))
    start = data.stat().st_size - size if keys.get("HeaderSize") == "-1" else start
    spacing = keys.get("ElementSpacing") or keys.get("ElementSize")
    spacings = np.array(spacing.split()[::-1], float) if spacing else None
    if keys.get("CompressedData", "").lower() == "true":
        _check_size(shape, room)
        unpacked = zlib.decompressobj().decompress(data.read_bytes()[start:], size)
        return np.frombuffer(unpacked, dtype).reshape(shape), spacings
    if data.stat().st_size != start + size:
        raise InputError(f"states {size:,} bytes of voxels, and {data.name} has another size.")
    return np.memmap(data, dtype, "r", start, shape), spacings


def _check_size(shape: Sequence[int], room: float) -> None:
    if math.prod(shape) > 4 * room:
        raise InputError(
            f"has {math.prod(shape):,} voxels, too many to unpack. Save it as raw bytes."
        )


def read_nrrd(path: Path, room: float) -> Scan:
    """Read an .nrrd, or an .nhdr with its data file."""
    library = require("nrrd")
    _check_size(library.read_header(str(path))["sizes"].tolist(), room)
    volume, header = library.read(str(path), index_order="C")
    if "space directions" in header:
        return volume, np.linalg.norm(np.array(header["space directions"], float), axis=1)[::-1]
    return volume, np.array(header["spacings"], float)[::-1] if "spacings" in header else None


def read_dicom(files: Sequence[Path], room: float) -> Scan:
    """Read one file of several frames, or slices, which are ordered by their positions."""
    library = require("pydicom")
    slices = [library.dcmread(one, defer_size=1024) for one in files]
    first = slices[0]
    _check_size((len(slices), int(first.get("NumberOfFrames", 1)), first.Rows, first.Columns), room)
    if len({one.get("SeriesInstanceUID") for one in slices}) > 1:
        raise InputError("holds several series. Put one in a folder of its own.")
    step = first.get("SpacingBetweenSlices") or first.get("SliceThickness")
    if len(slices) > 1:
        normal = np.cross(*np.reshape(first.get("ImageOrientationPatient", np.eye(3)[:2]), (2, 3)))
        heights = np.array([one.ImagePositionPatient for one in slices], float) @ normal
        slices, gaps = [slices[i] for i in np.argsort(heights)], np.diff(np.sort(heights))
        if np.ptp(gaps) > 0.2 * (step := float(np.median(gaps))):
            raise InputError(
                f"its slices lie {gaps.min():g} to {gaps.max():g} apart. Are some missing?"
            )
    grey = [library.pixels.apply_modality_lut(one.pixel_array, one) for one in slices]
    volume = np.stack(grey) if len(grey) > 1 else grey[0]
    known = step and "PixelSpacing" in first
    return volume, np.array([step, *first.PixelSpacing], float) if known else None


def tiff_spacing(file: Any) -> Floats | None:
    """Return the voxel spacing that ImageJ or OME has stored in an open `tifffile.TiffFile`."""
    if file.is_ome:
        sizes = [re.search(rf'PhysicalSize{x}="([^"]+)"', file.ome_metadata) for x in "ZYX"]
        return np.array([float(one[1]) for one in sizes if one]) if all(sizes) else None
    stated = file.imagej_metadata or {}
    if "spacing" not in stated and not ("unit" in stated and stated.get("images", 1) > 1):
        return None
    across, down = file.pages[0].resolution
    return np.array([abs(stated.get("spacing", 1.0)), 1 / down, 1 / across])
