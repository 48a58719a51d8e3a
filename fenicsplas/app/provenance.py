"""What a run was given: the case as it was typed, and a checksum of each file."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from fenicsplas.app.case.case_file import Case, is_deck
from fenicsplas.io.formats.abaqus.keywords import files_of_deck
from fenicsplas.io.formats.gmsh import scripts_and_shapes
from fenicsplas.io.scans.volume import files_of
from fenicsplas.io.text import read_text

_LONGEST_CASE = 50_000  # characters; a listed history can make it far longer


def typed(path: Path, changes: Sequence[str]) -> dict[str, Any]:
    """Return the date, the text of a case, and the changes from the command line. Rank-local."""
    text = "" if is_deck(path) else read_text(path)
    return {
        "date": datetime.now().astimezone().isoformat(" ", "seconds"),
        "text": text[:_LONGEST_CASE] + "\n# ..." * (len(text) > _LONGEST_CASE),
        "changes": list(changes),
    }


def named_files(case: Case) -> list[Path]:
    """Return the files that a case names."""
    return list(_paths(case.model_dump(fallback=repr)))


def _paths(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, Mapping):
        for one in value.values():
            yield from _paths(one)
    elif isinstance(value, list) and value and not isinstance(value[0], float):  # not a history
        for one in value:
            yield from _paths(one)


def checksums(paths: Sequence[Path]) -> list[dict[str, str]]:
    """Return the SHA-256 of each file. A folder's is that of its slices, one after the other."""
    whole = dict.fromkeys(one.resolve() for path in paths for one in _with_parts(path))
    found = []
    for path in (path for path in whole if path.exists() and path.parent not in whole):
        digest = hashlib.sha256()
        for file in files_of(path) if path.is_dir() else [path]:
            with file.open("rb") as stream:
                while data := stream.read(1 << 20):
                    digest.update(data)
        found.append({"name": path.name, "sha256": digest.hexdigest()})
    return found


def _with_parts(path: Path) -> list[Path]:
    suffix = path.suffix.lower()
    if suffix == ".inp" and path.is_file():
        return files_of_deck(path)
    if suffix == ".geo" and path.is_file():
        return scripts_and_shapes(path)
    if suffix in (".mhd", ".nhdr"):
        return files_of(path)
    return [path, path.with_suffix(".h5")] if suffix in (".xdmf", ".xmf") else [path]
