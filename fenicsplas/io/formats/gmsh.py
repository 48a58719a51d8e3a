"""Gmsh's own files: meshes (.msh) and geometry scripts (.geo)."""

import re
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path

from fenicsplas.errors import InputError, unknown
from fenicsplas.io.libraries.gmsh import open_in_gmsh
from fenicsplas.io.text import check_file, read_text
from fenicsplas.mesh.arrays import MeshArrays
from fenicsplas.mesh.generation.gmsh import Gmsh, MesherSettings, extract_mesh, generate, gmsh_model

_STRING_OR_COMMENT = re.compile(r'"[^"]*"|\'[^\']*\'|//[^\n]*|/\*.*?\*/', re.DOTALL)
_OUTSIDE_WORLD = re.compile(
    r"\b(\w*SystemCall|System|Onelab\w*|Solver|Plugin|Exit|Abort|Sleep|CreateDir|DeleteFile"
    r"|RenameFile|Save\w*(?=\s+[\"'\w])|Print(?!\.)|MergeWithBoundingBox|GetValue|GetStringValue"
    r"|ExternalProcess|CommandLine|ErrorFileName|LogFileName)\b|\bPrintf\b[^;]*\)\s*>"
)
_LOADS_A_FILE = re.compile(r'\b(Include|Merge|ShapeFromFile)\b\s*\(?\s*(?:"([^"]*)"\s*[;)])?')
_BACKGROUND = re.compile(r"\bBackground\s+Field\s*=\s*([^;{}\n]+);")
# Gmsh has no call that returns a script's background field, so this variable saves its number.
_FIELD = "fenicsplas_background_field"
_DATA_FILES = {".step", ".stp", ".brep", ".iges", ".igs", ".stl"}


def read_mesh(path: Path) -> MeshArrays:
    """Read a mesh in any version of Gmsh's format, as text or binary."""
    check_file(path)
    with path.open("rb") as file:
        head = file.read(200)
        file.seek(max(path.stat().st_size - 200, 0))
        tail = file.read()
    text = None
    if not head.startswith(b"$MeshFormat"):
        # Gmsh would run a file that starts otherwise as a script.
        text = read_text(path).lstrip()
        if not text.startswith(("$MeshFormat", "$Comments")):
            raise InputError("is not a Gmsh mesh: it does not start with $MeshFormat.")
        tail = text[-200:].encode()
    if not re.search(rb"\$End\w+\s*$", tail):
        raise InputError("is cut short: its last section has no $End line.")
    with open_in_gmsh(path, text) as gmsh:
        return extract_mesh(gmsh, foreign=True)


def mesh_geo(
    path: Path,
    order: int,
    parameters: Mapping[str, float],
    mesh_size: float | None,
    settings: MesherSettings,
) -> MeshArrays:
    """Mesh a geometry script.

    Args:
        path: The script. Commands that reach outside Gmsh are refused.
        order: 1 or 2.
        parameters: Values for the names in its DefineConstant.
        mesh_size: The largest cell size, in place of the script's own.
        settings: Which meshing attempt this is, and any size map from refinement.
    """
    with gmsh_model() as gmsh, tempfile.TemporaryDirectory() as folder:
        script = _copy_checked_script(path, Path(folder), loaded=[])
        _set_parameters(gmsh, Path(folder), parameters)
        gmsh.merge(str(script))
        if mesh_size is not None:
            gmsh.option.setNumber("Mesh.MeshSizeMax", mesh_size)
        saved = gmsh.parser.getNumber(_FIELD) if _FIELD in gmsh.parser.getNames() else []
        size_field = int(saved[-1]) if len(saved) else None
        return generate(gmsh, order, settings, size_field)


def list_script_files(path: Path) -> list[Path]:
    """Return a script and all files that it loads."""
    loaded: list[Path] = []
    with tempfile.TemporaryDirectory() as folder:
        _copy_checked_script(path, Path(folder), loaded)
    return loaded


def _copy_checked_script(path: Path, folder: Path, loaded: list[Path]) -> Path:
    """Check a script and the files that it loads, list them, and copy them into a folder."""
    loaded.append(path)
    if len(loaded) > 200:
        raise InputError(f"{path.name} includes itself.")
    text = _STRING_OR_COMMENT.sub(_drop_comment, read_text(path))
    # Commands are sought in a copy whose strings are masked, with every position kept.
    code = _STRING_OR_COMMENT.sub(lambda match: re.sub(r"[^\n\"']", "_", match[0]), text)

    def refuse(position: int, reason: str) -> InputError:
        line = code.count("\n", 0, position) + 1
        return InputError(f"line {line} of {path.name} {reason}")

    if match := _OUTSIDE_WORLD.search(code):
        raise refuse(
            match.start(),
            f"uses {match[1] or 'Printf to a file'}, which reaches outside the geometry. "
            "Remove it, or run gmsh yourself and give the .msh file.",
        )
    for match in reversed(list(_LOADS_A_FILE.finditer(code))):
        source = path.parent / text[match.start(2) : match.end(2)]
        if match[2] is not None and source.suffix.lower() == ".geo":
            copy = _copy_checked_script(source, folder, loaded)
        elif match[2] is not None and source.suffix.lower() in _DATA_FILES:
            check_file(source)
            loaded.append(source)
            copy = Path(shutil.copy(source, tempfile.mkdtemp(dir=folder)))
        else:
            raise refuse(match.start(), "must name a .geo, CAD or STL file in plain quotes.")
        text = text[: match.start(2)] + str(copy) + text[match.end(2) :]
    copy = Path(tempfile.mkdtemp(dir=folder), path.name)
    text = _BACKGROUND.sub(rf"\g<0> {_FIELD} = \1;", text)
    copy.write_text(text + "\n", encoding="utf-8")
    return copy


def _drop_comment(match: re.Match[str]) -> str:
    """Keep a string, and replace a comment by a blank and its line ends."""
    if match[0].startswith(('"', "'")):
        return match[0]
    return " " + "\n" * match[0].count("\n")


def _set_parameters(gmsh: Gmsh, folder: Path, parameters: Mapping[str, float]) -> None:
    scripts = "\n".join(path.read_text(encoding="utf-8") for path in folder.glob("*/*.geo"))
    declared = " , ".join(re.findall(r"DefineConstant\s*\[(.*?)\]\s*;", scripts, re.DOTALL))
    known = re.findall(r"(\w+)\s*=", _STRING_OR_COMMENT.sub("", declared))
    gmsh.parser.clear()
    for name, value in parameters.items():
        if name not in known:
            raise unknown("parameter", name, known)
        gmsh.parser.setNumber(name, [value])
