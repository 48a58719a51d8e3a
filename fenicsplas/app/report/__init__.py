"""report.html: one self-contained page, which an engineer can sign."""

from fenicsplas.app.report.drawing import Findings, MeshShare, draw
from fenicsplas.app.report.page import write

__all__ = ["Findings", "MeshShare", "draw", "write"]
