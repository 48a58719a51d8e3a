import contextlib
import warnings

import numpy as np
import openpyxl
import pytest
from helpers import damaged
from hypothesis import given, settings

import fenicsplas as fp

VALUES = [0.5, -1.25, 1500.0]


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n-1.25\n1500",
        "  +0.5\r\n -1.25\r\n1.5D+03\r\n\r\n",
        "load\n0.5\n\n# a comment\n-1.25\n1.5e3\n",
        "Rig 7, run of 2024-03-01\n\ntime,force\n0,0.5\n1,-1.25\n2,1500\n,\n",
        "Zeit [s];Kraft [kN]\n0;0,5\n0,1;-1,25\n0,2;1500\n",
        "t,f,remark\n0,0.5,ok\n1,-1.25,\n2,1500,end\n",
        "sep=;\nt;f\n0;0.5\n1;-1.25\n2;1500\n",
        "0\t0.5\n1\t-1.25\n2\t1500\n",
        "# time (s)  load (N)\n0 0.5\n1   -1.25\n2 1500\n",
        'time,load\ns,kN\n"0","0.5"\n"1","-1.25"\n"2","1500"\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert fp.Load.read(tmp_path / "a.csv").values.tolist() == VALUES


def test_a_column_by_name_with_a_scale(tmp_path):
    (tmp_path / "a.csv").write_bytes("time;Länge [µm];Kraft\n0;2;7\n0,5;4;8\n".encode("cp1252"))
    load = fp.Load.read(tmp_path / "a.csv", "Länge", scale=0.5)
    assert (load.values.tolist(), load.times.tolist()) == ([1, 2], [0, 0.5])


def test_workbooks_and_arrays(tmp_path):
    book = openpyxl.Workbook()
    for row in [["A title"], [], ["time", "load"], *enumerate(VALUES)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    np.save(tmp_path / "a.npy", VALUES)
    for name in ("a.xlsx", "a.npy"):
        assert fp.Load.read(tmp_path / name).values.tolist() == VALUES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,5\n1,25\n2,5\n", "line 1.*decimal"),
        ("t,a,b\n0,1,2\n1,3,4\n", "Set column to one of: t, a, b"),
        ("1\n2\nabc\n4\n", "line 3"),
        ("t,f\n0,1\n1,\n2,3\n", "line 3"),
        ("t,f\n0,1\n2,2\n1,3\n", "line 4.*time"),
        ("t,f\nabout 0,1\n1,2\n2,3\n", "line 2"),
        ("time,S,strain\n0,1,2\n1,3,4\n", "Set column"),
        ("#N/A\n2\n3\n", "line 1"),
        ("1\nnan\n3\n", "line 2"),
        ("load\n", "no rows"),
        ("", "empty"),
    ],
)
def test_what_is_doubtful_is_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(fp.InputError, match=message):
        fp.Load.read(tmp_path / "a.csv")


def test_pickles_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}], dtype=object))
    with pytest.raises(fp.InputError, match="a.npy"):
        fp.Load.read(tmp_path / "a.npy")


@settings(max_examples=400)
@given(damaged(b'sep=;\nTitle\n# note\ntime;"load [kN]"\n0;0,5\n1;-1,25E+01\n2;3\n3;4\n'))
def test_a_damaged_table_gives_a_load_or_our_error(tmp_path, data):
    (tmp_path / "a.csv").write_bytes(data)
    with contextlib.suppress(fp.InputError), warnings.catch_warnings(action="ignore"):
        assert np.isfinite(fp.Load.read(tmp_path / "a.csv").values).all()


@pytest.mark.parametrize("name", ["long_series.csv", "history_variable_amplitude.dat"])
def test_real_histories_give_numpys_reading(samples, name):
    path = samples / "loads" / name
    np.testing.assert_array_equal(fp.Load.read(path).values, np.loadtxt(path))


@pytest.mark.parametrize(
    ("text", "decimal", "mark"),
    [
        ("Zeit;Kraft\n0;0\n1;1.500\n2;-1.250\n3;750\n", ",", "point"),
        ('t,f\n0,0\n1,"1,500"\n2,"-1,250"\n3,750\n', ".", "comma"),
    ],
)
def test_grouped_thousands_are_asked_about_and_then_read(tmp_path, text, decimal, mark):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(fp.InputError, match=f"line 3: the {mark}"):
        fp.Load.read(tmp_path / "a.csv")
    assert fp.Load.read(tmp_path / "a.csv", decimal=decimal).values.tolist() == [
        0,
        1500,
        -1250,
        750,
    ]


def test_a_bad_cell_matters_in_its_own_column_alone(tmp_path):
    (tmp_path / "a.csv").write_text("t,force,gauge\n0,10.5,1.5\n1,-2.5,n/a\n2,3.5,2.5\n")
    assert fp.Load.read(tmp_path / "a.csv", "force").values.tolist() == [10.5, -2.5, 3.5]
    with pytest.raises(fp.InputError, match="line 3: column gauge holds 'n/a'"):
        fp.Load.read(tmp_path / "a.csv", "gauge")


def test_a_bare_block_spectrum_is_not_taken_for_a_history_in_silence(tmp_path):
    (tmp_path / "a.txt").write_text("100 5000\n150 800\n200 50\n250 2\n")
    with pytest.warns(fp.FenicsplasWarning, match="spectrum"):
        fp.Load.read(tmp_path / "a.txt")


def test_a_torque_named_t_is_no_second_clock(tmp_path):
    (tmp_path / "a.csv").write_text("time,F,T\n0,1,5\n1,-1,-5\n2,1,5\n")
    with pytest.raises(fp.InputError, match="which column is the load"):
        fp.Load.read(tmp_path / "a.csv")
    assert fp.Load.read(tmp_path / "a.csv", "T").values.tolist() == [5, -5, 5]
