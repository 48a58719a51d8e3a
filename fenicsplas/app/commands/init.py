"""`fenicsplas init`: write a case file to start from."""

import os
from pathlib import Path

from fenicsplas.app.case.shipped import DEMOS, STARTER_CASE, demo_case
from fenicsplas.errors import InputError
from fenicsplas.io.staging import replacing


def main(name: str, output: Path | None) -> None:
    """Write a shipped case or one for a deck, and never over a file that exists."""
    is_deck = name.lower().endswith(".inp")
    if output is not None:
        target = output
    elif is_deck:
        target = Path(name).with_suffix(".toml")
    else:
        target = Path(name.removesuffix(".toml") + ".toml")
    if target.exists():
        raise InputError(f"{target}: exists already. Choose another name, or remove it.")

    if is_deck:
        text = _case_for_deck(Path(name), target.parent)
    else:
        template = demo_case(name) if name in DEMOS else STARTER_CASE
        text = template.read_text(encoding="utf-8")
    with replacing(target) as staged:
        staged.write_text(text, encoding="utf-8")
    print(f"Wrote {target}. Edit it, then: fenicsplas run {target}")


def _case_for_deck(deck: Path, case_folder: Path) -> str:
    from fenicsplas.io.formats.abaqus.case_tables import draft_case

    return draft_case(deck, Path(os.path.relpath(deck, case_folder)).as_posix())
