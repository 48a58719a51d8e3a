"""Fill the template. All text goes through Jinja's escaping, and to the scripts as JSON."""

import base64
import importlib.util
import json
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from fenicsplas.app import summary_text
from fenicsplas.app.job import Job
from fenicsplas.app.report.drawing import Drawn
from fenicsplas.app.summary import Summary
from fenicsplas.app.verdict import describe_error_sources, judge
from fenicsplas.fatigue.curves import strain_life
from fenicsplas.fatigue.settings import Fatigue
from fenicsplas.materials.material import Material
from fenicsplas.post.fields import describe

_LONGEST_VALUE = 200
_NO_PLOTLY = 'the 3D view and the charts need the plot extra: pip install "fenicsplas[plot]"'


def write(job: Job, summary: Summary, drawn: Drawn) -> None:
    """Write the page into the staging folder, and note in the summary what it lacks. Rank-local."""
    import jinja2

    def own(name: str) -> str:
        return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")

    plotly = _plotly() if job.case.output.pictures else None
    summary.pictures_missing = list(drawn.missing)
    if job.case.output.pictures and not plotly:
        summary.pictures_missing.append(_NO_PLOTLY)
    units = {} if job.case.units is None else job.case.units.model_dump()
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"position": summary_text.format_vector, "brief": _brief}
    page = environment.from_string(own("page.html.j2")).render(
        name=job.path.name,
        summary=summary,
        verdict=judge(summary),
        findings=summary_text.describe_fatigue(summary) + summary_text.describe_plasticity(summary),
        trust=describe_error_sources(summary, summary_text.describe_mesh(summary)),
        drawn=drawn,
        factors=job.load.worded(summary.step),
        resultants=summary_text.format_resultants(summary.resultants),
        units=units,
        style=own("page.css"),
        scripts=[plotly, own("charts.js"), own("view.js")] if plotly else [],
        data=_data(job, summary, drawn) | {"units": units} if plotly else None,
    )
    (job.staging.path / "report.html").write_text(page, encoding="utf-8", errors="replace")


def _plotly() -> str:
    """Return the script that the plotly package ships, without the time to import that."""
    spec = importlib.util.find_spec("plotly")
    path = (
        Path(spec.origin).with_name("package_data") / "plotly.min.js"
        if spec and spec.origin
        else None
    )
    return path.read_text(encoding="utf-8") if path and path.exists() else ""


def _data(job: Job, summary: Summary, drawn: Drawn) -> dict[str, Any]:
    materials = {"": job.material} if isinstance(job.material, Material) else job.material
    reach = float(np.clip(max(region.max["delta_p"] for region in summary.extremes), 0.005, 0.05))
    found: dict[str, Any] = {
        "spots": drawn.spots,
        "factors": job.load.worded(summary.step),
        "positions": [spot.position for spot in summary.hot_spots],
        "materials": {name: _curves(one, reach) for name, one in materials.items()},
        "strain_life": _strain_life(job.case.fatigue, next(iter(materials.values()))),
        "skin": None,
    }
    if (skin := drawn.skin) is not None:
        found["skin"] = {
            "origin": (origin := skin.points.min(axis=0)).tolist(),
            "points": _packed(skin.points - origin, "<f4"),
            "triangles": _packed(skin.triangles, "<u4"),
            "in_pores": _packed(skin.in_pores, "u1"),
            "fields": [
                {
                    "name": name,
                    "caption": describe(name).caption,
                    "is_life": describe(name).worst == "smallest",
                    "limits": drawn.limits[name],
                    "values": _packed(np.minimum(values, 1e38), "<f4"),
                }
                for name, values in skin.fields.items()
            ],
        }
    return found


def _packed(values: np.ndarray, kind: str) -> str:
    return base64.b64encode(values.astype(kind).tobytes()).decode()


def _curves(material: Material, reach: float) -> dict[str, list[list[float]]]:
    """Return strain and stress in first loading, and their amplitudes in settled cycles."""
    p = reach * np.linspace(0, 1, 50) ** 3
    stresses = {"first loading": material.monotonic_stress(p), "cyclic": material.cyclic_stress(p)}
    return {
        name: [[0, *(p + stress / material.E).tolist()], [0, *stress.tolist()]]
        for name, stress in stresses.items()
    }


def _strain_life(settings: Fatigue | None, material: Material) -> list[list[float]] | None:
    if settings is None or not settings.has_curve or settings.model == "dissipation":
        return None
    cycles = np.geomspace(1, 1e8, 33)
    strain = strain_life(settings, np.array(material.E)).parameter(1 / cycles)
    return [cycles.tolist(), strain.tolist()]


def _brief(table: Any) -> str:
    """Format a table of the case file on one line."""
    if not isinstance(table, dict):
        return str(table)
    values = {
        key: json.dumps(json.loads(json.dumps(value), parse_float=_rounded), ensure_ascii=False)
        for key, value in table.items()
        if value not in ([], {})
    }
    return ", ".join(
        f"{key} = {text[:_LONGEST_VALUE]}{'...' * (len(text) > _LONGEST_VALUE)}"
        for key, text in values.items()
    )


def _rounded(number: str) -> float:
    return float(f"{float(number):.6g}")
