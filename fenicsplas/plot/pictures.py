"""Pictures of a scene, by pyvista. `Renderer` runs this in a process of its own."""

import io
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from fenicsplas._core.optional import require
from fenicsplas.plot.scene import Piece, Scene
from fenicsplas.post.fields import describe

_SIZE = (760, 430)
_GREY = (0.83, 0.83, 0.83, 1)
_BAR = 62  # pixels
_VTK_TYPES = {"triangle": 5, "quad": 9, "tetra": 10, "hexahedron": 12, "wedge": 13, "pyramid": 14}
_SHOWN_LIVES = 1e4  # the span of the colours, from the shortest life up


@cache
def plotter() -> Any:
    """Return the one window, which is slow to open."""
    window = require("pyvista").Plotter(off_screen=True, window_size=_SIZE)
    window.set_background("white")
    window.enable_parallel_projection()
    window.show(auto_close=False)
    return window


def _grid(piece: Piece) -> Any:
    grid = require("pyvista").UnstructuredGrid({_VTK_TYPES[piece.kind]: piece.cells}, piece.points)
    for name, values in piece.fields.items():
        (grid.point_data if piece.at_nodes else grid.cell_data)[name] = values
    return grid


def _cut_faces(scene: Scene) -> list[Any]:
    return [_grid(piece).slice(np.eye(3)[scene.axis], scene.centre) for piece in scene.cut]


def _visible(scene: Scene) -> list[Any]:
    normal, surfaces = np.eye(3)[scene.axis], list(map(_grid, scene.surface))
    if scene.cut:
        surfaces = [grid.clip(normal, scene.centre) for grid in surfaces]
    return [surface for surface in surfaces + _cut_faces(scene) if surface.n_cells]


def _frame(scene: Scene, tilt: tuple[float, float], x: np.ndarray) -> np.ndarray:
    """Return right, up and towards the eye: facing the cut, with the longest axis across."""
    across = max({0, 1, 2} - {scene.axis}, key=lambda axis: np.ptp(x[:, axis]) * (1 - 0.02 * axis))
    right, up, out = np.eye(3)[[across, 3 - across - scene.axis, scene.axis]]
    out = out + tilt[0] * right + tilt[1] * up
    right = np.cross(up, out)
    return np.array([v / np.linalg.norm(v) for v in (right, np.cross(out, right), out)])


def _shoot(scene: Scene, tilt: tuple[float, float], x: np.ndarray) -> bytes:
    """Take the picture, with some positions filling it, and clear the window."""
    window = plotter()
    frame = _frame(scene, tilt, np.vstack([piece.points for piece in scene.surface]))
    lower, upper = (x @ frame.T).min(axis=0), (x @ frame.T).max(axis=0)
    half = 0.53 * max((upper - lower)[0] * _SIZE[1] / _SIZE[0], (upper - lower)[1] / 0.8)
    focus = ((lower + upper) / 2 - [0, 0.17 * half, 0]) @ frame
    window.camera_position = [
        focus + 20 * np.linalg.norm(upper - lower) * frame[2],
        focus,
        frame[1],
    ]
    window.camera.parallel_scale = half
    window.reset_camera_clipping_range()
    buffer = io.BytesIO()
    require("PIL.Image").fromarray(_above_its_bar(window)).save(buffer, "png")
    for title in list(window.scalar_bars.keys()):
        window.remove_scalar_bar(title, render=False)
    window.clear_actors()
    return buffer.getvalue()


def _above_its_bar(window: Any) -> np.ndarray:
    """Return the window's pixels, with nothing but the colour bar in the strip that holds that."""
    window.render()
    pixels = np.array(window.screenshot())
    if bars := list(window.scalar_bars.values()):
        for actor in window.actors.values():
            actor.SetVisibility(actor in bars)
        window.render()
        pixels[-_BAR:] = window.screenshot()[-_BAR:]
    return pixels


def part(scene: Scene, name: str, close_up: bool = False, title: str = "") -> bytes:
    """Return a PNG of one field, grey where it is harmless; perhaps of the scene's centre alone."""
    surfaces = _visible(scene)
    values = np.concatenate([piece.fields[name] for piece in scene.surface + scene.cut])
    low, high = float(values.min()), float(values.max())
    life = describe(name).worst == "smallest"
    limits = (
        (low, np.clip(high, 10 * low, _SHOWN_LIVES * low)) if life else (min(low, 0), high or 1)
    )
    bar = {"title": " ", "color": "black", "fmt": "%.3g", "label_font_size": 15, "vertical": False}
    bar |= {"position_x": 0.15, "position_y": 0.02, "width": 0.7, "height": 0.12}
    scale = require("matplotlib").colormaps["turbo"](np.linspace(0.08, 1, 256))
    scale[0] = _GREY
    cmap = require("matplotlib.colors").ListedColormap(scale[::-1] if life else scale)
    colours = {"cmap": cmap, "clim": limits, "log_scale": life}
    for surface in surfaces:
        plotter().add_mesh(
            surface, scalars=name, scalar_bar_args=bar, ambient=0.3, render=False, **colours
        )
    if scene.cut:  # the outline of the cut is what makes a pore stand out
        face = require("pyvista").merge(_cut_faces(scene))
        face = face.clean(tolerance=1e-7, absolute=False)
        kinds = {"feature_edges": False, "manifold_edges": False, "non_manifold_edges": False}
        outline = face.extract_feature_edges(**kinds)
        if outline.n_cells:
            plotter().add_mesh(outline, color="black", line_width=1.5, render=False)
    if title:
        plotter().add_text(title, font_size=9, color="black", render=False)
    x = np.vstack([surface.points for surface in surfaces])
    tilt = (0.3, 0.3) if np.ptp(x[:, scene.axis]) else (0, 0)
    if close_up:
        x = scene.centre + 0.12 * np.ptp(x, axis=0).max() * np.vstack([np.eye(3), -np.eye(3)])
    return _shoot(scene, tilt, x)


def groups(scene: Scene, places: Sequence[tuple[str, np.ndarray]]) -> bytes:
    """Return a PNG of a see-through part, with the nodes of each group in a colour and its name."""
    window, surfaces = plotter(), _visible(scene)
    colours = require("matplotlib").colormaps["tab10"].colors
    for surface in surfaces:
        window.add_mesh(surface, color="lightgrey", opacity=0.25, render=False)
    nodes = np.vstack([surface.points for surface in surfaces])
    tilt = (0.0, 0.0) if np.ptp(nodes[:, scene.axis]) == 0 else (0.5, 0.5)
    sideways, labelled = _frame(scene, tilt, nodes)[:2].T, list[np.ndarray]()
    room = np.array([0.22, 0.08]) * np.ptp(nodes @ sideways, axis=0).max()
    for index, (name, x) in enumerate(places):
        colour = colours[index % len(colours)]
        window.add_points(x, color=colour, point_size=4, render=False)
        # Label the node nearest to the group's middle that is clear of the earlier labels.
        seen = x @ sideways
        crowded = [np.linalg.norm((seen - other) / room, axis=1) < 1 for other in labelled]
        order = np.lexsort(
            [np.linalg.norm(x - x.mean(axis=0), axis=1), sum(crowded, np.zeros(len(x)))]
        )
        middle = x[order[0]]
        labelled.append(middle @ sideways)
        style = {"font_size": 12, "shape_color": colour, "text_color": "white", "margin": 2}
        window.add_point_labels([middle], [name], always_visible=True, show_points=False, **style)
    window.add_axes(color="black")
    picture = _shoot(scene, tilt, nodes)
    window.hide_axes()
    return picture
