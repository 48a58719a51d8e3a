import shutil

from helpers import ROOT, python

KERNEL = """from fenicsplas._core.jit import kernel
from fenicsplas.helper import value

@kernel
def read():
    return value()
"""
HELPER = "from fenicsplas._core.jit import inline\n@inline\ndef value():\n    return {}\n"
CALL = "from fenicsplas.user import read; print(read(), sum(read.stats.cache_hits.values()))"


def test_a_cached_kernel_notices_a_changed_helper(tmp_path):
    package = tmp_path / "fenicsplas"
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "fenicsplas" / "_core", package / "_core", ignore=skipped)
    (package / "__init__.py").touch()
    (package / "user.py").write_text(KERNEL)
    printed = []
    for value in (1, 1, 20):
        (package / "helper.py").write_text(HELPER.format(value))
        printed.append(python("-c", CALL, cwd=tmp_path).stdout.split())
    assert printed == [["1", "0"], ["1", "1"], ["20", "0"]]
