"""Train a network on a data set."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fenicsplas._core.aliases import Ints
from fenicsplas._core.progress import Progress
from fenicsplas.errors import InputError, SolveError
from fenicsplas.io.staging import replacing
from fenicsplas.learn import dataset
from fenicsplas.learn.dataset import Example
from fenicsplas.learn.encoding import Encoding
from fenicsplas.learn.model import Model, select_tensors
from fenicsplas.learn.network import SYMMETRIES, Network, best_device, torch
from fenicsplas.learn.novelty import Familiar, describe
from fenicsplas.learn.recipe import Recipe
from fenicsplas.learn.setting import Setting
from fenicsplas.post.measures import in_cone

_VALIDATION = 0.15  # the share of specimens held out, to choose the rate and when to stop
_DRAWN = 400  # the most points per specimen that one epoch draws


class _Epoch(NamedTuple):
    """A row of the learning curve. The fields are the header of its file."""

    epoch: int
    training_loss: float
    validation_loss: float
    validation_in_cone: float


class _Points:
    """Points of several specimens, ready for the network: all that yield, or the medoids."""

    def __init__(self, examples: Sequence[Example], encoding: Encoding, all_points: bool) -> None:
        self.encoding = encoding
        self._grids = []
        specimens, starts, elastic, reference, features = [], [], [], [], []
        for number, example in enumerate(examples):
            grid = example.grid(encoding.setting.voxel_size)
            rows = np.arange(len(example.elastic)) if all_points else example.medoids
            self._grids.append(encoding.grid(grid))
            specimens.append(np.full(len(rows), number))
            starts.append(grid.starts(example.positions[rows]))
            elastic.append(example.elastic[rows])
            reference.append(example.reference[rows])
            features.append(example.features[rows])
        self._specimens = np.concatenate(specimens)
        self._starts = np.concatenate(starts)
        self.elastic = np.concatenate(elastic)
        self.reference = np.concatenate(reference)
        self._centre = encoding.centre(self.elastic, np.concatenate(features))
        self._target = encoding.target(self.elastic, self.reference).astype(np.float32)

    def __len__(self) -> int:
        return len(self.elastic)

    def run(self, network: Network, rows: Ints, symmetry: int = 0) -> tuple[Any, Any]:
        """Return the network's output, and its loss."""
        cubes = np.stack(
            [self._grids[self._specimens[row]].neighbourhood(self._starts[row]) for row in rows]
        )
        output = network.on_arrays(self.encoding.channels(cubes), self._centre[rows], symmetry)
        target = torch.from_numpy(self._target[rows]).to(output.device)
        if self.encoding.recipe.target in ("value", "difference"):
            return output, torch.nn.functional.mse_loss(output, target)
        # Ratios have long tails near the threshold, which must not drown the rest.
        return output, torch.nn.functional.huber_loss(output, target, delta=0.1)

    def score(self, network: Network) -> tuple[float, float]:
        """Return the mean loss, and the share of points within ±20 % of the reference."""
        batches = np.array_split(np.arange(len(self)), math.ceil(len(self) / 128))
        with torch.inference_mode():
            outputs, losses = zip(*(self.run(network, rows) for rows in batches), strict=True)
        output = torch.cat(outputs).cpu().double().numpy()
        inside = in_cone(self.encoding.dissipation(self.elastic, output), self.reference)
        return float(np.mean([loss.item() for loss in losses])), float(inside.mean())


def train(folder: Path, path: Path, recipe: Recipe, specimens: int | None, seed: int) -> Model:
    """Train on the first specimens of a data set, and write the best model to `path`.

    The learning curve is written beside it as NAME.curve.csv. A checkpoint is kept there until the
    end, so that an interrupted training resumes when it is run again.
    """
    setting = Setting.from_json(dataset.read_manifest(folder))
    paths = dataset.example_paths(folder)
    needed = max(specimens or 2, 2)
    if len(paths) < needed or specimens == 1:
        raise InputError(
            f"{folder}: holds {len(paths)} specimens, and training needs {needed}. "
            "Make more with fenicsplas dataset."
        )
    examples = [Example.read(file) for file in paths[:specimens]]
    order = np.random.default_rng(seed).permutation(len(examples))
    held_out, used = np.split(order, [math.ceil(_VALIDATION * len(examples))])
    record = {
        "seed": seed,
        "specimens": [paths[i].stem for i in sorted(used)],
        "validation": [paths[i].stem for i in sorted(held_out)],
        "curve": [],
    }
    torch.manual_seed(seed)
    for_training = [examples[i] for i in used]
    model = _new_model(for_training, setting, recipe, record)
    training = _Points(for_training, model.encoding, all_points=recipe.points == "all")
    validation = _Points([examples[i] for i in held_out], model.encoding, all_points=False)
    per_epoch = min(len(training), _DRAWN * len(used))
    _Training(model, path).run(training, validation, per_epoch, seed)
    return Model.read(path)


