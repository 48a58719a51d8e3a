"""Whether the part passes, and how far to trust that."""

from typing import Any, NamedTuple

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
    """Hold the shortest life at a point against `design_life`, and a safety factor against 1."""
    found, asked = summary.get("fatigue", {}), summary["case"].get("fatigue", {})
    design, spot = asked.get("design_life"), summary["hot_spots"][0]
    life, safety = found.get("life"), found.get("safety_factor")
    if design is not None and life is not None:
        if life < min(design, found["runout"]):
            return Verdict("fail", "Fails", f"The life is {life / design:.3g} of the design life.")
        if life < design:
            return Verdict("doubt", "In doubt", "The design life lies beyond the runout.")
        if (spot.get("life_low") or life) < design:
            return Verdict("doubt", "In doubt", "It passes by less than the error of the mesh.")
        least = "at least " * (life >= found["runout"])
        reason = f"The life is {least}{life / design:,.3g} times the design life."
    elif safety is not None:
        if safety < 1:
            return Verdict("fail", "Fails", "The safety factor for an infinite life is below 1.")
        if safety < 1 + (spot.get("mesh_error") or 0):
            return Verdict("doubt", "In doubt", "It passes by less than the error of the mesh.")
        reason = "The safety factor for an infinite life is 1 or more."
    else:
        wanted = "design_life in [fatigue]" if found else "[fatigue] with a design_life"
        return Verdict("open", "No verdict", f"Set {wanted} for a pass or a fail.")
    if summary["warnings"] or found.get("estimated") or spot.get("singular"):
        return Verdict("doubt", "Passes, with reservations", f"{reason} See how far to trust it.")
    return Verdict("pass", "Passes", reason)


def trust_in(summary: dict[str, Any], mesh: list[str]) -> list[tuple[str, str]]:
    """Word each source of error, given the lines on the mesh."""
    method = _OF_THE_METHOD.get(summary["method"], "A few global solves restore equilibrium.")
    if summary.get("imbalance") is not None:
        method = (
            f"The global solves leave {summary['imbalance']:.2%} of the plastic stress unbalanced."
        )
    if not any(place["yielded_share"] for place in (summary, summary.get("surface", summary))):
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
