"""Read MetaImage, NRRD and DICOM scans, and the voxel spacing of a TIFF stack.

Arrays and spacings are in the order of slices, rows and columns. `max_voxels` is the number that
memory allows.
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


def read_metaimage(path: Path, max_voxels: float) -> Scan:
    """Read a .mhd with its data file, or an .mha."""
    keys: dict[str, str] = {}
    with path.open("rb") as file:
        while "ElementDataFile" not in keys and (line := file.readline(10_000)):
            key, _, value = line.decode(errors="replace").lstrip("\ufeff").partition("=")
            keys[key.strip()] = value.strip()
        header_end = file.tell()
    shape = tuple(map(int, keys["DimSize"].split()[::-1]))
    name = keys["ElementDataFile"]
    if keys.get("ElementNumberOfChannels", "1") != "1" or name.startswith("LIST") or "%" in name:
        raise InputError("needs one grey value a voxel, in one data file.")
    big_endian = any(
        keys.get(key, "").lower() == "true"
        for key in ("BinaryDataByteOrderMSB", "ElementByteOrderMSB")
    )
    byte_order = ">" if big_endian else "<"
    dtype = np.dtype(byte_order + _MET_TYPES[keys["ElementType"].removeprefix("MET_")])
    size = math.prod(shape) * dtype.itemsize
    data_path = path if name == "LOCAL" else path.parent / name
    check_file(data_path)
    start = int(keys.get("HeaderSize", 0))
    if start == -1:  # the voxels are the last bytes of the file
        start = data_path.stat().st_size - size
    elif name == "LOCAL":
        start += header_end
    spacing = keys.get("ElementSpacing") or keys.get("ElementSize")
    spacings = np.array(spacing.split()[::-1], float) if spacing else None
    if keys.get("CompressedData", "").lower() == "true":
        _check_size(shape, max_voxels)
        unpacked = zlib.decompressobj().decompress(data_path.read_bytes()[start:], size)
        return np.frombuffer(unpacked, dtype).reshape(shape), spacings
    if data_path.stat().st_size != start + size:
        raise InputError(f"states {size:,} bytes of voxels, and {data_path.name} has another size.")
    return np.memmap(data_path, dtype, "r", start, shape), spacings


def _check_size(shape: Sequence[int], max_voxels: float) -> None:
    if math.prod(shape) > 4 * max_voxels:
        raise InputError(
            f"has {math.prod(shape):,} voxels, too many to unpack. Save it as raw bytes."
        )


def read_nrrd(path: Path, max_voxels: float) -> Scan:
    """Read an .nrrd, or an .nhdr with its data file."""
    library = require("nrrd")
    _check_size(library.read_header(str(path))["sizes"].tolist(), max_voxels)
    volume, header = library.read(str(path), index_order="C")
    if "space directions" in header:
        return volume, np.linalg.norm(np.array(header["space directions"], float), axis=1)[::-1]
    if "spacings" in header:
        return volume, np.array(header["spacings"], float)[::-1]
    return volume, None


def read_dicom(files: Sequence[Path], max_voxels: float) -> Scan:
    """Read one file of several frames, or slices, which are ordered by their positions."""
    library = require("pydicom")
    slices = [library.dcmread(file, defer_size=1024) for file in files]
    first = slices[0]
    _check_size(
        (len(slices), int(first.get("NumberOfFrames", 1)), first.Rows, first.Columns), max_voxels
    )
    if len({image.get("SeriesInstanceUID") for image in slices}) > 1:
        raise InputError("holds several series. Put one in a folder of its own.")
    step = first.get("SpacingBetweenSlices") or first.get("SliceThickness")
    if len(slices) > 1:
        normal = np.cross(*np.reshape(first.get("ImageOrientationPatient", np.eye(3)[:2]), (2, 3)))
        heights = np.array([image.ImagePositionPatient for image in slices], float) @ normal
        slices = [slices[i] for i in np.argsort(heights)]
        gaps = np.diff(np.sort(heights))
        step = float(np.median(gaps))
        if np.ptp(gaps) > 0.2 * step:
            raise InputError(
                f"its slices lie {gaps.min():g} to {gaps.max():g} apart. Are some missing?"
            )
    grey = [library.pixels.apply_modality_lut(image.pixel_array, image) for image in slices]
    volume = np.stack(grey) if len(grey) > 1 else grey[0]
    if step and "PixelSpacing" in first:
        return volume, np.array([step, *first.PixelSpacing], float)
    return volume, None


def tiff_spacing(file: Any) -> Floats | None:
    """Return the voxel spacing that ImageJ or OME has stored in an open `tifffile.TiffFile`."""
    if file.is_ome:
        sizes = [re.search(rf'PhysicalSize{x}="([^"]+)"', file.ome_metadata) for x in "ZYX"]
        return np.array([float(size[1]) for size in sizes if size]) if all(sizes) else None
    stated = file.imagej_metadata or {}
    if "spacing" not in stated and not ("unit" in stated and stated.get("images", 1) > 1):
        return None
    across, down = file.pages[0].resolution
    return np.array([abs(stated.get("spacing", 1.0)), 1 / down, 1 / across])
