"""How far one field lies from another on the same points."""

import math
from dataclasses import dataclass

import numpy as np

from fenicsplas._core.aliases import Floats, Mask
from fenicsplas._core.parallel import global_sum
from fenicsplas.post.points import Cloud

CONE = 0.2
FLOOR = 0.01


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
    size, gap = magnitude(reference), magnitude(values - reference)
    difference, norm = cloud.total(gap**2), cloud.total(size**2)
    top = cloud.largest(size)
    if top is None or norm == 0:
        return Errors(None, None, None, 0) if difference else Errors(0.0, 0.0, 1.0, 0)
    largest = cloud.value_at(top, size)
    signed = (values - reference) * np.sign(reference) if reference.ndim == 1 else gap
    counted = counted_points(size, largest)
    within = in_cone(values, reference)[counted]
    inside, count = global_sum(cloud.comm, [int(within.sum()), len(within)])
    peak = cloud.value_at(top, signed) / largest
    return Errors(math.sqrt(difference / norm), peak, float(inside / count), int(count))
