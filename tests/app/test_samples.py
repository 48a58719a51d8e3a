"""Other people's files, from the file to the results.

What is expected never comes from our readers. It is a closed form, a size that the file's author
states, or what another library or a few lines here read from the same file.
"""

import csv

import numpy as np
import pytest
from helpers import STEEL, assert_close, python, run, series_of, summary_of

import fenicsplas as fp
from fenicsplas._core.optional import import_h5py
from fenicsplas.app.commands.correct import correct_file
from fenicsplas.app.commands.info import describe_file
from fenicsplas.io.results import StoredResult

IN_MPA = '[material]\nname = "steel"\n'
IN_PA = "[material]\nE = 200e9\nnu = 0.3\nsigma_y = 100e6\nC = 40e9\nD = 400\n"
VOXEL = 0.01


def conditions(*tables):
    return "".join(f"[[boundary]]\n{table}\n" for table in tables)


def clamped(place):
    return f"on = {place}\ndisplacement = [0, 0, 0]"


PARTS = {
    "meshes/beams.msh": IN_MPA + conditions(clamped("'fixed'"), "body_force = [3, 0, 0]"),
    "meshes/compact_tension.inp": f"model = 'plane_strain'\n{IN_MPA}"
    + conditions(
        "on = 'Symmetry'\nux = 0", "on = {x = 0, y = 0}\nuy = 0", "on = 'Hole'\nforce = [-150, 0]"
    ),
    "meshes/palkki.inp": IN_MPA
    + conditions(clamped("'SUPPORT'"), "on = 'LOAD'\nforce = [0, 0, -250]"),
    "meshes/joint.med": IN_PA
    + conditions(clamped("['FIXED1', 'FIXED2']"), "on = 'BODY2_TO_BODY1'\npressure = 150e6"),
    "meshes/plate.xdmf": f"model = 'plane_stress'\n{IN_MPA}"
    + conditions(
        "on = {x = 0}\nux = 0", "on = {y = 0}\nuy = 0", "on = {x = 4}\ntraction = [50, 0]"
    ),
    "cad/Welle.step": IN_MPA
    + conditions(clamped("{x = 'min'}"), "on = {x = 'max'}\nforce = [0, 1800, 0]"),
    "cad/part.step": IN_MPA
    + conditions(clamped("{face = 5}"), "on = {x = 'max'}\nforce = [0, 0, 12000]"),
    "tomography/porous_metal": f"voxel_size = {VOXEL}\nrefinement = 0.6\n{IN_MPA}"
    + "[solver]\ndegree = 1\n",
}


def case_text(samples, name):
    load = "[load]\nvalues = [0, 1, -1, 1]\n"
    return f"[geometry]\nfile = '{samples / name}'\n{PARTS[name]}{load}"


@pytest.fixture
def solve(samples, tmp_path):
    """Run a part until it yields, and return its summary and its volume."""

    def solve(name):
        summary = run(tmp_path, case_text(samples, name))
        assert summary["max"]["p"] > 0
        assert name.partition("/")[2] in describe_file(samples / name, {}, None)[0]
        return summary, StoredResult(tmp_path / "out").volumes.sum()

    return solve


def simplex_volumes(corners):
    edges = corners[:, 1:] - corners[:, :1]
    return np.abs(np.linalg.det(edges)) / {2: 2, 3: 6}[edges.shape[1]]


def test_a_gmsh_frame_carries_its_own_weight(samples, solve):
    import meshio

    mesh = meshio.read(samples / "meshes/beams.msh")
    corners = mesh.points[mesh.get_cells_type("tetra")]
    volumes = simplex_volumes(corners)
    centroid = volumes @ corners.mean(axis=1) / volumes.sum()
    foot = mesh.points[mesh.get_cells_type("triangle")].mean(axis=(0, 1))

    summary, volume = solve("meshes/beams.msh")
    _, reaction = summary["resultants"]
    assert summary["cells"] == len(volumes)
    assert volume == pytest.approx(volumes.sum(), 1e-9)
    force = [-3 * volumes.sum(), 0, 0]
    assert_close(reaction["force"], force, 1e-6)
    assert_close(reaction["moment"], np.cross(centroid - foot, force), 1e-6)


