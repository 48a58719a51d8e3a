"""Results as other solvers write them, and those that are easily misread."""

import shutil
import subprocess

import numpy as np
import pytest
from helpers import SWT, assert_close
from made_decks import MATERIAL, SUPPORTS, pressure, ring, step
from made_results import CELLS, IDS, POINTS, VON_MISES, columns, corrected, frd, table

import fenicsplas as fp
from fenicsplas._core.optional import import_h5py
from fenicsplas.app.commands.info import describe_file
from fenicsplas.io.imported.stresses import read_stresses

ORDER = "xx yy zz xy yz xz"
MANDEL = columns("xx yy zz yz xz xy") * np.sqrt([1, 1, 1, 2, 2, 2])
needs_calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")


def read(path, field=None, step=None, components=None):
    return read_stresses(path, field, step, components, None).mandel


def write_mesh(path, data, points=POINTS):
    import_h5py()
    import meshio

    meshio.write_points_cells(
        path, points, CELLS, data, **{"binary": False} if ".vtu" in path.name else {}
    )


def test_every_piece_of_a_vtu_file(tmp_path):
    texts = []
    for shift in (0, 5):
        write_mesh(tmp_path / "a.vtu", {"mises": VON_MISES}, POINTS + shift)
        texts.append((tmp_path / "a.vtu").read_text())
    joined = texts[0].partition("</UnstructuredGrid>")[0] + texts[1][texts[1].index("<Piece") :]
    (tmp_path / "a.vtu").write_text(joined)
    assert_close(read(tmp_path / "a.vtu")[:, 0], np.tile(VON_MISES, 2), 1e-9)
    assert "4 tetra cells" in describe_file(tmp_path / "a.vtu", {}, None)[0]


def test_freecads_components_beat_its_von_mises_stress(tmp_path):
    data = {f"Stress {one} component": columns(one)[:, 0] for one in ORDER.split()}
    write_mesh(
        tmp_path / "a.vtu", data | {"von Mises Stress": VON_MISES, "Bad": np.nan * VON_MISES}
    )
    assert_close(read(tmp_path / "a.vtu"), MANDEL, 1e-9)


def test_a_tensor_with_its_invariants_behind_it(tmp_path):
    write_mesh(tmp_path / "a.vtu", {"S": np.c_[columns(ORDER), np.ones((5, 4))]})
    assert_close(read(tmp_path / "a.vtu", "S", components=ORDER), MANDEL, 1e-9)
    names = [*ORDER.upper().split(), "Mises", "Min Principal", "Mid Principal", "Max Principal"]
    stated = " ".join(f'ComponentName{i}="{name}"' for i, name in enumerate(names))
    text = (tmp_path / "a.vtu").read_text()
    (tmp_path / "a.vtu").write_text(text.replace('Name="S"', f'Name="S" {stated}'))
    assert_close(read(tmp_path / "a.vtu"), MANDEL, 1e-9)


def test_med_results(tmp_path):
    write_mesh(tmp_path / "a.med", {"SIGM_NOEU": columns("xx yy zz xy xz yz")})
    with import_h5py().File(tmp_path / "a.med", "a") as file:
        names = "".join(f"SI{one:14}" for one in ["XX", "YY", "ZZ", "XY", "XZ", "YZ"])
        file["CHA/SIGM_NOEU"].attrs["NOM"] = np.bytes_(names)
    assert_close(read((tmp_path / "a.med").rename(tmp_path / "a.rmed")), MANDEL, 1e-12)


