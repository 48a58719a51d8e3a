import os

import numpy as np
import pytest

from fenicsplas._core import cache
from fenicsplas.io.staging import replacing


def test_a_failure_leaves_the_earlier_file_and_nothing_else(tmp_path):
    (tmp_path / "a.txt").write_text("earlier")

    def fail(path):
        with replacing(path) as staged:
            staged.write_text("half")
            raise KeyboardInterrupt

    for path in (tmp_path / "a.txt", tmp_path / "new" / "b.txt"):
        with pytest.raises(KeyboardInterrupt):
            fail(path)
    assert os.listdir(tmp_path) == ["a.txt"]
    assert (tmp_path / "a.txt").read_text() == "earlier"


def test_the_cache_never_returns_what_is_damaged_or_another_keys():
    cache.Cache("a").save({"u": np.arange(1000.0)})
    (path,) = cache.folder().iterdir()
    whole = path.read_bytes()
    assert cache.Cache("a").load()["u"][-1] == 999
    cache.Cache("b").save({"u": np.zeros(1)})
    (other,) = set(cache.folder().iterdir()) - {path}
    for data in (whole[:500], whole[:4000] + b"x" + whole[4001:], other.read_bytes()):
        path.write_bytes(data)
        assert cache.Cache("a").load() is None


def test_the_cache_drops_its_oldest_entries(monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 12_000)
    cache.Cache("old").save({"u": np.zeros(1000)})
    os.utime(next(cache.folder().iterdir()), (0, 0))
    cache.Cache("new").save({"u": np.zeros(1000)})
    assert cache.Cache("old").load() is None
    assert cache.Cache("new").load() is not None
