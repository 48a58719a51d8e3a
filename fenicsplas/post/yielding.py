"""Warn where the plastic zone is too large for a local rule."""

import numpy as np

from fenicsplas._core.parallel import global_sum
from fenicsplas.errors import warn
from fenicsplas.methods.response import Response
from fenicsplas.post.points import Cloud

# Plasticity is not confined if more than these shares yield.
_LARGEST_VOLUME_SHARE = 0.15
_LARGEST_SECTION_SHARE = 0.75
_SLABS = 40


def warn_if_widespread(cloud: Cloud, response: Response, rule: str) -> None:
    """Warn if much of the volume yields, or most of a slab across the longest axis. Collective."""
    if cloud.weights is None:
        return
    yields = response.may_yield()[response.points.inside_rows]
    lower, upper = cloud.box()
    axis = int(np.argmax(upper - lower))
    length = (upper - lower)[axis] or 1
    along = (cloud.positions[:, axis] - lower[axis]) / length
    slab = np.minimum(along * _SLABS, _SLABS - 1).astype(int)
    plastic = global_sum(cloud.comm, np.bincount(slab[yields], cloud.weights[yields], _SLABS))
    whole = global_sum(cloud.comm, np.bincount(slab, cloud.weights, _SLABS))
    volume_share = plastic.sum() / whole.sum()
    section_share = (plastic / np.maximum(whole, 0.1 * whole.mean())).max()
    if volume_share > _LARGEST_VOLUME_SHARE or section_share > _LARGEST_SECTION_SHARE:
        warn(
            f"plasticity is not confined: {volume_share:.0%} of the volume yields, and "
            f"{section_share:.0%} of the worst cross-section. The {rule} rule then fails; use the "
            "equilibrated or the reference method."
        )
