"""What a user states about fatigue, in Python or as [fatigue]."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fenicsplas._core.spec import Number, Positive, Spec
from fenicsplas.errors import InputError

NEEDS_WEIBULL = (
    "a probability of failure needs weibull_modulus and reference_volume or reference_area."
)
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
        energy: What w_f and d were fitted to: "loop_area", the area of a measured loop, or the
            paper's "intrinsic" dissipation, which is less. The default is the latter.
        runout: The life given to points that last longer, or take no damage at all.
        critical_distance: The radius of the ball over which `life_averaged` averages the
            model's damage parameter.
        taylor_length: In place of that radius, the length L of Taylor's theory of critical
            distances.
        taylor_method: "point" reads the stress at the depth L / 2, and "volume" averages it over
            a hemisphere of 1.54 L, or in 2D a half disc of 1.32 L.
        weibull_modulus: The shape of the distribution of life.
        reference_volume: The uniformly stressed volume of which 63 % fail at the model's life.
        reference_area: The same for the surface. With both, their hazards add.
        symmetry_factor: How many copies of the model make the part, such as 4 for a quarter.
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
    energy: Literal["intrinsic", "loop_area"] | None = None
    taylor_length: Positive | None = None
    taylor_method: Literal["point", "volume"] = "point"
    reference_area: Positive | None = None
    symmetry_factor: Annotated[Number, Field(ge=1)] = 1.0

    @property
    def curve_keys(self) -> tuple[str, ...]:
        """The constants that the model reads."""
        return ("w_f", "d") if self.model == "dissipation" else ("sigma_f", "b", "epsilon_f", "c")

    @property
    def distance(self) -> float | None:
        """The critical distance by either convention."""
        return self.critical_distance or self.taylor_length

    @model_validator(mode="after")
    def _complete(self) -> Self:
        missing = [key for key in self.curve_keys if getattr(self, key) is None]
        if missing:
            raise InputError(f"the model {self.model!r} needs {', '.join(missing)}.")
        weibull = self.weibull_modulus, self.reference_volume or self.reference_area
        if None in weibull and (any(weibull) or self.design_life):
            raise InputError(NEEDS_WEIBULL)
        if self.critical_distance and self.taylor_length:
            raise InputError("give critical_distance or taylor_length, not both.")
        if self.taylor_length and self.model == "dissipation":
            raise InputError(
                "taylor_length is defined on a stress, which the dissipation model has none of. "
                "Use critical_distance."
            )
        return self
