"""What a run was given: the case as it was typed, and a checksum of each file."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from fenicsplas.app.case.case_file import Case, is_deck
from fenicsplas.app.summary import InputFile, Inputs
from fenicsplas.io.formats.abaqus.keywords import list_deck_files
from fenicsplas.io.formats.gmsh import list_script_files
from fenicsplas.io.scans.volume import list_scan_files
from fenicsplas.io.text import read_text

_LONGEST_CASE = 50_000  # characters; a listed history can make it far longer


def record_inputs(path: Path, changes: Sequence[str]) -> Inputs:
    """Return the date, the text of a case, and the changes from the command line. Rank-local."""
    text = "" if is_deck(path) else read_text(path)
    if len(text) > _LONGEST_CASE:
        text = text[:_LONGEST_CASE] + "\n# ..."
    date = datetime.now().astimezone().isoformat(" ", "seconds")
    return Inputs(date=date, text=text, changes=list(changes))


def list_named_files(case: Case) -> list[Path]:
    """Return the files that a case names."""
    return list(_find_paths(case.model_dump(fallback=repr)))


def _find_paths(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, Mapping):
        for entry in value.values():
            yield from _find_paths(entry)
    elif isinstance(value, list) and value and not isinstance(value[0], float):  # not a history
        for entry in value:
            yield from _find_paths(entry)


def compute_checksums(paths: Sequence[Path]) -> list[InputFile]:
    """Return the SHA-256 of each file. A folder's is that of its slices, one after the other."""
    inputs = dict.fromkeys(part.resolve() for path in paths for part in _with_parts(path))
    checksums = []
    for path in inputs:
        if not path.exists() or path.parent in inputs:
            continue
        files = list_scan_files(path) if path.is_dir() else [path]
        digest = hashlib.sha256()
        for file in files:
            with file.open("rb") as stream:
                while data := stream.read(1 << 20):
                    digest.update(data)
        checksums.append(InputFile(name=path.name, sha256=digest.hexdigest()))
    return checksums


def _with_parts(path: Path) -> list[Path]:
    """Return a file with those that it includes, or that hold its data."""
    suffix = path.suffix.lower()
    if suffix == ".inp" and path.is_file():
        return list_deck_files(path)
    if suffix == ".geo" and path.is_file():
        return list_script_files(path)
    if suffix in (".mhd", ".nhdr"):
        return list_scan_files(path)
    if suffix in (".xdmf", ".xmf"):
        return [path, path.with_suffix(".h5")]
    return [path]
