"""Write one picture to a file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.optional import require
from fenicsplas._core.parallel import on_root
from fenicsplas._core.ranks import launched_as
from fenicsplas.errors import InputError
from fenicsplas.io.staging import replacing
from fenicsplas.loading.channels import path_of
from fenicsplas.loading.history import LoadPath
from fenicsplas.loading.load import Load
from fenicsplas.plot import charts, scene
from fenicsplas.plot.renderer import Renderer
from fenicsplas.post.comparison import Comparison
from fenicsplas.post.fields import describe
from fenicsplas.post.measures import magnitude

if TYPE_CHECKING:
    from fenicsplas.corrector import PlasticCorrector

_STRETCHES = 2000  # of a load history; more than a picture has pixels


def field(corrector: PlasticCorrector, what: Any, path: str | Path, step: int = -1) -> None:
    """Draw a field's cell means, with the part cut open through its peak. Collective.

    Args:
        corrector: The results.
        what: The name of a field, or a Function on the same mesh. A tensor shows its norm.
        path: The PNG file.
        step: An index of `load.values`, for a field that is given by name.

    Raises:
        InputError: If pyvista or OpenGL is missing.

    Example:
        >>> fp.plot.field(corrector, "delta_p", "delta_p.png")
    """
    quadrature = corrector.quadrature
    cloud = corrector.cloud
    if isinstance(what, str):
        name = what
        values = corrector.values(what, step)
    else:
        name = what.name
        values = quadrature.values_of(what)
    if values.ndim > 1:
        values = magnitude(values)
    peak = cloud.largest(-values if describe(name).worst == "smallest" else values)
    centre = None if peak is None else peak.position
    cut = scene.cut_open(cloud.comm, quadrature.cell_view(), {name: values}, centre)

    def draw() -> None:
        require("pyvista")
        with Renderer() as renderer:
            save(renderer.draw("part", cut, name, False, f"{name}, as cell means"), path)

    on_root(cloud.comm, draw)


def loop(
    corrector: PlasticCorrector, path: str | Path, position: Sequence[float] | None = None
) -> None:
    """Draw the stress-strain loops of one point. Collective.

    Args:
        corrector: The results.
        path: The file, whose suffix chooses the format, such as .png or .pdf.
        position: The coordinates of the point; by default the first hot spot.

    Example:
        >>> fp.plot.loop(corrector, "loops.png", position=[0, 6, 0])
    """
    assessment = corrector.assessment
    cloud = corrector.cloud
    point = assessment.hot_spots(1)[0][0] if position is None else assessment.nearest(position)
    history, last_period = assessment.drawn_history(point)
    on_root(cloud.comm, lambda: save_chart(charts.loop(*history.loop(), last_period), path))


def load(load: Load | Mapping[str, Load] | LoadPath, path: str | Path) -> None:
    """Draw a load history.

    Args:
        load: One `Load`, or a dict of them by the names of their channels.
        path: The file, whose suffix chooses the format.

    Example:
        >>> fp.plot.load(fp.Load.cyclic(1.5, 3), "load.png")
    """
    if launched_as()[0] == 0:
        save_chart(charts.load(*outline(path_of(load))), path)


def comparison(comparison: Comparison, path: str | Path) -> None:
    """Plot each field of a result against its reference, with the band of 20 % each way.

    Args:
        comparison: The result of `compare`.
        path: The file, whose suffix chooses the format.

    Raises:
        InputError: If the reference is zero everywhere.

    Example:
        >>> glinka = fp.PlasticCorrector(elastic, steel, corrector.load, "glinka")
        >>> fp.plot.comparison(fp.compare(glinka, corrector, ["p"]), "scatter.png")
    """
    if launched_as()[0] == 0:
        shown = {name: pair for name, pair in comparison.scatter.items() if len(pair[0])}
        if not shown:
            raise InputError("the reference is zero everywhere, so there is nothing to plot.")
        save_chart(charts.scatter(shown), path)


def outline(load: LoadPath) -> tuple[Floats, Floats, tuple[str, ...]]:
    """Return times, factors and names that draw as the load does: the extremes of each stretch."""
    extremes = []
    for stretch in np.array_split(np.arange(len(load)), min(len(load), _STRETCHES)):
        factors = load.factors[stretch]
        extremes += [stretch[factors.argmin(axis=0)], stretch[factors.argmax(axis=0)]]
    steps = np.unique(extremes)
    return load.times[steps], load.factors[steps], load.names


def save_chart(figure: Any, path: str | Path) -> None:
    """Write a matplotlib figure in the format that the name asks for."""
    save(charts.encode(figure, Path(path).suffix[1:].lower()), path)


def save(picture: bytes, path: str | Path) -> None:
    """Write a picture whole, or not at all."""
    with replacing(Path(path)) as staged:
        staged.write_bytes(picture)
