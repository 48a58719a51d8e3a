"""The CSV files beside the results. They hold numbers alone, under names of our own."""

import csv
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fenicsplas.io.tables.columns import as_columns, write_columns
from fenicsplas.loading.history import LoadPath
from fenicsplas.methods.response import PROBED
from fenicsplas.post.probes import History


def write_rows(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write a table whose header is the keys of its first row."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)


def write_tables(
    folder: Path, spots: Sequence[Mapping[str, Any]], histories: Sequence[History], load: LoadPath
) -> None:
    """Write hot_spots.csv, and probes.csv if there are probes."""
    rows = [
        {"rank": rank}
        | dict(zip("xyz", spot["position"] or (), strict=False))
        | {
            key: int(value) if key == "singular" else value
            for key, value in spot.items()
            if key != "position" and value is not None
        }
        for rank, spot in enumerate(spots, start=1)
    ]
    write_rows(folder / "hot_spots.csv", rows)
    for number, history in enumerate(histories, start=1):
        columns = {"probe": np.array(number)} | dict(
            zip("xyz", np.array(history.position), strict=True)
        )
        columns |= {"step": np.arange(len(load)), "time": load.times}
        names = [f"load_factor_{re.sub(r'\W', '_', name)}" for name in load.names] or [
            "load_factor"
        ]
        if len(set(names)) < len(names):
            names = [f"{name}_{number}" for number, name in enumerate(names, start=1)]
        columns |= dict(zip(names, load.factors.T, strict=True))
        for name in PROBED:
            columns |= as_columns(name, getattr(history, name))
        write_columns(folder / "probes.csv", columns)
