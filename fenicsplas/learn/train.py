"""Train a network on a data set."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Ints
from fenicsplas._core.progress import Progress
from fenicsplas.errors import InputError, SolveError
from fenicsplas.io.staging import replacing
from fenicsplas.learn import dataset
from fenicsplas.learn.dataset import Example
from fenicsplas.learn.encoding import Encoding
from fenicsplas.learn.model import Model, under
from fenicsplas.learn.network import SYMMETRIES, Network, best_device, torch
from fenicsplas.learn.novelty import Familiar, describe
from fenicsplas.learn.recipe import Recipe
from fenicsplas.learn.setting import Setting
from fenicsplas.post.measures import in_cone

_VALIDATION = 0.15  # the share of specimens held out, to choose the rate and when to stop
_DRAWN = 400  # the most points per specimen that one epoch draws


class _Points:
    """Points of several specimens, ready for the network."""

    def __init__(self, examples: Sequence[Example], encoding: Encoding, every: bool) -> None:
        self.encoding = encoding
        size = encoding.setting.voxel_size
        self._grids = [encoding.grid(example.grid(size)) for example in examples]
        rows = [np.arange(len(e.elastic)) if every else e.medoids for e in examples]
        chosen = list(zip(examples, rows, strict=True))
        self._specimen = np.repeat(np.arange(len(rows)), list(map(len, rows)))
        self._starts = np.concatenate([e.grid(size).starts(e.positions[r]) for e, r in chosen])
        self.elastic = np.concatenate([e.elastic[r] for e, r in chosen])
        self.reference = np.concatenate([e.reference[r] for e, r in chosen])
        self._centre = encoding.centre(
            self.elastic, np.concatenate([e.features[r] for e, r in chosen])
        )
        self._target = encoding.target(self.elastic, self.reference).astype(np.float32)

    def __len__(self) -> int:
        return len(self.elastic)

    def run(self, network: Network, rows: Ints, symmetry: int = 0) -> tuple[Any, Any]:
        """Return the network's output, and its loss."""
        places = zip(self._specimen[rows], self._starts[rows], strict=True)
        cubes = np.stack([self._grids[which].neighbourhood(start) for which, start in places])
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
        found = self.encoding.dissipation(self.elastic, torch.cat(outputs).cpu().double().numpy())
        inside = in_cone(found, self.reference)
        return float(np.mean([loss.item() for loss in losses])), float(inside.mean())


def train(folder: Path, path: Path, recipe: Recipe, specimens: int | None, seed: int) -> Model:
    """Train on the first specimens of a data set, and write the best model to `path`.

    The learning curve is written beside it as NAME.curve.csv. A checkpoint is kept there until the
    end, so that an interrupted training resumes when it is run again.
    """
    setting, paths = Setting.from_json(dataset.read_manifest(folder)), dataset.example_paths(folder)
    if len(paths) < max(specimens or 2, 2) or specimens == 1:
        raise InputError(
            f"{folder}: holds {len(paths)} specimens, and training needs {max(specimens or 2, 2)}. "
            "Make more with fenicsplas dataset."
        )
    examples = list(map(Example.read, paths[:specimens]))
    order = np.random.default_rng(seed).permutation(len(examples))
    held, used = np.split(order, [math.ceil(_VALIDATION * len(examples))])
    record = {"seed": seed, "specimens": [paths[i].stem for i in sorted(used)]}
    record |= {"validation": [paths[i].stem for i in sorted(held)], "curve": []}
    torch.manual_seed(seed)
    model = _untrained([examples[i] for i in used], setting, recipe, record)
    training = _Points([examples[i] for i in used], model.encoding, recipe.points == "all")
    validation = _Points([examples[i] for i in held], model.encoding, False)
    drawn = min(len(training), _DRAWN * len(used))
    _Training(model, path).run(training, validation, drawn, seed)
    return Model.read(path)


