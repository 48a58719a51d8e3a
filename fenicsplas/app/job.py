"""What `run` and `correct` share before any solve: the checked inputs and the output folder."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from fenicsplas._core.aliases import Ints
from fenicsplas._core.log import heartbeat
from fenicsplas._core.parallel import from_root
from fenicsplas.app import provenance
from fenicsplas.app.case.case_file import Case, read_case
from fenicsplas.app.stopwatch import Stopwatch
from fenicsplas.app.summary import Inputs
from fenicsplas.errors import FenicsplasWarning, error_context, own_warnings
from fenicsplas.io.staging import Staging, in_use, staged
from fenicsplas.loading.history import LoadPath
from fenicsplas.materials.material import Material
from fenicsplas.plot.renderer import Renderer
from fenicsplas.post.fields import TABLE, choose_fields
from fenicsplas.post.series import choose_steps

if TYPE_CHECKING:
    from mpi4py.MPI import Comm


@dataclass(frozen=True, eq=False)
class Job:
    """A case that is ready to run.

    Attributes:
        path: The case file.
        steps: Those to write.
        renderer: On rank 0, if pictures are wanted.
        caught: The warnings so far.
        inputs: The date, and the case as it was typed.
        files: The files that the run reads.
    """

    path: Path
    case: Case
    material: Material | dict[str, Material]
    load: LoadPath
    steps: Ints
    comm: Comm
    staging: Staging
    clock: Stopwatch
    renderer: Renderer | None
    caught: list[warnings.WarningMessage]
    inputs: Inputs
    files: list[Path]

    @property
    def materials(self) -> dict[str, Material]:
        """The material of each volume group. That of a whole part has the empty name."""
        return {"": self.material} if isinstance(self.material, Material) else self.material

    def choose_fields(self, *shapes: str) -> list[str]:
        """Return the fields to write, given the shapes of field that the input allows."""
        case = self.case
        added = [field.name for field in TABLE if field.needs and case.sets(field.needs)]
        if case.surrogate:
            name = f"{case.surrogate.quantity}_surrogate"
            added += [name, f"{name}_std"]
        with error_context(self.path), error_context("output.fields"):
            return choose_fields(case.output.fields, added, shape=shapes)

    def gather_warnings(self) -> list[str]:
        """Return our own warnings of all ranks, each once. Collective."""
        by_rank = self.comm.allgather(list_own_messages(self.caught))
        return list(dict.fromkeys(itertools.chain(*by_rank)))


def list_own_messages(caught: Sequence[warnings.WarningMessage]) -> list[str]:
    """Return the text of each `FenicsplasWarning` among some warnings, once."""
    ours = [warning for warning in caught if issubclass(warning.category, FenicsplasWarning)]
    return list(dict.fromkeys(str(warning.message) for warning in ours))


@contextmanager
def start_job(
    path: Path,
    changes: Sequence[str],
    folder: Path,
    comm: Comm,
    *,
    progress: bool,
    with_deck: bool = True,
) -> Iterator[Job]:
    """Check all that can be checked early, and give the job. Collective.

    `with_deck` is as in `read_case`. Files that are not published by the end are deleted.
    """
    clock = Stopwatch(progress and comm.rank == 0)
    with ExitStack() as stack:
        caught = stack.enter_context(own_warnings())
        case, load, steps = from_root(comm, lambda: _read_and_check(path, changes, with_deck))
        if clock.announce:
            stack.enter_context(heartbeat(clock.stage))
        staging = stack.enter_context(staged(folder, comm))
        stack.enter_context(in_use(folder, comm))
        renderer = None
        if case.output.pictures and comm.rank == 0:
            renderer = stack.enter_context(Renderer())
        from fenicsplas._core.jit import announcing  # numba loads while the renderer starts
        from fenicsplas.fatigue.checks.plausibility import warn_of_material

        stack.enter_context(announcing(clock.say))
        job = Job(
            path=path,
            case=case,
            material=case.build_material(),
            load=load,
            steps=steps,
            comm=comm,
            staging=staging,
            clock=clock,
            renderer=renderer,
            caught=caught,
            inputs=from_root(comm, lambda: provenance.record_inputs(path, changes)),
            files=[path, *provenance.list_named_files(case)],
        )
        for material in job.materials.values():
            warn_of_material(material)
            if case.units is not None:
                case.units.warn_of_mismatch(material, case.cad_unit)
        yield job


def _read_and_check(
    path: Path, changes: Sequence[str], with_deck: bool
) -> tuple[Case, LoadPath, Ints]:
    """Return the case, its load, and the steps to write. Rank-local."""
    case = read_case(path, changes, with_deck)
    with error_context(path):
        load = case.build_load()
        if case.fatigue is not None:
            from fenicsplas.fatigue.period import check_cyclic

            with error_context("loads" if case.loads else "load"):
                check_cyclic(load, case.fatigue.once)
        with error_context("output"):
            load.period(case.output.cycle)  # refuses a cycle that the load does not have
            steps = choose_steps(load, case.output.steps)
    return case, load, steps
