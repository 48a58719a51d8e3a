"""Other solvers' meshes, and cells that have to be split. Each is a bar of 2 x 1 x 1."""

import numpy as np
import pytest
from helpers import STEEL, python
from made_meshes import CUBE, export
from scipy.spatial import KDTree

import fenicsplas as fp
from fenicsplas._core.optional import import_h5py
from fenicsplas._core.parallel import on_root
from fenicsplas.io.mesh_file import PartFile
from fenicsplas.mesh.generation.gmsh import gmsh_model, set_options

B = fp.Boundary
CORNER = -0.1, -0.1, -0.1, 1.1, 0.6, 0.1


def assert_uniform(part, volume=2):
    ends = [B(on={axis: "min"}, **{f"u{axis}": 0}) for axis in "xyz"]
    elastic = fp.solve_elastic(part, STEEL, [*ends, B(on={"x": "max"}, traction=[50, 0, 0])])
    corrector = fp.PlasticCorrector(elastic, STEEL, fp.Load([1]))
    np.testing.assert_allclose(corrector.values("von_mises"), 50, 1e-4)
    assert corrector.cloud.total(corrector.values("von_mises")) == pytest.approx(50 * volume, 1e-5)


def arrays_of(path, **options):
    return PartFile(file=path, **options).mesh_arrays(None)


def mixed(path, order):
    """Hexahedra and wedges, extruded from one face; then pyramids and tetrahedra."""
    with gmsh_model() as gmsh:
        occ = gmsh.model.occ
        base = occ.addRectangle(0, 0, 0, 1, 0.5)
        other = occ.addRectangle(0, 0.5, 0, 1, 0.5)
        occ.extrude([(2, base), (2, other)], 0, 0, 1, [2], recombine=True)
        occ.addBox(1, 0, 0, 1, 1, 1)
        occ.removeAllDuplicates()
        occ.synchronize()
        gmsh.model.mesh.setRecombine(2, gmsh.model.getEntitiesInBoundingBox(*CORNER, 2)[0][1])
        sizes = {"MeshSizeMax": 0.4, "SecondOrderIncomplete": 1}
        gmsh.option.setNumber("Mesh.Algorithm3D", 1)
        set_options(gmsh, {f"Mesh.{key}": value for key, value in sizes.items()})
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(order)
        assert len(gmsh.model.mesh.getElementTypes(3)) == 4
        gmsh.write(str(path))


@pytest.mark.parallel
@pytest.mark.parametrize("order", [1, 2])
def test_four_kinds_of_cell_pass_the_patch_test(comm, shared, order):
    on_root(comm, lambda: mixed(shared / "a.msh", order))
    assert_uniform(fp.create_part(shared / "a.msh"))


def test_collapsed_hexahedra(tmp_path):
    halves = "7, 10, 20, 30, 30, 50, 60, 70, 70\n8, 10, 30, 40, 40, 50, 70, 80, 80"
    text = CUBE.replace("7, 10, 20, 30, 40,\n50, 60, 70, 80", halves).partition("*SURFACE")[0]
    (tmp_path / "a.inp").write_text(text)
    assert_uniform(fp.create_part(tmp_path / "a.inp"), 1)


@pytest.mark.parametrize("shape", [{"order": 2}, {"hexahedra": True}])
@pytest.mark.parametrize("suffix", [".bdf", ".unv", ".exo", ".cdb", ".med"])
def test_other_solvers_meshes(tmp_path, suffix, shape):
    import_h5py()
    import meshio

    path = tmp_path / f"a{suffix}"
    export(tmp_path / "a.msh", **shape)
    mesh = meshio.read(tmp_path / "a.msh")
    cells = [(mesh.cells[-1].type, np.vstack([c.data for c in mesh.cells if c.dim == 3]))]
    if suffix == ".exo":
        meshio.write_points_cells(tmp_path / "a.vtu", mesh.points, cells)
        python("-c", "import meshio; meshio.read('a.vtu').write('a.exo')", cwd=tmp_path)
    elif suffix == ".cdb":
        import mapdl_archive
        import pyvista

        mapdl_archive.save_as_archive(
            str(path), pyvista.from_meshio(meshio.Mesh(mesh.points, cells))
        )
    else:
        export(path, **shape, SaveAll=int(suffix == ".med"), BdfFieldFormat=2)
    assert len(arrays_of(path).cells) == len(cells[0][1])
    assert_uniform(
        fp.create_part(path if suffix in (".med", ".exo") else path.rename(tmp_path / "a.dat"))
    )


