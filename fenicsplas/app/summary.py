"""summary.json, and the few lines that close a run."""

import json
import os
import platform
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import fenicsplas
from fenicsplas._core.parallel import from_root, on_root
from fenicsplas.app.job import Job
from fenicsplas.app.provenance import checksums
from fenicsplas.app.verdict import anything_yields, verdict_of
from fenicsplas.io.formats.xdmf.index import FORMAT, INCOMPLETE
from fenicsplas.post.mesh_warnings import governing

_PACKAGES = ("numpy", "numba", "scipy", "dolfinx", "petsc4py", "mpi4py", "gmsh", "sklearn", "torch")
_MOST_RESULTANTS = 6
_OF_A_SERIES = [
    f"{stem}{kind}" for stem in ("results", "points", "surface") for kind in (".xdmf", ".h5")
]
_OURS = {*_OF_A_SERIES, "results.csv", "summary.json", "report.html", "hot_spots.csv", "probes.csv"}
_OURS |= {"pores.csv"}
_OURS |= {name.replace(".", f"{INCOMPLETE}.") for name in _OURS}


def opening(job: Job) -> dict[str, Any]:
    """Return the first entries of summary.json."""
    method = job.case.solver.method
    return {"format": FORMAT, "complete": True, "method": method, "ranks": job.comm.size}


def publish(
    job: Job, found: dict[str, Any], add_files: Callable[[dict[str, Any]], None] | None = None
) -> dict[str, Any]:
    """Finish the summary, and move all files into place. Collective.

    A complete run removes the files that the summaries there list and it does not replace.
    """
    folder, complete = job.staging.folder, found["complete"]
    names = ["summary.json"] * complete + [f"summary{INCOMPLETE}.json"]
    versions = {name: sys.modules[name].__version__ for name in _PACKAGES if sys.modules.get(name)}
    versions = {
        "fenicsplas": fenicsplas.__version__,
        "python": platform.python_version(),
    } | versions
    final: dict[str, Any] = found | {"warnings": job.warnings(), "versions": versions}
    final = from_root(
        job.comm, lambda: {"case": job.case.filled_in()} | final | {"seconds": job.clock.seconds()}
    )
    final["inputs"] = from_root(job.comm, lambda: job.typed | {"files": checksums(job.files)})
    final["case"] = final.pop("case")
    if job.case.material is not None:  # beside the constants that were fitted to them
        final["case"]["material"] |= job.case.material.model_dump(
            include={"K", "n"}, exclude_none=True
        )

    def write() -> None:
        if add_files is not None:
            add_files(final)
        final["files"] = sorted([*os.listdir(job.staging.path), names[0]])
        text = json.dumps(final, indent=1, allow_nan=False, default=str)
        (job.staging.path / names[0]).write_text(text + "\n", encoding="utf-8")

    with job.staging.writing():
        on_root(job.comm, write)
    job.staging.publish([file for name in names for file in _listed(folder / name)], last=names[0])
    return dict(job.comm.bcast(final))


def _listed(path: Path) -> set[str]:
    try:
        return _OURS & set(json.loads(path.read_bytes())["files"])
    except (OSError, ValueError, LookupError, TypeError):
        return set()


def _at(position: list[float] | None) -> str:
    return f" at {position_text(position)}" if position else ""


def plasticity_lines(summary: dict[str, Any]) -> list[str]:
    """Describe the peak, which is most often on the surface, and the yielded share."""
    places = [summary, *([summary["surface"]] if "surface" in summary else [])]
    name = "p" if anything_yields(summary) else "elastic_von_mises"
    worst = max(places, key=lambda place: (place["peak"]["field"] == name, place["max"][name]))
    peak = f"{worst['max'][name]:.4g}{_at(worst['peak']['position'])}"
    peak += "" if worst is summary else " on the surface"
    if name != "p":
        at_1 = "" if isinstance(summary["load_factor"], dict) else " at f = 1"
        return [f"Nothing yields. The elastic von Mises stress{at_1} peaks at {peak}."]
    delta_p = max(place["max"]["delta_p"] for place in places)
    return [
        f"Peak plastic strain, summed over the history: p = {peak}.",
        f"Over one period it grows by delta_p = {delta_p:.4g} at the most, and "
        f"{100 * summary['yielded_share']:.3g} % of the {summary['share_of']} yielded.",
    ]


def mesh_lines(summary: dict[str, Any]) -> list[str]:
    """Describe the mesh's error at the governing hot spot, and its effect on the life."""
    if "mesh_error" not in summary:
        return []
    count, spots = summary["mesh_error"]["refinements"], summary["hot_spots"]
    lines = ["The first hot spot is singular: its stress grows as the mesh is refined."]
    lines = lines if spots[0]["singular"] else []
    if (index := governing(spots)) is not None:
        spot = spots[index]
        line = f"The mesh's error at hot spot {index + 1} is about "
        line += f"{100 * spot['mesh_error']:.1f} % in stress"
        line += f", after {count} refinement(s)" if count else ""
        if spot.get("life_low") and spot["life"] < summary["fatigue"]["runout"]:
            line += f", so its life of {spot['life']:,.3g} may be {spot['life_low']:,.3g}"
        lines.append(f"{line}.")
    return lines


