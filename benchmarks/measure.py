"""Time a new Python process, and take its peak memory."""

import os
import subprocess
import sys
from typing import NamedTuple

# A process starts with the peak memory of its parent, so a small one stands between.
_GO_BETWEEN = (
    "import resource, subprocess, sys, time; start = time.perf_counter(); "
    "subprocess.run(sys.argv[1:], check=True); "
    "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


class Run(NamedTuple):
    """The wall time, the peak memory of the largest process, and the standard output."""

    seconds: float
    gigabytes: float
    printed: str


def measure(*arguments: object, ranks: int = 1) -> Run:
    """Run Python with some arguments, with one thread a rank."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = [sys.executable, "-c", _GO_BETWEEN, *launcher, sys.executable, *map(str, arguments)]
    env = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, env=env, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr)
    *printed, seconds, kilobytes = done.stdout.split()
    return Run(float(seconds), int(kilobytes) * 1024 / 1e9, " ".join(printed))
