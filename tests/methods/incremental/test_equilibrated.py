import numpy as np
import pytest
from helpers import STEEL, bar, specimen

import fenicsplas as fp
from benchmarks.loads import checks_of
from fenicsplas.post.measures import errors

ALUMINIUM = fp.Material.named("AlSi7Mg0.3")
COARSE = 0.5  # the refinement for long runs of the reference


def pair(elastic, material, load, keep=()):
    return [
        fp.PlasticCorrector(elastic, material, load, m, keep=keep)
        for m in ("equilibrated", "reference")
    ]


@pytest.mark.filterwarnings("ignore:plasticity is not confined")
@pytest.mark.parametrize(
    ("shape", "degree", "material"),
    [
        (fp.NotchedSpecimen(refinement=COARSE), 1, STEEL),
        (fp.NotchedSpecimen(refinement=COARSE / 2, control="force"), 2, ALUMINIUM),
        (fp.PorousSpecimen(pores=4, pore_radius=0.5, refinement=0.8, control="force"), 1, STEEL),
        (fp.PorousSpecimen(pores=4, pore_radius=0.5, refinement=COARSE / 2), 2, ALUMINIUM),
    ],
    ids=["notched, linear", "notched, quadratic", "porous, linear", "porous, quadratic"],
)
def test_near_the_reference_on_every_kind_of_load(shape, degree, material):
    elastic = fp.solve_specimen(shape, material, degree=degree)
    amplitude = 1.55 if shape.specimen == "notched" else 0.8
    for title, (load, checks) in checks_of(amplitude, shape.control).items():
        ours, reference = pair(elastic, material, load, [step for _, step, _, _ in checks])
        neuber, beaten = fp.PlasticCorrector(elastic, material, load), set()
        for field, step, l2, peak in checks:
            found = fp.compare(ours, reference, [field], step)[field]
            assert found.l2 < l2, (title, field, step)
            assert abs(found.peak) < peak, (title, field, step)
            if field not in beaten and fp.compare(neuber, reference, [field], step)[field].l2 > l2:
                beaten.add(field)
        assert beaten == {field for field, *_ in checks}, "a bound lets Neuber's rule pass"
        assert ours.statistics["linear_solves"] <= (24 if title == "variable" else 12)


def test_the_solves_do_not_grow_with_the_history():
    elastic = specimen("notched", refinement=COARSE)
    for cycles in (20, 300):
        corrector = fp.PlasticCorrector(
            elastic, STEEL, fp.Load.cyclic(1.6, cycles, 0.6, 4), "equilibrated"
        )
        corrector.values("p")
        assert 0 < corrector.statistics["linear_solves"] <= 12
    neuber = fp.PlasticCorrector(elastic, STEEL, corrector.load)
    apart = fp.compare(neuber, corrector, ["p"])["p"].l2
    assert corrector.statistics["neuber_difference"]["l2"] == pytest.approx(apart)


@pytest.mark.parallel
def test_residual_stress_and_displacement_and_points_that_neuber_misses():
    elastic, load = specimen("notched", 1, "force"), fp.Load([2.6, 0])
    ours, reference = pair(elastic, STEEL, load)
    for name, bound in (("stress", 0.02), ("displacement", 0.003)):
        assert errors(ours.cloud, ours.values(name), reference.values(name)).l2 < bound
    spared = 2.6 * ours.values("elastic_von_mises") < 100
    assert ours.cloud.total(ours.values("p") * spared) == pytest.approx(
        ours.cloud.total(reference.values("p") * spared), 0.005
    )
    assert ours.cloud.total(ours.values("p") * spared) > 0


def test_the_response_is_continuous_in_time():
    load = fp.Load.cyclic(1.8, 1, 0.4, 600)
    corrector = fp.PlasticCorrector(specimen("notched"), STEEL, load, "equilibrated")
    stress = np.array([corrector.values("stress", step) for step in range(len(load))])
    jumps = np.abs(np.diff(stress, axis=0)).max(axis=(1, 2, 3), initial=0)
    assert (jumps < 200 * np.abs(np.diff(load.values))).all()


@pytest.mark.parallel
def test_several_materials():
    soft = fp.Material(7e4, 0.33, 60, C=[2e4, 1e3], D=[300, 0])
    materials = {"body": soft, "left_grip": STEEL, "right_grip": STEEL}
    part = fp.create_part(fp.NotchedSpecimen(refinement=0.7), order=1)
    ends = [
        fp.Boundary(on="left", displacement=[0, 0, 0]),
        fp.Boundary(on="right", ux=0.02, uy=0.1),
    ]
    found = fp.compare(
        *pair(fp.solve_elastic(part, materials, ends), materials, fp.Load.cyclic(1, 3))
    )
    assert found["p"].counted > 50
    assert max(found[name].l2 for name in ("p", "dissipation")) < 0.012


@pytest.mark.parametrize(
    "material", [fp.Material(2e5, 0.3, 100), pytest.param(STEEL, marks=pytest.mark.parallel)]
)
def test_collapse_is_named(material):
    elastic = specimen("porous", 2, "force")
    with pytest.raises(fp.SolveError, match="beyond collapse"):
        fp.PlasticCorrector(
            elastic, material, fp.Load([1.2 if material.Q == 0 else 3.6]), "equilibrated"
        ).field("p")


def test_a_ratcheting_bar_is_followed_without_a_warning(comm):
    load = fp.Load.cyclic(130, 5, 30)
    found = fp.compare(*pair(bar(comm, traction=[1, 0, 0]), STEEL, load), ["p", "strain"])
    assert max(found[name].l2 for name in ("p", "strain")) < 1e-3


@pytest.mark.parametrize(
    ("name", "control", "load", "field", "step"),
    [
        ("porous", "force", fp.Load.cyclic(0.88, 200, 0.4, 4), "delta_p", -1),
        ("notched", "displacement", fp.Load.cyclic(1.55, 300, 0, 4), "stress", -1),
        ("notched", "displacement", fp.Load(np.arange(156) / 100), "p", 102),
    ],
    ids=["a long ratchet", "a long relaxation", "just above first yield"],
)
def test_small_quantities_after_large_ones(name, control, load, field, step):
    found = fp.compare(
        *pair(specimen(name, 1, control, refinement=COARSE), STEEL, load), [field], step
    )[field]
    assert max(found.l2, abs(found.peak)) < 0.03


def test_max_imbalance_sets_the_error():
    elastic, load = specimen("notched"), fp.Load.cyclic(1.3, 5, 1.2, 4)
    reference = fp.PlasticCorrector(elastic, STEEL, load, "reference", substeps=5)
    found = []
    for most in (0.04, 0.001):
        ours = fp.PlasticCorrector(elastic, STEEL, load, "equilibrated", max_imbalance=most)
        found.append(fp.compare(ours, reference, ["stress"])["stress"].l2)
        assert ours.statistics["imbalance"] <= most
    assert found[1] < min(0.001, found[0] / 10)


@pytest.mark.parallel
def test_a_result_that_is_out_of_balance_is_reported():
    elastic, load = specimen("notched"), fp.Load.cyclic(2, 30, 0, 4)
    sound, loose = (
        fp.PlasticCorrector(elastic, STEEL, load, "equilibrated", max_imbalance=most)
        for most in (None, 0.9)
    )
    with pytest.warns(fp.FenicsplasWarning, match="out of balance"):
        loose.values("p")
    assert fp.compare(loose, sound, ["p"])["p"].l2 > 0.03
    assert sound.statistics["imbalance"] <= 0.01
