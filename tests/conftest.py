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


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Skip on one rank the tests that compare several ranks with one."""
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
