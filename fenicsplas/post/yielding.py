"""Which points have yielded, and whether that zone is still confined."""

import numpy as np

from fenicsplas._core.aliases import Ints, Mask
from fenicsplas._core.parallel import global_sum
from fenicsplas.errors import warn
from fenicsplas.loading.load import Load
from fenicsplas.methods.response import Response, Snapshot
from fenicsplas.post.points import Cloud

_OF_THE_VOLUME, _OF_A_SECTION = 0.15, 0.75
_SLABS = 40


class Yielded:
    """A `Listener` that tells which points have yielded by a step.

    A Masing curve flows a little at almost any stress, so its points must also have passed the
    elastic limit, under the largest load up to that step.
    """

    def __init__(self, response: Response, step: int) -> None:
        self._materials, self._notable = response.materials, np.array(True)
        masing = any(one.hardening == "masing" for one in response.materials.members)
        self.steps: Ints = np.empty(0, dtype=int)
        if masing and isinstance(response.load, Load) and not response.shortcuts:
            self.steps = np.argmax(np.abs(response.load.values[: step + 1]), keepdims=True)
        elif masing:  # channels have no single largest load, and a long history is slow to follow
            self._notable = response.may_yield()

    def take(self, snapshot: Snapshot) -> None:
        """Note which points pass the elastic limit under the largest load."""
        limit, sigma_y = map(self._materials.constant, ("elastic_limit", "sigma_y"))
        self._notable = (limit == sigma_y) | (snapshot["von_mises"] > limit)

    def at(self, snapshot: Snapshot) -> Mask:
        """Mark the points that have yielded, given the snapshot of the step."""
        return (snapshot["p"] > 0) & self._notable


def warn_if_widespread(cloud: Cloud, response: Response, rule: str) -> None:
    """Warn if much of the volume yields, or most of a slab across the longest axis. Collective."""
    if cloud.weights is None:
        return
    yields = response.may_yield()[response.points.inside_rows]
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
            "reference method."
        )
