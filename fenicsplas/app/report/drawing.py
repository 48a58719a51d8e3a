"""Gather what the report shows: still pictures, the surface, and the hot spots' charts."""

from __future__ import annotations

import base64
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.parallel import global_max, global_min
from fenicsplas.app.job import Job
from fenicsplas.app.report.spots import details_of
from fenicsplas.fatigue.damage import DamageSum
from fenicsplas.mesh.cells import CellView
from fenicsplas.plot import scene
from fenicsplas.plot.renderer import NoPictureError
from fenicsplas.plot.saving import outline
from fenicsplas.plot.skin import Patches, SurfaceMesh, patches_of, skin_of
from fenicsplas.post.assessment import Assessment
from fenicsplas.post.assessors import NamedFields
from fenicsplas.post.fields import describe
from fenicsplas.post.points import Point

_SMALL_ZONE = 0.02  # of the volume; a smaller plastic zone is shown close up
_MOST_NODES = 2000  # drawn for one support or load

type Stills = list[tuple[str, str]]
"""Captions, with PNG data in base 64."""


class MeshShare(NamedTuple):
    """A rank's share of a mesh.

    Attributes:
        view: Gives its cells.
        tiles: Gives the corners of each surface point's piece of its facet, for a solid of ours.
        places: Gives each support and load with the positions of its nodes. Collective.
    """

    view: Callable[[], CellView]
    tiles: Callable[[], Floats] | None = None
    places: Callable[[], list[tuple[str, Floats]]] = list


class Findings(NamedTuple):
    """The scalar fields at the last written step, the hot spots, and any sum of damage."""

    assessment: Assessment
    scalars: NamedFields
    hot_spots: Sequence[Point]
    damage: DamageSum | None


@dataclass
class Drawn:
    """What rank 0 puts on the page.

    Attributes:
        missing: Why any pictures are left out.
        limits: The extremes of each field of the skin, before it was smoothed.
        spots: The details of each hot spot, or None for one that has none.
    """

    fields: Stills = field(default_factory=list)
    model: Stills = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    skin: SurfaceMesh | None = None
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)
    spots: list[dict[str, Any] | None] = field(default_factory=list)

    def add(self, job: Job, to: Stills, caption: str, kind: str, *arguments: Any) -> None:
        """Take a still picture on rank 0, or note why there is none."""
        try:
            if job.renderer is not None:
                to.append((caption, base64.b64encode(job.renderer.draw(kind, *arguments)).decode()))
        except NoPictureError as error:
            self.missing.extend({str(error)} - set(self.missing))


def draw(job: Job, model: MeshShare | None, findings: Findings) -> Drawn:
    """Draw what can be drawn. Collective."""
    if not job.case.output.pictures:
        return Drawn(missing=["pictures = false in [output]"])
    drawn = Drawn(spots=details_of(*findings))
    if model is not None:
        _draw_part(job, model, findings, drawn)
    drawn.add(job, drawn.model, "The load", "load", *outline(job.load))
    return drawn


def _draw_part(job: Job, model: MeshShare, findings: Findings, drawn: Drawn) -> None:
    comm, (inside, surface), view = job.comm, findings.scalars, model.view()
    names = ["life", "safety_factor", *["delta_p"] * (len(job.load.cycle_ends) > 1), "p"]
    names = [name for name in names if name in inside and global_max(comm, inside[name]) > 0]
    names += ["elastic_von_mises", "von_mises"]
    if model.tiles is None:
        source, patches = inside, patches_of(view, {name: inside[name] for name in names})
    else:
        source, patches = surface, [Patches(model.tiles(), {n: surface[n] for n in names})]
    drawn.limits = {n: (global_min(comm, source[n]), global_max(comm, source[n])) for n in names}
    drawn.skin = skin_of(comm, patches, np.array([one.position for one in findings.hot_spots]))
    main, centre = names[0], findings.hot_spots[0].position
    cut = scene.cut_open(comm, view, {main: inside[main]}, centre)
    small = (
        main.endswith("p") and findings.assessment.sites.inside.mean(inside[main] > 0) < _SMALL_ZONE
    )
    places = [(name, comm.gather(x[:: 1 + len(x) // _MOST_NODES])) for name, x in model.places()]
    if drawn.skin is None or cut is None:
        return
    whole, caption = drawn.skin.as_scene(), describe(main).caption
    drawn.add(job, drawn.fields, caption, "part", whole, main)
    if cut.cut or small:
        caption += ", as cell means" + ", cut through the first hot spot" * bool(cut.cut)
        drawn.add(job, drawn.fields, caption, "part", cut, main, small)
    if places:
        marked = [(name, np.vstack(parts or ())) for name, parts in places]
        drawn.add(job, drawn.model, "Supports and loads", "groups", whole, marked)
