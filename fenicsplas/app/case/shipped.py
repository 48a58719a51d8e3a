"""The case files that ship with fenicsplas."""

from pathlib import Path

from fenicsplas.errors import check_choice

_TEMPLATES = Path(__file__).parent / "templates"
DEMOS = ("notched", "porous", "tomography", "neural")
STARTER_CASE = _TEMPLATES / "start.toml"


def demo_case(name: str) -> Path:
    """Return the case file of a demo."""
    check_choice("demo", name, DEMOS)
    return _TEMPLATES / f"{name}.toml"
