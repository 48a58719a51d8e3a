"""Hand a file to Gmsh safely, and take the mesh that it reads."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fenicsplas.io.registry import detect_suffix
from fenicsplas.mesh.generation.gmsh import Gmsh, gmsh_model


@contextmanager
def isolated_copy(path: Path, text: str | None = None) -> Iterator[Path]:
    """Yield a copy of a file in an empty folder, since Gmsh runs any NAME.opt script beside it.

    The copy has its format's usual suffix. If `text` is given, that is its content.
    """
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.stem + detect_suffix(path))
        if text is None:
            shutil.copyfile(path, copy)
        else:
            copy.write_text(text, encoding="utf-8")
        yield copy


@contextmanager
def open_in_gmsh(path: Path, text: str | None = None) -> Iterator[Gmsh]:
    """Yield gmsh with a model that holds a file's mesh, or the mesh in `text` if that is given."""
    with gmsh_model() as gmsh, isolated_copy(path, text) as copy:
        gmsh.merge(str(copy))
        yield gmsh
