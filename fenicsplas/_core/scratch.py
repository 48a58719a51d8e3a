"""A large work array of which only a part is in use at a time."""

import math
import mmap
import os
import tempfile

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas.errors import InputError

LARGEST_IN_MEMORY = 2**28
"""The size in bytes above which an array is backed by a temporary file."""


class Scratch:
    """An array of zeros, which lies in a temporary file if it is too large for memory."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        size = 8 * math.prod(shape)
        self._mapped: mmap.mmap | None = None
        if size <= LARGEST_IN_MEMORY:
            self.array: Floats = np.zeros(shape)
            return
        try:
            with tempfile.TemporaryFile() as file:
                os.posix_fallocate(file.fileno(), 0, size)  # a full disk must fail here, not later
                self._mapped = mmap.mmap(file.fileno(), size)
        except OSError as error:
            raise InputError(
                f"this needs {size / 1e9:.1f} GB of scratch space in {tempfile.gettempdir()} "
                f"({error.strerror}). Set TMPDIR to a larger disk."
            ) from error
        self.array = np.frombuffer(self._mapped).reshape(shape)

    def release(self) -> None:
        """Give back the memory of the pages that were touched. Their values stay in the file."""
        if self._mapped is not None:
            self._mapped.madvise(mmap.MADV_DONTNEED)