def _new_model(
    examples: Sequence[Example], setting: Setting, recipe: Recipe, record: dict[str, Any]
) -> Model:
    """Return an untrained network, with the scaling and the familiar inputs of some specimens."""
    encoding = Encoding(
        setting,
        recipe,
        largest_stress=max(float(example.elastic.max()) for example in examples),
        largest_dissipation=max(float(example.neuber.max()) for example in examples),
    )
    descriptions = []
    for example in examples:
        grid = example.grid(setting.voxel_size)
        starts = grid.starts(example.positions[:: 1 + len(example.positions) // 200])
        descriptions.append(describe(grid.neighbourhoods(starts), setting.threshold))
    network = Network(recipe, encoding.channel_count).to(best_device())
    return Model(network, encoding, Familiar.fit(np.concatenate(descriptions)), record)


class _Training:
    """One training run. Its losses so far decide the learning rate and when to stop."""

    def __init__(self, model: Model, path: Path) -> None:
        self.model = model
        self.path = path
        self.recipe = model.encoding.recipe
        self.checkpoint = path.with_suffix(".checkpoint")
        self.optimiser = torch.optim.Adam(model.network.parameters(), fused=True)
        self.best_weights = self._copy_weights()
        self.curve: list[_Epoch] = model.training["curve"]  # shared, so it is saved with the model

    def run(self, training: _Points, validation: _Points, per_epoch: int, seed: int) -> None:
        """Train on `per_epoch` random points an epoch, and save the model that validates best."""
        if self.checkpoint.exists():
            self._resume()
        progress = Progress("training", visible=True)
        while len(self.curve) < self.recipe.epochs:
            rate = self._learning_rate()
            if rate is None:
                break
            self.optimiser.param_groups[0]["lr"] = rate
            rng = np.random.default_rng([seed, len(self.curve)])
            training_loss = self._train_epoch(training, per_epoch, rng)
            loss, share_in_cone = validation.score(self.model.network)
            if all(loss < earlier.validation_loss for earlier in self.curve):
                self.best_weights = self._copy_weights()
            self.curve.append(_Epoch(len(self.curve) + 1, training_loss, loss, share_in_cone))
            self._save_checkpoint()
            note = f"({share_in_cone:.0%} of validation within 20 %)"
            progress.show(len(self.curve) / self.recipe.epochs, note)
        progress.close()
        self.model.network.load_state_dict(self.best_weights)
        self.model.save(self.path)
        self.checkpoint.unlink(missing_ok=True)

    def _train_epoch(self, training: _Points, count: int, rng: np.random.Generator) -> float:
        """Take an optimiser step on each batch of some random points, and return the mean loss."""
        drawn = rng.permutation(len(training))[:count]
        losses = []
        for start in range(0, count, self.recipe.batch):
            rows = drawn[start : start + self.recipe.batch]
            symmetry = int(rng.integers(len(SYMMETRIES))) if self.recipe.symmetries else 0
            self.optimiser.zero_grad()
            _, loss = training.run(self.model.network, rows, symmetry)
            loss.backward()
            self.optimiser.step()
            losses.append(loss.item())
        if not np.isfinite(losses).all():
            raise SolveError("the training diverged. Lower learning_rate.")
        return float(np.mean(losses))

    def _copy_weights(self) -> dict[str, Any]:
        return {name: value.clone() for name, value in self.model.network.state_dict().items()}

    def _learning_rate(self) -> float | None:
        """Return the learning rate, or None to stop.

        The rate halves each time that a third of `patience` passes without a better validation
        loss.
        """
        rate = self.recipe.learning_rate
        best = math.inf
        stalled = 0
        for epoch in self.curve:
            if epoch.validation_loss < 0.995 * best:
                best = epoch.validation_loss
                stalled = 0
                continue
            stalled += 1
            if stalled % math.ceil(self.recipe.patience / 3) == 0:
                rate /= 2
        return None if stalled >= self.recipe.patience else rate

    def _save_checkpoint(self) -> None:
        extra = {f"best.{name}": value for name, value in self.best_weights.items()}
        for number, state in self.optimiser.state_dict()["state"].items():
            extra |= {f"adam.{number}.{name}": value for name, value in state.items()}
        self.model.save(self.checkpoint, extra)
        with (
            replacing(self.path.with_suffix(".curve.csv")) as staged,
            staged.open("w", newline="") as file,
        ):
            csv.writer(file).writerows([_Epoch._fields, *self.curve])

    def _resume(self) -> None:
        earlier, stored = Model.read_with_tensors(self.checkpoint)
        if _identity(earlier) != _identity(self.model):
            raise InputError(
                f"{self.checkpoint}: is of another training. Remove it, or set --output."
            )
        self.model.network.load_state_dict(earlier.network.state_dict())
        self.curve += [_Epoch(*row) for row in earlier.training["curve"]]
        self.best_weights = select_tensors("best.", stored)
        state = self.optimiser.state_dict()
        numbers = state["param_groups"][0]["params"]
        state["state"] = {number: select_tensors(f"adam.{number}.", stored) for number in numbers}
        self.optimiser.load_state_dict(state)


def _identity(model: Model) -> tuple[object, ...]:
    """Return what must be equal for one training to continue another."""
    recipe = model.encoding.recipe.model_dump(exclude={"epochs"})
    return recipe, model.encoding.largest_stress, model.training | {"curve": None}
