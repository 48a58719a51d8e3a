"""The registry of file formats. `info`, `run` and `correct` all go by it.

A file is recognised by a signature in its first bytes, or else by its suffix. Each format has one
usual suffix, which is the key under which other modules look up its reader.
"""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from fenicsplas.errors import InputError

_HEAD_BYTES = 65_536


class Format(NamedTuple):
    """One kind of file.

    Attributes:
        suffixes: Its file suffixes, the usual one first.
        holds: Some of "mesh", "shape", "results", "signals", "scan" and "table". It is empty
            for a format that is not read.
        signature: A regular expression that matches in its first bytes.
        advice: For a format that is not read, what to export instead.
    """

    name: str
    suffixes: tuple[str, ...]
    holds: tuple[str, ...]
    signature: bytes = b""
    advice: str = ""


def _format(
    name: str, suffixes: str, holds: str, signature: bytes = b"", advice: str = ""
) -> Format:
    return Format(name, tuple(suffixes.split()), tuple(holds.split()), signature, advice)


def _unread(name: str, suffixes: str, advice: str, signature: bytes = b"") -> Format:
    return _format(name, suffixes, "", signature, advice)


_AS_STEP = "Export it as STEP"
_AS_MESH = "Export the mesh as an Abaqus .inp or a Nastran .bdf"
_AS_TABLE = "Export the stresses as a table, with columns such as SXX and SXY, or as .vtu"
_START = rb"\A\s*"
FORMATS = (
    _format("a Gmsh mesh", ".msh", "mesh", _START + rb"\$(MeshFormat|Comments)"),
    _format("an Ansys archive", ".cdb", "mesh", rb"(?im)^NBLOCK,"),
    _unread("an LS-DYNA deck", ".key .k .dyn", _AS_MESH, rb"(?m)^\*KEYWORD"),
    _format(
        "an Abaqus or CalculiX deck", ".inp", "mesh", rb"(?im)^\*(node|heading|amplitude) *(,|\r?$)"
    ),
    _format("a Nastran deck", ".bdf .nas", "mesh", rb"(?im)^(BEGIN BULK|GRID\*?[ ,] *\d)"),
    _format("a universal file", ".unv", "mesh", rb"\A +-1\r?\n +\d{2,4} *\r?\n"),
    _format(
        "an Exodus file", ".exo .e .ex2 .g .gen", "mesh", rb"\ACDF[\x01\x02\x05](?s:.*)num_el_blk"
    ),
    _format("a MED file", ".med .rmed", "mesh results", rb"\A\x89HDF(?s:.*)ENS_MAA"),
    _format("an XDMF file", ".xdmf .xmf", "mesh results", rb"<Xdmf\b"),
    _format("a VTK file", ".vtk", "mesh results", _START + rb"# vtk DataFile"),
    _format("a VTK file", ".vtu", "mesh results", rb'<VTKFile[^>]*type="UnstructuredGrid"'),
    _format("a VTK file in pieces", ".pvtu", "mesh results", rb'<VTKFile[^>]*type="PUnstructured'),
    _format("a VTK file of blocks", ".vtm", "mesh results", rb'<VTKFile[^>]*type="vtkMultiBlock'),
    _format("a ParaView series", ".pvd", "results", rb'<VTKFile[^>]*type="Collection"'),
    _format("a Gmsh script", ".geo", "shape"),
    _format("a STEP file", ".step .stp", "shape", _START + rb"ISO-10303-21"),
    _format("a BREP file", ".brep .brp", "shape", rb"CASCADE Topology V"),
    _format("an IGES file", ".iges .igs", "shape", rb"\A.{72}S[ 0]{6}1\r?\n"),
    _format("an STL surface", ".stl", "shape", rb"(?i)\A\s*solid.*\s+facet +normal"),
    _format("a CalculiX result file", ".frd", "results", rb"\A {4}1C"),
    _format(
        "a CalculiX listing", ".ccx", "results", rb"(?m)^ \w[\w ]+ \((elem, integ\.pnt\.|vx,vy,vz)"
    ),
    _format("an Ansys listing", ".lis", "results", rb"PRINT S +(NODAL|ELEMENT) SOLUTION"),
    _format("an Ansys result file", ".rst", "results", rb"\Ad\0\0\0.{4}\x0c\0\0\0"),
    _format("a VMAP file", ".vmap", "results", rb"\A\x89HDF(?s:.*)VMAP\0"),
    _format("an Abaqus report", ".rpt", "results"),
    _format("an RPC III file", ".rsp .rpc .tim .drv", "signals", rb"\AFORMAT[\0 ]+BINARY"),
    _format("a TDMS file", ".tdms", "signals", rb"\ATDSm"),
    _format("an MDF file", ".mf4 .mdf", "signals", rb"\A(MDF {5}|UnFinMF )"),
    _format("a MATLAB file", ".mat", "signals", rb"\AMATLAB \d\.\d MAT-file"),
    _format("a TIFF stack", ".tif .tiff", "scan", rb"\A(II[*+]\0|MM\0[*+])"),
    _format("a MetaImage", ".mhd .mha", "scan", rb"(?m)^ElementDataFile *="),
    _format("an NRRD file", ".nrrd .nhdr", "scan", rb"\ANRRD000"),
    _format("a DICOM file", ".dcm", "scan", rb"\A(?s:.{128})DICM"),
    _format("raw voxels", ".raw .vol", "scan"),
    _format("a NumPy array", ".npy", "table", rb"\A\x93NUMPY"),
    _format("a workbook", ".xlsx .xlsm", "table", rb"\APK\x03\x04(?s:.*)xl/w"),
    _unread(
        "a Nastran result file",
        ".op2 .xdb .f06 .pch",
        _AS_TABLE,
        rb"\A\x04\0\0\0[\x02\x03]\0\0\0\x04\0\0\0",
    ),
    _unread(
        "an Abaqus database",
        ".odb .cae .sim .fil",
        "Write S to a field output report (.rpt) or a table, or the model to an .inp",
    ),
    _unread("an LS-DYNA result file", ".d3plot .ptf", _AS_TABLE),
    _unread("a Marc or OptiStruct result file", ".t16 .t19 .h3d", _AS_TABLE),
    _unread(
        "an Ansys database", ".db .mechdb .wbpj", "Write the mesh with CDWRITE, or give the .rst"
    ),
    _unread("a COMSOL model", ".mph", _AS_TABLE),
    _unread(
        "a native CAD file",
        ".sldprt .catpart .prt .ipt .x_t .x_b .sat .fcstd .f3d .jt .dwg .3dm",
        _AS_STEP,
    ),
    _unread("a surface mesh", ".obj .ply .3mf", "Export it as STEP, or as a closed STL"),
    _unread("an old or foreign workbook", ".xls .ods .xlsb", "Save it as .xlsx or .csv"),
    _unread(
        "a logger's own file", ".s3t .sie .dac .dxd .d7d .tdm", "Export it as CSV, RPC III or .mat"
    ),
    _unread(
        "a scanner's own file", ".nii .vgl .vgi .txm .rek", "Export a TIFF stack, NRRD or raw bytes"
    ),
    _unread(
        "an archive", ".zip .gz .7z .tar .rar", "Unpack it", rb"\A(\x1f\x8b\x08|7z\xbc\xaf|Rar!)"
    ),
    _unread("pickled Python data", ".pkl .pickle .npz", "Save the numbers as .npy or .csv"),
)
TABLE = _format("a table", ".csv", "table")
_UNKNOWN_HDF5 = _unread(
    "an HDF5 file of an unknown layout", "", "Give the .xdmf file that describes it"
)
_BY_SUFFIX = {suffix: kind for kind in FORMATS for suffix in kind.suffixes}
# Suffixes that people also give to plain tables. Without a signature, such text is a table.
_OFTEN_TEXT = (".lis", ".rst", ".tim", ".e", ".g", ".k", ".db", ".fil", ".ccx", ".drv", ".mat")


