"""Arrays kept between runs, under a fingerprint of all that they depend on.

The cache only ever saves time: an entry that is missing, damaged or cannot be written is
computed again.
"""

import functools
import hashlib
import os
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import platformdirs

MAX_BYTES = 2**32


def folder() -> Path:
    """Return $FENICSPLAS_CACHE, or else the folder fenicsplas in the user's cache."""
    return Path(os.environ.get("FENICSPLAS_CACHE") or platformdirs.user_cache_dir("fenicsplas"))


def fingerprint(*items: str | bytes | np.ndarray) -> str:
    """Return a digest of some texts and arrays."""
    digest = hashlib.sha256()
    for item in items:
        array = item if isinstance(item, np.ndarray) else np.frombuffer(os.fsencode(item), "B")
        digest.update(repr((array.dtype.str, array.shape)).encode())
        digest.update(np.ascontiguousarray(array).ravel().view("B"))
    return digest.hexdigest()


@functools.cache
def _source_fingerprint() -> str:
    """Fingerprint this package's code, so that no entry outlives the code that made it."""
    package = Path(__file__).parents[1]
    return fingerprint(*(path.read_bytes() for path in sorted(package.rglob("*.py"))))


class Cache:
    """One cache entry. With the key None, nothing is loaded or saved. Rank-local."""

    def __init__(self, key: str | None) -> None:
        self._name = None if key is None else f"{fingerprint(key, _source_fingerprint())}.npz"

    def _checksum(self, arrays: Mapping[str, np.ndarray]) -> str:
        """Return a checksum of the entry's name and arrays, by which damage is detected."""
        names = sorted(arrays)
        return fingerprint(repr((self._name, names)), *(arrays[name] for name in names))

    def load(self) -> dict[str, np.ndarray] | None:
        """Return the stored arrays, or None if the entry is missing or damaged."""
        if self._name is None:
            return None
        path = folder() / self._name
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                arrays = dict(stored)
            if str(arrays.pop("seal")) != self._checksum(arrays):
                return None
        except Exception:  # zipfile, zlib and numpy each raise their own types
            return None
        with suppress(OSError):
            path.touch()
        return arrays

    def save(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Store arrays, and drop the least recently used entries beyond `MAX_BYTES`."""
        if self._name is None:
            return
        with suppress(OSError):
            folder().mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder()) as scratch:
                path = Path(scratch, self._name)
                np.savez(path, seal=self._checksum(arrays), **arrays)  # type: ignore[arg-type]
                path.replace(folder() / self._name)
            _drop_oldest_entries()


def _drop_oldest_entries() -> None:
    """Remove the least recently used entries beyond `MAX_BYTES`."""
    entries = [(path.stat(), path) for path in folder().glob("[0-9a-f]" * 64 + ".npz")]
    size = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        size += status.st_size
        if size > MAX_BYTES:
            path.unlink()
