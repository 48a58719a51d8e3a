"""A deck's *MATERIAL as the constants of a `Material`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas.errors import warn
from fenicsplas.io.formats.abaqus.keywords import Card

_NEVER_YIELDS = 0.99  # the yield stress of a material without *PLASTIC, as a share of E
_POOR_FIT = 0.02
_MAX_TERMS = 6


def parse_material(cards: Mapping[str, Card]) -> tuple[dict[str, Any], str | None]:
    """Return a [material] table, and a note on any fit, given a material's cards by keyword."""
    name = cards["material"].option("name")
    if "elastic" not in cards:
        raise cards["material"].error("has no *ELASTIC")
    table: dict[str, Any] = dict(
        zip(("E", "nu"), _read_constants(cards["elastic"], 2), strict=True)
    )
    for key, keyword in ("alpha", "expansion"), ("density", "density"):
        if keyword in cards:
            table[key] = _read_constants(cards[keyword], 1)[0]
    if "plastic" not in cards:
        warn(
            f"the material {name} has no *PLASTIC, so it stays elastic. Give [material] in a case "
            "file."
        )
        return table | {"sigma_y": _NEVER_YIELDS * table["E"]}, None
    hardening, error = _read_hardening(cards["plastic"], cards.get("cyclichardening"))
    if error is None:
        return table | hardening, None
    fit = (
        f"fit to the *PLASTIC table of {name} errs by {error:.2%} at most. Beyond the table it "
        "goes on hardening."
    )
    if error > _POOR_FIT:
        warn(f"the {fit} Give [material] in a case file, or a smoother table.")
    return table | hardening, f"The {fit}"


def _read_constants(card: Card, width: int) -> list[float]:
    """Return the first `width` constants of a card, which must not vary with temperature."""
    rows = card.table(width)
    if not len(rows) or np.ptp(rows, axis=0).any():
        raise card.error("needs one row of constants: none can depend on the temperature")
    return list(rows[0].tolist())


def _read_curve(card: Card) -> tuple[Floats, Floats]:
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


def _read_hardening(card: Card, cyclic: Card | None) -> tuple[dict[str, Any], float | None]:
    """Return the hardening constants, and the fit's relative error, or None without a fit."""
    kind = card.options.get("hardening", "").upper()
    data_type = card.options.get("datatype", "").upper()
    if cyclic is not None and kind != "COMBINED":
        raise cyclic.error("goes with HARDENING=COMBINED")
    if kind in ("", "ISOTROPIC"):
        return _fit_voce(card)
    if kind == "COMBINED" and data_type == "PARAMETERS":
        return _read_combined(card, cyclic)
    if kind == "KINEMATIC" and not data_type:
        return _read_kinematic(card), None
    raise card.error(
        "is supported with HARDENING=ISOTROPIC or KINEMATIC, or COMBINED with DATA TYPE=PARAMETERS"
    )


def _read_combined(card: Card, cyclic: Card | None) -> tuple[dict[str, Any], float | None]:
    """Read Chaboche's back stresses, and any isotropic hardening from *CYCLIC HARDENING."""
    count = int(card.options.get("numberbackstresses") or 1)
    entries = card.numbers()
    needed = 1 + 2 * count
    if len(entries) not in (needed, needed + 1):  # a temperature may follow
        raise card.error(
            f"needs the yield stress and {count} pair(s) of C and gamma, at one temperature"
        )
    kinematic = {
        "sigma_y": entries[0].item(),
        "C": entries[1:needed:2].tolist(),
        "D": entries[2:needed:2].tolist(),
    }
    if cyclic is None:
        return kinematic, None
    if "parameters" in cyclic.options:
        sigma_y, Q, b = _read_constants(cyclic, 3)
        return kinematic | {"sigma_y": sigma_y, "Q": Q, "b": b}, None
    isotropic, error = _fit_voce(cyclic)
    return kinematic | isotropic, error


def _read_kinematic(card: Card) -> dict[str, Any]:
    """Match a piecewise linear curve exactly, by one Masing term for each drop in its slope."""
    stress, strain = _read_curve(card)
    slopes = np.diff(stress) / np.diff(strain)
    if len(slopes) < 2:
        return {"sigma_y": stress[0].item(), "C": slopes.sum().item(), "D": 0.0}
    drops = -np.diff(slopes, append=0)
    if drops.min() < -1e-9 * slopes.max():
        raise card.error("needs a kinematic curve whose slope does not rise")
    kinks = drops > 1e-9 * slopes.max()
    return {
        "sigma_y": stress[0].item(),
        "C": drops[kinks].tolist(),
        "D": (1 / strain[1:][kinks]).tolist(),
        "hardening": "masing",
    }


def _fit_voce(card: Card) -> tuple[dict[str, Any], float | None]:
    """Fit Voce terms to a table, keeping its yield stress. Also return the relative error."""
    from scipy.optimize import nnls

    stress, strain = _read_curve(card)
    if not np.ptp(stress):
        return {"sigma_y": stress[0].item()}, None
    if np.diff(stress).min() < 0:
        raise card.error("softens, which a fit of hardening terms cannot follow")
    p = np.union1d(strain, np.linspace(strain[:-1], strain[1:], 6))[1:]
    wanted = np.interp(p, strain, stress)
    rates = np.geomspace(0.02 / strain[-1], 3 / strain[1], 40)
    # Both sides of sum(Q (1 - exp(-b p))) = stress - sigma_y are divided by the stress.
    shapes = -np.expm1(-np.outer(p, rates)) / wanted[:, None]
    rise = 1 - stress[0] / wanted
    used = np.arange(len(rates))
    while True:
        sizes, _ = nnls(shapes[:, used], rise, maxiter=2000)
        if np.count_nonzero(sizes) <= _MAX_TERMS:
            break
        # Drop the unused terms and the weakest one, and fit again.
        used, sizes = used[sizes > 0], sizes[sizes > 0]
        used = np.delete(used, np.argmin(sizes * shapes[:, used].max(axis=0)))
    error = float(np.abs(shapes[:, used] @ sizes - rise).max())
    terms = {"Q": sizes[sizes > 0].tolist(), "b": rates[used][sizes > 0].tolist()}
    return {"sigma_y": stress[0].item()} | terms, error