@pytest.mark.filterwarnings("ignore")
def test_vmap_as_pylife_writes_it(tmp_path):
    import_h5py()
    import pandas as pd
    from pylife import vmap

    nodes = CELLS[0][1].ravel()
    index = pd.MultiIndex.from_arrays(
        [np.repeat([1, 2], 4), IDS[nodes]], names=["element_id", "node_id"]
    )
    names = ["x", "y", "z", "S11", "S22", "S33", "S12", "S13", "S23"]
    mesh = pd.DataFrame(np.c_[POINTS, columns("xx yy zz xy xz yz")][nodes], index, names)
    export = vmap.VMAPExport(str(tmp_path / "a.vmap"))
    export.add_geometry("1", mesh)
    export.add_variable("STATE-1", "1", "STRESS_CAUCHY", mesh)
    found = read(tmp_path / "a.vmap", components="xx,yy,zz,xy,xz,yz")
    assert_close(found, MANDEL[nodes], 1e-6)


@pytest.mark.parametrize("name", ["a.xdmf", "a.pvd"])
def test_dolfinxs_own_plane_tensors(tmp_path, name):
    from dolfinx import fem, io, mesh
    from mpi4py import MPI

    square = mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    stress = fem.Function(fem.functionspace(square, ("DG", 0, (2, 2))), name="stress")
    stress.x.array[:] = [100, 30, 30, 50] * 2
    with (io.XDMFFile if "xdmf" in name else io.VTKFile)(square.comm, tmp_path / name, "w") as file:
        if "xdmf" in name:
            file.write_mesh(square)
        file.write_function(stress)
    assert_close(read(tmp_path / name), [100, 50, 0, 0, 0, 30 * np.sqrt(2)], 1e-12)


def test_an_frd_file_without_its_last_line(tmp_path):
    (tmp_path / "a.frd").write_text(frd().removesuffix(" 9999\n"))
    with pytest.warns(fp.FenicsplasWarning, match="9999"):
        assert_close(read(tmp_path / "a.frd"), MANDEL, 1e-5)
    (tmp_path / "a.frd").write_text(frd()[:-100])
    with pytest.raises(fp.InputError, match="cut short"):
        read(tmp_path / "a.frd")


def test_tables_without_a_header(tmp_path):
    (tmp_path / "a.txt").write_text(table("", ORDER, " "))
    np.savetxt(tmp_path / "b.txt", columns(ORDER))
    for name in ("a.txt", "b.txt"):
        assert_close(read(tmp_path / name, components=ORDER), MANDEL, 1e-12)
    with pytest.raises(fp.InputError, match="unknown field '0'"):
        read(tmp_path / "a.txt", "0")
    np.savetxt(tmp_path / "b.txt", np.c_[columns("xx yy zz xy yz"), VON_MISES])
    assert_close(read(tmp_path / "b.txt", "5")[:, 0], VON_MISES, 1e-12)


def test_a_blank_cell_is_named(tmp_path):
    (tmp_path / "a.csv").write_text("S11,S22,S12\n,2.5,3.5\n1.5,2.5,3.5\n")
    with pytest.raises(fp.InputError, match="line 2: column S11"):
        read(tmp_path / "a.csv")


def test_an_ansys_listing_of_several_pages(tmp_path):
    head = "\n PRINT S    NODAL SOLUTION PER NODE\n\n  LOAD STEP=     1  SUBSTEP=     1\n\n"
    head += "    NODE    SX          SY          SZ          SXY         SYZ         SXZ\n"
    rows = [
        f"{n:8}  " + "".join(f"{v:11.4E}" for v in row) + "\n"
        for n, row in zip(IDS, columns(ORDER), strict=True)
    ]
    foot = "\n MINIMUM VALUES\n NODE   3   3   3   3   3   3\n VALUE  1.0 1.0 1.0 1.0 1.0 1.0\n"
    (tmp_path / "a.txt").write_text("".join([head, *rows[:2], head, *rows[2:], foot]), "utf-16")
    assert_close(read(tmp_path / "a.txt"), MANDEL, 1e-9)


def calculix(folder, text):
    elastic = MATERIAL[: MATERIAL.index("*PLASTIC")] + MATERIAL[MATERIAL.index("*SOLID") :]
    (folder / "a.inp").write_text(text.replace(MATERIAL, elastic).replace("PEEQ, COORD", "S"))
    subprocess.run(["ccx", "a"], cwd=folder, check=True, capture_output=True)


