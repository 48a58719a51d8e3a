"""Run an Abaqus or CalculiX deck: its materials, supports, loads and steps as a case's tables."""

from fenicsplas.external.deck.tables import DeckFile, complete_case, describe_deck, short_case

__all__ = ["DeckFile", "complete_case", "describe_deck", "short_case"]
