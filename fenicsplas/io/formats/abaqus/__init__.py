"""Run an Abaqus or CalculiX deck: its materials, supports, loads and steps as a case's tables."""

from fenicsplas.io.formats.abaqus.case_tables import (
    DeckFile,
    complete_case,
    describe_deck,
    short_case,
)

__all__ = ["DeckFile", "complete_case", "describe_deck", "short_case"]
