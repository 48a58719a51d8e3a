"""Parts under two or three load channels, and each method against the reference on their paths.

python -m benchmarks.paths     also under mpirun
"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import fenicsplas as fp
from benchmarks.tables import show
from fenicsplas._core.parallel import global_max
from fenicsplas.post.measures import errors

B, L = fp.Boundary, fp.Load
STEEL = fp.Material.named("steel")
GEOMETRIES = Path(__file__).parents[1] / "geometries"
CONTROLS = ("force", "displacement")
OVERLOAD = 1.8  # each channel's largest elastic stress, over the yield stress

# Each part's mesh, its fixed end and its loaded end.
PARTS: dict[str, tuple[Any, dict[str, Any], str, str]] = {
    "shaft": (
        GEOMETRIES / "shouldered_shaft.geo",
        {"parameters": {"size": 8, "fine": 2, "thick_length": 15, "thin_length": 25}},
        "thick_end",
        "thin_end",
    ),
    "plate": (
        GEOMETRIES / "plate_with_hole.geo",
        {"parameters": {"size": 8, "fine": 2.5, "length": 70}},
        "left",
        "right",
    ),
    "pores": (
        fp.PorousSpecimen(pores=4, pore_radius=0.5, refinement=0.8),
        {"order": 1},
        "left",
        "right",
    ),
}
_ACTIONS = {
    "force": {
        "bend": {"moment": [0, 0, 1]},
        "twist": {"moment": [1, 0, 0]},
        "pull": {"force": [1, 0, 0]},
    },
    "displacement": {
        "bend": {"rotation": {"axis": "z", "angle": 1}},
        "twist": {"rotation": {"axis": "x", "angle": 1}},
        "pull": {"displacement": [1, 0, 0]},
    },
}


def paths(cycles: int = 3) -> dict[str, list[fp.Load]]:
    """Return the history of each channel, with peaks of 1."""
    sine, random = {"shape": "sine"}, np.random.default_rng(3).uniform(-1, 1, (3, 16))
    return {
        "circle": [L.cyclic(1, cycles, **sine), L.cyclic(1, cycles, **sine, phase=90)],
        "box": [L(0.85 * np.array(f)).repeat(cycles) for f in ([1, 1, -1, -1], [-1, 1, 1, -1])],
        "butterfly": [L.cyclic(1, cycles, **sine), L.cyclic(0.7, 2 * cycles, **sine, period=0.5)],
        "preload": [L.cyclic(1, 2 * cycles), L.constant(0.7)],
        "random": list(map(L, 0.8 * random)),
    }


def solved(part: str, control: str, count: int, comm: Any = None) -> fp.ElasticSolution:
    """Solve a part under its first so many channels, each scaled to `OVERLOAD`."""
    source, options, fixed, loaded = PARTS[part]
    mesh = fp.create_part(source, *[comm] * (comm is not None), **options)
    names = (["bend", "twist", "pull"] if part == "shaft" else ["pull", "twist", "bend"])[:count]

    def solve(sizes: dict[str, float]) -> fp.ElasticSolution:
        conditions = [B(on=fixed, displacement=[0, 0, 0])]
        for name, size in sizes.items():
            ((key, unit),) = _ACTIONS[control][name].items()
            value = unit | {"angle": size} if key == "rotation" else list(size * np.array(unit))
            conditions.append(B(on=loaded, channel=name, **{key: value}))
        return fp.solve_elastic(mesh, STEEL, conditions)

    unit, sizes = solve(dict.fromkeys(names, 1.0)), {}
    for name in names:
        alone = fp.PlasticCorrector(unit, STEEL, {n: L([1e-9 * (n == name)]) for n in names})
        peak = global_max(alone.mesh.comm, alone.values("elastic_von_mises")) / 1e-9
        sizes[name] = OVERLOAD * STEEL.sigma_y / peak
    return solve(sizes)


def outcome(
    elastic: fp.ElasticSolution, loads: list[fp.Load], method: str, **options: Any
) -> fp.PlasticCorrector:
    """March through a path."""
    histories = dict(zip(elastic.u, loads, strict=True))
    corrector = fp.PlasticCorrector(elastic, STEEL, histories, method, progress=False, **options)
    corrector.values("p")
    return corrector


def errors_against(reference: fp.PlasticCorrector, other: fp.PlasticCorrector) -> np.ndarray:
    """Return the errors in p, in L2 and at the peak, and the worst in the hot spot's stress.

    The last is taken over all steps, relative to the largest stress there.
    """
    found = errors(reference.cloud, other.values("p"), reference.values("p"))
    position = reference.hot_spots(1)[0].position
    theirs, ours = (one.probe(position).stress for one in (reference, other))
    stress = (
        np.linalg.norm(ours - theirs, axis=(1, 2)).max() / np.linalg.norm(theirs, axis=(1, 2)).max()
    )
    return np.abs([found.l2, found.peak, stress])


def rows() -> Iterator[list[object]]:
    """Yield the worst errors on each path, over all parts and both kinds of control."""
    cases = [(part, control) for part in PARTS for control in CONTROLS]
    elastic = {count: [solved(*case, count) for case in cases] for count in (2, 3)}
    for title, loads in paths().items():
        worst, solves = np.zeros((2, 3)), []
        for one in elastic[len(loads)]:
            reference, ours, local = (
                outcome(one, loads, m) for m in ("reference", "equilibrated", "neuber")
            )
            worst = np.maximum(worst, [errors_against(reference, c) for c in (ours, local)])
            solves.append([c.statistics["linear_solves"] for c in (ours, reference)])
        few, many = np.transpose(solves)
        worded = (" / ".join(f"{100 * e:.1f}" for e in row) for row in worst)
        yield [title, *worded, f"{few.min()} to {few.max()}", f"{(few / many).max():.2f}"]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "plasticity is not confined")
    show(["Path", "equilibrated", "neuber", "Solves", "Over the reference's"], rows())