SOLID = ring("C3D20", cells=(3, 3, 1))[0] + MATERIAL + SUPPORTS


@needs_calculix
def test_a_step_with_few_nodes_leaves_the_others_whole(tmp_path):
    first, second = pressure(30) + "*EL FILE\nS\n", "*EL FILE, NSET=Rim\nS\n"
    calculix(tmp_path, SOLID + step(first, 1) + step(second, 1))
    whole, rim = (read(tmp_path / "a.frd", step=n) for n in (0, 1))
    assert (len(whole), len(rim)) == (96, 18)
    assert whole[:, 1].max() == pytest.approx(50, 0.05)  # Lamé's hoop stress
    listed = describe_file(tmp_path / "a.frd", {}, None)
    assert [line[-8:] for line in listed if "<- a stress" in line] == ["--step 0", "--step 1"]
    printed = read(tmp_path / "a.dat", step=0)
    assert len(printed) == 9 * 27
    assert printed[:, :2].sum(axis=1) == pytest.approx(20, 0.1)


@needs_calculix
def test_a_mode_shape_is_refused(tmp_path):
    calculix(tmp_path, SOLID + "*STEP\n*FREQUENCY\n1\n*EL FILE\nS\n*END STEP\n")
    with pytest.raises(fp.InputError, match="mode shape"):
        read(tmp_path / "a.frd")


@needs_calculix
def test_the_weakest_link_of_a_ring_takes_its_volume(tmp_path):
    loads = "*BOUNDARY\nY0, 2\nX0, 2, 2, 0.001\n*EL FILE, OUTPUT=2D\nS\n"
    calculix(tmp_path, ring("CAX8", cells=(2, 1, 1))[0] + MATERIAL + step(loads, 1))
    fatigue = [f"fatigue.{key}={value}" for key, value in SWT.items()]
    links = ["fatigue.weibull_modulus=2", "fatigue.reference_volume=1"]
    geometry = "geometry.file=a.inp"
    medians = [
        corrected(tmp_path / "a.frd", *fatigue, *links, geometry, f"geometry.model={model}")
        for model in ("plane_strain", "axisymmetric")
    ]
    plane, turned = (one["fatigue"]["median_life"] for one in medians)
    assert plane / turned == pytest.approx(np.sqrt(3 * np.pi), 1e-3)


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("a.odb", b"\1\2\0\3" * 9, "an Abaqus database.*report"),
        ("a.csv", b"\4\0\0\0\3\0\0\0\4\0\0\0" * 9, "a Nastran result file.*Export"),
        ("a.csv", b"1,2\n\0\0\1\xfe3,4\n", "not a text file"),
    ],
)
def test_what_is_not_read_is_named(tmp_path, name, data, cause):
    (tmp_path / name).write_bytes(data)
    for reader in (read, fp.Load.read, lambda path: describe_file(path, {}, None)):
        with pytest.raises(fp.InputError, match=cause):
            reader(tmp_path / name)


@pytest.mark.filterwarnings("ignore")
def test_real_ansys_results_give_their_librarys_own_reading(samples):
    from ansys.mapdl.reader import rst

    folder, scale = samples / "stress", np.sqrt([1, 1, 1, 2, 2, 2])
    theirs = rst.Result(str(folder / "beam_static_bc.rst")).nodal_stress(0)[1]
    theirs = theirs[np.isfinite(theirs).all(axis=1)]
    assert_close(read(folder / "beam_static_bc.rst"), theirs[:, [0, 1, 2, 4, 5, 3]] * scale, 1e-12)
    lines = (folder / "prnsol_s.txt").read_text().splitlines()
    printed = np.loadtxt([line for line in lines if line.strip()[:1].isdigit()])[:, 1:]
    assert_close(read(folder / "prnsol_s.txt"), printed[:, [0, 1, 2, 4, 5, 3]] * scale, 1e-12)
    with pytest.raises(fp.InputError, match="a Nastran result file"):
        read(folder / "solid_bending.op2")
