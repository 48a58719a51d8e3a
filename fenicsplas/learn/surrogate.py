"""A Gaussian process in place of the scalar corrector, as in the paper."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fenicsplas._core.aliases import Floats
from fenicsplas._core.checks import finite_array, positive_number, whole_number
from fenicsplas._core.optional import require
from fenicsplas._core.parallel import raise_on_all_ranks
from fenicsplas.errors import InputError, check_choice, warn
from fenicsplas.loading.load import Load, check_load
from fenicsplas.materials.material import Material
from fenicsplas.methods.notch.correct import State, checked_stress, closed_form_of, correct
from fenicsplas.methods.notch.scalar import AT_A_STEP
from fenicsplas.methods.response import TOTALS

QUANTITIES = (*AT_A_STEP, *TOTALS, "e", "von_mises")
_CHUNK = 4096
_MAX_SAMPLES = 5000
_SCAN = 32  # trial stresses per training sample, in the search for kinks
_LEAST_KINK = 3e-3  # the smallest kink that counts, relative to the largest value
_NOTABLE_ERROR = 0.01


class _Piece(NamedTuple):
    """A Gaussian process for one range of stress, from `start`, where the quantity is smooth.

    It models the secant slope from the piece's start, so the pieces join. That slope is
    taken as its logarithm if it has one sign, and as its inverse hyperbolic sine otherwise.
    """

    start: float
    at_start: float
    scale: float
    one_sign: bool
    process: Any

    @classmethod
    def fit(cls, stress: Floats, values: Floats) -> "_Piece":
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.gaussian_process import GaussianProcessRegressor, kernels

        x = np.log(stress[1:] / stress[0])
        slope = (values[1:] - values[0]) / x
        scale = float(slope[np.argmax(np.abs(slope))]) or 1.0
        one_sign = bool((slope / scale > 1e-4).all())
        if one_sign:
            y = np.log(slope / scale)
        else:
            scale *= 0.1
            y = np.arcsinh(slope / scale)
        variance = kernels.ConstantKernel(1, constant_value_bounds=(1e-3, 1e4))
        correlation = kernels.Matern(x[-1], length_scale_bounds=(x[0], 10 * x[-1]), nu=2.5)
        process = GaussianProcessRegressor(variance * correlation, alpha=1e-9, normalize_y=True)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            process.fit(x[:, None], y)
        return cls(stress[0], values[0], scale, one_sign, process)

    def predict(self, stress: Floats, with_std: bool) -> tuple[Floats, Floats]:
        """Return the mean, and the standard deviation or else zeros."""
        x = np.log(stress / self.start)
        if with_std:
            y, std = self.process.predict(x[:, None], return_std=True)
        else:
            y, std = self.process.predict(x[:, None]), 0.0
        if self.one_sign:
            slope = derivative = np.exp(y)
        else:
            slope, derivative = np.sinh(y), np.cosh(y)
        return self.at_start + self.scale * x * slope, abs(self.scale) * x * derivative * std


class GaussianSurrogate:
    """A Gaussian process that predicts one scalar of a local rule from the elastic stress.

    It needs the `gp` extra, and is rank-local. The fit draws no random numbers, so every rank
    builds the same model.

    Args:
        material: The material.
        load: The history of f.
        quantity: An attribute of `State`, such as "e_p" or "p", or a function of a `State`.
        samples: The number of log-spaced training stresses.
        max_ratio: The largest von Mises stress at f = 1, over the yield stress.
        step: An index of `load.values`.
        cycle: The period, as in `correct`.
        rule: "neuber" or "glinka".
        memory: Whether the rule has load memory, as in `correct`.

    Attributes:
        threshold: The stress up to which the quantity is exactly elastic.
        max_stress: The end of the trained range.
        error: The largest error on held-out stresses, halfway between the samples, over the
            quantity's largest value.

    Example:
        >>> process = fp.GaussianSurrogate(steel, fp.Load([1]), "p", samples=30)
        >>> print(f"{process.threshold:.0f} to {process.max_stress:.0f}")
        100 to 1200
    """

    def __init__(
        self,
        material: Material,
        load: Load,
        quantity: str | Callable[[State], ArrayLike] = "e_p",
        samples: int = 150,
        max_ratio: float = 12,
        *,
        step: int = -1,
        cycle: int | None = None,
        rule: str = "neuber",
        memory: bool = True,
    ) -> None:
        require("sklearn")
        check_load(load)
        if not callable(quantity):
            check_choice("quantity", quantity, QUANTITIES)
        if whole_number("samples", samples, 5) > _MAX_SAMPLES or load.select(step).ndim:
            raise InputError(f"step must be one index, and samples {_MAX_SAMPLES} at most.")
        self.max_stress = positive_number("max_ratio", max_ratio) * closed_form_of(material).sigma_y
        self._material = material
        self._load = load
        self._quantity = quantity
        self._step = int(load.select(step))
        self._cycle = cycle
        self._rule = rule
        self._memory = memory
        self.threshold = self._find_threshold()
        self._pieces: list[_Piece] = []
        self.error = 0.0
        if self.threshold < self.max_stress:
            self._fit(int(samples))

    def _state(self, stress: Floats) -> State:
        return correct(
            stress,
            self._material,
            self._load,
            self._step,
            self._rule,
            self._memory,
            cycle=self._cycle,
            table=False,
        )

    def _quantity_of(self, state: State) -> Floats:
        quantity = self._quantity
        values = quantity(state) if callable(quantity) else getattr(state, quantity)
        if np.shape(values) != state.elastic_von_mises.shape:
            raise InputError("the quantity must give one number for each point of the state.")
        return finite_array("the quantity", values)

    def _elastic(self, stress: Floats) -> Floats:
        """Return what the quantity would be if nothing yielded."""
        f = np.full(stress.shape, self._load.values[self._step])
        zero = np.zeros(stress.shape)
        return self._quantity_of(State(f, zero, zero, zero, zero, zero, zero, stress))

    def _plastic_part(self, stress: Floats) -> Floats:
        return self._quantity_of(self._state(stress)) - self._elastic(stress)

    def _find_threshold(self) -> float:
        """Return the largest stress below which the quantity is elastic."""
        low = min(self._material.sigma_y / (self._load.peak or 1e-300), self.max_stress)
        high = self.max_stress
        for _ in range(8):
            stress = np.geomspace(low, high, 65)
            plastic = np.flatnonzero(self._plastic_part(stress[1:]))
            if not plastic.size:
                return high
            low, high = stress[plastic[0]], stress[plastic[0] + 1]
        return float(low)

    def _find_kinks(self, samples: int) -> list[float]:
        """Return the stresses at the sharpest kinks, where a later branch starts to yield."""
        stress = np.geomspace(self.threshold, self.max_stress, _SCAN * samples)
        values = self._plastic_part(stress)
        least = _LEAST_KINK * np.abs(values).max()
        kinks: list[float] = []
        bend = np.abs(np.diff(values, 4))  # fourth differences are near zero where it is smooth
        while len(kinks) < samples // 10 and _SCAN * bend.max() > least:
            worst = int(bend.argmax())
            near = np.geomspace(stress[worst], stress[worst + 4], 201)
            kinks.append(near[1 + np.abs(np.diff(self._plastic_part(near), 2)).argmax()])
            bend[max(worst - 3, 0) : worst + 4] = 0
        return sorted(kinks)

    def _fit(self, samples: int) -> None:
        edges = np.unique([self.threshold, *self._find_kinks(samples), self.max_stress])
        # Each piece gets four samples, and the rest go by its share of the logarithmic range.
        share = np.log(edges / edges[0]) / np.log(edges[-1] / edges[0])
        counts = 4 + np.diff(np.rint(share * (samples - 4 * (len(edges) - 1)))).astype(int)
        grids = list(map(np.geomspace, edges[:-1], edges[1:], counts + 1))
        self._pieces = [_Piece.fit(stress, self._plastic_part(stress)) for stress in grids]
        stress = np.unique(np.concatenate(grids))
        held_out = np.sqrt(stress[1:] * stress[:-1])
        exact = self._quantity_of(self._state(held_out))
        self.error = float(np.abs(self.predict(held_out) - exact).max() / np.abs(exact).max())
        if self.error > _NOTABLE_ERROR:
            warn(f"the Gaussian process errs by {self.error:.1%} on held-out samples. Use more.")

    def predict(self, von_mises: Any, return_std: bool = False) -> Any:
        """Predict the quantity at some elastic stresses.

        Args:
            von_mises: Elastic von Mises stresses at f = 1: an array, or a dolfinx Function, which
                makes the call collective.
            return_std: Whether to return the standard deviation too.

        Returns:
            The quantity, as an array or as a Function like the input. With `return_std`, a pair
            of it and its standard deviation.

        Raises:
            InputError: If a stress lies beyond the trained range.

        Example:
            >>> print(process.predict([80, 250]).round(5))
            [0.     0.0013]
        """
        if not hasattr(von_mises, "function_space"):
            values, deviations = self._predict(von_mises, return_std)
            return (values, deviations) if return_std else values
        with raise_on_all_ranks(von_mises.function_space.mesh.comm):
            values, deviations = self._predict(von_mises.x.array, return_std)
        mean, std = von_mises.copy(), von_mises.copy()
        mean.name = f"{self._quantity if isinstance(self._quantity, str) else 'quantity'}_surrogate"
        std.name = f"{mean.name}_std"
        mean.x.array[:] = values
        std.x.array[:] = deviations
        return (mean, std) if return_std else mean

    def _predict(self, von_mises: ArrayLike, with_std: bool) -> tuple[Floats, Floats]:
        given = checked_stress(von_mises, self._material.sigma_y, self._load)
        stress = given.ravel()
        if stress.max(initial=0) > self.max_stress * (1 + 1e-9):
            raise InputError(
                f"the stress {stress.max():.6g} is beyond the Gaussian process's range, which ends "
                f"at {self.max_stress:.6g}. Set max_ratio above "
                f"{stress.max() / self._material.sigma_y:.3g}."
            )
        mean = np.array(self._elastic(stress))
        std = np.zeros(len(stress))
        piece_of = np.searchsorted([piece.start for piece in self._pieces], stress) - 1
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Predicted variances smaller than 0")
            for number, piece in enumerate(self._pieces):
                rows = np.flatnonzero(piece_of == number)
                for start in range(0, len(rows), _CHUNK):
                    chunk = rows[start : start + _CHUNK]
                    plastic, std[chunk] = piece.predict(stress[chunk], with_std)
                    mean[chunk] += plastic
        return mean.reshape(given.shape), std.reshape(given.shape)