def fatigue_lines(summary: dict[str, Any]) -> list[str]:
    """Describe the life, and the criteria that are set."""
    lines, fatigue = list[str](), summary.get("fatigue", {})
    unit = "cycles" if fatigue.get("unit") == "cycles" else "repeats of the load"
    if "life" in fatigue and fatigue["life"] >= fatigue["runout"]:
        lines.append(f"No point fails within the runout of {fatigue['runout']:.3g} {unit}.")
    elif "life" in fatigue and summary["case"]["fatigue"]["once"]:
        damage, where = 1 / fatigue["life"], _at(fatigue["position"])
        lines.append(f"This one history does a damage of {damage:.4g} ({fatigue['model']}){where}.")
    elif "life" in fatigue:
        averaged = fatigue.get("life_averaged")
        lines.append(
            f"Shortest life ({fatigue['model']}): {fatigue['life']:,.4g} {unit}"
            + _at(fatigue["position"])
            + (f", or {averaged:,.4g} by the critical distance." if averaged else ".")
        )
    if fatigue.get("estimated"):
        lines.append(f"That rests on estimates of {', '.join(fatigue['estimated'])}, not on tests.")
    if fatigue.get("load_factor"):
        lines.append(f"The design life is reached at {fatigue['load_factor']:.4g} times the loads.")
    if fatigue.get("criterion"):
        least, where = fatigue["safety_factor"], _at(fatigue["safety_position"])
        lines.append(
            f"Safety factor for an infinite life ({fatigue['criterion']}): {least:.3g}{where}."
        )
    if "median_life" in fatigue:
        lines.append(
            f"By the weakest link, half of all parts fail by {fatigue['median_life']:,.4g} {unit}."
        )
    if "failure_probability" in fatigue:
        lines.append(
            "The probability of failure within the design life is "
            f"{fatigue['failure_probability']:.3g}."
        )
    return lines


def _findings(summary: dict[str, Any]) -> list[str]:
    """Say in a few sentences what a run found, with any verdict first."""
    verdict = verdict_of(summary)
    lines = [f"{verdict.word}. {verdict.reason}"] * (verdict.grade != "open")
    lines += plasticity_lines(summary) + fatigue_lines(summary) + mesh_lines(summary)
    apart = summary.get("neuber_difference", {})
    if apart.get("l2"):
        lines.append(
            f"{summary['linear_solves']} linear solves beyond the elastic one. Neuber's rule would "
            f"be {apart['l2']:.0%} off in p (L2), and {apart['peak']:+.0%} at the peak."
        )
    return lines


def position_text(position: list[float] | None, size: float = 0) -> str:
    """Format a position. Coordinates that are tiny beside the largest, or beside `size`, are 0."""
    if position is None:
        return ""
    noise = 1e-5 * max(size, *map(abs, position))
    return f"({', '.join(f'{x if abs(x) > noise else 0:.4g}' for x in position)})"


def resultant_rows(summary: dict[str, Any]) -> list[dict[str, str]]:
    """Format the resultants that are not zero, without the digits that are only round-off."""
    found, rows = summary.get("resultants", []), []
    length = max((abs(x) for one in found for x in one["centre"]), default=0) or 1
    for one in found:
        alike = [other for other in found if other["channel"] == one["channel"]]
        size = max(abs(x) for o in alike for x in [*o["force"], *(m / length for m in o["moment"])])
        row = {key: one[key] or "" for key in ("on", "kind", "channel")}
        for key, noise in ("force", 1e-5 * size), ("moment", 1e-5 * size * length):
            vector = [x if abs(x) > noise else 0 for x in one[key]]
            row[key] = position_text(vector) if any(vector) else ""
        row |= {
            "area": f"{one['area']:.4g}" if one["area"] else "",
            "centre": position_text(one["centre"]),
        }
        rows += [row] if row["force"] or row["moment"] or one["kind"] != "reaction" else []
    return rows


def _resultants(summary: dict[str, Any]) -> list[str]:
    lines = []
    for row in resultant_rows(summary):
        parts = [f"{key} {row[key]}" for key in ("area", "force", "moment") if row[key]]
        when = f"{row['channel'] or 'f'} = 1"
        lines.append(
            f"At {when}, {row['kind']} on {row['on']}: {', '.join(parts) or 'in balance'}."
        )
    more = len(lines) - _MOST_RESULTANTS
    return lines[:_MOST_RESULTANTS] + [f"The report has {more} more resultants."] * (more > 0)


def closing_lines(summary: dict[str, Any], folder: Path) -> str:
    """Describe the summary for a terminal."""
    counts = [f"{summary[key]:,} {key}" for key in ("cells", "points") if summary.get(key)]
    times = ", ".join(f"{stage} {seconds:.2f}" for stage, seconds in summary["seconds"].items())
    return "\n".join(
        [
            f"{summary['method']} on {' and '.join(counts)}, {summary['ranks']} rank(s)",
            *(f"  {line}" for line in _findings(summary) + _resultants(summary) + summary["notes"]),
            f"  Seconds: {times}",
            f"  Results are in {folder}. Open {folder / 'report.html'} first.",
        ]
    )
