"""Histories as test rigs and their software save them."""

import numpy as np
import pytest

import fenicsplas as fp
from fenicsplas.app.commands.info import describe_file
from fenicsplas.io.tables.signals import read_signals

VALUES = np.array([0.5, -1.25, 1.5, -0.75])
TIMES = np.arange(4) / 4


def rows(form, which=slice(None)):
    return "".join(form.format(t=t, v=v, n=4 * t) + "\n" for t, v in np.c_[TIMES, VALUES][which])


MTS = "\nData Acquisition\t\tTime:\t2.2\tSec\nTime\tForce\nSec\tkN\n"
TEXTS = {
    "stamps.csv": "Timestamp,Force\n" + rows("2025-01-31T08:00:{t:05.2f},{v}"),
    "dots.csv": "Zeit;Kraft\n" + rows("31.01.2025 08:00:{t:05.2f};{v}"),
    "slashes.csv": "Time,Force\n" + rows("01/02/2025 08:00:{t:05.2f},{v}"),
    "campbell.dat": '"TOA5","Rig","CR1000","7","Std","CPU:a","9","Fast"\n'
    '"TIMESTAMP","RECORD","Force"\n"TS","RN","kN"\n"","","Smp"\n'
    + rows('"2025-01-31 08:00:{t:05.2f}",{n:.0f},{v}'),
    "mts.dat": "MTS793|MPT|ENU|1|2|.|/|:|1|0|0|A\n"
    + "".join(MTS + rows("{t}\t{v}", half) for half in (slice(2), slice(2, 4))),
    "labview.lvm": "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n\n"
    "Channels\t1\t\nDelta_X\t0.25\t\n***End_of_Header***\t\t\nX_Value\tForce\tComment\n"
    + rows("{t}\t{v}"),
    "amplitude.inp": "*AMPLITUDE, NAME=Wave\n0, 0.5, 0.25, -1.25, 0.5, 1.5\n0.75, -0.75\n",
}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_text_exports_keep_their_times(tmp_path, name, encoding, end):
    (tmp_path / name).write_text(TEXTS[name], encoding, newline=end)
    load = fp.Load.read(tmp_path / name)
    np.testing.assert_allclose([load.times, load.values], [TIMES, VALUES])


def test_times_that_are_not_read_are_reported(tmp_path):
    (tmp_path / "a.csv").write_text("Time,Force\n" + rows("day {n:.0f} at noon,{v}"))
    with pytest.warns(fp.FenicsplasWarning, match="rows count as steps"):
        assert fp.Load.read(tmp_path / "a.csv").values.tolist() == VALUES.tolist()


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [(",0.5\n", ",\n", 2), (",0.5\n", ",ca. 1\n", 2), ("-0.75\n", "1\nTotal,3\n", 6)],
)
def test_a_bad_row_among_stamps_is_named(tmp_path, old, new, line):
    (tmp_path / "a.csv").write_text(TEXTS["stamps.csv"].replace(old, new))
    with pytest.raises(fp.InputError, match=f"line {line}"):
        fp.Load.read(tmp_path / "a.csv")


def test_one_row(tmp_path):
    np.savetxt(tmp_path / "a.txt", [VALUES])
    assert fp.Load.read(tmp_path / "a.txt").values.tolist() == VALUES.tolist()


def write_mat(path):
    from scipy.io import savemat

    savemat(path, {"run": {"time": TIMES, "Force": VALUES, "Other": -VALUES}, "note": "text"})


def write_tdms(path):
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(path) as writer:
        for name, values in ("Force", VALUES), ("Other", -VALUES):
            writer.write_segment([ChannelObject("Rig", name, values, {"wf_increment": 0.25})])


def write_mdf(path):
    from asammdf import MDF, Signal

    scaled = Signal((4 * VALUES).astype("i2"), TIMES, name="Force", conversion={"a": 0.25, "b": 0})
    with MDF(version="4.10") as file:
        file.append([scaled, Signal(-VALUES, TIMES, name="Other")])
        file.save(path)


def write_rpc(path):
    import rpc3

    channels = [
        rpc3.Channel(name=name, unit="kN", dt=0.25, data=values)
        for name, values in (("Force", VALUES), ("Other", -VALUES))
    ]
    rpc3.write(str(path), channels)


@pytest.mark.parametrize(
    ("suffix", "write"),
    [(".mat", write_mat), (".tdms", write_tdms), (".mf4", write_mdf), (".rsp", write_rpc)],
)
def test_binary_files_are_known_by_their_content(tmp_path, suffix, write):
    write(tmp_path / f"a{suffix}")
    path = (tmp_path / f"a{suffix}").rename(tmp_path / "a.bin")
    with pytest.raises(fp.InputError, match="Set column to one of: .*Force"):
        fp.Load.read(path)
    load = fp.Load.read(path, "Force")
    np.testing.assert_allclose([load.times, load.values], [TIMES, VALUES], atol=1e-4)
    assert "Other" in "".join(describe_file(path, {}, None))
    path.write_bytes(path.read_bytes()[:-13] if suffix == ".tdms" else path.read_bytes()[:200])
    with pytest.raises(fp.InputError, match="a.bin"):
        fp.Load.read(path, "Force")


def test_real_files_give_their_librarys_own_reading(samples):
    import asammdf
    import nptdms
    import rpc3

    folder = samples / "loads"
    with asammdf.MDF(folder / "test_batch.mf4") as file:
        wanted = {"test_batch.mf4": [one.samples for one in file.iter_channels()]}
    wanted["test1.rsp"] = [one.data for one in rpc3.read(str(folder / "test1.rsp"))[0]]
    (group,) = nptdms.TdmsFile.read(folder / "raw1.tdms").groups()
    wanted["raw1.tdms"] = [one[:] for one in group.channels()]
    for name, channels in wanted.items():
        assert len(read_signals(folder / name)) == len(channels)
        for number, values in enumerate(channels):
            np.testing.assert_array_equal(fp.Load.read(folder / name, number).values, values)
