"""Measured channels in binary files: RPC III, TDMS, MDF and MATLAB, each by its own library."""

import contextlib
import gc
import io
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.optional import import_h5py, require
from fenicsplas.errors import InputError, MissingPackageError, error_context
from fenicsplas.io.libraries.errors import capture_log, format_errors
from fenicsplas.io.registry import format_of
from fenicsplas.io.tables.history import TIME
from fenicsplas.io.tables.table import Table
from fenicsplas.io.text import check_file


class Signal(NamedTuple):
    """One measured channel, in its physical unit, with its sample times if the file has them."""

    name: str
    values: Any
    times: Floats | None = None
    group: str = ""


def read_signals(path: Path) -> list[Signal]:
    """Return the channels that hold real numbers. Duplicate names become GROUP/NAME."""
    check_file(path)
    signals = _read_quietly(path)
    if not signals:
        raise InputError(f"{path}: holds no channel of real numbers.")
    counts = Counter(signal.name for signal in signals)
    return [s._replace(name=f"{s.group}/{s.name}") if counts[s.name] > 1 else s for s in signals]


def _read_quietly(path: Path) -> list[Signal]:
    """Read the channels with the format's library, and mute all that it prints."""
    readers = {".rsp": _rpc, ".tdms": _tdms, ".mf4": _mdf, ".mat": _matlab}
    reader = readers[format_of(path).suffixes[0]]
    with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
        try:
            with error_context(path), format_errors(path):
                return [signal for signal in reader(path) if _is_a_series(signal.values)]
        except MissingPackageError:
            raise
        except InputError as error:
            message = str(error)
        # A half-built reader prints errors when it is freed, and the traceback keeps it alive. So
        # only the message is kept, and the reader is freed while the output is muted.
        gc.collect()
        raise InputError(message)


def _is_a_series(values: Any) -> bool:
    return values.dtype.kind in "iuf" and values.ndim == 1 and len(values) > 1


def signal_table(path: Path, column: str | int | None) -> Table:
    """Return one channel as a table, with a time column first if it has times."""
    signals = read_signals(path)
    clocks = [
        one for one in signals if re.fullmatch(f"(?:.*/)?(?:{TIME})", one.name, re.IGNORECASE)
    ]
    names = Table(
        path, [one.name for one in signals], np.empty((0, len(signals))), np.empty(0, int), {}
    )
    loads = [one for one in signals if not any(one is clock for clock in clocks)]
    if column is None and len(loads) != 1:
        raise InputError(
            f"{path}: cannot tell which channel is the load. Set column to one of: "
            f"{', '.join(names.labels)}."
        )
    name, values, times, group = loads[0] if column is None else signals[names.index(column)]
    fitting = [
        c.values
        for c in clocks
        if (c.group, len(c.values)) == (group, len(values)) and c.name != name
    ]
    columns = [*([times] if times is not None else fitting[:1]), values]
    titles = ["time", "load"][-len(columns) :]
    return Table(
        path, titles, np.column_stack(columns).astype(np.float64), np.arange(len(values)) + 1, {}
    )


def _rpc(path: Path) -> Iterator[Signal]:
    for number, channel in enumerate(require("rpc3").read(str(path))[0]):
        yield Signal(
            channel.name, channel.data, channel.dt * np.arange(len(channel.data)), str(number)
        )


def _tdms(path: Path) -> Iterator[Signal]:
    with capture_log("nptdms.reader"):
        file = require("nptdms").TdmsFile.read(str(path))
    if file.file_status.incomplete_final_segment:
        raise InputError(f"{path}: is cut short: its last segment is incomplete.")
    for group in file.groups():
        for channel in group.channels():
            step = channel.properties.get("wf_increment")
            times = step * np.arange(len(channel)) if step else None
            yield Signal(channel.name, np.asarray(channel[:]), times, group.name)


def _mdf(path: Path) -> Iterator[Signal]:
    with path.open("rb") as file, require("asammdf").MDF(file) as measurement:
        for channel in measurement.iter_channels():
            valid = channel.validate(copy=False).physical()
            yield Signal(channel.name, valid.samples, valid.timestamps, str(channel.group_index))


def _matlab(path: Path) -> Iterator[Signal]:
    from scipy.io import loadmat

    h5py = import_h5py()

    def within(name: str, value: Any) -> Iterator[Signal]:
        if hasattr(value, "items"):
            for key, inner in value.items():
                yield from within(f"{name}/{key}".lstrip("/"), inner) if key[0] not in "_#" else ()
            return
        values = np.squeeze(value[()].T if isinstance(value, h5py.Dataset) else value)
        group, _, own = name.rpartition("/")
        if values.ndim == 2 and values.dtype.kind in "iuf":
            for index, one in enumerate(values.T if len(values) >= values.shape[1] else values):
                yield Signal(f"{own}:{index}", one, None, group)
        else:
            yield Signal(own, values, None, group)

    if h5py.is_hdf5(path):  # version 7.3
        with h5py.File(path, "r") as file:
            yield from within("", file)
    else:
        yield from within("", loadmat(path, appendmat=False, simplify_cells=True))
