"""Whether the part passes, and how far to trust that."""

from typing import Literal, NamedTuple

from fenicsplas.app.summary import FatigueSummary, Summary
from fenicsplas.methods.response import RULES

_METHOD_ACCURACY = {
    "neuber": "Neuber's rule has no residual to check. It needs confined plasticity.",
    "glinka": "Glinka's rule has no residual to check, and tends to too long a life.",
    "reference": "Incremental finite elements, in equilibrium at every increment.",
}


class Verdict(NamedTuple):
    """A grade, its headline and its reason. The grade is "open" where nothing was asked."""

    grade: Literal["pass", "doubt", "fail", "open"]
    word: str
    reason: str


def judge(summary: Summary) -> Verdict:
    """Hold the shortest life at a point against `design_life`, or a safety factor against 1."""
    fatigue = summary.fatigue
    if fatigue is not None and fatigue.life is not None and summary.design_life is not None:
        ratio = fatigue.life / summary.design_life
        if ratio < 1:
            return Verdict("fail", "Fails", f"The life is {ratio:.3g} of the design life.")
        at_least = "at least " if fatigue.life >= fatigue.runout else ""
        reason = f"The life is {at_least}{ratio:,.3g} times the design life."
        margins = [
            (spot.life_low or fatigue.life) / summary.design_life for spot in summary.hot_spots
        ]
    elif fatigue is not None and fatigue.safety_factor is not None:
        if fatigue.safety_factor < 1:
            return Verdict("fail", "Fails", "The safety factor for an infinite life is below 1.")
        reason = "The safety factor for an infinite life is 1 or more."
        margins = [
            (spot.safety_factor or fatigue.safety_factor) / (1 + (spot.mesh_error or 0))
            for spot in summary.hot_spots
        ]
    else:
        missing = "[fatigue] with a design_life" if fatigue is None else "design_life in [fatigue]"
        return Verdict("open", "No verdict", f"Set {missing} for a pass or a fail.")

    if min(margins) < 1:
        rank = 1 + margins.index(min(margins))
        return Verdict("doubt", "In doubt", f"Hot spot {rank} passes by less than its mesh error.")
    if reservations := _list_reservations(summary, fatigue):
        reason += f" But {'; and '.join(reservations)}."
        return Verdict("doubt", "Passes, with reservations", reason)
    return Verdict("pass", "Passes", reason)


def _list_reservations(summary: Summary, fatigue: FatigueSummary) -> list[str]:
    reservations = []
    if summary.warnings:
        reservations.append("the run gave warnings")
    if fatigue.estimated:
        reservations.append("some constants are estimates")
    if summary.hot_spots[0].singular:
        reservations.append("the first hot spot is singular")
    if fatigue.safety_factor is not None and fatigue.safety_factor < 1:
        reservations.append("the safety factor for an infinite life is below 1")
    if summary.method in RULES and summary.anything_yields:
        reservations.append(f"the metal yields, and {summary.method} can then give too long a life")
    return reservations


def describe_error_sources(summary: Summary, mesh_lines: list[str]) -> dict[str, str]:
    """Say how far each source of error can be trusted, given the sentences on the mesh."""
    if not summary.anything_yields:
        method = "Nothing yields, so the elastic solution stands."
    elif summary.imbalance is not None:
        method = (
            f"The imbalance that the global solves leave is {summary.imbalance:.2%} of the "
            "plastic flow. A few percent are usual, and a run warns if it is too large."
        )
    else:
        method = _METHOD_ACCURACY.get(summary.method, "A few global solves restore equilibrium.")
    if summary.fatigue is not None and summary.fatigue.estimated:
        estimated = ", ".join(summary.fatigue.estimated)
        constants = f"The life rests on estimates of {estimated}, not on tests."
    else:
        constants = "As you gave them."
    mesh = " ".join(mesh_lines) or "The stresses are another solver's, so its error is not known."
    return {
        "Mesh": mesh,
        "Method": method,
        "Constants": constants,
        "Warnings": f"{len(summary.warnings)}, as follows." if summary.warnings else "None.",
    }
