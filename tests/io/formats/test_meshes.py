import contextlib

import numpy as np
import pytest
from helpers import STEEL, damaged
from hypothesis import given, settings
from made_meshes import CUBE, export

import fenicsplas as fp
from fenicsplas._core.optional import import_h5py
from fenicsplas._core.parallel import on_root
from fenicsplas.io.mesh_file import PartFile

B = fp.Boundary
ELASTIC = fp.Material(1e5, 0, 1e4)


def bending_energy(part, left=None, right=None):
    ends = [
        B(on=left or {"x": 0}, displacement=[0, 0, 0]),
        B(on=right or {"x": 2}, force=[0, 1, 0]),
    ]
    corrector = fp.PlasticCorrector(fp.solve_elastic(part, STEEL, ends), STEEL, fp.Load([1]))
    return corrector.cloud.total(corrector.values("elastic_von_mises") ** 2)


@pytest.mark.parallel
@pytest.mark.parametrize(
    "shape",
    [
        {},
        {"order": 2},
        {"hexahedra": True},
        {"hexahedra": True, "order": 2, "SecondOrderIncomplete": 1},
    ],
)
def test_a_mesh_gives_the_same_answer_in_each_format(comm, shared, shape):
    named = {
        "4.msh": {},
        "4b.msh": {"Binary": 1},
        "2.msh": {"MshFileVersion": 2.2},
        "2b.msh": {"MshFileVersion": 2.2, "Binary": 1},
        "a.med": {},
        "a.inp": {"SaveGroupsOfNodes": 1, "SaveGroupsOfElements": -1000},
    }

    def write():
        import_h5py()
        import meshio

        for name, options in named.items():
            export(shared / name, **shape, **options)
        mesh = meshio.read(shared / "4.msh")
        cells = mesh.cells[-1].type, np.vstack([c.data for c in mesh.cells if c.dim == 3])
        for name in ("a.vtk", "a.vtu", "a.xdmf"):
            meshio.write_points_cells(shared / name, np.vstack([mesh.points, [9, 9, 9]]), [cells])

    on_root(comm, write)
    parts = {name: fp.create_part(shared / name) for name in [*named, "a.vtk", "a.vtu", "a.xdmf"]}
    energies = [
        bending_energy(p, *("left", "right") * (name in named)) for name, p in parts.items()
    ]
    np.testing.assert_allclose(energies, energies[0], 1e-7)
    for name in named:
        assert comm.allreduce(parts[name].cell_tags(["a", "b"]).values.sum()) > 0


@pytest.mark.parallel
def test_twenty_node_hexahedra_are_completed_to_gmshs_own(comm, shared):
    for incomplete in (0, 1):
        path = shared / f"{incomplete}.msh"
        on_root(comm, lambda p=path, i=incomplete: export(p, 2, True, SecondOrderIncomplete=i))
    full, completed = (bending_energy(fp.create_part(shared / f"{i}.msh")) for i in (0, 1))
    assert completed == pytest.approx(full, 1e-8)


@pytest.mark.parallel
def test_dolfinx_xdmf_with_its_tags_is_read_in_shares(comm, shared, monkeypatch):
    from dolfinx import io, mesh

    on_root(comm, lambda: export(shared / "a.msh"))
    part = fp.create_part(shared / "a.msh")
    facets = mesh.meshtags(part.mesh, 2, part.group("left")[2], 4)
    cells = part.cell_tags(["a", "b"])
    facets.name, cells.name = "facets", "cells"
    with io.XDMFFile(comm, shared / "a.xdmf", "w") as file:
        file.write_mesh(part.mesh)
        for tags in (facets, cells):
            file.write_meshtags(tags, part.mesh.geometry)
    if comm.size > 1:
        monkeypatch.setattr("fenicsplas.fem.meshes.SHARED_FROM", 0)
        monkeypatch.delattr(PartFile, "mesh_arrays")
    again = fp.create_part(shared / "a.xdmf")
    assert set(again.names) == {"facets_4", "cells_0", "cells_1"}
    assert bending_energy(again, 4) == pytest.approx(bending_energy(part), 1e-8)
    assert comm.allreduce(again.cell_tags(["cells_0", "cells_1"]).values.sum()) == comm.allreduce(
        cells.values.sum()
    )


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("upside_down", [False, True])
def test_node_sets_and_surfaces_carry_conditions(tmp_path, degree, upside_down):
    flipped = CUBE.replace("10, 20, 30, 40,\n50, 60, 70, 80", "50, 60, 70, 80, 10, 20, 30, 40")
    (tmp_path / "a.inp").write_text(flipped if upside_down else CUBE)
    ends = [B(on="left", displacement=[0, 0, 0]), B(on="Right", pressure=-5)]
    elastic = fp.solve_elastic(fp.create_part(tmp_path / "a.inp"), ELASTIC, ends, degree=degree)
    np.testing.assert_allclose(
        fp.PlasticCorrector(elastic, ELASTIC, fp.Load([1])).values("von_mises"), 5
    )


