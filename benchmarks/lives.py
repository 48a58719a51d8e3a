"""The life at the surface, against converged solutions and the textbook's notch method.

python -m benchmarks.lives
"""

import warnings
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

import fenicsplas as fp
from benchmarks.tables import show
from fenicsplas._core.parallel import global_max

SHAPES = Path(__file__).with_name("shapes")
CURVE = {"sigma_f": 900, "b": -0.09, "epsilon_f": 0.3, "c": -0.55}
HANDBOOK = fp.Material.from_ramberg_osgood(206e3, 0.3, 1184, 0.187)
LINEAR = fp.Material(200e3, 0.3, 350, C=4000)
MEAN_LOADS = [(200, -200), (200, 0), (-200, 0), (-300, -110)]
GROOVE_LOADS = {
    "Chaboche, reversed": (fp.Material.named("steel"), fp.Load.cyclic(70, 3, 0, 4)),
    "Masing, R = 0": (HANDBOOK, fp.Load.cyclic(130, 2, 130, 4)),
}


def rollers(axes: str = "xyz") -> list[fp.Boundary]:
    """Return planes of symmetry through the origin."""
    return [fp.Boundary(on={axis: 0}, **{f"u{axis}": 0}) for axis in axes]


def strain_life(
    value: float,
    model: str,
    E: float,
    sigma_f: float,
    b: float,
    epsilon_f: float,
    c: float,
    mean: float = 0,
) -> float:
    """Solve a textbook's life curve for the cycles."""

    def curve(log: float) -> float:
        n = np.exp(log)
        strain = (sigma_f - mean) / E * n**b + epsilon_f * n**c
        return strain * (sigma_f * n**b if model == "swt" else 1) - value

    return np.exp(brentq(curve, -5, 90, xtol=1e-13)) / 2


def textbook_life(first: float, second: float, model: str) -> float:
    """Apply Neuber's and Masing's rules to the handbook steel, between two elastic stresses."""

    def strain(stress: float) -> float:
        return stress / 206e3 + (stress / 1184) ** (1 / 0.187)

    def neuber(elastic: float) -> float:
        return brentq(lambda s: s * strain(s) - elastic**2 / 206e3, 1e-9, 1e5)

    top = np.sign(first) * neuber(first)
    amplitude = neuber((first - second) / 2)
    mean = top - np.sign(first) * amplitude
    if model == "swt":
        return strain_life((mean + amplitude) * strain(amplitude), model, 206e3, **CURVE)
    return strain_life(strain(amplitude), model, 206e3, **CURVE, mean=mean)


@cache
def thin_plate(material: fp.Material) -> fp.ElasticSolution:
    """Pull an eighth of a thin plate with a hole, whose root is uniaxial, by a stress of 1."""
    pulled = [*rollers(), fp.Boundary(on={"x": 8}, pressure=-1)]
    return fp.solve_elastic(fp.create_part(SHAPES / "thin_plate.geo"), material, pulled)


@cache
def _plate_lives(nominal: tuple[float, float], method: str) -> np.ndarray:
    load = fp.Load(nominal).repeat(2)
    corrector = fp.PlasticCorrector(
        thin_plate(LINEAR), LINEAR, load, method, keep="all", progress=False
    )
    models = [fp.Fatigue(model=model, **CURVE) for model in ("swt", "morrow")]
    return np.array([corrector.fatigue(model).shortest for model in models])


def over_the_reference(nominal: tuple[float, float], method: str) -> np.ndarray:
    """Return a method's `swt` and `morrow` lives of that plate, over the reference method's."""
    return _plate_lives(nominal, method) / _plate_lives(nominal, "reference")


def grooved_bar(case: str, methods: Sequence[str]) -> Iterator[np.ndarray]:
    """Yield each method's surface stress and life in 3D, over a converged axisymmetric solution."""
    material, load = GROOVE_LOADS[case]

    def stress_and_life(method: str, model: str | None, **parameters: float) -> np.ndarray:
        part = fp.create_part(SHAPES / "grooved_bar.geo", parameters=parameters)
        pulled = [*rollers("xy" if model else "xyz"), fp.Boundary(on={"y": 15}, pressure=-1)]
        elastic = fp.solve_elastic(part, material, pulled, model=model)
        corrector = fp.PlasticCorrector(
            elastic, material, load, method, keep="peaks", progress=False
        )
        life = corrector.fatigue(fp.Fatigue(**CURVE)).shortest
        surface = corrector.surface
        stress = surface.values("stress", -4)[~surface.held, 1, 1]
        return np.array([global_max(part.mesh.comm, stress), life])

    converged = stress_and_life("reference", "axisymmetric", fine=0.05, solid=0)
    return (stress_and_life(method, None, fine=0.4) / converged for method in methods)


def main() -> None:
    """Print the tables on lives of docs/accuracy.md."""
    warnings.simplefilter("ignore", fp.FenicsplasWarning)
    methods = ["neuber", "glinka", "equilibrated", "reference"]
    rows = []
    for case in GROOVE_LOADS:
        percents = [100 * (ratios - 1) for ratios in grooved_bar(case, methods)]
        rows.append([case, *(f"{stress:+.1f} / {life:+.0f}" for stress, life in percents)])
    show(["Stress / life, in %", *methods], rows)
    rows = []
    for first, second in MEAN_LOADS:
        ratios = [over_the_reference((first, second), method) for method in methods[:3]]
        rows.append(
            [f"{first} to {second}", *(f"{swt:.2f} / {morrow:.2f}" for swt, morrow in ratios)]
        )
    show(["Nominal stress", *methods[:3]], rows)


if __name__ == "__main__":
    main()
