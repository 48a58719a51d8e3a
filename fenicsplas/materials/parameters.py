"""The laws of some materials in the form that kernels take, and the calls into them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Ints
from fenicsplas._core.dispatch import FunctionTable, call
from fenicsplas._core.jit import inline
from fenicsplas._core.lanes import Lanes
from fenicsplas.materials.law import CHANGE, DP, PLASTIC_STRESS, Law, P


class Parameters(NamedTuple):
    """The laws of some materials. A kernel is compiled for the kinds of law that are among them.

    Attributes:
        updates: `Law.update` of each kind.
        commits: `Law.commit` of each kind.
        kind: For each material, its index into those two.
        values: A row for each material: its `Law.parameters`, padded with zeros.
    """

    updates: FunctionTable
    commits: FunctionTable
    kind: Ints
    values: np.ndarray


def pack_parameters(laws: Sequence[Law], dtype: type = np.float64) -> Parameters:
    """Pack the laws of some materials, in the precision of the kernel that will read them."""
    kinds = sorted({type(law) for law in laws}, key=lambda kind: kind.__name__)
    values: np.ndarray = np.zeros((len(laws), max(len(law.parameters) for law in laws)), dtype)
    for row, law in zip(values, laws, strict=True):
        row[: len(law.parameters)] = law.parameters
    return Parameters(
        updates=FunctionTable([kind.update for kind in kinds]),
        commits=FunctionTable([kind.commit for kind in kinds]),
        kind=np.array([kinds.index(type(law)) for law in laws]),
        values=values,
    )


@inline
def update(
    parameters: Parameters,
    material: int,
    state: Lanes,
    strain: Lanes,
    stiffness: Lanes,
    temperature: Lanes,
    dt: float,
    increment: Lanes,
) -> int:
    """Call the `update` of a material's law, which `law` describes."""
    arguments = parameters.values[material], state, strain, stiffness, temperature, dt, increment
    return call(parameters.updates, parameters.kind[material], arguments)


@inline
def commit(
    parameters: Parameters,
    material: int,
    state: Lanes,
    temperature: Lanes,
    dt: float,
    increment: Lanes,
) -> None:
    """Add an increment from `update` to the state that it started from."""
    arguments = parameters.values[material], state, temperature, dt, increment
    call(parameters.commits, parameters.kind[material], arguments)
    for c in range(5):
        state[PLASTIC_STRESS + c] += increment[CHANGE + c]
    state[P] += increment[DP]
