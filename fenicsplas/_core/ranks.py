"""What the MPI launcher tells a process, before any library is loaded."""

import os


def launched_as() -> tuple[int, int]:
    """Return this process's rank and the number of ranks, from the launcher's variables."""
    for rank, size in (
        ("PMI_RANK", "PMI_SIZE"),
        ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
        ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    ):
        if rank in os.environ and size in os.environ:
            return int(os.environ[rank]), int(os.environ[size])
    return 0, 1
