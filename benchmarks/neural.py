"""The paper's table for the neural corrector, and what each of our options adds.

python -m benchmarks.neural     about an hour on one core; a rerun goes on where it stopped
"""

from mpi4py import MPI  # isort: skip

import warnings
from pathlib import Path

import numpy as np

import fenicsplas as fp
from benchmarks.tables import show
from fenicsplas.app.commands import dataset
from fenicsplas.learn import scoring
from fenicsplas.learn.model import Model
from fenicsplas.learn.recipe import MODES, Recipe
from fenicsplas.learn.train import train
from fenicsplas.post.measures import errors

DATA, TEST, MODELS = Path("out/dataset"), Path("out/test"), Path("out/models")
STEEL = fp.Material.named("steel")
LOAD = fp.Load.cyclic(0.8, 2)
OPTIONS = {
    "log-ratio target": {"target": "log_ratio"},
    "centre value": {"centre_value": True},
    "symmetries": {"symmetries": True},
    "geometry channel": {"geometry_channel": True},
    "elastic input, effective-stress target": {"input": "elastic", "target": "effective_stress"},
    "all yielding points": {"points": "all", "epochs": 40, "patience": 9},
}


def train_once(name: str, options: dict[str, object], specimens: int) -> Model:
    """Train a model, unless an earlier run has."""
    path = MODELS / f"{name}-{specimens}.safetensors"
    if path.exists():
        return Model.read(path)
    return train(DATA, path, Recipe(**options), specimens, seed=0)


def on_all_cells(title: str, specimen: fp.PorousSpecimen | fp.TomographySpecimen) -> list[object]:
    """Score the shipped network on the cell means above 1 % of the largest."""
    elastic = fp.solve_specimen(specimen, STEEL)
    neuber, equilibrated, reference = (
        fp.PlasticCorrector(elastic, STEEL, LOAD, method)
        for method in ("neuber", "equilibrated", "reference")
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fp.FenicsplasWarning)
        network = fp.NeuralCorrector().values(neuber)
    quadrature = neuber.quadrature
    cells = fp.Cloud(MPI.COMM_SELF, np.arange(quadrature.cells), None, quadrature.cell_volumes)
    truth = quadrature.cell_means(reference.values("dissipation"))
    fields = neuber.values("dissipation"), network, equilibrated.values("dissipation")
    scores = [errors(cells, quadrature.cell_means(field), truth) for field in fields]
    warned = any("unlike" in str(warning.message) for warning in caught)
    return [title, *(f"{e.cone:.1%}, {e.peak:+.1%}" for e in scores), "yes" if warned else "no"]


def main() -> None:
    """Make the data, train, and print the tables."""
    dataset.main(None, [], DATA, range(100), None, MPI.COMM_WORLD)
    dataset.main(None, [], TEST, range(1000, 1008), None, MPI.COMM_WORLD)
    examples = scoring.read_test_set(TEST, DATA)

    def share(predictor: Model | str) -> str:
        return f"{scoring.share_in_cone(predictor, examples):.1%}"

    sizes = (100, 40, 20)
    rows = [[m, *(share(train_once(m, MODES[m], n)) for n in sizes)] for m in reversed(MODES)]
    rows += [[method, *[share(method)] * 3] for method in ("neuber", "equilibrated")]
    show(["Specimens", *sizes], rows)
    options, rows = {}, []
    for number, (title, added) in enumerate(OPTIONS.items()):
        options |= added
        rows.append([title, share(train_once(f"options{number}", options, 20))])
    show(["Added to paper-corrector, at 20 specimens", "In the cone"], rows)

    shape = {"pores": 8, "gauge_length": 4, "refinement": 0.85}
    rows = [
        on_all_cells(f"seed {s}", fp.PorousSpecimen(**shape, seed=s)) for s in range(2000, 2005)
    ]
    irregular = fp.TomographySpecimen(synthetic=True, voxel_size=0.05, max_pores=1, diameter=4)
    rows.append(on_all_cells("an irregular pore", irregular))
    show(["In the cone, at the peak", "neuber", "network", "equilibrated", "warned"], rows)


if __name__ == "__main__":
    main()