@pytest.mark.parametrize("suffix", [".iges", ".stl"])
def test_closed_surfaces_become_solids(tmp_path, suffix):
    with gmsh_model() as gmsh:
        gmsh.model.occ.addBox(0, 0, 0, 2, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(2)
        gmsh.write(str(tmp_path / f"a{suffix}"))
    assert_uniform(fp.create_part(tmp_path / f"a{suffix}", mesh_size=0.6))


def test_a_med_file_with_two_meshes_offers_them(tmp_path):
    for name, order in ("a", 1), ("b", 2):
        export(tmp_path / f"{name}.med", order)
    h5py = import_h5py()
    with h5py.File(tmp_path / "a.med", "a") as one, h5py.File(tmp_path / "b.med") as other:
        for group in ("ENS_MAA", "FAS"):
            other.copy(next(iter(other[group].values())), one[group], "fine")
    with pytest.raises(fp.InputError, match="holds the meshes .*fine"):
        arrays_of(tmp_path / "a.med")
    assert arrays_of(tmp_path / "a.med", mesh="fine").kind == "tetra10"


def test_a_node_set_and_a_surface_of_one_name_are_kept_apart(tmp_path):
    (tmp_path / "a.inp").write_text(CUBE.replace("NAME=Right", "NAME=Left"))
    with pytest.raises(fp.InputError, match="nset_Left or surface_Left"):
        fp.create_part(tmp_path / "a.inp").group("Left")
    arrays = arrays_of(tmp_path / "a.inp")
    for name, x in ("nset_Left", 0), ("surface_Left", 1):
        assert (arrays.points[arrays.groups[name][2], 0] == x).all()


QUAD = "*NODE\n1,1,0\n2,2,0\n3,2,1\n4,1,1\n5,1.5,0\n6,2,.5\n7,1.5,1\n8,1,.5\n"
QUAD += "*ELEMENT,TYPE=CAX8R\n1,1,2,3,4,5,6,7,8\n*NSET,NSET=Mid\n7\n"


def test_a_middle_node_takes_a_force_and_the_elements_tell_the_model(tmp_path):
    (tmp_path / "a.inp").write_text(QUAD)
    conditions = [B(on={"y": 0}, displacement=[0, 0]), B(on="Mid", force=[0, 10])]
    with pytest.warns(fp.FenicsplasWarning, match="elements are for axisymmetric"):
        elastic = fp.solve_elastic(
            fp.create_part(tmp_path / "a.inp"), STEEL, conditions, model="plane_stress"
        )
    u = elastic.u
    highest = u.function_space.tabulate_dof_coordinates()[u.x.array[1::2].argmax()]
    assert highest == pytest.approx([1.5, 1, 0])


@pytest.mark.filterwarnings("ignore")
def test_real_files_give_their_librarys_own_reading(samples):
    import_h5py()
    import mapdl_archive
    import meshio
    import pyvista

    from fenicsplas.mesh.cells import KINDS

    folder = samples / "meshes"
    grids = {"HexBeam.cdb": mapdl_archive.Archive(folder / "HexBeam.cdb").grid}
    grids["noh.exo"] = pyvista.read(folder / "noh.exo")["Element Blocks"].combine()
    grids["solid_bending.bdf"] = pyvista.from_meshio(meshio.read(folder / "solid_bending.bdf"))
    grids["cube.bdf"] = pyvista.from_meshio(meshio.read(folder / "cube.bdf"))
    for name, grid in grids.items():
        arrays = arrays_of(folder / name)
        ours = arrays.points[arrays.cells[:, : KINDS[arrays.kind].corners]].mean(axis=1)
        theirs = grid.cell_centers().points[:, : arrays.dim]
        distances, nearest = KDTree(theirs).query(ours)
        assert distances.max() < 1e-6
        assert sorted(nearest) == list(range(len(theirs)))
    for name in ("BLOCK_HEX20", "BLOCK_HEX8", "BLOCK_TET10", "BLOCK_TET4"):
        with import_h5py().File(folder / "3d_block.med") as file:
            (state,) = file[f"ENS_MAA/{name}"].values()
            sides = np.ptp(state["NOE/COO"][()].reshape(3, -1), axis=1)
        assert_uniform(fp.create_part(folder / "3d_block.med", mesh=name), sides.prod())


def test_a_seam_in_one_piece_stays_open(tmp_path):
    import meshio

    fan = [[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0], [1, 0, 0]]
    cells = [("triangle", [[0, 1, 2], [0, 2, 3], [0, 3, 4], [0, 4, 5]])]
    meshio.write(path := tmp_path / "a.vtu", meshio.Mesh(fan, cells), binary=False)
    path.write_text(path.read_text().replace('version="0.1"', 'version="2.2"'))
    assert len(arrays_of(path).points) == 6
