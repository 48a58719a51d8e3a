"""pyLife's Neuber rule on a Ramberg-Osgood curve, and how far its loops lie from ours.

python -m benchmarks.pylife_peer
"""

import numpy as np
import pandas as pd
from pylife.materiallaws.notch_approximation_law import ExtendedNeuber
from pylife.stress.rainflow.fkm_nonlinear import FKMNonlinearDetector
from pylife.stress.rainflow.recorders import FKMNonlinearRecorder

import fenicsplas as fp
from benchmarks.tables import show
from fenicsplas._core.parallel import ALONE
from fenicsplas._core.progress import Progress
from fenicsplas.fatigue.rainflow import loops_of
from fenicsplas.materials.assignment import Materials
from fenicsplas.methods.response import ElasticPoints
from fenicsplas.methods.select import damage_sum, notch_response
from fenicsplas.post.sweep import sweep

# A steel of the FKM guideline. With 3 mu for E, the uniaxial rule is our deviatoric one.
THREE_MU, K, N = 206e3, 1184.47, 0.187
CURVE = {"sigma_f": 900.0, "b": -0.09, "epsilon_f": 0.5, "c": -0.55}


def random_block(count: int) -> np.ndarray:
    """Return random turning points. pyLife pairs wrongly if a repeat does not start on one."""
    values = np.random.default_rng(3).uniform(-700, 700, 2 * count)
    peaks = values[fp.Load(values).turning_points][: count - 2]
    return np.append(peaks, np.sign(peaks[0]) * np.array([690, -700]))


def detector(exact: bool) -> FKMNonlinearDetector:
    """Return pyLife's history solver with the classical rule: exact, or on its binned fast path."""
    law = ExtendedNeuber(THREE_MU, K, N, K_p=1e6)
    if exact:
        return FKMNonlinearDetector(FKMNonlinearRecorder(), law, binner=None)
    return FKMNonlinearDetector(FKMNonlinearRecorder(), law)


def history_of_points(stress: np.ndarray, values: np.ndarray) -> pd.Series:
    """Lay a load on many points out as pyLife takes it."""
    names = ["load_step", "node_id"]
    index = pd.MultiIndex.from_product([range(len(values)), range(len(stress))], names=names)
    return pd.Series(np.outer(values, stress).ravel(), index)


def pylife_loops(block: np.ndarray) -> np.ndarray:
    """Return the loads, stress range and strain range of a repeat's loops, by rising range."""
    solver = detector(exact=True)
    solver.process_hcm_first(block).process_hcm_second(block)
    loops = solver.recorder.collective.query("run_index == 2")
    rows = np.column_stack([loops.loads_min, loops.loads_max, 2 * loops.S_a, 2 * loops.epsilon_a])
    return rows[np.argsort(rows[:, 1] - rows[:, 0])]


def our_ranges(load: fp.Load) -> np.ndarray:
    """Return the stress and strain range of each loop of the last period."""
    material = fp.Material.from_ramberg_osgood(THREE_MU * 2.6 / 3, 0.3, K, N)
    state = fp.correct(1.0, material, load, "all")
    a, b, _ = loops_of(load)
    return np.abs([state.s[a] - state.s[b], (state.e[a] - state.e[b]) / THREE_MU]).T


def our_lives(stress: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the repeats that uniaxial stresses last, as `fenicsplas correct` finds them."""
    material = fp.Material.from_ramberg_osgood(THREE_MU, 0.3, K, N)
    points = ElasticPoints(np.outer(stress, np.eye(6)[0]), Materials.uniform(material, len(stress)))
    response = notch_response(points, fp.Load(values).repeat(2), "neuber")
    summed = damage_sum(response, fp.Fatigue(**CURVE))
    sweep(response, [summed], Progress("", False))
    return summed.settings.lives(summed.total(ALONE))


def their_lives(stress: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the same from the loops of pyLife's fast path, with that model in NumPy."""
    solver = detector(exact=False)
    history = history_of_points(stress, values)
    loops = solver.process_hcm_first(history).process_hcm_second(history).recorder.collective
    loops = loops[loops.run_index == 2]
    reversals = np.geomspace(1e30, 1, 3000)
    strength = CURVE["sigma_f"] * reversals ** CURVE["b"]
    curve = strength * (strength / THREE_MU + CURVE["epsilon_f"] * reversals ** CURVE["c"])
    parameter = np.maximum(loops.S_max * loops.epsilon_a, 1e-300)
    damage = 2 / np.exp(np.interp(np.log(parameter), np.log(curve), np.log(reversals)))
    return 1 / pd.Series(damage, loops.index).groupby(level=-1).sum().to_numpy()


def main() -> None:
    """Print the differences on a random block of 200 values."""
    block = random_block(200)
    load = fp.Load(block).repeat(2)
    a, b, _ = loops_of(load)
    theirs = pylife_loops(block)[:, 2:]
    gaps = np.abs(
        our_ranges(load)[np.argsort(np.abs(load.values[a] - load.values[b]))] / theirs - 1
    )
    rows = zip(
        ("stress", "strain"), np.median(gaps, axis=0), gaps.max(axis=0), gaps[-1], strict=True
    )
    header = [f"Range, of {len(gaps)} loops", "Median", "Worst", "Largest loop"]
    show(header, ([name, *(f"{gap:.1%}" for gap in row)] for name, *row in rows))


if __name__ == "__main__":
    main()