def _untrained(
    examples: Sequence[Example], setting: Setting, recipe: Recipe, record: dict[str, Any]
) -> Model:
    largest = [
        max(float(getattr(e, name).max()) for e in examples) for name in ("elastic", "neuber")
    ]
    encoding, descriptions = Encoding(setting, recipe, *largest), []
    for example in examples:
        grid = example.grid(setting.voxel_size)
        starts = grid.starts(example.positions[:: 1 + len(example.positions) // 200])
        descriptions.append(describe(grid.neighbourhoods(starts), setting.threshold))
    network = Network(recipe, encoding.channel_count).to(best_device())
    return Model(network, encoding, Familiar.around(np.concatenate(descriptions)), record)


class _Training:
    """One training run. Its losses so far decide the learning rate and when to stop."""

    def __init__(self, model: Model, path: Path) -> None:
        self.model, self.path, self.recipe = model, path, model.encoding.recipe
        self.checkpoint = path.with_suffix(".checkpoint")
        self.optimiser = torch.optim.Adam(model.network.parameters(), fused=True)
        self.best = {name: value.clone() for name, value in model.network.state_dict().items()}
        self.curve: list[list[float]] = model.training["curve"]

    def run(self, training: _Points, validation: _Points, drawn: int, seed: int) -> None:
        self._resume()
        network, recipe, progress = self.model.network, self.recipe, Progress("training", True)
        while len(self.curve) < recipe.epochs and (rate := self._rate()):
            self.optimiser.param_groups[0]["lr"] = rate
            rng, losses = np.random.default_rng([seed, len(self.curve)]), []
            for rows in np.split(
                rng.permutation(len(training))[:drawn], range(recipe.batch, drawn, recipe.batch)
            ):
                symmetry = int(rng.integers(len(SYMMETRIES))) if recipe.symmetries else 0
                self.optimiser.zero_grad()
                _, loss = training.run(network, rows, symmetry)
                loss.backward()
                self.optimiser.step()
                losses.append(loss.item())
            if not np.isfinite(losses).all():
                raise SolveError("the training diverged. Lower learning_rate.")
            loss, cone = validation.score(network)
            if all(loss < earlier[2] for earlier in self.curve):
                self.best = {name: value.clone() for name, value in network.state_dict().items()}
            self.curve.append([len(self.curve) + 1, float(np.mean(losses)), loss, cone])
            self._save_checkpoint()
            progress.show(
                len(self.curve) / recipe.epochs, f"({cone:.0%} of validation within 20 %)"
            )
        progress.close()
        network.load_state_dict(self.best)
        self.model.save(self.path)
        self.checkpoint.unlink(missing_ok=True)

    def _rate(self) -> float:
        """Return the learning rate, or 0 to stop.

        The rate halves each time that a third of `patience` passes without a better validation
        loss.
        """
        rate, best, stalled = self.recipe.learning_rate, math.inf, 0
        for _, _, loss, _ in self.curve:
            best, stalled = (loss, 0) if loss < 0.995 * best else (best, stalled + 1)
            if stalled and stalled % math.ceil(self.recipe.patience / 3) == 0:
                rate /= 2
        return 0.0 if stalled >= self.recipe.patience else rate

    def _save_checkpoint(self) -> None:
        extra = {f"best.{name}": value for name, value in self.best.items()}
        for number, state in self.optimiser.state_dict()["state"].items():
            extra |= {f"adam.{number}.{name}": value for name, value in state.items()}
        self.model.save(self.checkpoint, extra)
        with (
            replacing(self.path.with_suffix(".curve.csv")) as staged,
            staged.open("w", newline="") as file,
        ):
            header = ["epoch", "training_loss", "validation_loss", "validation_in_cone"]
            csv.writer(file).writerows([header, *self.curve])

    def _resume(self) -> None:
        if not self.checkpoint.exists():
            return
        (earlier, stored), ours = Model.read_with_tensors(self.checkpoint), self.model

        def identity(model: Model) -> tuple[object, ...]:
            recipe = model.encoding.recipe.model_dump(exclude={"epochs"})
            return recipe, model.encoding.largest_stress, model.training | {"curve": None}

        if identity(earlier) != identity(ours):
            raise InputError(
                f"{self.checkpoint}: is of another training. Remove it, or set --output."
            )
        ours.network.load_state_dict(earlier.network.state_dict())
        self.curve += earlier.training["curve"]
        self.best, state = under("best.", stored), self.optimiser.state_dict()
        numbers = state["param_groups"][0]["params"]
        state["state"] = {i: under(f"adam.{i}.", stored) for i in numbers}
        self.optimiser.load_state_dict(state)
