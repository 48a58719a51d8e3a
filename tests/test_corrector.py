import os

import numpy as np
import pytest
from helpers import (
    STEEL,
    SWT,
    assert_close,
    bar,
    box,
    in_key_order,
    largest,
    series_of,
    specimen,
)

import fenicsplas as fp
from fenicsplas._core.parallel import global_sum
from fenicsplas.methods.response import METHODS, PROBED, TOTALS

pytestmark = [pytest.mark.parallel, pytest.mark.quick]
POINT_FIELDS = (*PROBED, *TOTALS, "elastic_von_mises")
LOAD = fp.Load.cyclic(1.5, 2, 0.3, 8)


def deviator(tensor):
    return tensor - np.trace(tensor, axis1=1, axis2=2)[:, None, None] * np.eye(3) / 3


@pytest.mark.parametrize("method", METHODS)
def test_fields_obey_the_constitutive_law(method):
    elastic = specimen("notched")
    corrector = fp.PlasticCorrector(elastic.u, STEEL, LOAD, method, elastic.bcs)
    at = {name: corrector.values(name, 5) for name in POINT_FIELDS}
    strain = at["strain"] - at["plastic_strain"]
    volume = np.trace(strain, axis1=1, axis2=2)[:, None, None] * np.eye(3)
    assert_close(at["stress"], 2 * STEEL.mu * deviator(strain) + STEEL.bulk_modulus * volume, 1e-5)
    norm = np.sqrt(1.5) * np.linalg.norm(deviator(at["stress"]), axis=(1, 2))
    assert_close(at["von_mises"], norm, 1e-9)
    distance = np.sqrt(1.5) * np.linalg.norm(
        deviator(at["stress"]) - at["back_stress"], axis=(1, 2)
    )
    assert (distance <= (100 - 100 * np.expm1(-10 * at["p"])) * (1 + 1e-5)).all()
    assert corrector.cloud.total(at["delta_p"]) > 0
    first_cycle = corrector.values("delta_p", cycle=1)
    np.testing.assert_allclose(first_cycle + at["delta_p"], corrector.values("p"), atol=1e-8)


@pytest.mark.only_parallel
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("degree", [1, 2])
def test_any_number_of_ranks_agrees_with_one(method, degree):
    many, one = (
        fp.PlasticCorrector(specimen("notched", degree, alone=alone), STEEL, LOAD, method)
        for alone in (False, True)
    )
    for name in ("p", "stress", "dissipation"):
        assert_close(
            in_key_order(many, many.values(name)), in_key_order(one, one.values(name)), 1e-5
        )


def test_the_local_rule_is_that_on_arrays():
    corrector = fp.PlasticCorrector(specimen("notched"), STEEL, LOAD, "glinka")
    state = fp.correct(corrector.values("elastic_von_mises"), STEEL, LOAD, 6, "glinka")
    np.testing.assert_allclose(corrector.values("p", 6), state.p, 1e-6, 1e-12)
    assert corrector.proportional_share([3, 6]).tolist() == [1, 1]


def test_functions_keep_the_integral_in_every_space(comm):
    import ufl
    from dolfinx import fem

    corrector = fp.PlasticCorrector(specimen("notched", 2), STEEL, LOAD)
    wanted = corrector.cloud.total(corrector.values("p"))
    for space in ("points", "cells", "nodes"):
        p = corrector.field("p", space=space)
        assert p.name == "p"
        assert global_sum(
            comm, fem.assemble_scalar(fem.form(p * ufl.dx(degree=2)))
        ) == pytest.approx(wanted)
        assert corrector.field("stress", 3, space=space).ufl_shape == (3, 3)


def test_ghosts_are_up_to_date(comm):
    from dolfinx import fem, mesh

    domain = mesh.create_unit_cube(comm, 3, 3, 3, ghost_mode=mesh.GhostMode.shared_facet)
    u = fem.Function(fem.functionspace(domain, ("Lagrange", 2, (3,))))
    u.interpolate(lambda x: 1e-4 * x**2 * [[1], [2], [-1]] + 1e-5 * x[::-1])
    field = fp.PlasticCorrector(u, STEEL, fp.Load([1])).field("elastic_von_mises")
    before = field.x.array.copy()
    field.x.scatter_forward()
    assert before.min() > 0
    np.testing.assert_array_equal(field.x.array, before)


@pytest.mark.filterwarnings("ignore:plasticity is not confined")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("pull", "values"), [(0.0, [1, -1]), (1e-3, [0.0]), (1e-3, [1, 1])])
def test_one_cell_zero_stress_and_a_constant_load(comm, shared, method, pull, values):
    ends = [fp.Boundary(on={"x": 0}, displacement=[0, 0, 0]), fp.Boundary(on={"x": 1}, ux=pull)]
    elastic = fp.solve_elastic(box(comm, (1, 1, 1), kind="hexahedron"), STEEL, ends)
    corrector = fp.PlasticCorrector(elastic, STEEL, fp.Load(values), method)
    corrector.write(shared / "results.xdmf", points=True)
    assert (corrector.hot_spots(1)[0].delta_p > 0) == (values == [1, 1])
    assert np.isfinite(corrector.probe([0.5, 0.5, 0.5]).stress).all()