def detect_format(path: Path) -> Format:
    """Return a file's format, or `TABLE` if it is none of the others.

    Raises:
        InputError: For a format that is not read. The message names an export that works.
    """
    suffix = path.suffix.lower()
    try:
        head = _read_head(path)
    except OSError:  # the reader will report the cause
        return _BY_SUFFIX.get(suffix, TABLE)
    kind = _choose_format(suffix, head)
    if not kind.holds:
        raise InputError(f"{path}: is {kind.name}, which fenicsplas does not read. {kind.advice}.")
    return kind


def _read_head(path: Path) -> bytes:
    """Return a file's first bytes: if they are text, then in UTF-8 and with plain line ends."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        head = head.decode("utf-16", "replace").encode()
    if b"\0" not in head:
        head = head.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return head


def _choose_format(suffix: str, head: bytes) -> Format:
    """Go by the suffix, unless the content has only another format's signature."""
    by_suffix = _BY_SUFFIX.get(suffix)
    by_signature = [kind for kind in FORMATS if kind.signature and re.search(kind.signature, head)]
    if not by_signature:
        if suffix in _OFTEN_TEXT and b"\0" not in head:
            return TABLE
        if by_suffix is not None:
            return by_suffix
        return _UNKNOWN_HDF5 if head.startswith(b"\x89HDF") else TABLE
    if by_suffix is None:
        return by_signature[0]
    # A readable format that has no signature always goes by its suffix.
    if by_suffix in by_signature or (by_suffix.holds and not by_suffix.signature):
        return by_suffix
    return by_signature[0]


def detect_suffix(path: Path) -> str:
    """Return the usual suffix of a file's format."""
    return detect_format(path).suffixes[0]


def suffixes_that_hold(*contents: str) -> list[str]:
    """Return the usual suffixes of the formats whose `holds` includes any of `contents`."""
    return [kind.suffixes[0] for kind in FORMATS if set(contents) & set(kind.holds)]
