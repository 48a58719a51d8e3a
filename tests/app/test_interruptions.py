"""A run that is ended, crowded out or too large leaves one message, and nothing else."""

import os
import subprocess
import sys

import pytest
from helpers import SMALL_CASE, cli, python


def test_a_second_run_is_refused_and_sigterm_is_like_ctrl_c(tmp_path):
    (tmp_path / "case.toml").write_text(SMALL_CASE + "[output]\npictures = false\n")
    slow = ["--method", "reference", "--set", "load.cycles=5000"]
    command = [sys.executable, "-u", "-m", "fenicsplas", "run", "case.toml", "-o", "out", *slow]
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as first:
        try:
            assert any("Correcting" in line for line in first.stdout)
            second = cli("run", "case.toml", "-o", "out", cwd=tmp_path, code=2)
            assert "another run is writing" in second.stderr
        finally:
            first.terminate()
        printed = first.stdout.read()
    assert (first.returncode, printed.splitlines()[-1]) == (143, "Interrupted.")
    assert "PETSC ERROR" not in printed
    assert os.listdir(tmp_path) == ["case.toml"]


def test_h5py_works_after_a_run(tmp_path):
    (tmp_path / "case.toml").write_text(SMALL_CASE + "[output]\npictures = false\n")
    script = "import fenicsplas as fp; fp.run_case('case.toml', 'out'); import h5py;"
    script += "print(len(h5py.File('out/results.h5')))"
    assert int(python("-c", script, cwd=tmp_path).stdout.split()[-1]) > 0


IN_A_KERNEL = """
import collections, ctypes, signal, sys, time, numba, numpy as np
from fenicsplas.app import launch

Pair, send = collections.namedtuple("Pair", "a b"), getattr(ctypes.CDLL(None), "raise")
send.argtypes = [ctypes.c_int]

@numba.njit
def kernel(number):
    send(number)
    return Pair(np.zeros(1), np.ones(1))

signal.signal(signal.SIGINT, signal.default_int_handler)
launch.prepare()
launch.on_one_rank(lambda: (kernel(int(sys.argv[1])), time.sleep(60)))
"""


@pytest.mark.parametrize("number", [2, 15])
def test_a_signal_during_a_kernel_does_not_crash_it(number):
    assert python("-c", IN_A_KERNEL, number, code=128 + number).stderr == "Interrupted.\n"
