import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    max_examples=60,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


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