def test_parts_instances_and_includes(tmp_path):
    (tmp_path / "cube.inc").write_text(CUBE.partition("a cube\n")[2])
    (tmp_path / "a.inp").write_text(
        "*Part, name=P\n*Include, input=cube.inc\n*End Part\n*Assembly, name=A\n"
        "*Instance, name=one, part=P\n*End Instance\n"
        "*Instance, name=two, part=P\n5, 0, 0\n5, 0, 0, 5, 0, 1, 90\n*End Instance\n"
        "*Nset, nset=Tip, instance=two\n30\n*Elset, elset=_s, internal, instance=one\n7\n"
        "*Surface, type=ELEMENT, name=Top\n_s, S2\n*End Assembly\n"
    )
    arrays = PartFile(file=tmp_path / "a.inp").mesh_arrays(None)
    np.testing.assert_allclose(arrays.points[arrays.groups["Tip"][0]], [[[4, 1, 0]]])
    assert (arrays.points[arrays.groups["Top"][2]][..., 2] == 1).all()
    assert [len(arrays.groups[name][2]) for name in ("Left", "two.Left")] == [2, 1]


@pytest.mark.parametrize("quadratic", [False, True])
def test_triangles_with_quadrilaterals_become_triangles(tmp_path, quadratic):
    x = [
        (0, 0),
        (1, 0),
        (1, 1),
        (0, 1),
        (2, 0),
        (0.5, 0),
        (1, 0.5),
        (0.5, 1),
        (0, 0.5),
        (1.5, 0),
        (1.5, 0.5),
    ]
    nodes = "".join(f"{n}, {a}, {b}\n" for n, (a, b) in enumerate(x, start=1))
    cells = (
        ("CPE8\n1, 1,2,3,4,6,7,8,9", "CPE6\n2, 2,5,3,10,11,7")
        if quadratic
        else ("CPE4\n1, 1,2,3,4", "CPE3\n2, 2,5,3")
    )
    (tmp_path / "a.inp").write_text(
        f"*NODE\n{nodes}" + "".join(f"*ELEMENT, TYPE={c}\n" for c in cells)
    )
    part = fp.create_part(tmp_path / "a.inp")
    stretched = B(on={"x": [0, 2]}, displacement=lambda x: 1e-3 * x[:2] * [[1], [0]])
    corrector = fp.PlasticCorrector(
        fp.solve_elastic(part, ELASTIC, [stretched], model="plane_strain"), ELASTIC, fp.Load([1])
    )
    assert corrector.quadrature.cell_volumes == pytest.approx([0.5] * 3)
    np.testing.assert_allclose(corrector.values("von_mises"), 100)


