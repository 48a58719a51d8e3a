"""Say how far the mesh can be trusted at the hot spots."""

from collections.abc import Sequence

from fenicsplas.errors import warn
from fenicsplas.post.hot_spots import HotSpot

_TOO_COARSE = 0.05


def warn_of_mesh(spots: Sequence[HotSpot], averaged: bool) -> None:
    """Warn of a singular first hot spot, and of a coarse mesh at the first that converges.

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
    for rank, spot in [(n, spot) for n, spot in enumerate(spots, 1) if not spot.singular][:1]:
        if spot.mesh_error is not None and spot.mesh_error > _TOO_COARSE:
            life = spot.life and spot.life_low
            effect = (
                f", and its life {spot.life / life:.2g} times too long"
                if spot.life and life
                else ""
            )
            warn(
                f"the mesh is too coarse at hot spot {rank}: its elastic stress may be "
                f"{spot.mesh_error:.0%} off{effect}. A tolerance for the geometry refines it."
            )
