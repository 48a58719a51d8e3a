"""The scalar corrector beside numpy.interp, the paper's stepwise algorithm and pyLife.

python -m benchmarks.corrector
"""

import time
import timeit
from collections.abc import Iterator

import numpy as np

import fenicsplas as fp
from benchmarks import histories, pylife_peer
from benchmarks.stepwise import stepwise
from benchmarks.tables import show

STEEL = fp.Material.named("steel")
LOAD = fp.Load.cyclic(amplitude=0.8, cycles=20, steps_per_cycle=50)
POINTS = 661_771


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


def whole_job(points: int = 5000, reversals: int = 400) -> Iterator[list[object]]:
    """Yield the seconds from a stress field and a history to a life at each point."""
    stress = 3.5 * stresses(points)
    values = histories.reversals(reversals)
    pylife_peer.our_lives(stress[:100], values)
    times = []
    for title, lives_of in (
        ("fenicsplas", pylife_peer.our_lives),
        ("pyLife", pylife_peer.their_lives),
    ):
        start = time.perf_counter()
        lives = lives_of(stress, values)
        times.append(time.perf_counter() - start)
        yield [
            f"{title}, {points:,} points, {reversals} reversals",
            f"{times[-1]:.2f}",
            f"{times[-1] / times[0]:.0f}",
            f"{lives.min():,.0f}",
        ]


def main() -> None:
    """Print the tables."""
    header = [f"{POINTS:,} points, 20 cycles, 1,000 steps", "Points timed", "Seconds", "Ratio"]
    show(header, against_peers())
    show(["A whole job", "Seconds", "Ratio", "Shortest life"], whole_job())


if __name__ == "__main__":
    main()