def deck_rows(text, keyword_line):
    """Return the rows of numbers below a keyword line of an Abaqus deck."""
    lines = text.partition(f"{keyword_line}\n")[2].partition("*")[0].splitlines()
    return [[float(cell) for cell in line.split(",") if cell.strip()] for line in lines]


def test_an_abaqus_specimen_of_mixed_cells_is_pulled_at_its_hole(samples, solve):
    text = (samples / "meshes/compact_tension.inp").read_text()
    nodes = {number: (x, y) for number, x, y in deck_rows(text, "*Node")}
    triangles = deck_rows(text, "*Element, type=CPS3")
    quadrilaterals = deck_rows(text, "*Element, type=CPS4R")
    area = 0
    for _, *corners in triangles + quadrilaterals:
        x, y = np.transpose([nodes[number] for number in corners])
        area += (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2
    rim = np.array([nodes[n] for row in deck_rows(text, "*Nset, nset=Hole") for n in row])
    centre = rim.mean(axis=0)
    radius = np.linalg.norm(rim - centre, axis=1).mean()
    perimeter = 2 * len(rim) * radius * np.sin(np.pi / len(rim))

    summary, volume = solve("meshes/compact_tension.inp")
    load, reaction, _ = summary["resultants"]
    assert summary["cells"] == len(triangles) + 2 * len(quadrilaterals)
    assert volume == pytest.approx(area, 1e-9)
    assert load["area"] == pytest.approx(perimeter, 1e-6)
    assert load["centre"][:2] == pytest.approx(centre, 1e-6)
    assert_close(reaction["force"], [150, 0, 0], 1e-6)


def test_an_abaqus_cantilever_bends_as_beam_theory_says(solve, tmp_path):
    length, side, force = 100, 10, 250
    summary, volume = solve("meshes/palkki.inp")
    load, reaction = summary["resultants"]
    assert volume == pytest.approx(length * side**2, 1e-9)
    assert load["area"] == pytest.approx(side**2, 1e-9)
    assert_close(reaction["moment"], [0, -force * length, 0], 1e-6)
    deflection = force * length**3 / (3 * STEEL.E * side**4 / 12)
    _, fields = series_of(tmp_path / "out" / "results.xdmf")[2][-1]
    assert fields["displacement"][:, 2].min() == pytest.approx(-deflection, 0.01)


@pytest.fixture
def gmsh():
    """Gmsh itself, with none of our settings."""
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()


def gmsh_measure(gmsh, name):
    """Integrate the volume or the area of a group's curved cells."""
    model = gmsh.model
    (group,) = [tags for tags in model.getPhysicalGroups() if model.getPhysicalName(*tags) == name]
    measure = 0
    for entity in model.getEntitiesForPhysicalGroup(*group):
        (kind,) = model.mesh.getElementTypes(group[0], entity)
        points, weights = model.mesh.getIntegrationPoints(kind, "Gauss4")
        _, determinants, _ = model.mesh.getJacobians(kind, points, entity)
        measure += np.abs(determinants.reshape(-1, len(weights)) @ weights).sum()
    return measure


def test_a_med_joint_has_the_curved_bodies_and_faces_that_gmsh_reads(samples, solve, gmsh):
    gmsh.open(str(samples / "meshes/joint.med"))
    bodies = gmsh_measure(gmsh, "BODY1") + gmsh_measure(gmsh, "BODY2")
    pressed = gmsh_measure(gmsh, "BODY2_TO_BODY1")

    summary, volume = solve("meshes/joint.med")
    assert volume == pytest.approx(bodies, rel=1e-4, abs=0)
    assert summary["resultants"][0]["area"] == pytest.approx(pressed, 1e-4)


def test_an_xdmf_plate_is_a_quarter_with_a_hole(samples, solve):
    with import_h5py().File(samples / "meshes/plate.h5") as file:
        areas = simplex_volumes(file["data0"][()][file["data1"][()]])

    summary, volume = solve("meshes/plate.xdmf")
    _, along_x, along_y = summary["resultants"]
    assert summary["cells"] == len(areas)
    assert volume == pytest.approx(areas.sum(), 1e-9)
    assert volume == pytest.approx(4**2 - np.pi / 4, 1e-4)
    assert_close(along_x["force"], [-50 * 4, 0, 0], 1e-6)
    # Both planes of symmetry run from the hole's rim at 1 to the edge at 4.
    assert [along_x["centre"][1], along_y["centre"][0]] == pytest.approx([2.5, 2.5])


@pytest.mark.parametrize(
    ("name", "force", "far_end"),
    # The second file is in metres, and its far end lies at 4 3/8 inches.
    [("cad/Welle.step", [0, 1800, 0], 80), ("cad/part.step", [0, 0, 12000], 111.125)],
)
def test_a_step_part_has_the_volume_of_its_solid_in_mm(samples, solve, gmsh, name, force, far_end):
    (solid,) = gmsh.model.occ.importShapes(str(samples / name))
    solid_volume = gmsh.model.occ.getMass(*solid)

    summary, volume = solve(name)
    load, reaction = summary["resultants"]
    assert volume == pytest.approx(solid_volume, 1e-4)
    assert load["centre"][0] == pytest.approx(far_end, 1e-5)
    assert_close(reaction["force"], np.negative(force), 1e-6)


def pores_in_voxels(folder):
    """Return the volume of each closed pore, and its centroid by column, row and slice."""
    import tifffile
    from scipy import ndimage

    void = tifffile.imread(sorted(folder.glob("*.tif"))) == 0
    labels, _ = ndimage.label(void)
    labels[labels == labels[0, 0, 0]] = 0  # the air around the part
    voxels = np.argwhere(labels)
    _, pore, counts = np.unique(labels[*voxels.T], return_inverse=True, return_counts=True)
    centroids = np.transpose([np.bincount(pore, x) / counts for x in voxels.T[::-1]])
    return counts * VOXEL**3, centroids * VOXEL


def cavities_in_mesh(path):
    """Return the volume and the centre of each closed surface inside a mesh of tetrahedra."""
    import pyvista

    points, (cells,), _ = series_of(path)
    grid = pyvista.UnstructuredGrid({pyvista.CellType.TETRA: cells.data}, points)
    surface = grid.extract_surface(algorithm="dataset_surface").connectivity()
    triangles = surface.points[surface.regular_faces]
    cones = np.linalg.det(triangles) / 6  # from the origin to each triangle
    shell = surface.cell_data["RegionId"]
    volumes = np.bincount(shell, cones)
    centres = np.transpose([np.bincount(shell, cones * x) for x in triangles.sum(axis=1).T / 4])
    inner = volumes < 0
    return -volumes[inner], (centres / volumes[:, None])[inner]


def test_each_pore_of_a_scan_is_meshed_with_its_volume_at_its_place(samples, solve, tmp_path):
    from scipy.spatial import KDTree

    volumes, centroids = pores_in_voxels(samples / "tomography/porous_metal")

    solve("tomography/porous_metal")
    meshed_volumes, centres = cavities_in_mesh(tmp_path / "out" / "results.xdmf")
    assert len(centres) == len(centroids)
    distances, nearest = KDTree(centres - centres.mean(axis=0)).query(
        centroids - centroids.mean(axis=0)
    )
    assert distances.max() < VOXEL
    assert meshed_volumes.sum() == pytest.approx(volumes.sum(), 2e-3)
    # Two of the pores nearly touch. They count as one, which keeps only their joint volume.
    errors = np.sort(np.abs(meshed_volumes[nearest] / volumes - 1))
    assert errors[:-2].max() < 0.01
    assert errors.max() < 0.11


@pytest.mark.ranks
def test_two_ranks_share_out_each_kind_of_group(samples, tmp_path):
    """Rank 0 alone reads a file or meshes a shape. What can differ is how groups are shared out."""
    names = [name for name in PARTS if name.startswith("meshes")]
    folders = [tmp_path / name for name in names]
    on_one_rank = []
    for name, folder in zip(names, folders, strict=True):
        folder.mkdir(parents=True)
        on_one_rank.append(run(folder, case_text(samples, name))["max"]["p"])
    script = (
        "import sys, fenicsplas as fp\n"
        "for folder in sys.argv[1:]:\n"
        "    fp.run_case(f'{folder}/case.toml', f'{folder}/two', ['output.pictures=false'])"
    )
    python("-c", script, *folders, ranks=2)
    summaries = [summary_of(folder / "two") for folder in folders]
    assert {summary["ranks"] for summary in summaries} == {2}
    assert [summary["max"]["p"] for summary in summaries] == pytest.approx(on_one_rank, 1e-4)


# Each of these returns rows of xx, yy, zz, xy, yz, xz, and the rows' labels.
def read_vtk(path):
    import pyvista

    return np.asarray(pyvista.read(path)["Nodal Stress"], float), {}


def read_csv(path):
    table = np.genfromtxt(path, delimiter=",", names=True)
    stress = np.column_stack([table[f"S{axes}"] for axes in (11, 22, 33, 12, 23, 13)])
    return stress, {name: table[name] for name in table.dtype.names[:2]}


def read_shell_report(path):
    """Its columns are the element, the node, and S11, S22, S33 and S12 at each of two faces."""
    rows = np.loadtxt(path, skiprows=22)
    stress = np.pad(np.vstack([rows[:, 2::2], rows[:, 3::2]]), ((0, 0), (0, 2)))
    labels = {"element_id": np.tile(rows[:, 0], 2), "node_id": np.tile(rows[:, 1], 2)}
    return stress, labels | {"location": np.repeat([1, 2], len(rows))}


def last_results(folder):
    """Return the columns of results.csv or the fields of results.xdmf, with the stress as rows."""
    if (folder / "results.xdmf").exists():
        _, fields = series_of(folder / "results.xdmf")[2][-1]
        stress = fields["stress"].reshape(-1, 9)[:, [0, 4, 8, 1, 5, 2]]
        return {name: values.ravel() for name, values in fields.items()} | {"stress": stress}
    with (folder / "results.csv").open() as file:
        names, *rows = csv.reader(file)
    columns = dict(zip(names, np.array(rows, float).T, strict=True))
    stress = [columns[f"stress_{axes}"] for axes in ("xx", "yy", "zz", "xy", "yz", "xz")]
    return columns | {"stress": np.column_stack(stress)}


@pytest.mark.parametrize(
    ("name", "read", "load", "scale"),
    [
        ("notch_stress_fixed.vtk", read_vtk, "long_series.csv", 1e-8),
        ("stress_element_nodal.csv", read_csv, "history_variable_amplitude.dat", 5),
        ("stress_integration_point.csv", read_csv, "long_series.csv", 2e-3),
        ("weldPlate.rpt", read_shell_report, "history_variable_amplitude.dat", 1),
    ],
)
def test_stresses_under_measured_loads(samples, tmp_path, name, read, load, scale):
    stress, labels = read(samples / "stress" / name)
    xx, yy, zz, *shears = stress.T
    von_mises = np.sqrt(
        ((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * np.square(shears).sum(axis=0)
    )
    factors = scale * np.loadtxt(samples / "loads" / load)
    yields = von_mises * np.abs(factors).max() > STEEL.sigma_y
    assert yields.any()
    assert not yields.all()

    case = tmp_path / "case.toml"
    case.write_text(f"{IN_MPA}[load]\nfile = '{samples / 'loads' / load}'\nscale = {scale}\n")
    choice = dict.fromkeys(("field", "step", "components", "decimal"))
    correct_file(
        samples / "stress" / name, case, tmp_path / "out", ["output.pictures=false"], **choice
    )
    summary = summary_of(tmp_path / "out")
    results = last_results(tmp_path / "out")
    assert summary["points"] == len(stress)
    for label, values in labels.items():
        np.testing.assert_array_equal(results[label], values)
    assert_close(results["elastic_von_mises"], von_mises, 1e-6)
    np.testing.assert_array_equal(results["p"] > 0, yields)
    assert_close(results["stress"][~yields], factors[-1] * stress[~yields], 1e-6)
    worst = fp.correct([von_mises.max()], STEEL, fp.Load(factors))
    assert summary["max"]["p"] == pytest.approx(worst.p[0], 1e-4)
