"""Gather what the table of pores needs from a partitioned mesh."""

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.parallel import from_root
from fenicsplas.corrector import PlasticCorrector
from fenicsplas.fem.part import Part
from fenicsplas.post.pores import PoreSurface, ranked_pores


def pore_rows(corrector: PlasticCorrector, part: Part, life: Floats) -> list[dict[str, float]]:
    """Rank the faces of the group "pores", given the life on the surface. Collective."""
    surface, space, comm = corrector.surface, corrector.body.function_space, corrector.mesh.comm
    points = surface.points
    nodes = points.nodes(space)[:, :3]
    corners = space.dofmap.index_map.local_to_global(nodes.ravel().astype(np.int32))
    in_pore = np.isin(points.facets, part.group("pores").get(2, ()))
    by_facet = (
        one.repeat(points.per_group, axis=0) for one in (in_pore, corners.reshape(nodes.shape))
    )
    stress = surface.values("elastic_von_mises")
    parts = comm.gather(
        (surface.coordinates, surface.normals, surface.weights, *by_facet, stress, life)
    )

    def rank() -> list[dict[str, float]]:
        whole = PoreSurface(*map(np.concatenate, zip(*parts, strict=True)))
        return ranked_pores(whole) if whole.in_pore.any() else []

    return from_root(comm, rank)