TETRAHEDRA = "*NODE\n1,0,0,0\n2,1,0,0\n3,0,1,0\n4,0,0,1\n5,.2,.2,.5\n"
TETRAHEDRA += "*ELEMENT,TYPE=C3D4\n8,1,2,3,4\n9,1,3,2,5\n"


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.inp", CUBE.replace("C3D8R", "COH3D8"), "unsupported cells: COH3D8"),
        ("a.inp", CUBE.replace("\n70, 1, 1, 1", ""), "node 70 is used, but never defined"),
        ("a.inp", TETRAHEDRA, "cell 8, at .* is tangled"),
        ("a.msh", "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 2", "cut short"),
        ("a.msh", 'SystemCall "touch x";', "not a Gmsh mesh"),
        ("a.geo", 'Point(1) = {0,0,0};\nSystemCall "touch x";', "line 2 .* reaches outside"),
        ("a.geo", "Box(1) = {0,0", "Gmsh failed"),
        ("a.vtu", "<VTKFile", "not a readable VTU"),
        ("a.xdmf", "<Xdmf>", "not a readable XDMF"),
        ("a.med", "text", "not a readable MED"),
        ("a.step", "ISO-10303-21;\nHEADER;", "not a whole STEP"),
        ("a.stl", "solid", "no closed surface"),
        ("a.txt", "1 2 3", "holds no mesh or geometry that can be read. Known: .msh"),
        ("a.txt", "*KEYWORD\n*NODE\n", "an LS-DYNA deck.*Export the mesh"),
    ],
)
def test_bad_files_are_named(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(fp.InputError, match=f"{name}: .*{cause}"):
        fp.create_part(tmp_path / name)


@settings(max_examples=400)
@given(damaged(CUBE.encode()) | damaged(TETRAHEDRA.replace(".5", "-.5").encode()))
def test_a_damaged_deck_gives_a_mesh_or_our_error(tmp_path, data):
    (tmp_path / "a.inp").write_bytes(data)
    with contextlib.suppress(fp.InputError):
        arrays = PartFile(file=tmp_path / "a.inp").mesh_arrays(None)
        assert np.isfinite(arrays.points[arrays.cells]).all()


@pytest.mark.parametrize(("sag", "mended"), [(0.01, False), (0.15, True)])
def test_a_thin_cell_that_curving_has_folded_is_flattened(tmp_path, sag, mended):
    x = [(0, 0), (1, 0), (0.5, 0.1), (0.5, sag), (0.75, 0.05), (0.25, 0.05)]
    nodes = "".join(f"{n}, {a}, {b}\n" for n, (a, b) in enumerate(x, start=1))
    (tmp_path / "a.inp").write_text(f"*NODE\n{nodes}*ELEMENT, TYPE=CPE6\n4, 1, 2, 3, 4, 5, 6\n")
    arrays = PartFile(file=tmp_path / "a.inp").mesh_arrays(None)
    assert (arrays.points[3, 1] < sag) == mended == ("cell 4" in "".join(arrays.notes))
    assert arrays.points[3, 1] < 0.075  # where the Jacobian vanishes at a Gauss point


def test_an_assemblys_set_hides_its_parts_and_constraints_are_reported(tmp_path):
    (tmp_path / "a.inp").write_text(
        f"*Part, name=P\n{CUBE}*End Part\n*Assembly, name=A\n*Instance, name=I, part=P\n"
        "*End Instance\n*Nset, nset=NALL, instance=I\n10\n*Tie, name=T\nA, B\n*End Assembly\n"
    )
    with pytest.warns(fp.FenicsplasWarning, match="TIE"):
        groups = PartFile(file=tmp_path / "a.inp").mesh_arrays(None).groups
    assert [len(groups[name][0]) for name in ("NALL", "I.NALL")] == [1, 8]


def test_a_script_gives_the_mesh_that_gmsh_would_save(tmp_path):
    script = (
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {2, 0, 0, 1, 1};'
        'Physical Surface("a") = {1}; Physical Curve("b") = {1, -2}; Mesh.ScalingFactor = 10;'
    )
    meshes = []
    for ending in ("", "Mesh 2; RefineMesh;"):
        (tmp_path / "a.geo").write_text(script + ending)
        meshes.append(PartFile(file=tmp_path / "a.geo").mesh_arrays(1))
    assert len(meshes[1].cells) == 4 * len(meshes[0].cells)
    assert np.ptp(meshes[0].points[meshes[0].groups["b"][1].ravel()], axis=0).tolist() == [10, 10]
    assert meshes[0].points.max() == 10
