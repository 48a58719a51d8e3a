"""The scalar corrector beside numpy.interp, the paper's stepwise algorithm and pyLife.

python -m benchmarks.corrector
"""

import sys
import tempfile
import time
import timeit
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import fenicsplas as fp
from benchmarks import pylife_peer
from benchmarks.measure import Run, measured
from benchmarks.stepwise import stepwise
from benchmarks.tables import show

STEEL, LOAD, POINTS = fp.Material.named("steel"), fp.Load.cyclic(0.8, 20, 0, 50), 661_771


def stresses(count: int) -> np.ndarray:
    """Return elastic stresses like a porous specimen's: a quarter of them yield at f = 0.8."""
    return 100 * np.random.default_rng(0).lognormal(0, 0.33, count)


def against_peers() -> Iterator[list[object]]:
    """Yield each peer's seconds on all points, and its ratio to ours."""
    stress = stresses(POINTS)
    fp.correct(stress, STEEL, LOAD)
    ours = min(timeit.repeat(lambda: fp.correct(stress, STEEL, LOAD), number=1, repeat=15))
    yield ["fenicsplas, every quantity", "all", f"{ours:.4f}", 1]
    nodes = np.linspace(0, stress.max(), 2048)
    lookup = min(timeit.repeat(lambda: np.interp(stress, nodes, nodes**2), number=1, repeat=15))
    yield [
        "numpy.interp, one quantity, 2,048 nodes",
        "all",
        f"{lookup:.4f}",
        f"{lookup / ours:.1f}",
    ]

    yielding = stress[LOAD.peak * stress > STEEL.sigma_y]
    seconds = timeit.timeit(lambda: stepwise(yielding, STEEL, LOAD.values), number=1)
    yield [
        "stepwise",
        f"the {len(yielding):,} that yield",
        f"{seconds:.1f}",
        f"{seconds / ours:.0f}",
    ]

    surrogate = fp.GaussianSurrogate(STEEL, LOAD, "p")
    seconds = timeit.timeit(lambda: surrogate.predict(stress), number=1)
    yield ["our Gaussian process, one quantity", "all", f"{seconds:.2f}", f"{seconds / ours:.0f}"]

    history = pylife_peer.history_of_points(3 * stress[:20_000], LOAD.values[LOAD.select("peaks")])
    seconds = (
        timeit.timeit(
            lambda: pylife_peer.detector(exact=False).process_hcm_first(history), number=1
        )
        * POINTS
        / 20_000
    )
    yield [
        "pyLife's fast path, on the turning points",
        "20,000",
        f"{seconds:.1f}",
        f"{seconds / ours:.0f}",
    ]


def long_history(samples: int) -> Run:
    """Read a measured-like history from text, and correct 100,000 points, in a new process."""
    noise = np.random.default_rng(1).normal(size=samples + 7)
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(
            Path(folder, "load.csv"), 0.6 * np.convolve(noise, np.full(8, 1 / 8), "valid"), "%.5f"
        )
        return measured("-m", "benchmarks.corrector", Path(folder, "load.csv"))


def main(longest: int = 1_000_000) -> None:
    """Print the tables."""
    show(
        [f"{POINTS:,} points, 20 cycles, 1,000 steps", "Points timed", "Seconds", "Ratio"],
        against_peers(),
    )
    runs = {samples: long_history(samples) for samples in (longest // 10, longest)}
    first = float(runs[longest // 10].printed)
    rows = [
        [
            f"{n:,}",
            f"{float(r.printed):.1f}",
            f"{float(r.printed) / first:.1f}",
            f"{r.gigabytes:.2f}",
        ]
        for n, r in runs.items()
    ]
    show(["Samples, on 100,000 points", "Seconds", "Ratio", "GB"], rows)


if __name__ == "__main__" and len(sys.argv) == 1:
    main()
elif __name__ == "__main__":
    fp.correct(stresses(10_000), STEEL, LOAD)
    start = time.perf_counter()
    fp.correct(stresses(100_000), STEEL, fp.Load.read(sys.argv[1]))
    print(time.perf_counter() - start)