@pytest.mark.parametrize("degree", [1, 2])
def test_xdmf_is_read_back_by_meshio_and_pyvista(shared, degree):
    import pyvista

    corrector = fp.PlasticCorrector(specimen("notched", degree), STEEL, LOAD)
    corrector.write(shared / "results.xdmf", steps="all", points=True)
    _, _, steps = series_of(shared / "results.xdmf")
    reader = pyvista.get_reader(shared / "results.xdmf")
    assert [time for time, _ in steps] == pytest.approx(LOAD.times) == reader.time_values
    for step in (2, 16):
        reader.set_active_time_point(step)
        grid, fields = reader.read(), steps[step][1]
        assert set(fields) == set(grid.array_names) == {*POINT_FIELDS, "displacement"}
        np.testing.assert_array_equal(grid["stress"], fields["stress"])
        volumes = np.abs(grid.compute_cell_sizes()["Volume"])
        assert volumes @ fields["p"].ravel() == pytest.approx(
            corrector.cloud.total(corrector.values("p", step)), 0.02
        )
    _, _, cloud = series_of(shared / "points.xdmf")
    assert_close(
        np.sort(cloud[-1][1]["p"].ravel()),
        np.sort(in_key_order(corrector, corrector.values("p"))),
        2e-6,
    )
    assert pyvista.read(shared / "points.xdmf").n_points == len(cloud[0][1]["p"])


def test_a_functions_name_stays_text(shared):
    corrector = fp.PlasticCorrector(specimen("notched"), STEEL, LOAD)
    own = corrector.field("p", space="cells")
    own.name = '<a/b> & "c"'
    corrector.write(shared / "a.xdmf", ["p"], functions=[own])
    fields = series_of(shared / "a.xdmf")[2][0][1]
    np.testing.assert_allclose(fields[own.name], fields["p"])
    assert sorted(os.listdir(shared)) == ["a.h5", "a.xdmf"]


def test_widespread_plasticity_is_reported(comm):
    with pytest.warns(fp.FenicsplasWarning, match="not confined: 100%"):
        fp.PlasticCorrector(bar(comm, traction=[120, 0, 0]), STEEL, fp.Load([1]))


def test_misuse_is_named(comm):
    elastic = specimen("notched")
    broken = elastic.u.copy()
    broken.x.array[:1] = np.nan if comm.rank == comm.size - 1 else 0
    for make, cause in [
        (lambda: fp.PlasticCorrector(broken, STEEL, LOAD), "NaN"),
        (lambda: fp.PlasticCorrector(elastic.u, STEEL, LOAD, "reference"), "needs bcs"),
        (lambda: fp.PlasticCorrector(elastic.u, STEEL, LOAD, "reference", []), "rigid-body motion"),
        (lambda: fp.PlasticCorrector(elastic, STEEL, LOAD, "nueber"), "Did you mean 'neuber'"),
        (lambda: fp.PlasticCorrector(elastic, STEEL, LOAD).field("stres"), "Did you mean 'stress'"),
        (
            lambda: fp.PlasticCorrector(elastic, fp.Material(1e5, 0.3, 9), LOAD),
            "those of the elastic",
        ),
    ]:
        with pytest.raises(fp.InputError, match=cause):
            make()


def test_a_submesh_will_do(comm):
    from dolfinx import fem, mesh

    whole = box(comm, (4, 2, 2))
    half = mesh.create_submesh(whole, 3, mesh.locate_entities(whole, 3, lambda x: x[0] < 0.6))[0]
    u = fem.Function(fem.functionspace(half, ("Lagrange", 1, (3,))))
    u.interpolate(lambda x: 1e-4 * x * [[1], [-0.3], [-0.3]])
    (spot,) = fp.PlasticCorrector(u, STEEL, LOAD).hot_spots(1)
    assert spot.elastic_von_mises == pytest.approx(20)


def test_a_life_keeps_its_surface_until_it_is_changed():
    neuber, glinka = (
        fp.PlasticCorrector(specimen("notched", 2), STEEL, fp.Load.cyclic(1.5, 2), rule)
        for rule in ("neuber", "glinka")
    )
    life = neuber.fatigue(fp.Fatigue(**SWT))
    shortest_inside = -largest(-neuber.quadrature.values_of(life.life))
    assert life.shortest < shortest_inside
    for corrector in neuber, glinka:
        assert corrector.hot_spots(1, life=life.life)[0].life == life.shortest
    life.life.x.array[:] *= 2
    assert neuber.hot_spots(1, life=life.life)[0].life == 2 * shortest_inside
