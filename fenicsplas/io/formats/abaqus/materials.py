"""A deck's *MATERIAL as the constants of a `Material`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas.errors import warn
from fenicsplas.io.formats.abaqus.keywords import Card

_NEVER_YIELDS = 0.99  # the yield stress of a material without *PLASTIC, as a share of E
_POOR_FIT = 0.02
_MOST_TERMS = 6


def constants_of(cards: Mapping[str, Card]) -> tuple[dict[str, Any], str | None]:
    """Return a [material] table, and a note on any fit, given a material's cards by keyword."""
    name = cards["material"].option("name")
    if "elastic" not in cards:
        raise cards["material"].error("has no *ELASTIC")
    table: dict[str, Any] = dict(zip(("E", "nu"), _constant(cards["elastic"], 2), strict=True))
    for key, keyword in ("alpha", "expansion"), ("density", "density"):
        if keyword in cards:
            table[key] = _constant(cards[keyword], 1)[0]
    if "plastic" not in cards:
        warn(
            f"the material {name} has no *PLASTIC, so it stays elastic. Give [material] in a case "
            f"file."
        )
        return table | {"sigma_y": _NEVER_YIELDS * table["E"]}, None
    hardening, error = _hardening(cards["plastic"], cards.get("cyclichardening"))
    if error is None:
        return table | hardening, None
    note = (
        f"The fit to the *PLASTIC table of {name} errs by {error:.2%} at most. Beyond the table it "
        "goes on hardening."
    )
    if error > _POOR_FIT:
        warn(f"t{note[1:]} Give [material] in a case file, or a smoother table.")
    return table | hardening, note


def _constant(card: Card, width: int) -> list[float]:
    """Return the first `width` constants of a card, which must not vary with temperature."""
    rows = card.table(width)
    if not len(rows) or np.ptp(rows, axis=0).any():
        raise card.error("needs one row of constants: none can depend on the temperature")
    return list(rows[0].tolist())


def _curve(card: Card) -> tuple[Floats, Floats]:
    """Return a table's stresses and plastic strains."""
    stress, strain, temperature = card.table(3).T
    if (
        not len(stress)
        or np.ptp(temperature)
        or strain[0]
        or (np.diff(strain) <= 0).any()
        or stress.min() <= 0
    ):
        raise card.error("needs one curve, at one temperature, whose plastic strain rises from 0")
    return stress, strain


def _hardening(card: Card, cyclic: Card | None) -> tuple[dict[str, Any], float | None]:
    """Return the hardening constants, and the fit's relative error, or None without a fit."""
    kind, data = (card.options.get(key, "").upper() for key in ("hardening", "datatype"))
    if cyclic is not None and kind != "COMBINED":
        raise cyclic.error("goes with HARDENING=COMBINED")
    if kind in ("", "ISOTROPIC"):
        return _fit_voce(card)
    if kind == "COMBINED" and data == "PARAMETERS":
        count = int(card.options.get("numberbackstresses") or 1)
        entries = card.numbers()
        if not 0 <= len(entries) - (1 + 2 * count) <= 1:
            raise card.error(
                f"needs the yield stress and {count} pair(s) of C and gamma, at one temperature"
            )
        found = {
            "sigma_y": entries[0].item(),
            "C": entries[1 : 1 + 2 * count : 2].tolist(),
            "D": entries[2 : 2 + 2 * count : 2].tolist(),
        }
        if cyclic is None:
            return found, None
        if "parameters" not in cyclic.options:
            isotropic, error = _fit_voce(cyclic)
            return found | isotropic, error
        return found | dict(zip(("sigma_y", "Q", "b"), _constant(cyclic, 3), strict=True)), None
    if kind != "KINEMATIC" or data:
        raise card.error(
            "is supported with HARDENING=ISOTROPIC or KINEMATIC, or COMBINED with DATA "
            "TYPE=PARAMETERS"
        )
    stress, strain = _curve(card)
    slopes = np.diff(stress) / np.diff(strain)
    if len(slopes) < 2:
        return {"sigma_y": stress[0].item(), "C": slopes.sum().item(), "D": 0.0}, None
    falls = -np.diff(slopes, append=0)
    if falls.min() < -1e-9 * slopes.max():
        raise card.error("needs a kinematic curve whose slope does not rise")
    # A piecewise linear curve is matched exactly, by one Masing term for each drop in its slope.
    used = falls > 1e-9 * slopes.max()
    terms = {"C": falls[used].tolist(), "D": (1 / strain[1:][used]).tolist(), "hardening": "masing"}
    return {"sigma_y": stress[0].item()} | terms, None


def _fit_voce(card: Card) -> tuple[dict[str, Any], float | None]:
    """Fit Voce terms to a table, keeping its yield stress. Also return the relative error."""
    from scipy.optimize import nnls

    stress, strain = _curve(card)
    if not np.ptp(stress):
        return {"sigma_y": stress[0].item()}, None
    if np.diff(stress).min() < 0:
        raise card.error("softens, which a fit of hardening terms cannot follow")
    p = np.union1d(strain, np.linspace(strain[:-1], strain[1:], 6))[1:]
    wanted = np.interp(p, strain, stress)
    rates = np.geomspace(0.02 / strain[-1], 3 / strain[1], 40)
    shapes, rise = -np.expm1(-np.outer(p, rates)) / wanted[:, None], 1 - stress[0] / wanted
    used = np.arange(len(rates))
    while np.count_nonzero(sizes := nnls(shapes[:, used], rise, maxiter=2000)[0]) > _MOST_TERMS:
        used, sizes = used[sizes > 0], sizes[sizes > 0]
        used = np.delete(used, np.argmin(sizes * shapes[:, used].max(axis=0)))
    error = float(np.abs(shapes[:, used] @ sizes - rise).max())
    terms = {"Q": sizes[sizes > 0].tolist(), "b": rates[used][sizes > 0].tolist()}
    return {"sigma_y": stress[0].item()} | terms, error
