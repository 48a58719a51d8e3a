"""Compare two results on one mesh."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.parallel import ALONE, global_max, global_sum, raise_on_all_ranks
from fenicsplas.errors import InputError, unknown
from fenicsplas.io.results import StoredResult
from fenicsplas.post.fields import choose_fields, describe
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
        lines = [f"{'field':<20}{'L2':>12}{'at the peak':>12}{'within 20 %':>12}{'counted':>10}"]
        for name, error in self.errors.items():
            l2 = _format_percent(error.l2, ".2f")
            peak = _format_percent(error.peak, "+.2f")
            cone = _format_percent(error.cone, ".1f")
            lines.append(f"{name:<20}{l2:>12}{peak:>12}{cone:>12}{error.counted:>10,}")
        lines += [
            f"\nL2: the volume-weighted error over all {self.basis}.",
            "At the peak: the error where the reference is largest.",
            "Within 20 %: the share of the counted points, those above 1 % of that peak.",
        ]
        return "\n".join(lines)


def _format_percent(share: float | None, form: str) -> str:
    return "n/a" if share is None else f"{100 * share:{form}} %"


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
    names = choose_fields(fields, shape=("scalar", "tensor"))
    pairs = ((name, result.values(name, step), reference.values(name, step)) for name in names)
    return _measure_fields(cloud, "quadrature points", pairs)


def _compare_stored(
    result_path: Path, reference_path: Path, fields: Sequence[str] | None, step: int
) -> Comparison:
    both = f"{result_path} and {reference_path}"
    at_points = StoredResult.has_points(result_path) and StoredResult.has_points(reference_path)
    result = StoredResult(result_path, at_points)
    reference = StoredResult(reference_path, at_points)
    if not result.lies_on(reference):
        raise InputError(f"{both} are not on the same mesh and degree.")
    shared = []
    for result_step, time in enumerate(result.times):
        reference_step = reference.find_step(time)
        if reference_step is not None:
            shared.append((result_step, reference_step))
    if not -len(shared) <= step < len(shared):
        raise InputError(
            f"{both} share {len(shared)} written times, so step {step} cannot be compared. Run "
            "both with the same load and output steps."
        )
    result_step, reference_step = shared[step]

    partners = {}  # the reference's name for each field of the result
    for name in result.names(result_step):
        partner = name.removesuffix("_neural").removesuffix("_surrogate")
        if partner in reference.names(reference_step):
            partners[name] = partner
    for name in fields or ():
        if name not in partners:
            raise unknown("field of both results", name, partners)
    if not partners:
        raise InputError(f"{both} have no field in common.")
    pairs = (
        (name, result.read(name, result_step), reference.read(partners[name], reference_step))
        for name in fields or partners
    )
    cloud = Cloud(ALONE, reference.keys, weights=reference.volumes)
    return _measure_fields(cloud, "quadrature points" if at_points else reference.basis, pairs)


def _measure_fields(
    cloud: Cloud, basis: str, pairs: Iterable[tuple[str, Floats, Floats]]
) -> Comparison:
    """Compare some fields, each given by its name, its values and the reference's."""
    comparison = Comparison(errors={}, basis=basis, scatter={})
    for name, values, reference in pairs:
        if describe(name).worst == "smallest":  # so the shortest life is the peak, not the runout
            name = f"1 / {name}"
            values = 1 / values
            reference = 1 / reference
        comparison.errors[name] = errors(cloud, values, reference)
        comparison.scatter[name] = _sample_scatter(cloud, values, reference)
    return comparison


def _sample_scatter(cloud: Cloud, values: Floats, reference: Floats) -> tuple[Floats, Floats]:
    """Return the magnitudes of the reference and the result at some counted points and the peak."""
    size = magnitude(reference)
    largest = global_max(cloud.comm, size)
    counted = counted_points(size, largest)
    stride = 1 + int(global_sum(cloud.comm, counted.sum())) // _SCATTERED
    shown = counted & ((np.cumsum(counted) % stride == 0) | (size == largest))
    sample = np.array([size[shown], magnitude(values[shown])])
    of_reference, of_result = np.hstack(cloud.comm.allgather(sample))
    return of_reference, of_result
