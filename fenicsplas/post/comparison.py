"""Compare two results on one mesh."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.parallel import ALONE, global_max, global_sum, raise_on_all_ranks
from fenicsplas.errors import InputError, unknown
from fenicsplas.io.results import StoredResult
from fenicsplas.post.fields import checked, describe
from fenicsplas.post.measures import Errors, counted_points, errors, magnitude
from fenicsplas.post.points import Cloud

_SCATTERED = 5000  # the most points that `Comparison.scatter` keeps


class Fields(Protocol):
    """A `PlasticCorrector`, as far as a comparison needs it."""

    @property
    def cloud(self) -> Cloud:
        """The points."""

    def values(self, name: str, step: int = -1) -> Floats:
        """Return a field."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """The errors of a result against a reference, as `compare` returns them.

    Indexing it by a field's name gives that field's `Errors`, and printing it gives a table.

    Attributes:
        errors: The `Errors` of each field, by name.
        basis: What the points are: "quadrature points", or "cell means" for stored results
            that were not both written with their points.
        scatter: For each field, the reference and the result at up to 5,000 counted points.

    Example:
        >>> comparison = fp.compare(corrector, corrector, ["p", "stress"])
        >>> print(list(comparison.errors), comparison["p"].l2)
        ['p', 'stress'] 0.0
    """

    errors: dict[str, Errors]
    basis: str
    scatter: dict[str, tuple[Floats, Floats]]

    def __getitem__(self, name: str) -> Errors:
        return self.errors[name]

    def __str__(self) -> str:
        def percent(value: float | None, form: str) -> str:
            return f"{'n/a' if value is None else format(100 * value, form) + ' %':>12}"

        lines = [f"{'field':<20}{'L2':>12}{'at the peak':>12}{'within 20 %':>12}{'counted':>10}"]
        for name, e in self.errors.items():
            figures = percent(e.l2, ".2f") + percent(e.peak, "+.2f") + percent(e.cone, ".1f")
            lines.append(f"{name:<20}{figures}{e.counted:>10,}")
        lines += [
            f"\nL2: the volume-weighted error over all {self.basis}.",
            "At the peak: the error where the reference is largest.",
            "Within 20 %: the share of the counted points, those above 1 % of that peak.",
        ]
        return "\n".join(lines)


def compare(
    result: str | Path | Fields,
    reference: str | Path | Fields,
    fields: Sequence[str] | None = None,
    step: int = -1,
) -> Comparison:
    """Measure a result against a reference on the same mesh.

    Args:
        result: An output folder or an .xdmf file, from any number of ranks, which this rank
            reads whole; or a `PlasticCorrector`, which makes the call collective.
        reference: Another stored result, or another corrector.
        fields: By default, all that both have. `dissipation_neural` and `NAME_surrogate` are
            measured against the reference's `dissipation` and `NAME`.
        step: For correctors, an index of the load. For stored results, an index of the times that
            both hold.

    Returns:
        The errors of each field.

    Raises:
        InputError: If the two are not on the same mesh, or share no field or time.

    Example:
        >>> better = fp.PlasticCorrector(elastic, steel, corrector.load, "equilibrated")
        >>> print(f"{fp.compare(corrector, better, ['p'])['p'].l2:.2f}")
        0.27
    """
    if isinstance(result, str | Path) and isinstance(reference, str | Path):
        return _compare_stored(Path(result), Path(reference), fields, step)
    if isinstance(result, str | Path) or isinstance(reference, str | Path):
        raise InputError("compare takes two stored results, or two correctors.")
    cloud = reference.cloud
    with raise_on_all_ranks(cloud.comm):
        if not np.array_equal(result.cloud.positions, cloud.positions):
            raise InputError("the two correctors are not on the same mesh and degree.")
    names = checked(fields, shape=("scalar", "tensor"))
    pairs = ((name, result.values(name, step), reference.values(name, step)) for name in names)
    return _measured(cloud, "quadrature points", pairs)


def _compare_stored(
    result: Path, reference: Path, fields: Sequence[str] | None, step: int
) -> Comparison:
    raw = StoredResult.has_points(result) and StoredResult.has_points(reference)
    first, second = StoredResult(result, raw), StoredResult(reference, raw)
    if not first.lies_on(second):
        raise InputError(f"{result} and {reference} are not on the same mesh and degree.")
    shared = [(i, j) for i, time in enumerate(first.times) for j in second.steps_at(time)]
    if not -len(shared) <= step < len(shared):
        raise InputError(
            f"{result} and {reference} share {len(shared)} written times, so step {step} cannot "
            "be compared. Run both with the same load and output steps."
        )
    i, j = shared[step]
    partners = {
        name: name.removesuffix("_neural").removesuffix("_surrogate") for name in first.names(i)
    }
    partners = {name: other for name, other in partners.items() if other in second.names(j)}
    for name in fields or ():
        if name not in partners:
            raise unknown("field of both results", name, partners)
    if not partners:
        raise InputError(f"{result} and {reference} have no field in common.")
    pairs = ((n, first.read(n, i), second.read(partners[n], j)) for n in fields or partners)
    cloud = Cloud(ALONE, second.keys, None, second.volumes)
    return _measured(cloud, "quadrature points" if raw else second.basis, pairs)


def _measured(cloud: Cloud, basis: str, pairs: Any) -> Comparison:
    comparison = Comparison({}, basis, {})
    for name, values, reference in pairs:
        if describe(name).worst == "smallest":  # so the shortest life is the peak, not the runout
            name, values, reference = f"1 / {name}", 1 / values, 1 / reference
        comparison.errors[name] = errors(cloud, values, reference)
        size = magnitude(reference)
        largest = global_max(cloud.comm, size)
        counted = counted_points(size, largest)
        stride = 1 + int(global_sum(cloud.comm, counted.sum())) // _SCATTERED
        shown = counted & ((np.cumsum(counted) % stride == 0) | (size == largest))
        both = np.hstack(cloud.comm.allgather(np.array([size[shown], magnitude(values[shown])])))
        comparison.scatter[name] = both[0], both[1]
    return comparison
