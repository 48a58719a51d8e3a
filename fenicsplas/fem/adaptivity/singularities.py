"""Where an elastic stress can grow without end as the mesh is refined.

That is at a re-entrant edge, at the rim of a clamp, where two materials meet the surface, and under
a force or a support on a line or a point. The angles are those of Williams' wedge solutions.
"""

from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints, Mask

# Degrees by which a surface may turn and still be smooth: with curved cells, and with flat ones.
_SMOOTH = {True: 20, False: 55}
_RESOLVED = 40  # degrees; a facet whose normal turns more does not resolve the geometry
_CLAMPED = 55  # degrees of metal between a clamp and a free face above which it is singular


class Shape(NamedTuple):
    """A row for each facet of a surface, with its corners in order around it.

    Attributes:
        vertices: The number of each corner.
        corners: Their positions.
        normals: The facet's outward normal at each.
        held: The axes along which the whole facet is held.
        fixed: The axes along which each corner is held.
        point_loaded: The corners that carry a force of their own.
        modulus: Young's modulus.
    """

    vertices: Ints
    corners: Floats
    normals: Floats
    held: Mask
    fixed: Mask
    point_loaded: Mask
    modulus: Floats


def singular_corners(shape: Shape, curved: bool) -> Mask:
    """Tell for each corner of each facet whether the stress can be singular there."""
    vertices = shape.vertices
    marked = np.zeros(vertices.max(initial=0) + 1, dtype=bool)
    on_a_support = np.zeros((len(marked), 3), dtype=bool)
    for axis in range(3):
        on_a_support[vertices[shape.held[:, axis]], axis] = True
    marked[vertices[shape.point_loaded | (shape.fixed & ~on_a_support[vertices]).any(axis=2)]] = (
        True
    )

    edges = _Edges(shape)
    (a, b), metal = edges.facets, edges.metal
    sharp = metal > np.where(edges.mirrored, 90 + _SMOOTH[curved] / 2, 180 + _SMOOTH[curved])
    # Facets that bend so much miss the true shape, and the kink between them may be their own.
    sharp &= turning(shape)[edges.facets].max(axis=0) < _RESOLVED
    singular = np.where(edges.on_rim & ~edges.mirrored, metal > _CLAMPED, sharp)
    singular |= ~np.isclose(shape.modulus[a], shape.modulus[b], 0.05)
    marked[edges.ends[singular]] = True
    return marked[vertices]


def turning(shape: Shape) -> Floats:
    """Return the largest angle between two normals of each facet, in degrees."""
    normals = shape.normals / np.linalg.norm(shape.normals, axis=2, keepdims=True)
    return _angle(normals, np.roll(normals, 1, axis=1)).max(axis=1)


def kinks(shape: Shape) -> Floats:
    """Return each facet's largest angle to a neighbour that is meant to be smooth, in degrees."""
    edges, found = _Edges(shape), np.zeros(len(shape.vertices))
    angle = np.where(edges.mirrored, 2 * edges.metal, edges.metal) - 180
    counted = (edges.mirrored | ~edges.on_rim) & (angle > -_SMOOTH[True])
    for facets in edges.facets:
        np.maximum.at(found, facets, np.abs(angle) * counted)
    return found


def _angle(first: Floats, second: Floats) -> Floats:
    return np.degrees(np.arccos(np.clip(np.sum(first * second, axis=-1), -1, 1)))


class _Edges:
    """The edges at which two facets meet.

    Attributes:
        facets: Shape (2, edges).
        ends: The vertices of each.
        metal: The angle of the metal between the two facets, in degrees.
        on_rim: Whether only one of them is held.
        mirrored: Whether that one is held along its normal alone. It is then a plane of symmetry,
            and the angle in the whole part is twice `metal`.
    """

    def __init__(self, shape: Shape) -> None:
        vertices, count = shape.vertices, shape.vertices.shape[1]
        following = np.roll(np.arange(count), -1) if count > 2 else np.arange(count)
        ends = np.sort(np.stack([vertices, vertices[:, following]], axis=2).reshape(-1, 2))
        order = np.lexsort(ends.T)
        shared = (ends[order[:-1]] == ends[order[1:]]).all(axis=1)
        pairs = np.array([order[:-1][shared], order[1:][shared]])
        self.facets, self.ends = pairs // count, ends[pairs[0]]
        normals = (shape.normals + shape.normals[:, following]).reshape(-1, 3)[pairs]
        first, second = normals / np.linalg.norm(normals, axis=2, keepdims=True)
        (a, b), centres, held = self.facets, shape.corners.mean(axis=1), shape.held.any(axis=1)
        concave = np.sum((first - second) * (centres[b] - centres[a]), axis=1) > 0
        self.metal = 180 + np.where(concave, 1, -1) * _angle(first, second)
        self.on_rim = held[a] ^ held[b]
        along_normal = np.abs(np.where(held[a, None], first, second)) > 0.99
        self.mirrored = self.on_rim & ((shape.held[a] ^ shape.held[b]) <= along_normal).all(axis=1)
