import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from fenicsplas._core.ranks import launched_as

settings.register_profile(
    "quick",
    max_examples=60,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


# The order in which files start; xdist hands each to the next free worker. The releases' programs
# compile nearly every kernel, so the other worker begins with files that need few. The slowest
# files follow, so that none is left running alone at the end.
START_ORDER = [
    "release/",
    "mesh/",
    "io/",
    "fem/solvers/",
    "fem/adaptivity/",
    "methods/incremental/test_equilibrated.py",
    "methods/test_channels.py",
    "fatigue/test_long_histories.py",
    "test_docs.py",
    "app/",
    "learn/",
]


def start_rank(item):
    path = item.path.relative_to(Path(__file__).parent).as_posix()
    ranks = (rank for rank, start in enumerate(START_ORDER) if path.startswith(start))
    return next(ranks, len(START_ORDER))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Order the files, and skip on one rank the tests that compare several ranks with one."""
    items.sort(key=start_rank)
    for item in items:
        if item.get_closest_marker("only_parallel"):
            item.add_marker(pytest.mark.parallel)
            if launched_as()[1] == 1:
                item.add_marker(pytest.mark.skip(reason="needs mpirun"))


@pytest.fixture(autouse=True)
def _own_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("FENICSPLAS_CACHE", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture
def samples():
    """Other people's files, which are not part of the repository."""
    if not os.environ.get("FENICSPLAS_SAMPLES"):
        pytest.skip("FENICSPLAS_SAMPLES is not set")
    return Path(os.environ["FENICSPLAS_SAMPLES"])


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def shared(comm, tmp_path):
    """A folder that all ranks see."""
    yield comm.bcast(tmp_path)
    comm.barrier()
