"""The plastic corrector on arrays of elastic von Mises stress."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fenicsplas._core.aliases import Floats
from fenicsplas._core.checks import finite_array
from fenicsplas.errors import InputError, SolveError, check_choice
from fenicsplas.loading.history import LoadPath, Steps
from fenicsplas.loading.load import Load, check_load
from fenicsplas.materials.closed_form import HardeningTerms
from fenicsplas.materials.material import Material, law_of
from fenicsplas.methods.notch.branches import segments_of
from fenicsplas.methods.notch.lookup import tabulate
from fenicsplas.methods.notch.scalar import AT_A_STEP, integrate
from fenicsplas.methods.response import RULES

_TABLE_FROM = 5000  # fewer points are quicker to correct one by one
_MAX_OVERLOAD = 1e12


@dataclass(frozen=True, eq=False)
class State:
    """The result of `correct`, as the paper's scalars.

    Those at a step have the shape of the steps, and then that of the points. The ratios refer to
    the deviators of the elastic solution at f = 1.

    Attributes:
        s: The stress deviator over the elastic stress deviator.
        e: The strain deviator over the elastic strain deviator.
        e_p: The plastic strain over the elastic strain deviator.
        x: The sum of the back stresses over the elastic strain deviator.
        p: The cumulative plastic strain.
        von_mises: The von Mises stress after the correction.
        delta_p: The growth of p over one period. This and the next two have no axis of steps.
        dissipation: The paper's intrinsic dissipation over that period, per unit volume.
        plastic_work: The integral of stress times plastic strain rate over that period.
        elastic_von_mises: The input.

    Example:
        Neuber's rule keeps the product of stress and strain at its elastic value.

        >>> state = fp.correct([250.0], steel, fp.Load([1]))
        >>> print(state.s.round(3), (state.s * state.e).round(3))
        [0.567] [1.]
    """

    s: Floats
    e_p: Floats
    x: Floats
    p: Floats
    delta_p: Floats
    dissipation: Floats
    plastic_work: Floats
    elastic_von_mises: Floats

    @cached_property
    def e(self) -> Floats:
        """Strain deviator over the elastic strain deviator."""
        return self.s + self.e_p

    @property
    def von_mises(self) -> Floats:
        """The von Mises stress of the corrected stress."""
        return np.abs(self.s) * self.elastic_von_mises


def correct(
    von_mises: ArrayLike,
    material: Material,
    load: Load,
    steps: Steps = -1,
    rule: str = "neuber",
    memory: bool = True,
    *,
    cycle: int | None = None,
    table: bool | None = None,
) -> State:
    """Correct elastic stresses for plasticity, point by point. Rank-local.

    Args:
        von_mises: The elastic von Mises stress at f = 1, of any shape, such as (n,).
        material: The material of all these points.
        load: The history of f.
        steps: An index of `load.values`: an int gives results of shape (n,), and a list or a
            slice (k, n). "last", "peaks" and "all" work too.
        rule: "neuber", or "glinka" for the equivalent strain energy density.
        memory: Whether a closed loop resumes the branch that it interrupted. False moves the
            origin at every reversal, as the paper does.
        cycle: The period for `delta_p`, `dissipation` and `plastic_work`, counted from 1. By
            default the last one, or the whole history if it is not periodic.
        table: Whether to interpolate in a lookup table, which is accurate to 1e-6. By default,
            large arrays do.

    Returns:
        The state of every point at those steps.

    Raises:
        InputError: If a stress is negative, NaN or infinite, or a step is outside the load.

    Example:
        >>> state = fp.correct([90.0, 250.0], steel, fp.Load.cyclic(amplitude=1, cycles=20))
        >>> print(state.delta_p.round(5))
        [0.      0.00293]
    """
    check_choice("rule", rule, RULES)
    check_load(load)
    law = closed_form_of(material)
    elastic = checked_stress(von_mises, law.sigma_y, load)
    asked = load.select(steps)
    recorded, rows = np.unique(asked, return_inverse=True)
    segments = segments_of(load, recorded, load.period(cycle), memory)

    def exact(stress: Floats) -> Floats:
        values = integrate(stress, law, segments, rule == "glinka")
        if not np.isfinite(values).all():
            raise SolveError(f"the {rule} rule found no solution for {material}.")
        return values

    flat = np.require(elastic.ravel(), requirements=["C", "W"])
    if load.peak > 0 and (flat.size >= _TABLE_FROM if table is None else table):
        values = tabulate(exact, flat, law.sigma_y / load.peak, _noise(law, load, len(recorded)))
    else:
        values = exact(flat)

    at_steps = values[:-3].reshape(len(AT_A_STEP), len(recorded), flat.size)
    if not np.array_equal(recorded, asked.ravel()):
        at_steps = at_steps[:, rows.ravel()]
    s, e_p, x, p = (rows.reshape(asked.shape + elastic.shape) for rows in at_steps)
    delta_p, dissipation, work = (row.reshape(elastic.shape) for row in values[-3:])
    return State(s, e_p, x, p, delta_p, dissipation, work, elastic)


def closed_form_of(material: Material) -> HardeningTerms:
    """Return the terms of a material for the scalar rule, or refuse a law that has none."""
    terms = law_of(material).closed_form
    if terms is None:
        raise InputError(
            f"{material.hardening} hardening has no closed form, which the corrector on arrays "
            "needs. Use PlasticCorrector."
        )
    return terms


def checked_stress(von_mises: ArrayLike, sigma_y: float, load: LoadPath) -> Floats:
    """Return elastic von Mises stresses as an array; refuse negative or implausible ones."""
    stress = finite_array("the von Mises stress", von_mises)
    if stress.min(initial=0) < 0:
        index = int(np.argmax(stress < 0))
        raise InputError(
            f"the von Mises stress cannot be negative, but entry {index} is {stress.flat[index]:g}."
        )
    if stress.max(initial=0) > _MAX_OVERLOAD * sigma_y / max(load.peak, 1e-100):
        raise InputError(
            f"the von Mises stress {stress.max():g}, times the load {load.peak:g}, is beyond any "
            f"material with a yield stress of {sigma_y:g}. Check the units."
        )
    return stress


def _noise(law: HardeningTerms, load: Load, steps: int) -> Floats:
    """Return the round-off of each row of `integrate`, from its size at the yield stress."""
    strain = law.sigma_y / law.mu
    at_a_step = [load.peak, load.peak, law.mu * load.peak, strain]
    over_a_period = [strain, strain * law.sigma_y, strain * law.sigma_y]
    return 1e-12 * np.append(np.repeat(at_a_step, steps), over_a_period)
