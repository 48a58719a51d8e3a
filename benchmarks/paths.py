"""Parts under two or three load channels, and each method against the reference on their paths.

python -m benchmarks.paths     also under mpirun
"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

import fenicsplas as fp
from benchmarks.tables import show
from fenicsplas._core.parallel import global_max
from fenicsplas.post.measures import errors

B, L = fp.Boundary, fp.Load
STEEL = fp.Material.named("steel")
GEOMETRIES = Path(__file__).parents[1] / "geometries"
CONTROLS = ("force", "displacement")
OVERLOAD = 1.8  # each channel's largest elastic stress, over the yield stress
_STAYS_ELASTIC = 1e-9  # a load factor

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
    random = np.random.default_rng(3).uniform(-1, 1, (3, 16))
    return {
        "circle": [L.cyclic(1, cycles, shape="sine"), L.cyclic(1, cycles, shape="sine", phase=90)],
        "box": [L(0.85 * np.array(f)).repeat(cycles) for f in ([1, 1, -1, -1], [-1, 1, 1, -1])],
        "butterfly": [
            L.cyclic(1, cycles, shape="sine"),
            L.cyclic(0.7, 2 * cycles, shape="sine", period=0.5),
        ],
        "preload": [L.cyclic(1, 2 * cycles), L.constant(0.7)],
        "random": list(map(L, 0.8 * random)),
    }


def solved(
    part: str, control: str, count: int, comm: MPI.Comm = MPI.COMM_WORLD
) -> fp.ElasticSolution:
    """Solve a part under its first so many channels, each scaled to `OVERLOAD`."""
    source, options, fixed, loaded = PARTS[part]
    mesh = fp.create_part(source, comm, **options)
    channels = ["bend", "twist", "pull"] if part == "shaft" else ["pull", "twist", "bend"]
    channels = channels[:count]

    def solve(sizes: dict[str, float]) -> fp.ElasticSolution:
        conditions = [B(on=fixed, displacement=[0, 0, 0])]
        for name, size in sizes.items():
            ((key, unit),) = _ACTIONS[control][name].items()
            value = unit | {"angle": size} if key == "rotation" else list(size * np.array(unit))
            conditions.append(B(on=loaded, channel=name, **{key: value}))
        return fp.solve_elastic(mesh, STEEL, conditions)

    unit_loads = solve(dict.fromkeys(channels, 1.0))
    sizes = {}
    for name in channels:
        loads = dict.fromkeys(channels, L([0])) | {name: L([_STAYS_ELASTIC])}
        alone = fp.PlasticCorrector(unit_loads, STEEL, loads)
        peak = global_max(comm, alone.values("elastic_von_mises")) / _STAYS_ELASTIC
        sizes[name] = OVERLOAD * STEEL.sigma_y / peak
    return solve(sizes)


def outcome(
    elastic: fp.ElasticSolution, loads: list[fp.Load], method: str, **options: Any
) -> fp.PlasticCorrector:
    """Return a corrector that has followed a path to its end."""
    histories = dict(zip(elastic.u, loads, strict=True))
    corrector = fp.PlasticCorrector(elastic, STEEL, histories, method, progress=False, **options)
    corrector.values("p")
    return corrector


def errors_against(reference: fp.PlasticCorrector, other: fp.PlasticCorrector) -> np.ndarray:
    """Return the errors in p, in L2 and at the peak, and the worst in the hot spot's stress.

    The last is taken over all steps, relative to the largest stress there.
    """
    in_p = errors(reference.cloud, other.values("p"), reference.values("p"))
    position = reference.hot_spots(1)[0].position
    stress = reference.probe(position).stress
    difference = other.probe(position).stress - stress
    largest_difference = np.linalg.norm(difference, axis=(1, 2)).max()
    in_stress = largest_difference / np.linalg.norm(stress, axis=(1, 2)).max()
    return np.abs([in_p.l2, in_p.peak, in_stress])


def rows() -> Iterator[list[object]]:
    """Yield the worst errors on each path, over all parts and both kinds of control."""
    cases = [(part, control) for part in PARTS for control in CONTROLS]
    solutions = {count: [solved(*case, count) for case in cases] for count in (2, 3)}
    for title, loads in paths().items():
        worst = np.zeros((2, 3))
        solves, shares = [], []
        for elastic in solutions[len(loads)]:
            reference, equilibrated, neuber = (
                outcome(elastic, loads, method)
                for method in ("reference", "equilibrated", "neuber")
            )
            worst = np.maximum(
                worst, [errors_against(reference, c) for c in (equilibrated, neuber)]
            )
            solves.append(equilibrated.statistics["linear_solves"])
            shares.append(solves[-1] / reference.statistics["linear_solves"])
        percents = (" / ".join(f"{100 * error:.1f}" for error in row) for row in worst)
        yield [title, *percents, f"{min(solves)} to {max(solves)}", f"{max(shares):.2f}"]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "plasticity is not confined")
    show(["Path", "equilibrated", "neuber", "Solves", "Over the reference's"], rows())
