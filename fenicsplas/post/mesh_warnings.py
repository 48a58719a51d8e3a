"""Say how far the mesh can be trusted at the hot spots."""

from collections.abc import Sequence
from typing import Protocol

from fenicsplas.errors import warn
from fenicsplas.post.hot_spots import HotSpot

_TOO_COARSE = 0.05


class RatedSpot(Protocol):
    """A `HotSpot`, or its row in the summary."""

    singular: bool | None
    life_low: float | None


def find_governing(spots: Sequence[RatedSpot]) -> int | None:
    """Return the index of the hot spot whose mesh error matters most; None if all are singular.

    That is the one with the shortest life once its error is allowed for, or else the first.
    """
    converging = [index for index, spot in enumerate(spots) if not spot.singular]
    return min(converging, key=lambda index: spots[index].life_low or 0, default=None)


def warn_of_mesh(spots: Sequence[HotSpot], averaged: bool) -> None:
    """Warn of a singular first hot spot, and of a coarse mesh at the governing one.

    Args:
        spots: The worst first.
        averaged: Whether a critical distance is set, which gives a singular peak a meaning.
    """
    if spots[0].singular and not averaged:
        warn(
            "the mesh cannot resolve the first hot spot, which is singular: at a sharp corner, the "
            "rim of a clamp or a point load, the stress grows without end as the cells shrink. "
            "Its stress and life depend on the mesh. Model the real radius or support, set "
            "taylor_length, or leave its group out with exclude."
        )
    index = find_governing(spots)
    if index is None:
        return
    spot = spots[index]
    if spot.mesh_error is not None and spot.mesh_error > _TOO_COARSE:
        effect = ""
        if spot.life and spot.life_low:
            effect = f", and its life {spot.life / spot.life_low:.2g} times too long"
        warn(
            f"the mesh is too coarse at hot spot {index + 1}: its elastic stress may be "
            f"{spot.mesh_error:.0%} off{effect}. A tolerance for the geometry refines it."
        )
