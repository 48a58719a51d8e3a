"""How far one field lies from another on the same points."""

import math
from dataclasses import dataclass

import numpy as np

from fenicsplas._core.aliases import Floats, Mask
from fenicsplas._core.parallel import global_sum
from fenicsplas.post.points import Cloud

CONE = 0.2  # the relative error within which a point agrees with the reference
FLOOR = 0.01  # points count where the reference exceeds this share of its largest value


@dataclass(frozen=True)
class Errors:
    """The errors of a field, as fractions. Tensors are measured by their Frobenius norm.

    An error is None if the reference is zero everywhere and the field is not.

    Attributes:
        l2: The volume-weighted L2 norm of the difference over that of the reference, over
            all points.
        peak: The relative error where the reference is largest; signed for a scalar.
        cone: The share of the counted points that lie within 20 % of the reference.
        counted: The number of points at which the reference exceeds 1 % of its largest value.

    Example:
        >>> glinka = fp.PlasticCorrector(elastic, steel, corrector.load, "glinka")
        >>> print(f"{fp.compare(glinka, corrector, ['p'])['p'].peak:+.2f}")
        -0.37
    """

    l2: float | None
    peak: float | None
    cone: float | None
    counted: int


def magnitude(values: Floats) -> Floats:
    """Return the absolute value, or the Frobenius norm, at each point."""
    return np.sqrt(np.sum(values**2, axis=tuple(range(1, values.ndim))))


def counted_points(size: Floats, largest: float) -> Mask:
    """Tell where the reference is large enough for a relative error to count."""
    return size > FLOOR * largest


def in_cone(values: Floats, reference: Floats) -> Mask:
    """Tell which points lie within 20 % of the reference."""
    return magnitude(values - reference) <= CONE * magnitude(reference)


def errors(cloud: Cloud, values: Floats, reference: Floats) -> Errors:
    """Measure a field against a reference. Collective."""
    size = magnitude(reference)
    difference = magnitude(values - reference)
    squared_difference = cloud.total(difference**2)
    squared_norm = cloud.total(size**2)
    peak = cloud.largest(size)
    if peak is None or squared_norm == 0:
        if squared_difference:
            return Errors(l2=None, peak=None, cone=None, counted=0)
        return Errors(l2=0.0, peak=0.0, cone=1.0, counted=0)
    largest = cloud.value_at(peak, size)
    is_scalar = reference.ndim == 1
    excess = (values - reference) * np.sign(reference) if is_scalar else difference
    agrees = in_cone(values, reference)[counted_points(size, largest)]
    agreeing, counted = global_sum(cloud.comm, [int(agrees.sum()), len(agrees)])
    return Errors(
        l2=math.sqrt(squared_difference / squared_norm),
        peak=cloud.value_at(peak, excess) / largest,
        cone=float(agreeing / counted),
        counted=int(counted),
    )
