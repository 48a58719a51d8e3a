"""The CSV files beside the results. They hold numbers alone, under names of our own."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fenicsplas.io.columns import as_columns, write_columns
from fenicsplas.loading.load import Load
from fenicsplas.post.probes import History
from fenicsplas.results.response import PROBED


def write_tables(
    folder: Path, spots: Sequence[Mapping[str, Any]], histories: Sequence[History], load: Load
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
    with (folder / "hot_spots.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    for number, history in enumerate(histories, start=1):
        columns = {"probe": np.array(number)} | dict(
            zip("xyz", np.array(history.position), strict=True)
        )
        columns |= {"step": np.arange(len(load)), "time": load.times, "load_factor": load.values}
        for name in PROBED:
            columns |= as_columns(name, getattr(history, name))
        write_columns(folder / "probes.csv", columns)
