import numpy as np
import pytest
from helpers import ROOT, STEEL
from scipy.spatial.distance import pdist

import fenicsplas as fp
from fenicsplas.io.mesh_file import PartFile
from fenicsplas.mesh.generation.gmsh import gmsh_model


def volume(arrays):
    x = arrays.points[arrays.cells[:, :4]]
    return np.abs(np.linalg.det(x[:, 1:] - x[:, :1])).sum() / 6


def test_random_pores_are_seeded_apart_and_inside():
    shape = fp.PorousSpecimen(pores=30, pore_radius=0.2, pore_spread=0.3, seed=4)
    pores = shape.pore_list()
    np.testing.assert_array_equal(pores, shape.pore_list())
    assert not np.allclose(pores, shape.model_copy(update={"seed": 5}).pore_list())
    assert (pdist(pores[:, :3]) > pdist(pores[:, 3:], lambda a, b: a[0] + b[0])).all()
    assert (np.hypot(pores[:, 1], pores[:, 2]) + pores[:, 3] < 2).all()
    assert pores[:, 3].std() > 0.02


def test_curved_cells_hold_the_true_volume_of_listed_pores(tmp_path):
    (tmp_path / "pores.csv").write_text("X;Y;Z;Diameter\n0;0;0;1,2\n1,5;0,5;0;0,8\n")
    volumes = []
    for pores in (0, tmp_path / "pores.csv"):
        elastic = fp.solve_specimen(fp.PorousSpecimen(pores=pores), STEEL)
        volumes.append(fp.PlasticCorrector(elastic, STEEL, fp.Load([0.1])).cloud.weights.sum())
    assert volumes[0] - volumes[1] == pytest.approx(np.pi / 6 * (1.2**3 + 0.8**3), 0.005)
    assert set(elastic.part.names) == {"left_grip", "body", "right_grip", "left", "right", "pores"}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"pores": 500}, "cannot fit"),
        ({"pores": [[9, 0, 0, 0.2]]}, "cannot fit"),
        ({"pores": [[0, 0, 0, 0.3], [0.5, 0, 0, 0.3]]}, "overlap"),
        ({"pores": 10**6}, "limit"),
        ({"mesh_size": 1e-3}, "GB of memory"),
        ({"fine_size": 1e-4}, "GB of memory"),
        ({"sead": 1}, "Did you mean 'seed'"),
    ],
)
def test_impossible_specimens(settings, cause):
    with pytest.raises(fp.InputError, match=cause):
        fp.PorousSpecimen(**settings).mesh_arrays(2)


@pytest.mark.parametrize(
    ("name", "held", "pulled", "low", "high"),
    [
        # Peterson's charts give 2.43 on the net section for the hole.
        # The shaft is slow to mesh, and is held to its chart in test_robustness.py.
        ("plate_with_hole", "left", "right", 2.43 / 120 * 0.93, 2.43 / 120 * 1.05),
        ("bracket", "wall", "tip", 1 / 192, 3 / 112),
    ],
)
def test_the_shipped_geometries(name, held, pulled, low, high):
    part = fp.create_part(ROOT / "geometries" / f"{name}.geo")
    ends = [fp.Boundary(on=held, displacement=[0, 0, 0]), fp.Boundary(on=pulled, force=[1, 0, 0])]
    stress = fp.PlasticCorrector(fp.solve_elastic(part, STEEL, ends), STEEL, fp.Load([1])).values(
        "stress"
    )
    assert low < stress[:, 0, 0].max() < high


def test_parameters_of_a_script():
    path = ROOT / "geometries" / "plate_with_hole.geo"
    arrays = PartFile(file=path, parameters={"radius": 10}).mesh_arrays(1)
    assert volume(arrays) == pytest.approx(4 * (4000 - 100 * np.pi), 1e-3)
    with pytest.raises(fp.InputError, match="Did you mean 'radius'"):
        PartFile(file=path, parameters={"radios": 10}).mesh_arrays(1)


@pytest.mark.parametrize("suffix", [".step", ".brep"])
def test_cad_is_refined_where_it_curves(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    with gmsh_model() as gmsh:
        occ = gmsh.model.occ
        occ.cut(
            [(3, occ.addBox(0, 0, 0, 40, 20, 3))], [(3, occ.addCylinder(20, 10, -1, 0, 0, 5, 1))]
        )
        occ.synchronize()
        gmsh.write(str(path))
    arrays = PartFile(file=path).mesh_arrays(1)
    x = arrays.points[arrays.groups["face_7"][2]]
    np.testing.assert_allclose(np.hypot(x[..., 0] - 20, x[..., 1] - 10), 1)
    assert np.linalg.norm(x[:, 0] - x[:, 1], axis=1).max() < 0.6
    assert ("millimetres" if suffix == ".step" else "no length unit") in arrays.notes[0]
    if suffix == ".step":
        path.write_text(path.read_text().replace(".MILLI.", "$"))
        assert PartFile(file=path).mesh_arrays(1).points.max() == pytest.approx(40_000)
        in_metres = PartFile(file=path, unit="m").mesh_arrays(1)
        assert in_metres.points.max() == pytest.approx(40)
        assert "unit: metres" in in_metres.notes[0]
    with pytest.raises(fp.InputError, match="GB of memory"):
        PartFile(file=path, mesh_size=0.01).mesh_arrays(2)


def test_a_users_own_gmsh_model_is_left_alone():
    import gmsh

    gmsh.initialize()
    try:
        gmsh.model.add("mine")
        fp.NotchedSpecimen(refinement=0.4).mesh_arrays(1)
        assert gmsh.model.getCurrent() == "mine"
        assert gmsh.option.getNumber("Mesh.MeshSizeMax") > 1e20
    finally:
        gmsh.finalize()


@pytest.mark.parametrize("ranks", [2, 3])
def test_each_rank_gets_its_share_of_the_cells_and_of_the_fine_ones(ranks):
    """The fine cells all lie at one end, so a cut across the strip would give them to one rank."""
    from fenicsplas.mesh.partition import assign_ranks

    x, y = np.meshgrid(4 * np.linspace(0, 1, 161) ** 3, np.linspace(0, 1, 81), indexing="ij")
    first = np.arange(x.size).reshape(x.shape)[:-1, :-1].ravel()
    points, cells = np.column_stack([x.ravel(), y.ravel()]), first[:, None] + [0, 1, 81, 82]
    found = assign_ranks(points, cells, ranks)
    assert np.ptp(np.bincount(found, minlength=ranks)) <= 1
    fine = np.bincount(found[: len(found) // 4], minlength=ranks)
    assert fine.max() < 1.15 * fine.mean()
