import contextlib
import shutil
import subprocess
import warnings

import numpy as np
import pytest
from helpers import (
    MATERIAL_AND_LOAD,
    assert_close,
    damaged,
    python,
    series_of,
    summary_of,
    without,
)
from hypothesis import given, settings
from made_results import (
    CELLS,
    IDS,
    POINTS,
    STRESS,
    VON_MISES,
    P,
    columns,
    corrected,
    frd,
    report,
    table,
)

import fenicsplas as fp
from fenicsplas._core.optional import import_h5py
from fenicsplas.io.imported.stresses import read_stresses


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", table("node_id,S11,S22,S33,S12,S13,S23", "xx yy zz xy xz yz")),
        ("a.csv", table("Node;SXZ;SX;SY;SZ;SXY;SYZ", "xz xx yy zz xy yz", ";").replace(".", ",")),
        (
            "a.txt",
            table("node sigma_xx sigma_yy sigma_zz tau_yz tau_zx tau_xy", "xx yy zz yz zx xy", " "),
        ),
        ("a.rpt", report()),
    ],
)
def test_a_table_gives_a_table_with_the_users_numbers(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    corrected(tmp_path / name, "output.steps=[1]")
    rows = np.genfromtxt(tmp_path / "out" / "results.csv", delimiter=",", names=True)
    assert rows["node_id"].tolist() == IDS.tolist()
    np.testing.assert_allclose([rows["stress_xz"], rows["stress_yz"]], 0.1 * columns("xz yz").T)
    assert corrected(tmp_path / name)["max"]["p"] == pytest.approx(P.max(), 1e-6)


def test_a_bare_column_needs_no_dolfinx(tmp_path):
    np.savetxt(tmp_path / "a.txt", VON_MISES)
    (tmp_path / "case.toml").write_text(MATERIAL_AND_LOAD)
    bare = without(
        "dolfinx", "mpi4py", "petsc4py", "gmsh", "pyvista", "matplotlib", "sklearn", "torch"
    )
    assert (
        "plot extra"
        in python(
            "-c", bare, "correct", "a.txt", "--case", "case.toml", "-o", "out", cwd=tmp_path
        ).stderr
    )
    rows = np.genfromtxt(tmp_path / "out" / "results.csv", delimiter=",", names=True)
    assert_close(rows["p"], P, 1e-6)
    assert "stress_xx" not in rows.dtype.names
    assert (
        "fenicsplas[fenics]" in python("-c", bare, "demo", "notched", cwd=tmp_path, code=2).stderr
    )


def test_frd_keeps_its_numbers_and_asks_for_the_step(tmp_path):
    (tmp_path / "a.frd").write_text(frd(steps=2))
    with pytest.raises(fp.InputError, match="--step. 0: set 1 at time 1; 1: set 2"):
        corrected(tmp_path / "a.frd")
    summary = corrected(tmp_path / "a.frd", step=-1)
    ((_, fields),) = series_of(tmp_path / "out" / "results.xdmf")[2]
    assert_close(fields["p"], P, 1e-6)
    assert (fields["node_id"].tolist(), fields["element_id"].tolist()) == (IDS.tolist(), [7, 70])
    assert summary["hot_spots"][0]["node_id"] == IDS[P.argmax()]


@pytest.mark.parametrize("suffix", [".vtk", ".vtu", ".xdmf"])
@pytest.mark.parametrize("layout", ["nine", "six", "apart", "cells"])
def test_a_mesh_gives_a_mesh(tmp_path, suffix, layout):
    import_h5py()
    import meshio

    data = {
        "six": {"Stress": columns("xx yy zz xy yz xz"), "Strain": 0 * columns("xx yy zz xy yz xz")},
        "apart": {
            f"S{n}": columns(a)[:, 0]
            for n, a in zip(
                (11, 22, 33, 12, 13, 23), ["xx", "yy", "zz", "xy", "xz", "yz"], strict=True
            )
        },
    }.get(layout, {"sigma": STRESS.reshape(5, 9)})
    on_cells = layout == "cells"
    where = (
        {"cell_data": {"sigma": [data["sigma"][:2]]}}
        if on_cells
        else {"point_data": data | {"NodeId": IDS}}
    )
    meshio.write_points_cells(tmp_path / f"a{suffix}", POINTS, CELLS, **where)
    summary = corrected(tmp_path / f"a{suffix}")
    points, _, ((_, fields),) = series_of(tmp_path / "out" / "results.xdmf")
    assert_close(fields["p"], P[:2] if on_cells else P, 1e-6)
    np.testing.assert_array_equal(points, POINTS)
    assert on_cells or fields["NodeId"].tolist() == IDS.tolist()
    assert any("no names" in text for text in summary["warnings"]) == (layout == "six")


def test_named_components_win_and_two_stresses_are_listed(tmp_path):
    import meshio

    path, order = tmp_path / "a.vtu", "XY XX YY ZZ XZ YZ"
    meshio.write_points_cells(
        path, POINTS, CELLS, {"S": columns(order.lower()), "Stress2": STRESS.reshape(5, 9)}
    )
    names = " ".join(f'ComponentName{i}="{name}"' for i, name in enumerate(order.split()))
    path.write_text(path.read_text().replace('Name="S"', f'Name="S" {names}'))
    with pytest.raises(fp.InputError, match="several stress fields: S, Stress2.*--field"):
        corrected(path)
    assert corrected(path, field="S")["max"]["p"] == pytest.approx(P.max(), 1e-6)


def test_frames_of_an_abaqus_csv_are_steps(tmp_path):
    (tmp_path / "a.csv").write_text(
        "Frame,Node Label,S-Mises\nIncrement 0,1,0\nIncrement 1,1,250\n"
    )
    with pytest.raises(fp.InputError, match="1: Frame Increment 1"):
        corrected(tmp_path / "a.csv")
    assert corrected(tmp_path / "a.csv", step=1)["max"]["elastic_von_mises"] == pytest.approx(250)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("100\n-5\n", "negative"),
        ("node,Total Deformation (mm)\n1,2\n2,3\n", "no field that is named as a stress"),
        ("mises,mises\n1,2\n2,3\n", "several stress fields"),
        ("100\nnan\n", "line 2"),
        ("S11,S22,S33,S12,S13\n1,2,3,4,5\n", "make no stress tensor"),
    ],
)
def test_impossible_stresses(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(fp.InputError, match=cause):
        corrected(tmp_path / "a.csv")
    assert not (tmp_path / "out").exists()


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
@pytest.mark.parametrize("card", ["*EL FILE", "*ELEMENT OUTPUT"])
def test_what_calculix_itself_writes_as_text_and_binary(tmp_path, card):
    nodes = "".join(f"{n}, {x}, {y}, {z}\n" for n, (x, y, z) in zip(IDS[:4], POINTS, strict=False))
    (tmp_path / "a.inp").write_text(
        f"*NODE\n{nodes}*ELEMENT, TYPE=C3D4, ELSET=E\n5, 3, 10, 11, 40\n*MATERIAL, "
        "NAME=M\n*ELASTIC\n"
        "2e5, 0.3\n*SOLID SECTION, ELSET=E, MATERIAL=M\n*STEP\n*STATIC\n*BOUNDARY\n3, 1, 3\n10, 1, "
        "3\n"
        f"11, 1, 3\n40, 2, 3\n40, 1, 1, 0.0026\n{card}\nS, E\n*END STEP\n"
    )
    subprocess.run(["ccx", "a"], cwd=tmp_path, check=True, capture_output=True)
    stresses = read_stresses(tmp_path / "a.frd", None, None, None, None)
    assert_close(stresses.mandel, [0, 0, 0, 0, 200 * np.sqrt(2), 0], 1e-5)


@settings(max_examples=300)
@given(damaged(frd().encode()), damaged(report().encode()))
def test_damaged_results_give_stresses_or_our_error(tmp_path, first, second):
    for name, data in (("a.frd", first), ("a.rpt", second)):
        (tmp_path / name).write_bytes(data)
        with contextlib.suppress(fp.InputError), warnings.catch_warnings(action="ignore"):
            assert np.isfinite(read_stresses(tmp_path / name, None, None, None, None).mandel).all()


@pytest.mark.ranks
def test_two_ranks_write_once(tmp_path):
    (tmp_path / "a.frd").write_text(frd())
    (tmp_path / "case.toml").write_text(
        MATERIAL_AND_LOAD + "[fatigue]\nmodel = 'dissipation'\nw_f = 100\nd = -0.6\n"
    )
    done = python(
        "-m",
        "fenicsplas",
        "correct",
        "a.frd",
        "--case",
        "case.toml",
        "-o",
        "out",
        ranks=2,
        cwd=tmp_path,
    )
    assert done.stdout.count("Shortest life") == 1
    assert summary_of(tmp_path / "out")["pictures_missing"] == []


@pytest.mark.parametrize(
    ("kind", "cause"), [("Temporal", "0: time 5; 1: time 7"), ("Spatial", "several blocks")]
)
def test_xdmf_collections(tmp_path, kind, cause):
    def item(shape, text, number="Float"):
        return f'<DataItem Dimensions="{shape}" NumberType="{number}">{text}</DataItem>'

    grid = f'<Grid><Topology Type="Triangle">{item("1 3", "0 1 2", "Int")}</Topology>'
    grid += f"<Geometry>{item('3 2', '0 0 1 0 0 1')}</Geometry>"
    grid += f'<Attribute Name="mises" Center="Cell">{item("1", "200")}</Attribute></Grid>'
    series = f'<Grid GridType="Collection" CollectionType="{kind}"><Time TimeType="List">'
    series += f"{item('2', '5 7')}</Time>{grid}{grid}</Grid>"
    (tmp_path / "a.xdmf").write_text(f"<Xdmf><Domain>{series}</Domain></Xdmf>")
    with pytest.raises(fp.InputError, match=cause):
        corrected(tmp_path / "a.xdmf")
