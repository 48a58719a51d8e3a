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

    top, amplitude = np.sign(first) * neuber(first), neuber((first - second) / 2)
    mean = top - np.sign(first) * amplitude
    if model == "swt":
        return strain_life((mean + amplitude) * strain(amplitude), model, 206e3, **CURVE)
    return strain_life(strain(amplitude), model, 206e3, **CURVE, mean=mean)


@cache
def thin_plate(material: fp.Material) -> fp.ElasticSolution:
    """Pull an eighth of a thin plate with a hole, whose root is uniaxial, by a stress of 1."""
    pulled = [*rollers(), fp.Boundary(on={"x": 8}, pressure=-1)]
    return fp.solve_elastic(fp.create_part(SHAPES / "thin_plate.geo"), material, pulled)


def over_the_reference(nominal: Sequence[float], method: str) -> list[float]:
    """Return a method's `swt` and `morrow` lives of that plate, over the reference method's."""
    load = fp.Load(nominal).repeat(2)
    pair = [
        fp.PlasticCorrector(thin_plate(LINEAR), LINEAR, load, name, keep="all", progress=False)
        for name in (method, "reference")
    ]
    models = [fp.Fatigue(model=model, **CURVE) for model in ("swt", "morrow")]
    return [np.divide(*(c.fatigue(model).shortest for c in pair)) for model in models]


def grooved_bar(case: str, methods: Sequence[str]) -> Iterator[np.ndarray]:
    """Yield each method's surface stress and life in 3D, over a converged axisymmetric solution."""
    material, load = GROOVE_LOADS[case]

    def solved(method: str, model: str | None, **parameters: float) -> np.ndarray:
        part = fp.create_part(SHAPES / "grooved_bar.geo", parameters=parameters)
        pulled = [*rollers("xy" if model else "xyz"), fp.Boundary(on={"y": 15}, pressure=-1)]
        elastic = fp.solve_elastic(part, material, pulled, model=model)
        corrector = fp.PlasticCorrector(
            elastic, material, load, method, keep="peaks", progress=False
        )
        life, surface = corrector.fatigue(fp.Fatigue(**CURVE)).shortest, corrector.surface
        stress = surface.values("stress", -4)[~surface.held, 1, 1]
        return np.array([global_max(part.mesh.comm, stress), life])

    converged = solved("reference", "axisymmetric", fine=0.05, solid=0)
    return (solved(method, None, fine=0.4) / converged for method in methods)


def main() -> None:
    """Print the tables on lives of docs/accuracy.md."""
    warnings.simplefilter("ignore", fp.FenicsplasWarning)
    methods = ["neuber", "glinka", "equilibrated", "reference"]
    show(
        ["Stress / life, in %", *methods],
        (
            [
                case,
                *("{:+.1f} / {:+.0f}".format(*100 * (r - 1)) for r in grooved_bar(case, methods)),
            ]
            for case in GROOVE_LOADS
        ),
    )
    show(
        ["Nominal stress", *methods[:3]],
        (
            [
                "{} to {}".format(*load),
                *("{:.2f} / {:.2f}".format(*over_the_reference(load, m)) for m in methods[:3]),
            ]
            for load in MEAN_LOADS
        ),
    )


if __name__ == "__main__":
    main()
