"""Say how far the mesh can be trusted at the hot spots."""

from collections.abc import Mapping, Sequence
from typing import Any

from fenicsplas.errors import warn
from fenicsplas.post.hot_spots import HotSpot

_TOO_COARSE = 0.05


def governing(spots: Sequence[Mapping[str, Any]]) -> int | None:
    """Return the index of the hot spot whose mesh error matters most; None if all are singular.

    That is the one with the shortest life once its error is allowed for, or else the first.
    """
    converging = [index for index, spot in enumerate(spots) if not spot.get("singular")]
    return min(converging, key=lambda index: spots[index].get("life_low") or 0, default=None)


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
    index = governing([spot.as_row() for spot in spots])
    if index is None or (spot := spots[index]).mesh_error is None:
        return
    if spot.mesh_error > _TOO_COARSE:
        effect = ""
        if spot.life and spot.life_low:
            effect = f", and its life {spot.life / spot.life_low:.2g} times too long"
        warn(
            f"the mesh is too coarse at hot spot {index + 1}: its elastic stress may be "
            f"{spot.mesh_error:.0%} off{effect}. A tolerance for the geometry refines it."
        )
