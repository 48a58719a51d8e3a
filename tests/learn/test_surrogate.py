import tracemalloc

import numpy as np
import pytest
from helpers import STEEL, assert_close, specimen

import fenicsplas as fp

LOADS = [
    fp.Load.monotonic(-1.55),
    fp.Load.cyclic(0.8, 20),
    fp.Load.cyclic(0.5, 5, 0.6),
    *(fp.Load(np.random.default_rng(seed).uniform(-1, 1, 60)) for seed in range(3)),
]


@pytest.mark.parametrize("load", LOADS)
@pytest.mark.parametrize("name", ["steel", "AlSi7Mg0.3"])
@pytest.mark.parametrize("quantity", ["e_p", "p"])
def test_within_a_fifth_of_a_percent_and_exactly_elastic_below_the_threshold(load, name, quantity):
    material = fp.Material.named(name)
    stress = np.linspace(0, 12 * material.sigma_y, 4000)
    model = fp.GaussianSurrogate(material, load, quantity)
    found = model.predict(stress)
    assert_close(found, getattr(fp.correct(stress, material, load), quantity), 0.002)
    assert not found[stress * load.peak <= material.sigma_y].any()
    assert 0 < model.error < 0.002


def test_a_users_function_that_changes_sign_and_its_standard_deviation():
    def quantity(state):
        return state.s * state.elastic_von_mises - 180

    load, stress = fp.Load.cyclic(0.8, 3), np.linspace(0, 1200, 999)
    exact = quantity(fp.correct(stress, STEEL, load, 10))
    mean, std = fp.GaussianSurrogate(STEEL, load, quantity, 20, step=10).predict(
        stress, return_std=True
    )
    assert_close(mean, exact, 0.002)
    assert not std[stress < 125].any()
    assert np.mean(np.abs(mean - exact) <= 3 * std + 1e-9) > 0.9


def test_it_never_extrapolates_and_predicts_in_chunks():
    model = fp.GaussianSurrogate(STEEL, LOADS[0], "p")
    with pytest.raises(fp.InputError, match="max_ratio above 13"):
        model.predict([1300])
    stress = np.linspace(100, 1200, 661_771)
    tracemalloc.start()
    model.predict(stress)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15 * stress.nbytes


@pytest.mark.parallel
def test_functions_in_and_out_with_one_model_on_all_ranks(comm):
    corrector = fp.PlasticCorrector(specimen("notched"), STEEL, LOADS[0])
    model = fp.GaussianSurrogate(STEEL, LOADS[0], "p")
    predicted = model.predict(corrector.field("elastic_von_mises"))
    assert predicted.name == "p_surrogate"
    np.testing.assert_allclose(predicted.x.array, corrector.field("p").x.array, atol=1e-7)
    assert len(set(comm.allgather(float(model.predict(333.0))))) == 1
