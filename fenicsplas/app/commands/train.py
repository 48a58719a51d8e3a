"""`fenicsplas train`: train the neural corrector on a data set."""

from collections.abc import Sequence
from pathlib import Path

from fenicsplas._core.optional import require
from fenicsplas.app.case.case_file import parse_change
from fenicsplas.app.commands.printing import save_chart
from fenicsplas.plot import charts


def main(
    data: Path,
    model_path: Path,
    *,
    mode: str,
    changes: Sequence[str],
    specimens: int | None,
    seed: int,
    test: Path | None,
) -> None:
    """Train a network, and score it."""
    require("torch")
    from fenicsplas.learn import scoring
    from fenicsplas.learn.recipe import choose_recipe
    from fenicsplas.learn.train import train

    recipe = choose_recipe(mode, **dict(map(parse_change, changes)))
    test_examples = None if test is None else scoring.read_test_set(test, data)
    model = train(data, model_path, recipe, specimens, seed)
    curve = model.training["curve"]
    best_epoch, _, _, share = min(curve, key=lambda row: row[2])  # by the validation loss
    print(
        f"{model_path}: epoch {best_epoch} of {len(curve)}, with {share:.1%} of the validation "
        "medoids within 20 % of the reference."
    )
    if test_examples is not None:
        by_network = scoring.share_in_cone(model, test_examples)
        by_neuber = scoring.share_in_cone("neuber", test_examples)
        print(
            f"On {test}: {by_network:.1%} of the medoids, against {by_neuber:.1%} for Neuber's "
            "rule."
        )
    save_chart(lambda: charts.learning_curve(curve), model_path.with_suffix(".curve.png"))
