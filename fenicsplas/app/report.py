"""report.html: one self-contained page for a person."""

from __future__ import annotations

import base64
import json
from collections.abc import Callable
from importlib import resources
from typing import Any, NamedTuple

from fenicsplas._core.aliases import Floats
from fenicsplas._core.parallel import global_max
from fenicsplas.app.job import Job
from fenicsplas.app.summary import position_text, resultant_rows, verdict
from fenicsplas.assessment import Assessment
from fenicsplas.meshing.cells import CellView
from fenicsplas.plot import scene
from fenicsplas.plot.renderer import NoPictureError
from fenicsplas.plot.saving import outline
from fenicsplas.results.cloud import Point
from fenicsplas.results.fields import describe

_SMALL_ZONE = 0.02  # of the volume; a smaller plastic zone is shown close up
_LONGEST_VALUE = 200


class Pictures(NamedTuple):
    """Captions with PNG data in base 64, and why any are missing."""

    fields: list[tuple[str, str]]
    charts: list[tuple[str, str]]
    missing: list[str]


def draw(
    job: Job,
    view: Callable[[], CellView] | None,
    assessment: Assessment,
    scalars: dict[str, Floats],
    hot_spot: Point,
) -> Pictures:
    """Draw what can be drawn, on rank 0. Collective."""
    pictures = Pictures([], [], [])
    if not job.case.output.pictures:
        return pictures._replace(missing=["pictures = false in [output]"])

    def add(to: list[tuple[str, str]], caption: str, kind: str, *arguments: Any) -> None:
        try:
            if job.renderer is not None:
                to.append((caption, base64.b64encode(job.renderer.draw(kind, *arguments)).decode()))
        except NoPictureError as error:
            pictures.missing.extend({str(error)} - set(pictures.missing))

    if view is not None:
        periodic = len(job.load.cycle_ends) > 1
        names = ["life", "safety_factor", *["delta_p"] * periodic, "p"]
        names = [
            name for name in names if name in scalars and global_max(job.comm, scalars[name]) > 0
        ]
        shown = {name: scalars[name] for name in [*names[:1], "elastic_von_mises"]}
        cut = scene.cut_open(job.comm, view(), shown, hot_spot.position)
        for name in shown:
            close_up = (
                name.endswith("p") and assessment.sites.inside.mean(scalars[name] > 0) < _SMALL_ZONE
            )
            caption = describe(name).caption
            caption += ", around the first hot spot" * close_up
            add(pictures.fields, caption, "part", cut, name, close_up)
    history, last_period = assessment.drawn_history(hot_spot)
    add(pictures.charts, "The load", "load", *outline(job.load))
    caption = "The first hot spot, along its largest principal stress; the last period in colour"
    add(pictures.charts, caption, "loop", *history.loop(), last_period)
    return pictures


def write(job: Job, summary: dict[str, Any], pictures: Pictures) -> None:
    """Write the page into the staging folder. Rank-local."""
    import jinja2

    text = resources.files(__package__).joinpath("report.html.j2").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"position": position_text, "brief": _brief}
    summary["pictures_missing"] = pictures.missing
    page = environment.from_string(text).render(
        name=job.path.name,
        summary=summary,
        verdict=verdict(summary),
        pictures=pictures,
        factors=job.load.worded(summary["step"]),
        resultants=resultant_rows(summary),
    )
    (job.staging.path / "report.html").write_text(page, encoding="utf-8", errors="replace")


def _brief(table: Any) -> str:
    """Word a table of the case file on one line."""
    if not isinstance(table, dict):
        return str(table)
    values = {
        key: json.dumps(value, ensure_ascii=False)
        for key, value in table.items()
        if value not in ([], {})
    }
    return ", ".join(
        f"{key} = {text[:_LONGEST_VALUE]}{'...' * (len(text) > _LONGEST_VALUE)}"
        for key, text in values.items()
    )
