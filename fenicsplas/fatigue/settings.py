"""What a user states about fatigue, in Python or as [fatigue]."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fenicsplas._core.spec import Number, Positive, Spec
from fenicsplas.errors import InputError

Negative = Annotated[Number, Field(lt=0)]


class Fatigue(Spec):
    """A life model, and the criteria to evaluate with it. N counts a loop's cycles to failure.

    Attributes:
        model: "swt": max stress x strain amplitude = sigma_f^2 / E (2N)^2b + sigma_f epsilon_f
            (2N)^(b + c), on the critical plane. "morrow": strain amplitude = (sigma_f - mean
            stress) / E (2N)^b + epsilon_f (2N)^c. "dissipation": a loop's = w_f (2N)^d.
        sigma_f: The fatigue strength coefficient.
        b: The fatigue strength exponent.
        epsilon_f: The fatigue ductility coefficient.
        c: The fatigue ductility exponent.
        w_f: The dissipation coefficient.
        d: The dissipation exponent.
        runout: The life given to points that last longer, or take no damage at all.
        critical_distance: The radius of the ball over which `life_averaged` averages the
            model's damage parameter.
        weibull_modulus: The shape of the distribution of life.
        reference_volume: The uniformly stressed volume of which 63 % fail at the model's life.
        design_life: The repeats of the load at which to report the probability of failure.
    """

    model: Literal["swt", "morrow", "dissipation"] = "swt"
    sigma_f: Positive | None = None
    b: Negative | None = None
    epsilon_f: Positive | None = None
    c: Negative | None = None
    w_f: Positive | None = None
    d: Negative | None = None
    runout: Annotated[Number, Field(ge=1, le=1e30)] = 1e20
    critical_distance: Positive | None = None
    weibull_modulus: Positive | None = None
    reference_volume: Positive | None = None
    design_life: Positive | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed = ("w_f", "d") if self.model == "dissipation" else ("sigma_f", "b", "epsilon_f", "c")
        missing = [key for key in needed if getattr(self, key) is None]
        if missing:
            raise InputError(f"the model {self.model!r} needs {', '.join(missing)}.")
        weibull = self.weibull_modulus, self.reference_volume
        if None in weibull and (any(weibull) or self.design_life):
            raise InputError("a probability of failure needs weibull_modulus and reference_volume.")
        return self
