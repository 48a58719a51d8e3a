"""Measured-like histories on the porous specimen, and the errors of the shortcuts on them.

python -m benchmarks.histories
"""

import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import fenicsplas as fp
from benchmarks.tables import show

HANDBOOK = fp.Material.from_ramberg_osgood(2e5, 0.3, 400, 0.15)
"""Its elastic limit is the yield stress of the paper's steel, 100 MPa."""
CURVE = {"sigma_f": 600, "b": -0.1, "epsilon_f": 0.3, "c": -0.5}
CHANNELS = ("pull", "bend", "twist")


def noise(samples: int, channels: int, seed: int = 0) -> np.ndarray:
    """Return Gaussian noise of about ten samples a cycle, with peaks of 1."""
    from scipy.signal import butter, lfilter

    white = np.random.default_rng(seed).normal(size=(samples + 50, channels))
    values = lfilter(*butter(4, 0.25), white, axis=0)[50:]
    return values / np.abs(values).max(axis=0)


def reversals(count: int, seed: int = 0) -> np.ndarray:
    """Return the turning points of such noise."""
    values = noise(7 * count, 1, seed)[:, 0]
    values = values[fp.Load(values).turning_points][:count]
    return values / np.abs(values).max()


def boundaries(channels: int) -> list[dict[str, Any]]:
    """Return loads on the gauge section: 80 MPa of tension, or 55 MPa of each of three kinds."""
    area, modulus = 4 * np.pi, 2 * np.pi  # of the round section, the second in bending
    held = {"on": "left_grip", "displacement": [0, 0, 0]}
    if channels == 1:
        return [held, {"on": "right", "force": [80 * area, 0, 0]}]
    loads = (
        {"force": [55 * area, 0, 0]},
        {"moment": [0, 0, 55 * modulus]},
        {"moment": [55 / 3**0.5 * 2 * modulus, 0, 0]},
    )
    return [
        held,
        *({"on": "right", "channel": n} | k for n, k in zip(CHANNELS, loads, strict=True)),
    ]


def specimen_under(channels: int) -> list[fp.Boundary]:
    """Return the same for `solve_elastic`."""
    return [fp.Boundary(**table) for table in boundaries(channels)]


def write_case(folder: Path, values: np.ndarray, handbook: bool) -> Path:
    """Write the case of a history of shape (steps, channels), repeated once, and return it."""
    channels = values.shape[1]
    np.save(folder / "load.npy", values)
    material = "E = 2e5, nu = 0.3, K = 400, n = 0.15" if handbook else 'name = "steel"'
    lines = ['geometry = { specimen = "porous", pores = 12 }', f"material = {{ {material} }}"]
    for table in boundaries(channels):
        lines += ["[[boundary]]", *(f"{key} = {json.dumps(value)}" for key, value in table.items())]
    for column, name in enumerate(CHANNELS[:channels]):
        lines += ["[load]" if channels == 1 else f"[loads.{name}]", 'file = "load.npy"']
        lines += [f"column = {column}", "repeat = 2"]
    (folder / "case.toml").write_text("\n".join(lines))
    return folder / "case.toml"


def _rows(channels: int, material: fp.Material, name: str) -> Iterator[list[object]]:
    part = fp.create_part(fp.PorousSpecimen(pores=3, refinement=0.8), order=1)
    elastic = fp.solve_elastic(part, material, specimen_under(channels))
    settings = fp.Fatigue(model="swt" if channels == 1 else "fatemi_socie", **CURVE)
    for shape in ("stationary", "largest late"):
        values = 1.15 * reversals(1000)[:, None] if channels == 1 else 1.7 * noise(400, 3)
        if shape == "largest late":
            values[-20] *= 1.3 * np.abs(values).max() / np.abs(values[-20]).max()
            values *= 0.75
        loads = [fp.Load(column).repeat(2) for column in values.T]
        load = loads[0] if channels == 1 else dict(zip(CHANNELS, loads, strict=True))

        def lives(method: str, shortcuts: bool, load: Any = load) -> np.ndarray:
            options: dict[str, Any] = {"shortcuts": shortcuts, "progress": False}
            corrector = fp.PlasticCorrector(elastic, material, load, method, **options)
            life = corrector.assessment.life(settings)
            return np.append(life.life, life.surface)

        for method, truth in (("neuber", "neuber"), ("equilibrated", "reference")):
            found, exact = lives(method, True), lives(truth, False)
            near, apart = exact < 10 * exact.min(), np.abs(found / exact - 1)
            beyond = (found / exact)[~near & (exact < 1e4 * exact.min())]
            yield [
                f"{channels}, {name}, {shape}",
                method,
                f"{found.min() / exact.min() - 1:+.1%}",
                *(f"{np.quantile(apart[near], share):.1%}" for share in (0.95, 1)),
                f"{beyond.min():.2f} to {beyond.max():.2f}",
            ]


def main() -> None:
    """Hold `neuber` against its exact sum, and `equilibrated` against `reference`."""
    warnings.simplefilter("ignore", fp.FenicsplasWarning)
    materials = {"Chaboche": fp.Material.named("steel"), "handbook": HANDBOOK}
    header = [
        "Channels",
        "Method",
        "Shortest life",
        "95 % within 10 times",
        "All of those",
        "Beyond",
    ]
    show(header, (r for k in (1, 3) for name, m in materials.items() for r in _rows(k, m, name)))


if __name__ == "__main__":
    main()
