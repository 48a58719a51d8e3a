"""Whether the part passes, and how far to trust that."""

from typing import Any, NamedTuple

from fenicsplas.methods.response import RULES

_OF_THE_METHOD = {
    "neuber": "Neuber's rule has no residual to check. It needs confined plasticity.",
    "glinka": "Glinka's rule has no residual to check, and tends to too long a life.",
    "reference": "Incremental finite elements, in equilibrium at every increment.",
}


class Verdict(NamedTuple):
    """The grade is "pass", "doubt", "fail", or "open" where nothing was asked."""

    grade: str
    word: str
    reason: str


def verdict_of(summary: dict[str, Any]) -> Verdict:
    """Hold the shortest life at a point against `design_life`, or a safety factor against 1."""
    found, asked = summary.get("fatigue", {}), summary["case"].get("fatigue", {})
    design, spots = asked.get("design_life"), summary["hot_spots"]
    life, safety = found.get("life"), found.get("safety_factor")
    if design is not None and life is not None:
        if life < design:
            return Verdict("fail", "Fails", f"The life is {life / design:.3g} of the design life.")
        margins = [(spot.get("life_low") or life) / design for spot in spots]
        least = "at least " * (life >= found["runout"])
        reason = f"The life is {least}{life / design:,.3g} times the design life."
    elif safety is not None:
        if safety < 1:
            return Verdict("fail", "Fails", "The safety factor for an infinite life is below 1.")
        margins = [
            (spot.get("safety_factor") or safety) / (1 + (spot.get("mesh_error") or 0))
            for spot in spots
        ]
        reason = "The safety factor for an infinite life is 1 or more."
    else:
        wanted = "design_life in [fatigue]" if found else "[fatigue] with a design_life"
        return Verdict("open", "No verdict", f"Set {wanted} for a pass or a fail.")
    if min(margins) < 1:
        rank = 1 + margins.index(min(margins))
        return Verdict("doubt", "In doubt", f"Hot spot {rank} passes by less than its mesh error.")
    if reservations := _reservations(summary):
        return Verdict(
            "doubt", "Passes, with reservations", f"{reason} But {'; and '.join(reservations)}."
        )
    return Verdict("pass", "Passes", reason)


def _reservations(summary: dict[str, Any]) -> list[str]:
    found, method = summary["fatigue"], summary["method"]
    applies = {
        "the run gave warnings": summary["warnings"],
        "some constants are estimates": found.get("estimated"),
        "the first hot spot is singular": summary["hot_spots"][0].get("singular"),
        "the safety factor for an infinite life is below 1": found.get("safety_factor", 1) < 1,
        f"the metal yields, and {method} can then give too long a life": (
            method in RULES and anything_yields(summary)
        ),
    }
    return [reservation for reservation, holds in applies.items() if holds]


def anything_yields(summary: dict[str, Any]) -> bool:
    """Tell whether any point has yielded, inside or on the surface."""
    return any(place["yielded_share"] for place in (summary, summary.get("surface", summary)))


def trust_in(summary: dict[str, Any], mesh: list[str]) -> list[tuple[str, str]]:
    """Describe each source of error, given the lines on the mesh."""
    method = _OF_THE_METHOD.get(summary["method"], "A few global solves restore equilibrium.")
    if summary.get("imbalance") is not None:
        method = (
            f"The imbalance that the global solves leave is {summary['imbalance']:.2%} of the "
            "plastic flow. A few percent are usual, and a run warns if it is too large."
        )
    if not anything_yields(summary):
        method = "Nothing yields, so the elastic solution stands."
    estimated = summary.get("fatigue", {}).get("estimated")
    constants = "As you gave them."
    if estimated:
        constants = f"The life rests on estimates of {', '.join(estimated)}, not on tests."
    count = len(summary["warnings"])
    return [
        ("Mesh", " ".join(mesh) or "The stresses are another solver's, so its error is not known."),
        ("Method", method),
        ("Constants", constants),
        ("Warnings", f"{count}, as follows." if count else "None."),
    ]
