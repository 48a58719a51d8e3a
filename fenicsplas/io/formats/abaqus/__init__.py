"""Abaqus and CalculiX decks (.inp), as a mesh or as a whole case, and Abaqus reports (.rpt)."""
