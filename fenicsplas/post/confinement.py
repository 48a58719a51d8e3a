"""Tell whether plasticity is still confined, as the local rules assume."""

import numpy as np

from fenicsplas._core.parallel import global_sum
from fenicsplas.errors import warn
from fenicsplas.results.cloud import Cloud
from fenicsplas.results.response import Response

_OF_THE_VOLUME, _OF_A_SECTION = 0.15, 0.75
_SLABS = 40


def warn_if_widespread(cloud: Cloud, response: Response, rule: str) -> None:
    """Warn if much of the volume yields, or most of a slab across the longest axis. Collective."""
    if cloud.weights is None:
        return
    sigma_y = response.materials.constant("sigma_y")
    yields = response.load.peak * response.elastic_von_mises > sigma_y * (1 + 1e-9)
    lower, upper = cloud.box()
    axis = int(np.argmax(upper - lower))
    along = (cloud.positions[:, axis] - lower[axis]) / ((upper - lower)[axis] or 1)
    slab = np.minimum(along * _SLABS, _SLABS - 1).astype(int)
    volumes = [np.bincount(slab, cloud.weights * mask, _SLABS) for mask in (yields, 1)]
    plastic, whole = global_sum(cloud.comm, volumes)
    share = plastic.sum() / whole.sum()
    section = (plastic / np.maximum(whole, 0.1 * whole.mean())).max()
    if share > _OF_THE_VOLUME or section > _OF_A_SECTION:
        warn(
            f"plasticity is not confined: {share:.0%} of the volume yields, and {section:.0%} of "
            f"the worst cross-section. The {rule} rule then fails; use the equilibrated or the "
            "reference method, on any mesh but a plane-stress one."
        )
