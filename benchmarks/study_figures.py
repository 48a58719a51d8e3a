"""The figures of the accuracy study."""

from pathlib import Path

import numpy as np

import fenicsplas as fp
from fenicsplas._core.parallel import on_root
from fenicsplas.plot import charts, saving

STYLES = {
    "reference": {"color": "black", "linewidth": 2.2, "alpha": 0.35},
    "neuber": {"color": charts.ORANGE, "linewidth": 1},
    "equilibrated": {"color": charts.BLUE, "linewidth": 1, "linestyle": "--"},
}


def draw(
    folder: Path,
    notch: dict[str, fp.PlasticCorrector],
    pores: dict[str, fp.PlasticCorrector],
    points: dict[str, list[float]],
    shares: np.ndarray,
) -> None:
    """Write histories.png and scatter.png. Collective."""
    figure, axes = charts.panels(6, size=(3.6, 2.7))
    root = notch["reference"].hot_spots(1)[0].position
    for method, style in STYLES.items():
        history = notch[method].probe(root)
        axes[0].plot(history.load_factor[90:], history.p[90:], label=method, **style)
        for column, position in enumerate(points.values(), start=1):
            history = pores[method].probe(position)
            axes[column].plot(history.steps[:81] / 40, history.p[:81], **style)
            axes[column + 3].plot(*(values[760:] for values in history.loop()), **style)
    axes[0].set(title="Notch root", xlabel="f", ylabel="p")
    axes[0].legend(frameon=False)
    for column, title in enumerate(points, start=1):
        axes[column].set(title=f"Pores, {title}", xlabel="cycles", ylabel="p")
        axes[column + 3].set(title="Its cycle 20", xlabel="strain", ylabel="stress (MPa)")
    axes[3].plot(np.arange(len(shares)) / 20, 100 * shares, color="black")
    axes[3].set(title="Pores, xi_rel below 15 %", xlabel="cycles", ylabel="% of the points")

    pairs = {}
    for method in ("neuber", "equilibrated"):
        for title, correctors, name, step in (
            ("notch, p at 152 %", notch, "p", 152),
            ("pores, delta_p", pores, "delta_p", -1),
            ("pores, von Mises", pores, "von_mises", 790),
        ):
            comparison = fp.compare(correctors[method], correctors["reference"], [name], step)
            pairs[f"{method}: {title}"] = comparison.scatter[name]

    def save() -> None:
        saving.save_chart(figure, folder / "histories.png")
        saving.save_chart(charts.scatter(pairs), folder / "scatter.png")

    on_root(notch["reference"].mesh.comm, save)
